"""Row by row: the outcome's mean in each cell, with the mediator integrated out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymed.common.errors import OptionError
from pymed.common.numeric import Array
from pymed.data.columns import Factor
from pymed.effects.cells import Cell
from pymed.effects.means import Means
from pymed.estimators import variable
from pymed.estimators.counterfactual import Predicted, Predictor, Setting
from pymed.estimators.distribution import Levels, Numbers
from pymed.estimators.methods import Method
from pymed.formulas.expression import names_in
from pymed.models.tobit import CensoredNormal

_PROBE_ROWS = 24


class State(NamedTuple):
    """The outcome's predictions, then the other models', and further inputs (batch, any)."""

    predicted: list[Predicted]
    scale: Array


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
            curve = partial(self._probe_curve, probes[0], distribution.name, held)
            everywhere = [whole[index].eta(setting) for setting in self.settings]
            etas = [probes[index].eta(setting) for setting in self.settings]
            dispersion = whole[index].dispersion
            distribution.prepare(everywhere, etas, dispersion, curve, self.outcome.design)

    def _typical(self, distribution: Levels | Numbers) -> list[Setting]:
        column = self.outcome.table[distribution.name]
        values = column.levels if isinstance(column, Factor) else (column.min(), column.max())
        return [((distribution.name, value),) for value in values]

    def _probe_curve(
        self, outcome: Predicted, name: str, others: list[Setting], value: float
    ) -> Array:
        settings = (a + other + ((name, value),) for a in self.settings for other in others)
        curves = [outcome.mean(setting, self.curve)[:, 0] for setting in settings]
        return np.concatenate(np.broadcast_arrays(*curves))

    def cells(self, state: State) -> Iterator[tuple[Cell, Array]]:
        """A confounder's values come one at a time."""
        if self.confounder is None:
            yield from self._given(state, ())
            return
        totals: dict[Cell, Array] = {}
        for value, weights in self.confounder.weighted_values(state.predicted[2], self.settings):
            for cell, means in self._given(state, ((self.confounder.name, value),)):
                totals[cell] = totals.get(cell, 0.0) + weights[cell.exposure] * means
        yield from totals.items()

    def totals(self, state: State, weights: Array) -> Iterator[tuple[Cell, Array]]:
        mediator = self.mediator
        is_binary = mediator.predictor.model.family.kind == "binary"
        if not (is_binary and isinstance(mediator, Levels) and self.confounder is None):
            yield from super().totals(state, weights)
            return
        # y0 + p (y1 - y0) is summed term by term, and never formed row by row.
        outcome, curve = state.predicted[0], self.curve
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
        outcome = state.predicted[0]

        def mean(exposure: int, value: Any) -> Array:
            setting = self.settings[exposure] + held + ((self.mediator.name, value),)
            return outcome.mean(setting, self.curve)

        natural = [cell for cell in self.means.cells if cell.source is not None]
        fixed = dict(enumerate(self.means.mediator_values))
        if self.closed_form:
            yield from self._closed_forms(state, held, natural)
        else:
            yield from self._sums(state, mean, natural, fixed)
        for position, value in fixed.items():
            for exposure in range(len(self.settings)):
                yield Cell(exposure, fixed=position), mean(exposure, value)

    def _sums(
        self,
        state: State,
        mean: Callable[[int, Any], Array],
        natural: list[Cell],
        fixed: dict[int, Any],
    ) -> Iterator[tuple[Cell, Array]]:
        """Controlled cells that the sum passes through are yielded too, and leave `fixed`."""
        totals: dict[Cell, Array] = {}
        for value, weights in self.mediator.weighted_values(state.predicted[1], self.settings):
            means = [mean(exposure, value) for exposure in range(len(self.settings))]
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
        for exposure, setting in enumerate(self.settings):
            low, high = (setting + held + end for end in self._ends)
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


def probe_rows(whole: list[Predicted]) -> Any:
    """Rows at evenly spaced ranks of each part of the linear predictors that differs by row.

    The outcome's predictions come first.
    """
    outcome = whole[0].predictor
    rows = outcome.design.rows
    if outcome.is_mixed:
        return np.arange(0, rows, max(1, rows // 500))
    ranks = np.linspace(0, rows - 1, _PROBE_ROWS).astype(int)
    components = [component for predicted in whole for component in predicted.components]
    varying = [component[0, 0] for component in components if component.shape[-1] > 1]
    return np.unique([np.argsort(values)[ranks] for values in varying] or [0])


def _total(values: Array, weights: Array) -> Array:
    """Sum (category, batch, row) values over rows, under weights (batch or 1, row)."""
    if values.shape[-1] == 1:
        return values[..., 0] * weights.sum(axis=1)
    if len(weights) == 1:
        return np.dot(values.reshape(-1, values.shape[-1]), weights[0]).reshape(values.shape[:-1])
    return (values[:, :, None, :] @ weights[:, :, None])[..., 0, 0]
