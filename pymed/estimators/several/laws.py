"""One mediator's distribution given its linear predictors: values to sum over, and residuals.

A continuous mediator's values move with its parameters. A complex step cannot follow them through
any term of a formula, so it leaves them where they are and changes their weights instead. That is
the likelihood-ratio derivative of Glynn (1990).
"""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from scipy import special

from pymed.common import size_limits
from pymed.common.numeric import Array
from pymed.estimators.quadrature import too_many_nodes
from pymed.models.family import Family


class Law(ABC):
    """`eta` is (predictor, ..., batch, row), and the logged `dispersion` is (batch, 1)."""

    def __init__(self, family: Family, eta: Array, dispersion: Array) -> None:
        self.family, self.eta, self.dispersion = family, eta, dispersion

    @cached_property
    def mean(self) -> Array:
        return self.family.mean(self.eta)[0]

    @property
    @abstractmethod
    def sd(self) -> Array: ...

    @abstractmethod
    def drawn(self, coordinates: Array, are_quantiles: bool) -> tuple[Array, Any]:
        """The responses at some points of a rule, and the factor on each point's weight."""

    def residuals(self, response: Array) -> list[Array]:
        """Functions of the response that have mean 0 and variance 1, and are uncorrelated."""
        return [(response - self.mean) / self.sd]

    def _without_step(self) -> Self:
        if not np.iscomplexobj(self.eta):
            return self
        # The members of a complex batch differ only in their steps.
        return type(self)(self.family, self.eta.real[..., :1, :], self.dispersion.real[:1])

    def _log_density(self, response: Array) -> Array:
        return self.family.log_likelihood([self.eta[0], self.dispersion], response)

    def _with_step(self, response: Array) -> tuple[Array, Any]:
        if not np.iscomplexobj(self.eta):
            return response, 1.0
        return response, 1 + 1j * self._log_density(response).imag


class Normal(Law):
    """A coordinate is a standard normal value."""

    @cached_property
    def sd(self) -> Array:
        return np.exp(self.dispersion)

    def drawn(self, coordinates: Array, are_quantiles: bool) -> tuple[Array, Any]:
        real = self._without_step()
        return self._with_step(real.mean + real.sd * coordinates)

    def given(self, residual: Any, unexplained: Array) -> "Normal":
        """The distribution once others predict this `residual`, and leave that share of its SD."""
        shifted = self.eta + self.sd * residual
        return Normal(self.family, shifted, self.dispersion + np.log(unexplained))


class Gamma(Law):
    """A coordinate is the standard normal value that has the same rank."""

    @cached_property
    def sd(self) -> Array:
        return self.mean * np.exp(-self.dispersion / 2)

    def drawn(self, coordinates: Array, are_quantiles: bool) -> tuple[Array, Any]:
        real = self._without_step()
        shape, tail = np.exp(real.dispersion), special.ndtr(-np.abs(coordinates))
        above, below = special.gammainccinv(shape, tail), special.gammaincinv(shape, tail)
        standard = np.maximum(np.where(coordinates > 0, above, below), 1e-290)
        return self._with_step(real.mean * standard / shape)


class Count(Law):
    """A coordinate is a count, or as a quantile the standard normal value that has its rank."""

    @cached_property
    def sd(self) -> Array:
        excess = self.mean * np.exp(-self.dispersion) if self.family.dispersion else 0.0
        return np.sqrt(self.mean * (1 + excess))

    def drawn(self, coordinates: Array, are_quantiles: bool) -> tuple[Array, Any]:
        if not are_quantiles:
            return coordinates, np.exp(self._log_density(coordinates))
        real, ranks = self._without_step(), special.ndtr(coordinates)
        below = np.zeros(real.mean.shape)
        counts = np.zeros(np.broadcast_shapes(below.shape, ranks.shape))
        for count in range(size_limits.INTEGRATION_NODES):
            below += np.exp(real._log_density(np.array([float(count)])))
            is_higher = ranks > below
            if not is_higher.any():
                return self._with_step(counts)
            counts += is_higher
        raise too_many_nodes("a count")


class Categories(Law):
    """A coordinate is the place of a level."""

    @cached_property
    def _probabilities(self) -> list[Array]:
        return self.family.probabilities(self.eta)

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.mean * (1 - self.mean))

    def drawn(self, coordinates: Array, are_quantiles: bool) -> tuple[Array, Any]:
        first, *others = self._probabilities
        probability = first
        for level, own in enumerate(others, start=1):
            probability = np.where(coordinates == level, own, probability)
        return coordinates, probability

    def residuals(self, response: Array) -> list[Array]:
        """For each level but the last, Pearson's residual of passing it once it is reached."""
        reached = list(accumulate(reversed(self._probabilities)))[::-1]
        residuals = []
        for level, own in enumerate(self._probabilities[:-1]):
            beyond = reached[level + 1]
            residual = (response > level) * own - (response == level) * beyond
            residuals.append(residual / np.sqrt(own * beyond * reached[level]))
        return residuals


def law_of(family: Family, eta: Array, dispersion: Array) -> Law:
    numeric: dict[str, type[Law]] = {"continuous": Normal, "positive": Gamma, "count": Count}
    return numeric.get(family.kind, Categories)(family, eta, dispersion)
