"""The square root of a covariance matrix, by which normal draws are correlated."""

import numpy as np

from pymed.common.numeric import Array

# An error of this share in a variance moves a limit in about its fifth digit.
_ROOT_ERROR = 1e-4


def _root_by_eigenvalues(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def has_accurate_eigenvalues(covariance: Array) -> bool:
    """Whether the usual square root, which R takes, still holds the smallest variances."""
    root, spreads = _root_by_eigenvalues(covariance), np.sqrt(np.diag(covariance))
    return bool(
        (np.abs(root @ root - covariance) <= _ROOT_ERROR * np.outer(spreads, spreads)).all()
    )


def symmetric_root(covariance: Array) -> Array:
    """The symmetric square root, whose cross-product is right in any units.

    It is any other root turned by its polar factor (Higham 1986). The correlations give an accurate
    root, and a rotation cannot spoil its cross-product.
    """
    spreads = np.sqrt(np.diag(covariance))
    spreads[spreads == 0] = 1.0
    root = _root_by_eigenvalues(covariance / np.outer(spreads, spreads)) * spreads
    left, _, right = np.linalg.svd(root)
    return (left @ right).T @ root
