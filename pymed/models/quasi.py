"""Quasi-likelihood (Wedderburn 1974): any link with any of the usual variance functions."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from pymed.common.numeric import Array
from pymed.models.family import Curvature, Derivatives, Family
from pymed.models.links import Link


class Variance(NamedTuple):
    """`deviance` is one row's, given its response and mean."""

    kind: Literal["continuous", "positive", "count", "binary"]
    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    deviance: Callable[[Array, Array], Array]


VARIANCES = {
    "constant": Variance("continuous", np.ones_like, np.zeros_like, lambda y, mu: (y - mu) ** 2),
    "mu(1-mu)": Variance(
        "binary",
        lambda mu: mu * (1 - mu),
        lambda mu: 1 - 2 * mu,
        lambda y, mu: 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu)),
    ),
    "mu": Variance("count", lambda mu: mu, np.ones_like, lambda y, mu: 2 * special.kl_div(y, mu)),
    "mu^2": Variance(
        "positive", np.square, lambda mu: 2 * mu, lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu))
    ),
}


class Quasi(Family):
    """Has no dispersion parameter, so it suits imputed responses and sandwich covariances."""

    concave = False

    def __init__(self, name: str, link: Link, variance: str) -> None:
        self.name, self.link, self._variance = name, link, variance
        self.kind = VARIANCES[variance].kind

    def log_likelihood(self, indices: list[Array], y: Array) -> Array:
        return -0.5 * VARIANCES[self._variance].deviance(y, self.link.value(indices[0]))

    def derivatives(self, indices: list[Array], y: Array, curvature: Curvature) -> Derivatives:
        variance, eta = VARIANCES[self._variance], indices[0]
        mean, slope = self.link.value(eta), self.link.slope(eta)
        spread = variance.value(mean)
        gain = slope / spread
        score = [(y - mean) * gain]
        if curvature != "observed":
            return score, {(0, 0): gain * slope} if curvature else {}
        gain_slope = self.link.bend(eta) / spread - gain**2 * variance.slope(mean)
        return score, {(0, 0): gain * slope - (y - mean) * gain_slope}

    def probabilities(self, eta: Array) -> list[Array]:
        event = self.link.mean(eta[0])
        return [1 - event, event]
