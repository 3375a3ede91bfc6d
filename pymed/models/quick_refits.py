"""Refits from a model's estimate, without the safeguards that a few replicates need."""

from functools import cached_property

import numpy as np

from pymed.common.numeric import Array
from pymed.data.columns import as_factor
from pymed.formulas.design import Design
from pymed.models.expansion import Expansion
from pymed.models.head_start import HeadStart
from pymed.models.likelihood import Likelihood
from pymed.models.newton import Derivatives, quick_newton
from pymed.models.survival.cox import PartialLikelihood


class QuickRefits:
    """`estimate` is the maximum of the likelihood under the model's own `weights`."""

    def __init__(
        self, design: Design, likelihood: Likelihood, estimate: Array, weights: Array
    ) -> None:
        self.design, self.likelihood, self.estimate = design, likelihood, estimate
        self.weights = weights

    def fit(self, weights: Array, y: Array | None) -> Array:
        """Parameters (batch, parameter), which are NaN where a careful fit is needed."""
        if y is not None or self._expansion is None:
            return self._by_newton(weights, y)
        parameters = self._expansion.fit(weights)
        rest = np.isnan(parameters[:, 0])
        if rest.any():
            parameters[rest] = self._by_newton(weights[rest], None)
        return parameters

    def _by_newton(self, weights: Array, y: Array | None) -> Array:
        likelihood, totals, means = self.likelihood.collapsed(weights, y)
        shares_information = not likelihood.has_cheap_information
        inverse = self._observed_inverse if shares_information else None
        start, roughly, last_step = self.estimate, self._rough_derivatives, None
        if roughly is not None:
            # Each row's influence gives the first step, without a pass over the risk sets.
            start = start + np.dot(totals, self._unit_influence)
        elif self._head_start is not None:
            start, inverse, last_step = self._head_start.run(totals, means)
        parameters, converged = quick_newton(
            likelihood, start, totals, means, inverse, roughly, last_step
        )
        if shares_information:
            converged &= self._touches_every_column(weights)
        parameters[~converged] = np.nan
        return parameters

    @cached_property
    def _sums_plain_rows(self) -> bool:
        """Whether the information is a cheap sum over the rows, which cannot be merged."""
        likelihood = self.likelihood
        if isinstance(likelihood, PartialLikelihood):
            return False
        return likelihood.has_cheap_information and not likelihood.has_few_distinct_rows

    @cached_property
    def _expansion(self) -> Expansion | None:
        if not self._sums_plain_rows:
            return None
        return Expansion.of(self.likelihood, self.estimate, self.weights)

    @cached_property
    def _head_start(self) -> HeadStart | None:
        if not self._sums_plain_rows:
            return None
        return HeadStart.of(self.likelihood, self.estimate, self.weights)

    @cached_property
    def _observed_inverse(self) -> Array:
        point, weights = self.estimate[None], self.weights[None]
        return np.linalg.inv(self.likelihood.derivatives(point, weights, None, "observed")[1][0])

    @cached_property
    def _unit_influence(self) -> Array:
        return self.likelihood.row_scores(self.estimate) @ self._observed_inverse

    @cached_property
    def _rough_derivatives(self) -> Derivatives | None:
        if isinstance(self.likelihood, PartialLikelihood):
            return self.likelihood.rough_derivatives(self.estimate)
        return None

    @cached_property
    def _sparse_supports(self) -> list[Array]:
        """Sets of rows that a resample can lose: a factor's levels, and each sparse column's."""
        design = self.design
        supports = [np.flatnonzero(column) for column in design.matrix().T]
        for variable in design.factors:
            codes = as_factor(design.checked(variable)).codes
            supports += [np.flatnonzero(codes == code) for code in np.unique(codes)]
        return [rows for rows in supports if len(rows) < design.rows / 4]

    def _touches_every_column(self, weights: Array) -> Array:
        # A shared information matrix cannot notice that a replicate has lost a level.
        touched = [weights[:, rows].any(axis=1) for rows in self._sparse_supports]
        return np.all([np.ones(len(weights), dtype=bool), *touched], axis=0)
