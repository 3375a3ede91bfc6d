"""A data-generating design: samples from it, and its true effects.

The truth is computed here from the design alone, and shares no code with pymed's estimators.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import hermite_e
from scipy import special

from crosscheck.common.errors import CrosscheckError

Array = Any
FAMILIES = (
    "linear",
    "logit",
    "probit",
    "poisson",
    "ordinal_logit",
    "ordinal_probit",
    "categorical",
)
SCALES = {
    "difference": lambda top, bottom: top - bottom,
    "ratio": lambda top, bottom: top / bottom,
    "odds_ratio": lambda top, bottom: top * (1 - bottom) / (bottom * (1 - top)),
    "log_ratio": lambda top, bottom: np.log(top / bottom),
    "log_odds_ratio": lambda top, bottom: special.logit(top) - special.logit(bottom),
    "rmst": lambda top, bottom: top - bottom,
    "time_ratio": lambda top, bottom: top / bottom,
    "hazard_ratio": lambda top, bottom: top / bottom,
}
# Each effect compares E[Y(a, M(a'))] for two pairs (a, a'), where 0 is control and 1 is treated.
EFFECTS = {
    "pnde": ((1, 0), (0, 0)),
    "tnie": ((1, 1), (1, 0)),
    "tnde": ((1, 1), (0, 1)),
    "pnie": ((0, 1), (0, 0)),
    "te": ((1, 1), (0, 0)),
}
_GRID_POINTS = 200_000
_MEDIATOR_NODES = np.arange(-9, 9.01, 0.05)


@dataclass(frozen=True)
class Equation:
    """`coefficients` maps each product of earlier variables to its slope; () is the intercept."""

    name: str
    family: str
    coefficients: Mapping[tuple[str, ...], float]
    sd: float = 1.0
    values: tuple[float, ...] = (0, 1)
    thresholds: tuple[float, ...] = ()
    probabilities: tuple[float, ...] = ()

    @property
    def parents(self) -> set[str]:
        return {name for term in self.coefficients for name in term}

    def predictor(self, given: Mapping[str, Array]) -> Array:
        return sum(
            (b * math.prod(given[name] for name in term) for term, b in self.coefficients.items()),
            np.zeros(1),
        )

    def shares(self, given: Mapping[str, Array]) -> Array:
        """(value, row), for a variable with a few values."""
        if self.family == "categorical":
            return np.array(self.probabilities)[:, None] / sum(self.probabilities)
        curve = special.expit if self.family.endswith("logit") else special.ndtr
        below = curve(np.array(self.thresholds or (0.0,))[:, None] - self.predictor(given))
        return np.diff(below, axis=0, prepend=0.0, append=1.0)

    def draw(self, given: Mapping[str, Array], n: int, random: np.random.Generator) -> Array:
        if self.family == "linear":
            return self.predictor(given) + self.sd * random.standard_normal(n)
        if self.family == "poisson":
            return random.poisson(np.exp(self.predictor(given)), n)
        levels = (random.random(n) > np.cumsum(self.shares(given), axis=0)[:-1]).sum(axis=0)
        return np.array(self.values)[levels]

    def support(
        self, given: Mapping[str, Array], nodes: Array, weights: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Values with their probabilities, in each row. `nodes` and `weights` are a normal rule."""
        eta = self.predictor(given)
        if self.family == "linear":
            yield from (
                (eta + self.sd * z, w / weights.sum()) for z, w in zip(nodes, weights, strict=True)
            )
        elif self.family == "poisson":
            top = min(np.exp(eta.max()), 1e4)
            for count in range(int(top + 9 * math.sqrt(top) + 25)):
                yield count, np.exp(count * eta - np.exp(eta) - math.lgamma(count + 1))
        else:
            yield from zip(self.values, self.shares(given), strict=True)

    def means(self, given: Mapping[str, Array]) -> Array:
        """(category, row): the mean, or an ordinal variable's probabilities."""
        if self.family in ("linear", "poisson"):
            eta = self.predictor(given)
            return (eta if self.family == "linear" else np.exp(eta))[None]
        return self.shares(given)[0 if self.thresholds else 1 :]


@dataclass(frozen=True)
class Design:
    """With `conditional`, effects are taken at the covariates' population means."""

    variables: Mapping[str, Equation]
    exposure: str
    mediator: str
    outcome: str
    control: float
    treated: float
    conditional: bool

    def simulate(self, n: int, random: np.random.Generator) -> pd.DataFrame:
        columns: dict[str, Array] = {}
        for name, variable in self.variables.items():
            columns[name] = variable.draw(columns, n, random)
        return pd.DataFrame(columns)

    @property
    def covariates(self) -> list[Equation]:
        roles = (self.exposure, self.mediator, self.outcome)
        return [variable for name, variable in self.variables.items() if name not in roles]

    def _population(self) -> tuple[dict[str, Array], Array]:
        """A product rule over the covariates: their values, and each point's probability."""
        continuous = sum(variable.family == "linear" for variable in self.covariates)
        discrete = math.prod(len(v.values) for v in self.covariates if v.family != "linear")
        size = int(np.clip((_GRID_POINTS / discrete) ** (1 / max(continuous, 1)), 5, 48))
        grid: dict[str, Array] = {}
        masses = np.ones(1)
        for variable in self.covariates:
            support = list(variable.support(grid, *hermite_e.hermegauss(size)))
            if len(support) * len(masses) > 10 * _GRID_POINTS:
                raise CrosscheckError(
                    "The design has too many covariates to integrate over. Use fewer."
                )
            grid = {name: np.tile(values, len(support)) for name, values in grid.items()}
            grid[variable.name] = np.concatenate(
                [np.broadcast_to(x, len(masses)) for x, _ in support]
            )
            masses = np.concatenate([masses * share for _, share in support])
        if self.conditional:
            return {name: values @ masses for name, values in grid.items()}, np.ones(1)
        return grid, masses

    def true_effects(
        self, scales: list[str], effects: list[str]
    ) -> dict[tuple[str, str, str], float]:
        """By scale, effect and category; the category is empty unless the outcome is ordinal."""
        grid, masses = self._population()
        mediator, outcome = self.variables[self.mediator], self.variables[self.outcome]
        exposures, means = (self.control, self.treated), {}
        for a, source in np.ndindex(2, 2):
            given = grid | {self.exposure: exposures[source]}
            support = mediator.support(given, _MEDIATOR_NODES, np.exp(-(_MEDIATOR_NODES**2) / 2))
            given = grid | {self.exposure: exposures[a]}
            means[a, source] = sum(
                (outcome.means(given | {self.mediator: m}) * share * masses).sum(axis=1)
                for m, share in support
            )
        categories = [f"{value:g}" for value in outcome.values] if outcome.thresholds else [""]
        return {
            (scale, effect, category): float(value)
            for scale in scales
            for effect in effects
            for category, value in zip(
                categories, SCALES[scale](*(means[cell] for cell in EFFECTS[effect])), strict=True
            )
        }
