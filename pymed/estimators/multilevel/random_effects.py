"""The part of each model's linear predictor that comes from its random effects."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymed.common.numeric import Array
from pymed.estimators.counterfactual import Predictor, Setting
from pymed.formulas.design import Design
from pymed.models.family import Regression
from pymed.models.mixed.equation import Equation
from pymed.models.mixed.fit import MixedFit

MakePredictor = Callable[[Regression], Predictor]


class Coefficients:
    """A model whose parameters begin with the coefficients of its design's own columns."""

    def __init__(self, equation: Equation, design: Design | None = None) -> None:
        self.design = design or equation.design
        self.family, self.response = equation.family, equation.response

    def slopes_by_predictor(self, parameters: Array) -> Array:
        return parameters[None, :, : len(self.design.names)]


class RandomEffects:
    """One equation's random effects, in a fit that may have another equation too."""

    def __init__(self, fit: MixedFit, equation: Equation, make_predictor: MakePredictor) -> None:
        self.fit, own = fit, fit.equations.index(equation)
        # For each grouping, the spans of this equation's columns and what computes them.
        self._columns = [
            [
                (span, make_predictor(Coefficients(equation, part.design)))
                for index, part, span in covariance.members
                if index == own
            ]
            for covariance in fit.covariances
        ]
        self.predictors = [predictor for parts in self._columns for _, predictor in parts]

    def loadings(self, setting: Setting, rows: Any) -> list[Array]:
        """For each grouping, what multiplies each of its random effects: (effect, row)."""
        loadings = []
        for covariance, parts in zip(self.fit.covariances, self._columns, strict=True):
            values = [
                (span, predictor.predict(np.eye(span.stop - span.start), rows).eta(setting)[0])
                for span, predictor in parts
            ]
            width = max((columns.shape[1] for _, columns in values), default=1)
            loadings.append(np.zeros((len(covariance.is_free), width)))
            for span, columns in values:
                loadings[-1][span] = columns
        return loadings


class Variation(NamedTuple):
    """The random effects at a batch of parameters, on some rows."""

    effects: RandomEffects
    matrices: list[Array]
    rows: Any

    def covariance(self, setting: Setting, other: "Variation", other_setting: Setting) -> Array:
        """Of two predictors' random parts in one row: (batch, row)."""
        total = np.zeros((1, 1))
        if other.effects.fit is not self.effects.fit:
            return total
        own = self.effects.loadings(setting, self.rows)
        others = other.effects.loadings(other_setting, self.rows)
        for matrix, left, right in zip(self.matrices, own, others, strict=True):
            products = (left[:, None] * right).reshape(len(left) ** 2, -1)
            total = total + matrix.reshape(len(matrix), -1) @ products
        return total

    def variance(self, setting: Setting) -> Array:
        return at_least_zero(self.covariance(setting, self, setting))


def at_least_zero(variance: Array) -> Array:
    """A quasi-Bayesian draw of a small variance may fall below zero."""
    return np.where(variance.real > 0, variance, 0.0)
