"""The estimator for models with random effects."""

from typing import Any, NamedTuple

import numpy as np

from pymed.common.numeric import Array, directional_derivatives, row_chunks, tiles
from pymed.data.sample import Sample
from pymed.estimators.base import Estimator
from pymed.estimators.counterfactual import Predictor
from pymed.estimators.mediation_formula import influence_on_average
from pymed.estimators.multilevel.integration import MultilevelIntegration, Side
from pymed.estimators.multilevel.random_effects import RandomEffects, Variation
from pymed.estimators.probes import probe_rows
from pymed.models.fit import Fit

# The integrals hold several arrays of the rows at once, so they take fewer rows at a time.
_VALUES_PER_ROW = 4


class Path(NamedTuple):
    """The outcome's or the mediator's model, as far as predictions go."""

    predictor: Predictor
    effects: RandomEffects | None


class MultilevelFormula(Estimator):
    """`models` is the outcome's, the mediator's, and perhaps a joint fit of the two.

    A joint fit gives all that the effects need, except the mediator's residual variance.
    """

    def __init__(
        self,
        integration: MultilevelIntegration,
        sample: Sample,
        models: list[Fit],
        paths: tuple[Path, Path],
    ) -> None:
        self.integration, self.means, self.sample = integration, integration.means, sample
        self.models, self._paths = models, paths
        self.facts, self.cautions = {}, []
        predictors = [path.predictor for path in paths]
        predictors += [own for path in paths if path.effects for own in path.effects.predictors]
        self.is_averaged = any(predictor.varies_by_row for predictor in predictors)
        whole = self._sides(self.parameters[None], slice(None))
        probes = probe_rows([side.predicted for side in whole])
        integration.prepare(whole[1], *self._sides(self.parameters[None], probes))

    def _sides(self, parameters: Array, rows: Any) -> list[Side]:
        sides, first = [], 0
        for span, (predictor, effects) in zip(self.spans, self._paths, strict=False):
            own = with_variances = parameters[:, span]
            if len(self.models) > 2:
                count, with_variances = len(predictor.design.names), parameters[:, self.spans[2]]
                own = np.hstack([with_variances[:, first : first + count], own[:, count:]])
                first += count
            variation = None
            if effects is not None:
                variation = Variation(effects, effects.fit.matrices(with_variances), rows)
            sides.append(Side(predictor.predict(own, rows), variation))
        return sides

    def evaluate(self, parameters: Array, multipliers: Array | None = None) -> Array:
        weights = np.ones((1, self.sample.rows if self.is_averaged else 1))
        if multipliers is not None and self.is_averaged:
            weights = multipliers
        shape = (len(self.means.cells), self.means.width, len(parameters))
        totals = np.zeros(shape, parameters.dtype)
        for some, rows in tiles(len(parameters), weights.shape[1], _VALUES_PER_ROW):
            own_weights = weights[some, rows] if len(weights) > 1 else weights[:, rows]
            outcome, mediator = self._sides(parameters[some], rows)
            for cell, total in self.integration.totals(outcome, mediator, own_weights):
                totals[self.means.position[cell], :, some] += total
        return (totals / weights.sum(axis=1)).reshape(self.means.size, -1).T

    def linearise(self) -> tuple[Array, Array | None]:
        is_used = np.full(len(self.parameters), len(self.models) == 2)
        is_used[self.spans[1].stop - 1 :] = True
        directions = np.eye(len(self.parameters))[is_used]
        jacobian = np.zeros((self.means.size, len(self.parameters)))
        jacobian[:, is_used] = directional_derivatives(self.evaluate, self.parameters, directions).T
        return jacobian, self.row_influence()

    def row_influence(self) -> Array | None:
        if not self.is_averaged:
            return None
        by_row = np.empty((len(self.means.cells), self.means.width, self.sample.rows))
        for rows in row_chunks(self.sample.rows, _VALUES_PER_ROW):
            outcome, mediator = self._sides(self.parameters[None], rows)
            for cell, means in self.integration.cells(outcome, mediator):
                by_row[self.means.position[cell], :, rows] = means[:, 0]
        shares = np.full(self.sample.rows, 1 / self.sample.rows)
        return influence_on_average(by_row.reshape(self.means.size, -1), shares)
