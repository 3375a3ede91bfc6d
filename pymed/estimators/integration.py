"""Row by row: the outcome's mean in each cell, with the mediator integrated out."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pymed.common.chebyshev import RowGrid
from pymed.common.errors import OptionError
from pymed.common.numeric import Array
from pymed.data.columns import Factor
from pymed.effects.cells import Cell
from pymed.effects.means import Means
from pymed.estimators import variable
from pymed.estimators.counterfactual import Nodes, Predicted, Predictor, Setting
from pymed.estimators.distribution import Levels, Numbers, Use, Weighted
from pymed.estimators.integrator import Integrator, State
from pymed.estimators.long_rule import Curves
from pymed.estimators.methods import Method
from pymed.estimators.probes import Probes, probe_rows
from pymed.formulas.expression import names_in
from pymed.models.tobit import CensoredNormal


class Integration(Integrator):
    """The mediation formula (Pearl 2001), or with a confounder VanderWeele's (2014) g-formula."""

    def __init__(
        self,
        exposure: str,
        means: Means,
        method: Method,
        outcome: Predictor,
        mediator: Levels | Numbers,
        confounder: Levels | Numbers | None = None,
    ) -> None:
        distributions = [mediator] if confounder is None else [mediator, confounder]
        super().__init__(exposure, means, method, outcome, distributions)
        self.mediator, self.confounder = mediator, confounder
        model, family = mediator.predictor.model, outcome.model.family
        response = model.design.formula.response
        affine = variable.is_affine(outcome.design, mediator.name, response)
        method.check(family, model.family, affine)
        if model.family.name == "bridge":
            self._check_one_slope()
        self._can_shorten = not (outcome.is_mixed or variable.has_far_origin(outcome.model))
        self.closed_form = affine and (
            model.family.kind == "continuous"
            or (family.link.name == "identity" and isinstance(mediator, Numbers))
        )
        if self.closed_form and isinstance(mediator, Numbers):
            self._anchor, self._step, *ends = mediator.line
            self._ends = [((mediator.name, value),) for value in ends]

    @property
    def shared_errors(self) -> str:
        if self.confounder is None:
            return ""
        return "the models of the mediator and the intermediate confounder move together"

    @property
    def is_linear_in_rows(self) -> bool:
        if not self.closed_form or self.confounder or any(p.is_mixed for p in self.predictors):
            return False
        has_one_slope = all(
            group.rest.shape[1] == 1
            for group in self.outcome.groups
            if any(self.mediator.name in names_in(part.variable) for part in group.parts)
        )
        return has_one_slope and all(
            p.model.family.link.name == "identity" for p in self.predictors
        )

    @property
    def values_per_row(self) -> int:
        is_plain = self.closed_form and self.outcome.model.family.link.strip == np.inf
        has_numbers = isinstance(self.mediator, Numbers) and not is_plain
        return 4 if has_numbers or isinstance(self.confounder, Numbers) else 1

    def _check_one_slope(self) -> None:
        for term in self.outcome.design.formula.terms:
            names = {name for node in term for name in names_in(node)}
            if self.mediator.name in names and len(names) > 1:
                raise OptionError(
                    "Bridge errors match only one slope of the outcome on the mediator. Drop the "
                    "mediator's interactions, or use method='logistic_normal' with a linear "
                    "mediator."
                )

    def prepare(self, parameters: list[Array]) -> None:
        """Choose integration nodes at the estimate, from rows that span the predictions."""
        pending = [
            (index, distribution)
            for index, distribution in enumerate(self.distributions, start=1)
            if isinstance(distribution, Numbers)
            and not (self.closed_form and distribution is self.mediator)
        ]
        if not pending:
            return
        models = list(zip(self.predictors, parameters, strict=True))
        whole = [predictor.predict(estimate[None]) for predictor, estimate in models]
        rows = probe_rows(whole)
        probes = [predictor.predict(estimate[None], rows) for predictor, estimate in models]
        for index, distribution in pending:
            others = [other for other in self.distributions if other is not distribution]
            held: list[Setting] = self._typical(others[0]) if others else [()]
            curves = partial(self._probe_curves, probes[0], distribution.name, held)
            everywhere = [whole[index].eta(setting) for setting in self.settings]
            etas = [probes[index].eta(setting) for setting in self.settings]
            dispersion = whole[index].dispersion
            distribution.long_rule.prepare(
                everywhere, etas, dispersion, curves, self.outcome.design
            )

    def _typical(self, distribution: Levels | Numbers) -> list[Setting]:
        column = self.outcome.table[distribution.name]
        values = column.levels if isinstance(column, Factor) else (column.min(), column.max())
        return [((distribution.name, value),) for value in values]

    def _probe_curves(
        self, outcome: Predicted, name: str, others: list[Setting], values: Array
    ) -> Array:
        """The outcome's means (any, row, value), in a batch of one."""
        settings = [exposure + other for exposure in self.settings for other in others]
        if self.outcome.is_mixed:
            by_value = (
                [outcome.mean((*setting, (name, value)), self.curve)[:, 0] for setting in settings]
                for value in values
            )
            return np.stack([np.concatenate(np.broadcast_arrays(*x)) for x in by_value], axis=-1)
        rows = np.arange(len(outcome.rows))
        probed = outcome.probed(np.zeros_like(rows), rows)
        curves = [
            probed.mean((*setting, (name, Nodes(values))), self.curve) for setting in settings
        ]
        shape = (len(curves[0]), len(rows), len(values))
        return np.concatenate([np.broadcast_to(curve, shape) for curve in curves])

    def _mediator_curves(self, state: State, held: Setting, values: Array) -> Array:
        """What is integrated over the mediator, in probes."""
        probes = Probes.of(state.predicted[:1], len(state.scale))
        curves = self._at(state.predicted[0].probed(*probes), held, Nodes(values))
        return probes.by_replicate(curves, len(values))

    def _confounder_curves(self, state: State, name: str, values: Array) -> Array:
        """What is integrated over the confounder, in probes."""
        probes = Probes.of(state.predicted[:2], len(state.scale))
        predicted = [own.probed(*probes) for own in state.predicted[:2]]
        probed = State(predicted, state.scale[probes.replicates])
        curves = [means for _, means in self._given(probed, ((name, Nodes(values)),))]
        return probes.by_replicate(curves, len(values))

    def mediator_values(self, state: State, curves: Curves) -> Weighted:
        """Each of the mediator's nodes, with its weight under each exposure."""
        use = Use(curves, state.predicted[0].row_count, state.gather) if self._can_shorten else None
        return self.mediator.weighted_values(state.predicted[1], self.settings, use)

    def on_grid(self, state: State, weights: Array, strip: float) -> tuple[State, Array] | None:
        is_summed = isinstance(self.mediator, Numbers) and not self.closed_form
        if not (is_summed and self.confounder is None and self.outcome.has_one_row_part):
            return None
        outcome, mediator = state.predicted
        grid = RowGrid.of(outcome.row_part, strip)
        if grid is None:
            return None
        predicted = [outcome.with_row_part(grid.points), mediator]
        return State(predicted, state.scale, grid.gatherer(weights)), grid.masses(weights)

    def cells(self, state: State) -> Iterator[tuple[Cell, Array]]:
        """A confounder's values come one at a time."""
        if self.confounder is None:
            yield from self._given(state, ())
            return
        name, totals = self.confounder.name, dict[Cell, Array]()
        is_plain = self._can_shorten and not any(own.is_mixed for own in self.predictors)
        rows = max(predicted.row_count for predicted in state.predicted)
        use = Use(partial(self._confounder_curves, state, name), rows) if is_plain else None
        weighted = self.confounder.weighted_values(state.predicted[2], self.settings, use)
        for value, weights in weighted:
            for cell, means in self._given(state, ((name, value),)):
                totals[cell] = totals.get(cell, 0.0) + weights[cell.exposure] * means
        yield from totals.items()

    def _given(self, state: State, held: Setting) -> Iterator[tuple[Cell, Array]]:
        natural = [cell for cell in self.means.cells if cell.source is not None]
        fixed = dict(enumerate(self.means.mediator_values))
        if self.closed_form:
            yield from self.closed_forms(state, held, natural)
        else:
            yield from self._sums(state, held, natural, fixed)
        yield from self.controlled(state.predicted[0], held, fixed)

    def _at(self, outcome: Predicted, held: Setting, value: Any) -> list[Array]:
        """The means under each exposure, at one value of the mediator."""
        given = (*held, (self.mediator.name, value))
        return [outcome.mean(setting + given, self.curve) for setting in self.settings]

    def controlled(
        self, outcome: Predicted, held: Setting, fixed: dict[int, Any]
    ) -> Iterator[tuple[Cell, Array]]:
        for position, value in fixed.items():
            for exposure, means in enumerate(self._at(outcome, held, value)):
                yield Cell(exposure, fixed=position), means

    def _sums(
        self, state: State, held: Setting, natural: list[Cell], fixed: dict[int, Any]
    ) -> Iterator[tuple[Cell, Array]]:
        """Controlled cells that the sum passes through are yielded too, and leave `fixed`."""
        totals: dict[Cell, Array] = {}
        curves = partial(self._mediator_curves, state, held)
        for value, weights in self.mediator_values(state, curves):
            means = self._at(state.predicted[0], held, value)
            for cell in natural:
                term = weights[cell.source or 0] * means[cell.exposure]
                if cell in totals:
                    term += totals[cell]
                totals[cell] = term
            for position in [key for key, wanted in fixed.items() if wanted == value]:
                del fixed[position]
                yield from ((Cell(a, fixed=position), values) for a, values in enumerate(means))
        yield from totals.items()

    def unconfounded(self, centre: Array, drawn: Array, natural: Array, state: State) -> Array:
        """A sensitivity analysis corrects the predictor here, from the mediator's two means."""
        return centre

    def slope(self, outcome: Predicted, setting: Setting) -> Array:
        """The outcome's predictors per unit of the modelled mediator, in a closed form."""
        low, high = (setting + end for end in self._ends)
        return outcome.slope(low, high) / self._step

    def normal_predictors(
        self, state: State, held: Setting, natural: list[Cell]
    ) -> Iterator[tuple[Cell, Array, Array]]:
        """Each cell's centre and spread of an outcome predictor that is linear in the mediator."""
        outcome, mediator = state.predicted[:2]
        shifts = [mediator.mean(setting) - self._anchor for setting in self.settings]
        for exposure in dict.fromkeys(cell.exposure for cell in natural):
            setting = self.settings[exposure] + held
            at_anchor, slope = outcome.eta(setting + self._ends[0]), self.slope(outcome, setting)
            spread = slope * np.exp(mediator.dispersion)
            for cell in natural:
                if cell.exposure == exposure:
                    shift = shifts[cell.source or 0]
                    centre = at_anchor + slope * shift
                    yield cell, self.unconfounded(centre, shift, shifts[exposure], state), spread

    def closed_forms(
        self, state: State, held: Setting, natural: list[Cell]
    ) -> Iterator[tuple[Cell, Array]]:
        family, errors = self.outcome.model.family, self.mediator.predictor.model.family
        for cell, centre, spread in self.normal_predictors(state, held, natural):
            if family.link.name == "identity":
                yield cell, centre
            elif isinstance(family, CensoredNormal):
                yield cell, family.mean_over(centre, spread, state.predicted[0].dispersion)
            else:
                yield cell, self.method.over_errors(family, errors, centre, spread, state.scale)
