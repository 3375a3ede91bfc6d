"""Inverse link functions with their first two derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymed.common.numeric import Array, analytic

Function = Callable[[Array], Array]
_SYMMETRIC = ("logit", "probit", "cauchit")


@dataclass(frozen=True)
class Link:
    """`value` maps the linear predictor to the mean, and `complement` to one minus the mean.

    `strip` is how far from the real line `value` stays analytic and bounded, which sets the step
    that a quadrature rule needs.
    """

    name: str
    value: Function
    slope: Function
    bend: Function
    predictor: Function
    complement: Function
    strip: float = np.inf

    def mean(self, eta: Array) -> Array:
        return analytic(self.value, self.slope, eta)

    def both(self, eta: Array) -> tuple[Array, Array]:
        """The value and the complement, each to its full precision."""
        if self.name == "cloglog":
            log_complement = -np.exp(eta)
            return -np.expm1(log_complement), np.exp(log_complement)
        if self.name not in _SYMMETRIC:
            return self.value(eta), self.complement(eta)
        # One slow function call gives the smaller, and the larger loses nothing by subtraction.
        smaller = self.value(-np.abs(eta))
        gap = 1 - 2 * smaller
        above = gap * (eta > 0)
        return smaller + above, smaller + (gap - above)

    def slope_and_bend(self, eta: Array, complement: Array) -> tuple[Array, Array]:
        """Both derivatives, from as few exponentials as the link allows."""
        if self.name == "cloglog":
            hazard = np.exp(np.minimum(eta, 700))
            slope = hazard * complement
            return slope, slope * (1 - hazard)
        slope = self.slope(eta)
        return slope, -eta * slope if self.name == "probit" else self.bend(eta)

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        return link_named, (self.name,)


def _logistic(eta: Array) -> Array:
    # In place, this is several times faster than scipy.special.expit.
    is_single = np.asarray(eta).dtype == np.float32
    result = np.negative(eta, out=np.empty(np.shape(eta), np.float32 if is_single else float))
    np.exp(result, out=result)
    result += 1.0
    return np.divide(1.0, result, out=result)


def _logistic_slope(eta: Array) -> Array:
    tail = np.exp(-np.abs(eta))
    return tail / (1 + tail) ** 2


def normal_density(x: Array) -> Array:
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)


def _gumbel_density(eta: Array) -> Array:
    return np.exp(eta - np.exp(eta))


LOGIT = Link(
    "logit",
    _logistic,
    _logistic_slope,
    lambda eta: -np.tanh(eta / 2) * _logistic_slope(eta),
    special.logit,
    lambda eta: _logistic(-eta),
    strip=np.pi,
)
PROBIT = Link(
    "probit",
    special.ndtr,
    normal_density,
    lambda eta: -eta * normal_density(eta),
    special.ndtri,
    lambda eta: special.ndtr(-eta),
    # It has no pole, but further from the real line it grows too fast for a coarser rule.
    strip=np.pi,
)
CLOGLOG = Link(
    "cloglog",
    lambda eta: -np.expm1(-np.exp(eta)),
    _gumbel_density,
    lambda eta: -np.expm1(np.minimum(eta, 700)) * _gumbel_density(eta),
    lambda mean: np.log(-np.log1p(-mean)),
    lambda eta: np.exp(-np.exp(eta)),
    strip=np.pi / 2,
)
LOGLOG = Link(
    "loglog",
    lambda eta: CLOGLOG.complement(-eta),
    lambda eta: CLOGLOG.slope(-eta),
    lambda eta: -CLOGLOG.bend(-eta),
    lambda mean: -np.log(-np.log(mean)),
    lambda eta: CLOGLOG.value(-eta),
    strip=np.pi / 2,
)
CAUCHIT = Link(
    "cauchit",
    lambda eta: np.arctan2(1.0, -eta) / np.pi,
    lambda eta: 1 / (np.pi * (1 + eta**2)),
    lambda eta: -2 * eta / (np.pi * (1 + eta**2) ** 2),
    lambda mean: np.tan(np.pi * (mean - 0.5)),
    lambda eta: np.arctan2(1.0, eta) / np.pi,
    strip=1.0,
)
LOG = Link("log", np.exp, np.exp, np.exp, np.log, lambda eta: -np.expm1(eta))
IDENTITY = Link(
    "identity", lambda eta: eta, np.ones_like, np.zeros_like, lambda mean: mean, lambda eta: 1 - eta
)
# For a response that is seen only in part, so that its mean is not the linear predictor.
LATENT = replace(IDENTITY, name="latent")
INVERSE = Link(
    "inverse",
    lambda eta: 1 / eta,
    lambda eta: -1 / eta**2,
    lambda eta: 2 / eta**3,
    lambda mean: 1 / mean,
    lambda eta: 1 - 1 / eta,
)
SQRT = Link(
    "sqrt",
    np.square,
    lambda eta: 2 * eta,
    lambda eta: np.full_like(eta, 2.0),
    np.sqrt,
    lambda eta: 1 - eta**2,
)
_LINKS = (LOGIT, PROBIT, CLOGLOG, LOGLOG, CAUCHIT, LOG, IDENTITY, LATENT, INVERSE, SQRT)


def link_named(name: str) -> Link:
    return next(link for link in _LINKS if link.name == name)


def inverse_mills(eta: Array, y: Array) -> Array:
    """A probit model's mean latent error, given its predictor and the response (Heckman 1979)."""
    sign = 2 * y - 1
    return sign * PROBIT.slope(eta) / PROBIT.mean(sign * eta)
