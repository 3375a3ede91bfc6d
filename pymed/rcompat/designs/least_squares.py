"""Weighted least squares on a resample, in which a rare level may be absent."""

import numpy as np

from pymed.common.numeric import Array

# A direction with less than this share of the largest length is aliased.
_ALIASED = 1e-10


def least_squares(matrix: Array, responses: Array, weights: Array) -> tuple[Array, int]:
    """The coefficients, with a column for each of `responses`, and the matrix's rank.

    Aliased columns share their coefficient, which leaves the fit and the other coefficients alone.
    """
    roots = np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(matrix * roots, axis=0)
    lengths[lengths == 0] = 1.0
    scaled, _, rank, _ = np.linalg.lstsq(matrix * roots / lengths, responses * roots, _ALIASED)
    return scaled / lengths[:, None], int(rank)
