"""The square root of a covariance matrix, by which normal draws are correlated."""

import numpy as np

from pymed.common.numeric import Array


def _root_by_eigenvalues(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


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
