"""Row by row: the outcome's mean in each cell, over the mediator and over the random effects.

A group's random effects are the same under every exposure. If the two models' are correlated, a
high mediator tells of the outcome's, which adds the covariance of Bauer, Preacher and Gil (2006).
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymed.common.chebyshev import Gather, RowGrid
from pymed.common.errors import FitError
from pymed.common.numeric import Array
from pymed.effects.cells import Cell
from pymed.effects.means import Means
from pymed.estimators import variable
from pymed.estimators.counterfactual import Nodes, Predicted, Predictor, Setting
from pymed.estimators.distribution import Levels, Numbers, Use
from pymed.estimators.methods import Exact
from pymed.estimators.multilevel.random_effects import RandomEffects, Variation, at_least_zero
from pymed.estimators.probes import Probes
from pymed.estimators.quadrature import normal_rule
from pymed.models.continuous import Linear
from pymed.models.links import CLOGLOG, LOGIT, Link

# Beyond this many standard deviations, a random effect has a probability of under 1e-11.
_NORMAL_REACH = 6.8


class Side(NamedTuple):
    """One model's predictions, and its random effects if it has any."""

    predicted: Predicted
    variation: Variation | None

    def variance(self, setting: Setting) -> Array:
        return np.zeros((1, 1)) if self.variation is None else self.variation.variance(setting)

    def probed(self, replicates: Array, rows: Array) -> "Side":
        """As `Predicted.probed`, for random effects that are alike in all rows."""
        variation = self.variation
        if variation is not None:
            matrices = [matrix[replicates] for matrix in variation.matrices]
            variation = Variation(variation.effects, matrices, slice(0, 1))
        return Side(self.predicted.probed(replicates, rows), variation)


class Draw(NamedTuple):
    """With the probability `share`, the mediator's latent normal part is `departure` from its mean.

    `precision` is one over that part's variance.
    """

    share: Array
    departure: Any = 0.0
    precision: Any = 0.0


class Line(NamedTuple):
    """An outcome's predictor as a line in a normal mediator, counted in steps from its low value.

    `centre` is the predictor at the mediator's `mean`. The covariances are those of the mediator
    with the predictor's random part, at zero steps and at one.
    """

    centre: Array
    slope: Array
    mean: Array
    spread: Array
    covariance_low: Array
    covariance_high: Array

    def explained(self, steps: Array) -> Array:
        """How far the predictor's random part at `steps` moves per SD of the mediator."""
        covariance = self.covariance_low + steps * (self.covariance_high - self.covariance_low)
        return covariance / self.spread


def _rule(steepness: float, link: Link = CLOGLOG) -> tuple[Array, Array]:
    """Normal nodes and weights, without those too far out to matter. The default suits any link."""
    nodes, masses = normal_rule(link, steepness)
    matters = np.abs(nodes) < _NORMAL_REACH + min(steepness, 2.0)
    return nodes[matters], masses[matters] / masses[matters].sum()


class MultilevelIntegration:
    def __init__(
        self,
        exposure: str,
        means: Means,
        outcome: Predictor,
        mediator: Levels | Numbers,
        outcome_effects: RandomEffects | None,
        are_correlated: bool,
    ) -> None:
        self.means, self.mediator, self._are_correlated = means, mediator, are_correlated
        self.settings: list[Setting] = [((exposure, value),) for value in means.exposures]
        self._outcome = outcome
        self._family, model = outcome.model.family, mediator.predictor.model
        self._is_normal = model.family.kind == "continuous"

        response = model.design.formula.response
        random_designs = [p.design for p in outcome_effects.predictors] if outcome_effects else []
        self._is_affine = all(
            variable.is_affine(design, mediator.name, response)
            for design in (outcome.design, *random_designs)
        )
        self._has_random_slope = any(mediator.name in d.formula.predictors for d in random_designs)
        effects = outcome_effects.predictors if outcome_effects else []
        self._can_probe = not (outcome.is_mixed or any(own.varies_by_row for own in effects))
        self._can_shorten = self._can_probe and not (
            are_correlated or variable.has_far_origin(outcome.model)
        )
        link = self._family.link.name
        if link == "identity":
            is_simple = self._is_normal or not are_correlated
        else:
            # Under a log link a random slope can make the mean infinite, which the sums detect.
            is_simple = self._is_normal and not (link == "log" and self._has_random_slope)
        self.closed_form = is_simple and self._is_affine and isinstance(mediator, Numbers)
        if self.closed_form and isinstance(mediator, Numbers):
            self._anchor, self._step, *ends = mediator.line
            self._ends = [((mediator.name, value),) for value in ends]

    def prepare(self, whole: Side, outcome: Side, mediator: Side) -> None:
        """Choose a numeric mediator's nodes, from its side in all rows and both sides in probes."""
        if self.closed_form or not isinstance(self.mediator, Numbers):
            return
        is_lognormal = mediator.variation is not None and not self._is_normal
        if is_lognormal and self._is_affine and self._family.link.name == "log":
            raise FitError(
                f"With random effects, the counts of {self.mediator.name!r} have so long a tail "
                "that an outcome which grows exponentially with them has no finite mean. Write "
                f"log1p({self.mediator.name}) in the outcome's formula."
            )

        def curve(value: float) -> Array:
            held = ((self.mediator.name, value),)
            means = [self._mean(outcome, setting + held)[:, 0] for setting in self.settings]
            return np.concatenate(np.broadcast_arrays(*means))

        def curves(values: Array) -> Array:
            if not self._can_probe:
                return np.stack([curve(value) for value in values], axis=-1)
            rows = np.arange(len(outcome.predicted.rows))
            by_probe = self._curves(outcome, Probes(np.zeros_like(rows), rows), values)
            return by_probe[0].swapaxes(0, 1)

        spread = max(np.sqrt(whole.variance(setting).max()) for setting in self.settings)
        dispersion, shifts = whole.predicted.dispersion, [0.0]
        if self._is_normal:
            dispersion = np.log(np.hypot(np.exp(dispersion), spread))
        elif is_lognormal:
            shifts = [-3 * spread, 3 * spread]
        everywhere, etas = (
            [side.predicted.eta(setting) + shift for setting in self.settings for shift in shifts]
            for side in (whole, mediator)
        )
        self.mediator.long_rule.prepare(everywhere, etas, dispersion, curves, self._outcome.design)

    def _curves(self, outcome: Side, probes: Probes, values: Array) -> Array:
        """What is integrated over the mediator: (replicate, probe, curve, value)."""
        probed, held = outcome.probed(*probes), ((self.mediator.name, Nodes(values)),)
        means = [self._mean(probed, setting + held) for setting in self.settings]
        return probes.by_replicate(means, len(values))

    def _averaged(self, eta: Array, variance: Array) -> Array:
        """The outcome's mean when a normal variable is added to its linear predictor."""
        if self._family.link.name == "identity" or not variance.any():
            return self._family.mean(eta)
        spread = np.sqrt(variance)
        return Exact().over_errors(self._family, Linear(), eta, spread[None], np.ones(1))

    def _mean(self, outcome: Side, setting: Setting) -> Array:
        if self._family.link.name == "identity":
            return outcome.predicted.eta(setting)
        return self._averaged(outcome.predicted.eta(setting), outcome.variance(setting))

    def _covariance(self, outcome: Side, setting: Setting, mediator: Side, source: int) -> Array:
        if not self._are_correlated or outcome.variation is None or mediator.variation is None:
            return np.zeros((1, 1))
        return outcome.variation.covariance(setting, mediator.variation, self.settings[source])

    def totals(self, outcome: Side, mediator: Side, weights: Array) -> Iterator[tuple[Cell, Array]]:
        """Each cell's means summed over the rows, from a grid in their place where that pays."""
        strip, grid = self._family.link.strip, None
        is_plain = self._can_shorten and self._outcome.has_one_row_part
        if is_plain and np.isfinite(strip) and not self.closed_form:
            grid = RowGrid.of(outcome.predicted.row_part, strip)
        if grid is None:
            for cell, means in self.cells(outcome, mediator):
                yield cell, (means * weights).sum(axis=-1)
            return
        points = outcome._replace(predicted=outcome.predicted.with_row_part(grid.points))
        masses = grid.masses(weights)
        for cell, means in self.cells(points, mediator, grid.gatherer(weights)):
            yield cell, (means * masses if cell.source is None else means).sum(axis=-1)

    def cells(
        self, outcome: Side, mediator: Side, gather: Gather | None = None
    ) -> Iterator[tuple[Cell, Array]]:
        """Each cell's means (category, batch, row). `gather` is as in `Use`."""
        for source in range(len(self.settings)):
            cells = [cell for cell in self.means.cells if cell.source == source]
            if self.closed_form:
                yield from self._closed_forms(outcome, mediator, source, cells)
            else:
                yield from self._sums(outcome, mediator, source, cells, gather)
        for position, value in enumerate(self.means.mediator_values):
            for exposure, setting in enumerate(self.settings):
                held = (*setting, (self.mediator.name, value))
                yield Cell(exposure, fixed=position), self._mean(outcome, held)

    def _closed_forms(
        self, outcome: Side, mediator: Side, source: int, cells: list[Cell]
    ) -> Iterator[tuple[Cell, Array]]:
        eta = mediator.predicted.eta(self.settings[source])
        variance = mediator.variance(self.settings[source])
        # A count's or a gamma's mean is the exponential of its predictor.
        mean = eta if self._is_normal else np.exp(eta + variance / 2)
        for cell in cells:
            low, high = (self.settings[cell.exposure] + end for end in self._ends)
            steps = (mean - self._anchor) / self._step
            slope = outcome.predicted.slope(low, high)
            centre = outcome.predicted.eta(low) + slope * steps
            at_low = self._covariance(outcome, low, mediator, source) / self._step
            at_high = self._covariance(outcome, high, mediator, source) / self._step
            if self._family.link.name == "identity":
                yield cell, centre + (at_high - at_low)
                continue
            spread = np.sqrt(variance + np.exp(2 * mediator.predicted.dispersion)) / self._step
            if self._has_random_slope:
                line = Line(centre, slope, steps[0], spread, at_low, at_high)
                yield cell, self._over_random_slope(outcome, low, high, line)
                continue
            spread = slope * spread
            if outcome.variation is not None:
                spread = np.sqrt(spread**2 + outcome.variance(low))
            yield cell, Exact().over_errors(self._family, Linear(), centre, spread, np.ones(1))

    def _over_random_slope(self, outcome: Side, low: Setting, high: Setting, line: Line) -> Array:
        """Given a normal mediator the predictor is normal, with a variance that is a parabola."""
        assert outcome.variation is not None
        at_low, at_high = outcome.variance(low), outcome.variance(high)
        between = outcome.variation.covariance(low, outcome.variation, high)
        slope_variance = at_low - 2 * between + at_high
        reach = np.abs(line.slope.real) + 1.5 * np.sqrt(np.abs(slope_variance.real))
        # A mediator that tells of the outcome's random effects moves its predictor further.
        pull = np.abs(line.explained(line.mean).real)
        total = np.zeros(1)
        steepness = float((reach * line.spread.real + pull).max())
        rule = _rule(steepness, LOGIT if self._family.link is LOGIT else CLOGLOG)
        for node, mass in zip(*rule, strict=True):
            steps = line.mean + node * line.spread
            variance = at_low + steps * (2 * (between - at_low) + steps * slope_variance)
            explained = line.explained(steps)
            eta = line.centre + node * (line.slope * line.spread + explained)
            total = total + mass * self._averaged(eta, at_least_zero(variance - explained**2))
        return total

    def _pull(self, outcome: Side, mediator: Side, source: int) -> float:
        """The most that the outcome's predictor moves per SD of the mediator's latent part."""
        if not self._are_correlated or self._family.link.name == "identity":
            return 0.0
        if isinstance(self.mediator, Numbers):
            observed = self.mediator.model.response.values
            ends = [float(self.mediator.own_value(end)) for end in (observed.min(), observed.max())]
        else:
            ends = list(self.mediator.values)
        spread = np.sqrt(mediator.variance(self.settings[source]).real)
        spread = np.where(spread > 0, spread, np.inf)
        held = [(*setting, (self.mediator.name, end)) for setting in self.settings for end in ends]
        covariances = (self._covariance(outcome, setting, mediator, source) for setting in held)
        return max(float((np.abs(covariance.real) / spread).max()) for covariance in covariances)

    def _draws(
        self, outcome: Side, mediator: Side, source: int, gather: Gather | None
    ) -> Iterator[tuple[Any, list[Draw]]]:
        """Each value of the mediator, with the ways in which it can come about."""
        predicted, setting = mediator.predicted, self.settings[source]
        eta, variance = predicted.eta(setting), mediator.variance(setting)
        use = None
        if self._can_shorten and variance.shape[-1] == 1:
            probes = Probes.of([outcome.predicted], eta.shape[1])
            use = Use(partial(self._curves, outcome, probes), outcome.predicted.row_count, gather)

        def gathered(share: Array) -> Array:
            return share if gather is None else gather(share[:, None])[:, 0]

        if self._is_normal:
            assert isinstance(self.mediator, Numbers)
            variance = variance + np.exp(2 * predicted.dispersion)
            on_node_scale = self.mediator.long_rule.on_node_scale
            for value, (share,) in self.mediator.weighted_at([eta], np.log(variance) / 2, use):
                modelled = on_node_scale([value]) if self._are_correlated else 0.0
                share = share if use else gathered(share)
                yield value, [Draw(share, modelled - eta[0], 1 / variance)]
            return

        spread = np.sqrt(variance)
        nodes, masses = self._latent_rule(eta, spread, self._pull(outcome, mediator, source))
        if use and isinstance(self.mediator, Numbers):
            latent = [(node * spread, mass) for node, mass in zip(nodes, masses, strict=True)]
            weighted = self.mediator.weighted_at([eta], predicted.dispersion, use, latent)
            yield from ((value, [Draw(share)]) for value, (share,) in weighted)
            return
        precision = np.where(variance.real > 0, 1 / variance, 0.0)
        etas = [eta + node * spread for node in nodes]
        for value, shares in self.mediator.weighted_at(etas, predicted.dispersion):
            draws = [
                Draw(mass * share, node * spread, precision)
                for node, mass, share in zip(nodes, masses, shares, strict=True)
            ]
            if not self._are_correlated:
                draws = [Draw(gathered(sum((draw.share for draw in draws), np.zeros(1))))]
            yield value, draws

    def _latent_rule(self, eta: Array, spread: Array, pull: float) -> tuple[Array, Array]:
        steepness, family = float(spread.real.max()), self.mediator.predictor.model.family
        if family.kind == "binary":
            link = CLOGLOG if self._family.link is CLOGLOG and pull else family.link
            return normal_rule(link, steepness + pull)
        if not steepness:
            return np.zeros(1), np.ones(1)
        # Given its predictor, a large count is nearly fixed, so the outcome may change steeply.
        sharpness = np.sqrt(max(1.0, float(np.exp(np.median(eta.real)))))
        return _rule(steepness * sharpness + pull)

    def _sums(
        self, outcome: Side, mediator: Side, source: int, cells: list[Cell], gather: Gather | None
    ) -> Iterator[tuple[Cell, Array]]:
        totals: dict[Cell, Any] = dict.fromkeys(cells, 0.0)
        for value, draws in self._draws(outcome, mediator, source, gather):
            for cell in cells:
                setting = (*self.settings[cell.exposure], (self.mediator.name, value))
                if not self._are_correlated:
                    totals[cell] = totals[cell] + draws[0].share * self._mean(outcome, setting)
                    continue
                # Given the mediator's latent part, the outcome's is normal with less variance.
                eta, variance = outcome.predicted.eta(setting), outcome.variance(setting)
                covariance = self._covariance(outcome, setting, mediator, source)
                left = at_least_zero(variance - covariance**2 * draws[0].precision)
                for share, departure, precision in draws:
                    mean = self._averaged(eta + covariance * precision * departure, left)
                    totals[cell] = totals[cell] + share * mean
        yield from totals.items()
