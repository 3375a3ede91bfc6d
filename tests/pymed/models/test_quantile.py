"""The quantile solver, against a general solver of linear programmes."""

import numpy as np
import pytest
from scipy import optimize

from pymed.models.quantile import fit_quantile, vertices


def loss(matrix, y, tau, weights, coefficients):
    residuals = y - matrix @ coefficients
    return weights @ (residuals * (tau - (residuals < 0)))


def least_loss(matrix, y, tau, weights):
    """By duality (Koenker 2005, section 6.2)."""
    bounds = np.column_stack([(tau - 1) * weights, tau * weights])
    return -optimize.linprog(-y, A_eq=matrix.T, b_eq=np.zeros(matrix.shape[1]), bounds=bounds).fun


def problem(kind, seed, rows=120):
    random = np.random.default_rng(seed)
    columns = random.normal(size=(rows, 4))
    if kind in ("two values", "all tied"):
        columns = (columns > 0) * 1.0
    y = columns.sum(axis=1) + random.standard_t(2, rows)
    if kind in ("whole numbers", "all tied"):
        y = y.round().clip(0)
    return np.column_stack([np.ones(rows), columns]), y, random


KINDS = ["smooth", "two values", "whole numbers", "all tied"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tau", [0.03, 0.25, 0.5, 0.9])
def test_every_fit_of_a_batch_has_the_least_loss(kind, tau):
    matrix, y, random = problem(kind, 1)
    weights = random.poisson(size=(4, len(y))).astype(float)
    for own, found in zip(weights, vertices(matrix, y, tau, weights).coefficients, strict=True):
        least = least_loss(matrix, y, tau, own)
        assert loss(matrix, y, tau, own, found) == pytest.approx(least, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_equally_good_fits_are_chosen_whatever_the_order_and_the_coding(kind):
    matrix, y, random = problem(kind, 2)
    fitted = matrix @ fit_quantile(matrix, y, 0.5)
    order, recoded = random.permutation(len(y)), matrix @ random.normal(size=(5, 5))
    other = recoded @ fit_quantile(recoded[order], 1e4 + 30 * y[order], 0.5)
    np.testing.assert_allclose((other - 1e4) / 30, fitted, atol=1e-9)


def test_the_median_of_an_even_number_is_the_lower_one():
    assert fit_quantile(np.ones((4, 1)), np.array([7.0, 1, 3, 9]), 0.5) == pytest.approx([3])
