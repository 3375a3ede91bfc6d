"""Row by row: the outcome's mean in each cell, with the mediator integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymed.common.chebyshev import Gather, RowGrid
from pymed.common.errors import OptionError
from pymed.common.numeric import Array, row_dots
from pymed.data.columns import Factor
from pymed.effects.cells import Cell
from pymed.effects.means import Means
from pymed.estimators import variable
from pymed.estimators.counterfactual import Nodes, Predicted, Predictor, Setting
from pymed.estimators.distribution import Curves, Levels, Numbers, Use, Weighted
from pymed.estimators.methods import Method
from pymed.estimators.probes import Probes, probe_rows
from pymed.formulas.expression import names_in
from pymed.models.tobit import CensoredNormal


class State(NamedTuple):
    """The outcome's predictions, then the other models', and further inputs (batch, any).

    If the outcome's are on a grid, `gather` turns the rows' weights into those of its points.
    """

    predicted: list[Predicted]
    scale: Array
    gather: Gather | None = None


class Integrator(ABC):
    """What turns the models' predictions into each row's counterfactual means."""

    def __init__(
        self,
        exposure: str,
        means: Means,
        method: Method,
        outcome: Predictor,
        distributions: Sequence[Levels | Numbers],
    ) -> None:
        self.exposure, self.means, self.method, self.outcome = exposure, means, method, outcome
        self.distributions = distributions
        self.predictors = [outcome, *(distribution.predictor for distribution in distributions)]
        # What stands for the outcome's inverse link, if anything does.
        self.curve = method.curve
        self.settings: list[Setting] = [((exposure, value),) for value in means.exposures]

    @property
    @abstractmethod
    def shared_errors(self) -> str:
        """Why the models' estimates are correlated, or nothing."""

    @property
    @abstractmethod
    def is_linear_in_rows(self) -> bool:
        """Whether the mean of the rows' means is the mean at the average row."""

    @abstractmethod
    def prepare(self, parameters: list[Array]) -> None:
        """Choose any integration nodes, from each model's estimate."""

    @abstractmethod
    def cells(self, state: State) -> Iterator[tuple[Cell, Array]]:
        """Each cell's means (category, batch, row)."""

    @property
    def values_per_row(self) -> int:
        """About how many arrays of the rows are held at once, beside a plain analysis's."""
        return 1

    def on_grid(self, state: State, weights: Array, strip: float) -> tuple[State, Array] | None:
        """A state on a few points that stand for the rows, and the points' weights, if that pays.

        The outcome's curves must be bounded within `strip` of the real line.
        """
        return None

    def totals(self, state: State, weights: Array) -> Iterator[tuple[Cell, Array]]:
        """Each cell's means summed over the rows, under weights (batch or 1, row)."""
        return ((cell, _total(means, weights)) for cell, means in self.cells(state))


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
            distribution.prepare(everywhere, etas, dispersion, curves, self.outcome.design)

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
        use = None if self.outcome.is_mixed else Use(curves, state.gather)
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
        is_mixed = any(predictor.is_mixed for predictor in self.predictors)
        use = None if is_mixed else Use(partial(self._confounder_curves, state, name))
        weighted = self.confounder.weighted_values(state.predicted[2], self.settings, use)
        for value, weights in weighted:
            for cell, means in self._given(state, ((name, value),)):
                totals[cell] = totals.get(cell, 0.0) + weights[cell.exposure] * means
        yield from totals.items()

    def totals(self, state: State, weights: Array) -> Iterator[tuple[Cell, Array]]:
        errors, family = self.mediator.predictor.model.family, self.outcome.model.family
        if self.confounder is None and errors.kind == "binary":
            return self._binary_totals(state, weights)
        # The other curves cost no more in each row than a grid does.
        if self.method.name != "exact" or np.isinf(family.link.strip) or self.confounder:
            return super().totals(state, weights)
        has_one_row_part = all(predictor.has_one_row_part for predictor in self.predictors)
        if self.closed_form and errors.name == "linear" and has_one_row_part:
            return self._normal_totals(state, weights)
        if on_grid := self.on_grid(state, weights, family.link.strip):
            points, masses = on_grid
            return (
                (cell, means.sum(axis=-1) if cell.source is not None else _total(means, masses))
                for cell, means in self.cells(points)
            )
        return super().totals(state, weights)

    def _normal_totals(self, state: State, weights: Array) -> Iterator[tuple[Cell, Array]]:
        """Under each exposure, a row matters only through one blend of its two predictors."""
        outcome, mediator = state.predicted
        strip = self.outcome.model.family.link.strip

        def condensed(values: Array) -> tuple[Predicted, Array]:
            grid = RowGrid.of(values, strip)
            if grid is None:
                return outcome.with_row_part(values), weights
            return outcome.with_row_part(grid.points), grid.masses(weights)

        at_zero = mediator.with_row_part(np.zeros((1, 1)))
        for exposure, setting in enumerate(self.settings):
            slope = outcome.slope(*(setting + end for end in self._ends))[0] / self._step
            blended, masses = condensed(outcome.row_part + slope * mediator.row_part)
            cells = [c for c in self.means.cells if c.source is not None and c.exposure == exposure]
            for cell, means in self._closed_forms(
                State([blended, at_zero], state.scale), (), cells
            ):
                yield cell, _total(means, masses)
        if self.means.mediator_values:
            # One logistic curve in each row costs less than a grid does.
            is_cheap = self.outcome.model.family.name == "logit"
            points, masses = (outcome, weights) if is_cheap else condensed(outcome.row_part)
            for cell, means in self._controlled(
                points, (), dict(enumerate(self.means.mediator_values))
            ):
                yield cell, _total(means, masses)

    def _binary_totals(self, state: State, weights: Array) -> Iterator[tuple[Cell, Array]]:
        """y0 + p (y1 - y0) is summed term by term, and never formed row by row."""
        mediator, outcome, curve = self.mediator, state.predicted[0], self.curve
        assert isinstance(mediator, Levels)
        events = [state.predicted[1].mean(setting)[0] * weights for setting in self.settings]
        for exposure, setting in enumerate(self.settings):
            held = {
                value: outcome.mean(setting + ((mediator.name, value),), curve)
                for value in dict.fromkeys((*mediator.values, *self.means.mediator_values))
            }
            totals = {value: _total(means, weights) for value, means in held.items()}
            low, high = mediator.values
            gain = held[high] - held[low]
            for cell in self.means.cells:
                if cell.exposure == exposure and cell.source is not None:
                    yield cell, totals[low] + _total(gain, events[cell.source])
            for position, value in enumerate(self.means.mediator_values):
                yield Cell(exposure, fixed=position), totals[value]

    def _given(self, state: State, held: Setting) -> Iterator[tuple[Cell, Array]]:
        natural = [cell for cell in self.means.cells if cell.source is not None]
        fixed = dict(enumerate(self.means.mediator_values))
        if self.closed_form:
            yield from self._closed_forms(state, held, natural)
        else:
            yield from self._sums(state, held, natural, fixed)
        yield from self._controlled(state.predicted[0], held, fixed)

    def _at(self, outcome: Predicted, held: Setting, value: Any) -> list[Array]:
        """The means under each exposure, at one value of the mediator."""
        given = (*held, (self.mediator.name, value))
        return [outcome.mean(setting + given, self.curve) for setting in self.settings]

    def _controlled(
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

    def normal_predictors(
        self, state: State, held: Setting, natural: list[Cell]
    ) -> Iterator[tuple[Cell, Array, Array]]:
        """Each cell's centre and spread of an outcome predictor that is linear in the mediator."""
        outcome, mediator = state.predicted[:2]
        shifts = [mediator.mean(setting) - self._anchor for setting in self.settings]
        for exposure in dict.fromkeys(cell.exposure for cell in natural):
            low, high = (self.settings[exposure] + held + end for end in self._ends)
            at_anchor, slope = outcome.eta(low), outcome.slope(low, high) / self._step
            spread = slope * np.exp(mediator.dispersion)
            for cell in natural:
                if cell.exposure == exposure:
                    shift = shifts[cell.source or 0]
                    centre = at_anchor + slope * shift
                    yield cell, self.unconfounded(centre, shift, shifts[exposure], state), spread

    def _closed_forms(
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


def _total(values: Array, weights: Array) -> Array:
    """Sum (category, batch, row) values over rows, under weights (batch or 1, row)."""
    if values.shape[-1] == 1:
        return values[..., 0] * weights.sum(axis=1)
    if len(weights) == 1:
        return np.dot(values.reshape(-1, values.shape[-1]), weights[0]).reshape(values.shape[:-1])
    return row_dots(values, weights)
