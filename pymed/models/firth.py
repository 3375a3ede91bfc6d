"""Firth's (1993) penalised logistic likelihood, which has a finite maximum on separated data."""

import numpy as np

from pymed.common.numeric import Array, invert_each
from pymed.models.family import Curvature
from pymed.models.likelihood import Likelihood
from pymed.models.links import LOGIT


class FirthLikelihood:
    """The log-likelihood plus half the log determinant of the information."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def value(self, parameters: Array, weights: Array, y: Array | None = None) -> Array:
        information = self.likelihood.derivatives(parameters, weights, y, "expected")[1]
        penalty = 0.5 * np.linalg.slogdet(information)[1]
        return self.likelihood.value(parameters, weights, y) + penalty

    def derivatives(
        self, parameters: Array, weights: Array, y: Array | None, curvature: Curvature
    ) -> tuple[Array, Array]:
        """The penalty acts as half an event and half a non-event of each row's leverage.

        See Heinze and Schemper (2002). The curvature holds the leverages fixed.
        """
        likelihood = self.likelihood
        inverse = invert_each(likelihood.derivatives(parameters, weights, y, "expected")[1])
        matrix = likelihood.indices[0].matrix
        spread = np.array([((covariance @ matrix) * matrix).sum(axis=0) for covariance in inverse])
        unit_leverage = LOGIT.slope(likelihood.evaluate_indices(parameters)[0]) * spread
        events = (likelihood.y if y is None else y) + unit_leverage / 2
        total = 1 + unit_leverage
        return likelihood.derivatives(parameters, weights * total, events / total, curvature)
