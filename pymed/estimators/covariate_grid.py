"""A grid of covariate values whose weighted mean is that of the rows, for any smooth function.

Quasi-Bayesian draws all average over the same rows. With few continuous covariates, the rows'
weights can be passed once to a grid that is much smaller, as interpolation would share them out.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from pymed.common.numeric import Array, row_chunks
from pymed.estimators.chebyshev import Span, to_coefficients
from pymed.estimators.counterfactual import Predictor

# A column with so few values among its first rows keeps its own values.
_FEW_VALUES, _FIRST_ROWS = 8, 200
_MOST_AXES = 4
_SIZES = (13, 17, 23, 32)


class CovariateGrid:
    """Each combination of the discrete columns is a cell. The other columns are the grid's axes."""

    def __init__(self, axes: list[Array], discrete: list[Array], weights: Array) -> None:
        self._axes, self._weights = axes, weights
        self._spans = [Span.of([axis[None]]) for axis in axes]
        # Rows with the same random combination of their values are almost surely equal.
        random = np.random.default_rng(0)
        keys = np.zeros(len(weights))
        for column in discrete:
            keys += random.uniform(1, 2) / (np.ptp(column) or 1.0) * (column - column.min())
        _, self._examples, self._cell = np.unique(keys, return_index=True, return_inverse=True)

    @classmethod
    def of(cls, predictors: Sequence[Predictor], weights: Array) -> "CovariateGrid | None":
        if any(predictor.is_mixed for predictor in predictors):
            return None
        axes: list[Array] = []
        discrete = []
        for column in (column for predictor in predictors for column in predictor.row_columns):
            if len(np.unique(column[:_FIRST_ROWS])) <= _FEW_VALUES:
                discrete.append(column)
            elif not any(np.array_equal(column, axis) for axis in axes):
                axes.append(column)
            if len(axes) > _MOST_AXES:
                return None
        return cls(axes, discrete, weights)

    def _points_in_cell(self, size: int) -> int:
        return size ** len(self._axes)

    def sizes_that_pay(self, draws: int) -> list[int]:
        """Numbers of points on each axis, at which the grid is quick to make and to use."""
        most = min(len(self._weights) / (3 * len(self._examples)), 20 * draws)
        sizes = _SIZES if self._axes else _SIZES[:1]
        return [size for size in sizes if self._points_in_cell(size) < most]

    def values(self, column: Array, size: int) -> Array:
        """One of the columns, at the grid's points."""
        shape = (len(self._examples), *[size] * len(self._axes))
        for place, (axis, span) in enumerate(zip(self._axes, self._spans, strict=True)):
            if np.array_equal(column, axis):
                later = [1] * (len(self._axes) - place - 1)
                return np.broadcast_to(span.points(size).reshape(size, *later), shape).ravel()
        return np.repeat(column[self._examples], self._points_in_cell(size))

    def weights(self, size: int) -> Array:
        """The points' weights, some of which are negative."""
        if not self._axes:
            return np.bincount(self._cell, self._weights)
        order = np.argsort(self._cell, kind="stable")
        cells = np.split(order, np.cumsum(np.bincount(self._cell))[:-1])
        width = self._points_in_cell(size) // size
        by_cell = np.zeros((len(cells), width, size))
        for total, rows in zip(by_cell, cells, strict=True):
            for some in row_chunks(len(rows), width):
                total += self._shared_out(rows[some], size)
        return by_cell.ravel()

    def _shared_out(self, rows: Array, size: int) -> Array:
        *first, last = (
            to_coefficients(size) @ span.polynomials(axis[None, rows], size)[0]
            for axis, span in zip(self._axes, self._spans, strict=True)
        )
        products = reduce(
            lambda x, shares: (x[:, None] * shares).reshape(-1, len(rows)),
            first,
            self._weights[None, rows],
        )
        return products @ last.T
