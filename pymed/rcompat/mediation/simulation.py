"""The Monte Carlo algorithms of Imai, Keele and Tingley (2010), in R's order of random draws."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymed.common.errors import FitError
from pymed.common.numeric import Array, row_chunks
from pymed.data.columns import constant
from pymed.estimators import variable
from pymed.estimators.counterfactual import Predicted, Predictor, Setting
from pymed.inference.parallel import block_sizes, run_blocks
from pymed.rcompat.fits.fitted import Refits
from pymed.rcompat.fits.tobit import Tobit, TobitFamily
from pymed.rcompat.mediation.pair import Pair
from pymed.rcompat.stream.functions import boot_indices, counts_of
from pymed.rcompat.stream.generator import STREAM

# The mediator under treatment is drawn before the one under control.
SOURCES = (1, 0)


class Simulation:
    """Gives mean outcomes as (exposure, source of the mediator, category, draw)."""

    def __init__(self, pair: Pair) -> None:
        self.pair, self.rows = pair, pair.mediator_model.design.rows
        varying = (pair.treat, pair.mediator)
        self.mediator, self.outcome = (Predictor(model, varying, pair.at) for model in pair.models)
        self.settings: list[Setting] = [((pair.treat, value),) for value in pair.values]
        model = pair.mediator_model
        follow_up = model.design.formula.follow_up
        self.kind = "continuous" if follow_up else model.family.kind
        self.shares = model.prior / model.prior.sum()
        # R cuts a tobit's predictions off at its limits, but not in the bootstrap.
        self._limits: TobitFamily | None = None
        # With a polr outcome, R does not estimate a glm mediator's dispersion again in each
        # replicate.
        self.keeps_spread = (model.function, pair.outcome_model.function) == ("glm", "polr")
        if model.family.has_levels:
            self.levels = variable.level_values(model, pair.mediator)
        elif follow_up:
            self.own_value: Callable[[Any], Any] = lambda time: time
            self._observed = model.response.values["stop"]
            self.affine = variable.is_affine(self.outcome.design, pair.mediator, follow_up.stop)
        else:
            self.own_value = variable.inverse_of_response(model, pair.mediator)
            self._observed = model.response.values
            self.affine = variable.is_affine(
                self.outcome.design, pair.mediator, model.design.formula.response
            )

    def mediator_means(self, coefficients: Array, rows: slice) -> list[Array]:
        """Under each exposure: (draw, row), or for an ordinal mediator (draw, row, level)."""
        predicted, family = self.mediator.predict(coefficients, rows), self.mediator.model.family
        shape = (len(coefficients), len(range(self.rows)[rows]))
        if self.kind != "ordinal":
            return [np.broadcast_to(predicted.mean(setting)[0], shape) for setting in self.settings]
        shares = (np.stack(family.probabilities(predicted.eta(s)), axis=-1) for s in self.settings)
        return [np.broadcast_to(np.maximum(x, 0), (*shape, x.shape[-1])) for x in shares]

    def drawn_spread(self, coefficients: Array) -> Array:
        """The mediator's spread under quasi-Bayes. A normal or gamma model's is taken as known."""
        return np.array(self.pair.mediator_model.spread)

    def errors(self, shape: tuple[int, ...]) -> Array:
        return STREAM.normal(shape)

    def with_errors(self, mean: Array, errors: Array) -> Array:
        return mean + errors

    def draw(self, means: Array, spread: Array) -> Array:
        """A draw for each mean in turn, unless the mediator is normal."""
        upper = 1 if self.kind in ("binary", "ordinal") else 1e15
        if not (means.min() >= 0 and means.max() <= upper + 1e-12):
            raise FitError(
                "In some draws the mediator model gives an impossible mean. Use a log or logit "
                "link."
            )
        if self.kind == "positive":
            return means / spread * STREAM.gamma(np.broadcast_to(spread, means.shape))
        draw = {"binary": STREAM.bernoulli, "count": STREAM.poisson, "ordinal": STREAM.category}
        return draw[self.kind](means)

    def _outcomes(self, predicted: Predicted, coefficients: Array, drawn: Array) -> Iterator[Array]:
        """Under each exposure, the mean outcomes (category, draw, row) at the drawn mediators."""
        name, family = self.pair.mediator, self.outcome.model.family
        for setting in self.settings:
            if self.kind in ("binary", "ordinal"):
                means = [predicted.mean(setting + ((name, value),)) for value in self.levels]
                gains = ((drawn == k) * (means[k] - means[0]) for k in range(1, len(means)))
                yield sum(gains, means[0])
            elif self.affine:
                # Two typical values, from which the outcome's slope follows in any units.
                anchor, step = float(self._observed.mean()), float(self._observed.std())
                low, high = (setting + ((name, self.own_value(anchor + t)),) for t in (0.0, step))
                slope = predicted.slope(low, high) / step
                yield family.mean(predicted.eta(low) + slope * (drawn - anchor))
            else:
                yield family.mean(self._general(coefficients, setting, drawn, predicted.rows))

    def _general(self, coefficients: Array, setting: Setting, drawn: Array, rows: slice) -> Array:
        design, repeated = self.outcome.design, np.tile(np.arange(self.rows)[rows], len(drawn))
        table = {name: x if len(x) == 1 else x[repeated] for name, x in self.outcome.table.items()}
        table |= {name: constant(table[name], value) for name, value in setting if name in table}
        table[self.pair.mediator] = self.own_value(drawn.ravel())
        matrix, offset = design.matrix(table).reshape(*drawn.shape, -1), design.offset(table)
        eta = np.einsum(
            "kbp,bnp->kbn", self.outcome.model.slopes_by_predictor(coefficients), matrix
        )
        return eta if offset is None else eta + np.resize(offset, drawn.shape)

    def totals(self, coefficients: Array, drawn: list[Array], rows: slice) -> Array:
        predicted = self.outcome.predict(coefficients, rows)
        totals = [
            [self.averaged(x, rows) for x in self._outcomes(predicted, coefficients, m)]
            for m in drawn
        ]
        return np.swapaxes(totals, 0, 1)

    @property
    def categories(self) -> int:
        return len(self.pair.outcome_model.maps)

    def averaged(self, outcomes: Array, rows: slice) -> Array:
        """Some rows' part of the means: from (category, draw, row) to (category, draw)."""
        return self._within_limits(outcomes) @ self.shares[rows]

    def _within_limits(self, outcomes: Array) -> Array:
        limits = self._limits
        return outcomes if limits is None else np.clip(outcomes, limits.lower, limits.upper)

    def coefficient_draws(self, sims: int, covariances: list[Array]) -> list[Array]:
        pairs = zip(self.pair.models, covariances, strict=True)
        return [STREAM.multivariate_normal(sims, model.estimates, own) for model, own in pairs]

    def quasi_bayes(self, sims: int, covariances: list[Array]) -> Array:
        first, second = self.coefficient_draws(sims, covariances)
        spread = self.drawn_spread(first)
        if isinstance(self.pair.outcome_model, Tobit):
            self._limits = self.pair.outcome_model.limits
        chunks = list(row_chunks(self.rows, sims, 16))
        totals = np.zeros((2, 2, self.categories, sims))
        if self.kind == "continuous":
            for rows in chunks:
                means = self.mediator_means(first, rows)
                errors = spread * self.errors(means[0].shape[::-1]).T
                totals += self.totals(second, [self.with_errors(x, errors) for x in means], rows)
            return totals
        for source in SOURCES:
            for rows in chunks:
                by_column = self.mediator_means(first, rows)[source].swapaxes(0, 1)
                drawn = self.draw(np.ascontiguousarray(by_column), spread).T
                totals[:, source] += self.totals(second, [np.ascontiguousarray(drawn)], rows)[:, 0]
        return totals

    def _replicates(self, first: Refits, second: Refits) -> Array:
        means, spread = self.mediator_means(first.coefficients, slice(None)), first.spread[:, None]
        if self.kind == "continuous":
            errors = spread * self.errors(means[0].shape)
            drawn = [self.with_errors(mean, errors) for mean in means]
        else:
            # An ordinal mediator alternates between the two exposures row by row.
            axis = 2 if self.kind == "ordinal" else 1
            both = self.draw(
                np.stack([means[source] for source in SOURCES], axis), spread[..., None]
            )
            drawn = [both.take(SOURCES.index(source), axis) for source in (0, 1)]
        return self.totals(second.coefficients, drawn, slice(None))

    def bootstrap(self, sims: int) -> tuple[Array, Array, list[str]]:
        """The estimate, the replicates that succeeded, and the cause of each failure."""
        indices, models = boot_indices(self.rows, sims), self.pair.models
        ends = np.cumsum([0, *block_sizes(sims, self.rows)])

        def refit(block: int) -> list[Refits]:
            drawn = indices[ends[block] : ends[block + 1]]
            counts = counts_of(drawn)
            return [model.resampled(drawn, counts) for model in models]

        blocks = run_blocks(refit, len(ends) - 1, None, "Bootstrap")
        original = [model.unresampled() for model in models]
        self._replicates(*original)
        kept, causes = [], list[str]()
        for first, second in blocks:
            if self.keeps_spread:
                first = first._replace(spread=np.full(len(first.spread), models[0].spread))
            failures = second.failures | first.failures
            kept.append(np.delete(self._replicates(first, second), list(failures), axis=-1))
            causes += failures.values()
        return self._replicates(*original), np.concatenate(kept, axis=-1), causes
