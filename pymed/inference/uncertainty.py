"""Sampling uncertainty in a vector of quantities, carried through any function of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pymed._numeric import Array, directional_derivatives
from pymed.inference import intervals

Function = Callable[[Array], Array]
Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Uncertainty(ABC):
    """A `Function` maps a batch of quantity vectors to a batch of values.

    `freedom` is the degrees of freedom of a survey's design.
    """

    freedom: float = field(default=np.inf, kw_only=True)

    @abstractmethod
    def deviations(self, function: Function) -> tuple[Array, Array]:
        """The estimates, and rows whose cross-product is their covariance."""

    def wald(self, function: Function, level: float) -> Columns:
        """Intervals and tests from the standard error alone."""
        estimate, deviations = self.deviations(function)
        return intervals.symmetric(
            estimate, standard_errors(estimate, deviations), level, self.freedom
        )

    def summarise(self, function: Function, level: float) -> Columns:
        """estimate, std_error, conf_low, conf_high and p_value, and perhaps more."""
        return self.wald(function, level)


def standard_errors(estimate: Array, deviations: Array) -> Array:
    errors = np.sqrt((deviations**2).sum(axis=0))
    # An effect that the model forces to zero has only rounding error for a standard error.
    typical = np.nanmax(np.where(np.isfinite(errors), errors, 0.0), initial=0.0)
    return np.where((estimate == 0) & (errors < 1e-11 * typical), 0.0, errors)


@dataclass(frozen=True, eq=False)
class Normal(Uncertainty):
    """The delta method. The covariance of the quantities is root' root."""

    estimate: Array
    root: Array

    def deviations(self, function: Function) -> tuple[Array, Array]:
        estimate = function(self.estimate[None])[0]
        slopes = directional_derivatives(function, self.estimate, self.root)
        return estimate, np.where(np.isfinite(estimate), slopes, np.nan)


@dataclass(frozen=True, eq=False)
class Draws(Uncertainty):
    """Resampled quantities (draw, imputation, quantity). Values are averaged over imputations.

    With `jackknife`, (stratum, deleted group, quantity), the intervals are BCa.
    """

    estimate: Array
    draws: Array
    failures: dict[str, int] = field(default_factory=dict)
    jackknife: Sequence[Array] = ()

    def replicates(self, function: Function) -> tuple[Array, Array]:
        draws, imputations, size = self.draws.shape
        values = function(self.draws.reshape(-1, size)).reshape(draws, imputations, -1)
        return function(self.estimate).mean(axis=0), values.mean(axis=1)

    def deviations(self, function: Function) -> tuple[Array, Array]:
        estimate, values = self.replicates(function)
        return estimate, (values - values.mean(axis=0)) / np.sqrt(len(values) - 1)

    def summarise(self, function: Function, level: float) -> Columns:
        estimate, values = self.replicates(function)
        acceleration = None
        if len(self.jackknife):
            acceleration = intervals.acceleration([function(each) for each in self.jackknife])
        return intervals.resampled(estimate, values, level, acceleration, self.freedom)


def wald_test(
    estimate: Array, deviations: Array, freedom: float = np.inf
) -> tuple[float, int, float]:
    """The statistic, degrees of freedom and p-value for all the values being zero.

    A design's `freedom` makes it the adjusted F test of Korn and Graubard (1990).
    """
    lengths = np.sqrt((deviations**2).sum(axis=0))
    lengths[lengths == 0] = 1.0
    _, singular, directions = np.linalg.svd(deviations / lengths, full_matrices=False)
    kept = singular > 1e-7 * singular.max()
    statistic = float(((directions[kept] @ (estimate / lengths) / singular[kept]) ** 2).sum())
    count = max(int(kept.sum()), 1)
    if np.isinf(freedom):
        p_value = special.chdtrc(count, statistic)
    else:
        residual = freedom - count + 1
        p_value = special.fdtrc(count, residual, statistic * residual / (count * freedom))
    return statistic, int(kept.sum()), float(p_value)
