"""How parallel mediators depend on each other, given the exposure and the covariates.

Their standardised residuals are correlated, and each one's mean is linear in those before it. For
normal mediators that is the multivariate normal, and for binary ones the conditional linear family
of Qaqish (2003). Each mediator keeps the mean and variance that its own model gives it.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pymed.common.errors import FitError
from pymed.common.numeric import Array, directional_derivatives, root_of_rows, row_chunks
from pymed.data.columns import label
from pymed.estimators.several.laws import law_of
from pymed.estimators.two_stage import OnTable
from pymed.models.fit import Fit
from pymed.models.model import Model

_PERFECT = 1 - 1e-10
_FAILURE = "the mediators' residuals are perfectly correlated"


class Residuals:
    """The standardised residuals of some models, on their own rows."""

    def __init__(self, models: Sequence[Model]) -> None:
        self._predictions = [OnTable(model, model.design.table) for model in models]
        ends = np.cumsum([0, *(len(model.parameters) for model in models)])
        self._spans = [slice(start, stop) for start, stop in pairwise(ends)]
        self.estimate = np.concatenate([model.parameters for model in models])

    def __call__(self, parameters: Array) -> Array:
        """(batch, residual, row)"""
        residuals = []
        for predictions, span in zip(self._predictions, self._spans, strict=True):
            model, own = predictions.model, parameters[:, span]
            law = law_of(model.family, predictions.eta(own), own[:, -1:])
            residuals += law.residuals(model.response.values)
        return np.stack(residuals, axis=1)


def residual_names(name: str, model: Model) -> list[str]:
    levels = model.response.levels
    return [f"{name}>{label(level)}" for level in levels[:-1]] if len(levels) > 2 else [name]


class Correlations(Fit):
    """The parameters are Fisher's z of partial correlations, so any values are valid (Joe 2006).

    `models` are the mediators' by name, in the order of integration. `groups` mark the rows that
    share their correlations, by the text that names them.
    """

    role = "dependence"
    family_name = "correlation"

    def __init__(self, models: Mapping[str, Model], groups: Mapping[str, Array]) -> None:
        self._models, self.groups = list(models.values()), groups
        self._residuals = Residuals(self._models)
        self._weights = np.array([self._models[0].weights * rows for rows in groups.values()])
        names = [text for pair in models.items() for text in residual_names(*pair)]
        self._size = len(names)
        pairs = [
            _pair_name(names, j, k) for j in range(len(names)) for k in range(j + 1, len(names))
        ]
        self.names = [f"{pair}, {group}" if group else pair for group in groups for pair in pairs]
        self.transform = np.eye(len(self.names))
        self.parameters = self._from_models(self._residuals.estimate[None], 1.0)[0]
        if not np.isfinite(self.parameters).all():
            raise FitError(
                f"In some rows that share an exposure, {_FAILURE}, so their effects cannot be told "
                "apart. Leave out a mediator that repeats the others, or merge sparse levels."
            )

    @property
    def description(self) -> str:
        where = "at each value of the exposure" if len(self.groups) > 1 else "the same in all rows"
        return f"correlations of the mediators' residuals, {where}"

    def _from_models(self, parameters: Array, multipliers: Any) -> Array:
        residuals = self._residuals(parameters)
        by_group = []
        for weights in self._weights:
            weighted = residuals * (multipliers * weights)[..., None, :]
            by_group.append(_fisher_z(weighted @ residuals.transpose(0, 2, 1)))
        return np.hstack(by_group)

    def refit(self, multipliers: Array, drift: float | None = None) -> tuple[Array, dict[int, str]]:
        refitted = np.hstack([model.refit(multipliers, drift)[0] for model in self._models])
        parameters = self._from_models(refitted, multipliers)
        failed = np.flatnonzero(~np.isfinite(parameters).all(axis=1))
        parameters[failed] = self.parameters
        return parameters, dict.fromkeys(failed.tolist(), _FAILURE)

    def influence(self, cov: str = "HC0") -> Array:
        """A row acts through its own residuals, and through the mediators' coefficients."""
        estimate, rows = self._residuals.estimate, self._weights.shape[1]
        directions = np.eye(len(estimate))
        by_coefficient = [
            directional_derivatives(lambda x: self._from_models(x, 1.0), estimate, directions[some])
            for some in row_chunks(len(estimate), rows * self._size, least=1)
        ]
        of_models = np.hstack([model.influence(cov) for model in self._models])
        residuals = self._residuals(estimate[None])[0]
        own = [self._own_influence(residuals, weights) for weights in self._weights]
        return np.hstack(own) + of_models @ np.vstack(by_coefficient)

    def _own_influence(self, residuals: Array, weights: Array) -> Array:
        """A correlation does not change with the scale of the sums, so these sum to zero."""
        sums, size = (residuals * weights) @ residuals.T, self._size
        directions = np.eye(size * size).reshape(-1, size, size)
        slopes = directional_derivatives(_fisher_z, sums, directions).reshape(size, size, -1)
        terms = (residuals[j, :, None] * (residuals.T @ slopes[j]) for j in range(size))
        return sum(terms, np.zeros(1)) * weights[:, None]

    def root(self) -> Array:
        return root_of_rows(self.influence())

    def penalty_root(self) -> Array:
        return np.zeros((0, len(self.parameters)))

    def factors(self, parameters: Array, exposures: int) -> list[Array]:
        """Under each exposure, Cholesky's factor of the correlations: (row, column, batch, 1)."""
        by_group = np.split(parameters, len(self.groups), axis=1)
        factors = [_factor(np.tanh(own), self._size) for own in by_group]
        return factors if len(factors) > 1 else factors * exposures


def _pair_name(names: list[str], first: int, second: int) -> str:
    given = f" | {', '.join(names[:first])}" if first else ""
    return f"atanh(cor({names[first]}, {names[second]}{given}))"


def _fisher_z(sums: Array) -> Array:
    """From sums of products (batch, residual, residual), sweeping out one residual at a time."""
    correlations = []
    while sums.shape[1] > 1:
        first, with_first, rest = sums[:, :1, 0], sums[:, 1:, 0], sums[:, 1:, 1:]
        correlations.append(with_first / np.sqrt(first * np.diagonal(rest, axis1=1, axis2=2)))
        sums = rest - with_first[:, :, None] * (with_first / first)[:, None, :]
    partial = np.hstack(correlations)
    return np.arctanh(np.where(np.abs(partial.real) < _PERFECT, partial, np.nan))


def _factor(partial: Array, size: int) -> Array:
    factor = np.zeros((size, size, len(partial)), partial.dtype)
    unexplained = np.ones((size, len(partial)), partial.dtype)
    for column in range(size):
        own, partial = partial[:, : size - column - 1].T, partial[:, size - column - 1 :]
        factor[column, column] = unexplained[column]
        factor[column + 1 :, column] = own * unexplained[column + 1 :]
        unexplained[column + 1 :] *= np.sqrt(1 - own**2)
    return factor[..., None]


class Innovations:
    """The residuals of the mediators so far, each less what those before it predict."""

    def __init__(self, factor: Array) -> None:
        self._factor = factor
        self._known: list[Array] = []

    def predicted(self, ahead: int = 0) -> Any:
        """The mean of the next residual, or of one that many after it."""
        slopes = self._factor[len(self._known) + ahead]
        return sum(slope * known for slope, known in zip(slopes, self._known, strict=False))

    @property
    def remaining(self) -> Array:
        """The factor of the covariance of the residuals still to come."""
        return self._factor[len(self._known) :, len(self._known) :]

    def observe(self, residuals: list[Array]) -> None:
        for residual in residuals:
            self._known.append((residual - self.predicted()) / self.remaining[0, 0])
