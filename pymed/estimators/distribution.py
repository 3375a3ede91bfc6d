"""The modelled distribution of a mediator or confounder, as values with probabilities."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymed.common.chebyshev import Gather
from pymed.common.errors import FitError
from pymed.common.numeric import Array
from pymed.estimators import variable
from pymed.estimators.counterfactual import Predicted, Predictor, Setting
from pymed.estimators.long_rule import Curves, LongRule
from pymed.estimators.reduction import ShortRule, shortened

Weighted = Iterator[tuple[Any, list[Array]]]
# Rising shifts (batch, 1) of a predictor, each with its probability.
Latent = Sequence[tuple[Any, float]]
_NONE: Latent = ((0.0, 1.0),)
_LEAST_ROWS = 60
# The values that the search for a short rule may hold at once. It saves more where rows are many.
_VALUES_FOR_EACH_ROW, _VALUES_ANYWAY, _MOST_VALUES = 5000, 2_000_000, 25_000_000


class Line(NamedTuple):
    """A variable's own values where its modelled response is `anchor`, and `anchor + step`."""

    anchor: float
    step: float
    low: Any
    high: Any


class Use(NamedTuple):
    """What a variable's weights are for.

    They integrate `curves`, which are (replicate, probe, curve, value) in probes, on so many
    `rows`. If the outcome is on a grid, `gather` takes them there from the rows.
    """

    curves: Curves
    rows: int
    gather: Gather | None = None


class Levels:
    """A variable with a few levels, which are summed over."""

    def __init__(self, name: str, predictor: Predictor) -> None:
        self.name, self.predictor = name, predictor
        self.values = variable.level_values(predictor.model, name)

    @property
    def line(self) -> Line:
        """For a variable with two levels, in which anything is linear."""
        return Line(0.0, 1.0, *self.values)

    def weighted_values(
        self, predicted: Predicted, settings: list[Setting], use: Use | None = None
    ) -> Weighted:
        """Each value, with its probability (batch, row) under each setting."""
        family = self.predictor.model.family
        if family.kind == "binary":
            events = [predicted.mean(setting)[0] for setting in settings]
            shares = [[1 - event, event] for event in events]
        else:
            shares = [family.probabilities(predicted.eta(setting)) for setting in settings]
        return self._by_level(shares)

    def weighted_at(self, etas: list[Array], dispersion: Array) -> Weighted:
        """The same under each of some linear predictors."""
        return self._by_level([self.predictor.model.family.probabilities(eta) for eta in etas])

    def _by_level(self, shares: list[list[Array]]) -> Weighted:
        for level, value in enumerate(self.values):
            yield value, [by_level[level] for by_level in shares]


class Numbers:
    """A count or a continuous variable. Its `long_rule` must be prepared before it is used."""

    def __init__(self, name: str, predictor: Predictor) -> None:
        self.name, self.predictor = name, predictor
        self.model, self.family = predictor.model, predictor.model.family
        self.own_value = variable.inverse_of_response(self.model, name)
        self.is_count = self.family.kind == "count"
        self.long_rule = LongRule(name, self.model, self.own_value)

    @property
    def line(self) -> Line:
        """Two typical values, from which a slope follows without cancellation."""
        values = self.model.response.values
        anchor, step = float(values.mean()), float(values.std())
        low, high = (float(self.own_value(value)) for value in (anchor, anchor + step))
        return Line(anchor, step, low, high)

    def weighted_values(
        self, predicted: Predicted, settings: list[Setting], use: Use | None = None
    ) -> Weighted:
        etas = [predicted.eta(setting) for setting in settings]
        return self.weighted_at(etas, predicted.dispersion, use)

    def weighted_at(
        self, etas: list[Array], dispersion: Array, use: Use | None = None, latent: Latent = _NONE
    ) -> Weighted:
        """Knowing their `use` allows a short rule, some of whose weights may be negative.

        Each predictor is moved by each shift of `latent` with that shift's probability.
        """
        outermost = [eta + latent[end][0] for eta in etas for end in {0, len(latent) - 1}]
        rule = self.long_rule
        nodes, weights = rule.nodes(outermost, dispersion)
        values, gather = rule.values(nodes), use and use.gather
        predictors = list(np.broadcast_arrays(*(eta[0] for eta in etas)))

        def probabilities(eta: Array, which: slice = slice(None)) -> Array:
            spread, total = dispersion[..., None], np.zeros(1)
            for shift, share in latent:
                moved = (eta + shift)[..., None]
                factor = share * weights[which] / rule.mass_in_domain(moved, spread)
                total = total + rule.density(moved, spread, nodes[which]) * factor
            return total

        short = use and _short_rule(use, predictors, probabilities, values)
        if short is not None:
            by_node = (short.weights(eta, gather).swapaxes(0, 1) for eta in predictors)
            for value, *shares in zip(values[short.nodes].tolist(), *by_node, strict=True):
                yield value, shares
            return
        for place, value in enumerate(values.tolist()):
            shares = [probabilities(eta, slice(place, place + 1))[..., 0] for eta in predictors]
            yield value, [gather(own[:, None])[:, 0] for own in shares] if gather else shares


def _short_rule(
    use: Use, etas: list[Array], probabilities: Callable[[Array], Array], values: Array
) -> ShortRule | None:
    batch, rows = len(etas[0]), max(etas[0].shape[1], use.rows)
    if rows < _LEAST_ROWS:
        return None
    for_each_node = np.clip(_VALUES_FOR_EACH_ROW * rows, _VALUES_ANYWAY, _MOST_VALUES) / len(values)
    if use.curves(values[:1]).size > for_each_node:
        return None
    return shortened(etas, probabilities, use.curves(values), for_each_node / batch)


def distribution_of(name: str, predictor: Predictor) -> Levels | Numbers:
    is_two_level = len(predictor.model.response.levels) == 2
    if is_two_level and not predictor.model.family.has_levels:
        raise FitError(f"{name!r} is categorical, so it needs a binary family such as logit.")
    return (Levels if predictor.model.family.has_levels else Numbers)(name, predictor)
