"""A quantile regression as a fitted model: its refits, and its sandwich covariances."""

from functools import cached_property

import numpy as np
from scipy import special

from pymed.common.errors import DataError, OptionError
from pymed.common.numeric import Array
from pymed.models.family import Curvature, Derivatives, Family
from pymed.models.links import IDENTITY, normal_density
from pymed.models.model import Model
from pymed.models.newton import Failure, flat_directions
from pymed.models.quantile import vertices

# A residual this small beside its operands is rounding error in a row that the fit passes through.
_ROUNDING = 1e-12


class ConditionalQuantile(Family):
    """Minus the loss of Koenker and Bassett (1978) stands for the log-likelihood."""

    name, link, kind = "quantile", IDENTITY, "continuous"

    def __init__(self, tau: float = 0.5) -> None:
        self.tau = tau

    @property
    def spelling(self) -> str:
        return self.name if self.tau == 0.5 else f"quantile(tau={self.tau:.15g})"

    def starting_dispersion(self, y: Array) -> float:
        return float(np.log(y.std() or 1.0))

    def log_likelihood(self, indices: list[Array], y: Array) -> Array:
        return (indices[0] - y) * (self.tau - (y < indices[0]))

    def derivatives(self, indices: list[Array], y: Array, curvature: Curvature) -> Derivatives:
        """The loss has no curvature. A constant one still shows which slopes the rows determine."""
        return [self.tau - (y < indices[0])], {(0, 0): np.ones((1, 1))} if curvature else {}


class QuantileModel(Model):
    """Both covariances let the errors' spread differ by row (Koenker 2005, section 3.4.2)."""

    family: ConditionalQuantile
    # The rows that the estimate passes through, from which a refit starts.
    _basis: Array | None = None

    @cached_property
    def _matrix(self) -> Array:
        return self.likelihood.indices[0].matrix.T

    def _fit_afresh(
        self, start: Array, weights: Array, y: Array | None
    ) -> tuple[Array, dict[int, Failure]]:
        assert y is None
        information = self.likelihood.derivatives(start[None], weights, None, "expected")[1]
        # The solver never moves along a flat direction, so one that is held needs nothing more.
        failures = {} if self.likelihood.held.size else flat_directions(information)[1]
        offset, unit = self.design.offset(), self.response.values.std()
        response = self.response.values - (0.0 if offset is None else offset)
        found = vertices(
            self._matrix / unit, response / unit, self.family.tau, weights, self._basis
        )
        if self._basis is None:
            self._basis = found.basis[0]
        return found.coefficients, failures

    def _fit_from_the_estimate(
        self, weights: Array, y: Array | None
    ) -> tuple[Array, dict[int, Failure]]:
        return self._fit_afresh(self.parameters, weights, y)

    @cached_property
    def residuals(self) -> Array:
        """Exactly zero in the rows that the fit passes through."""
        y = self.response.values
        residuals = y - self.likelihood.evaluate_indices(self.parameters[None])[0][0]
        size = np.abs(y) + np.abs(self._matrix) @ np.abs(self.parameters)
        residuals[np.abs(residuals) <= _ROUNDING * size] = 0.0
        residuals[self._basis] = 0.0
        return residuals

    def _bandwidth(self) -> float:
        """Half the gap between the residuals' quantiles at tau - h and tau + h.

        h is that of Hall and Sheather (1988). The gap follows a skewed outcome's density near the
        quantile, which a multiple of the residuals' standard deviation does not.
        """
        tau, is_off = self.family.tau, (self.residuals != 0) & (self.weights > 0)
        if not is_off.any():
            raise DataError(
                f"The {self.role} model fits its response exactly, so it has no standard errors. "
                "Take out the term that determines it."
            )
        z = special.ndtri(tau)
        cube = 1.5 * (special.ndtri(0.975) * normal_density(z)) ** 2 / (2 * z * z + 1)
        reach = min(np.cbrt(cube / np.count_nonzero(self.weights)), 0.9 * tau, 0.9 * (1 - tau))

        order = np.argsort(self.residuals[is_off])
        rising, below = self.residuals[is_off][order], self.weights[is_off][order].cumsum()
        low, high = rising[below.searchsorted(below[-1] * np.array([tau - reach, tau + reach]))]
        return float(max((high - low) / 2, np.abs(rising).min()))

    @cached_property
    def bread(self) -> Array:
        """Powell's (1991) kernel estimate of the inverse Hessian of the expected loss."""
        bandwidth = self._bandwidth()
        densities = self.weights * normal_density(self.residuals / bandwidth) / bandwidth
        return np.linalg.inv((self._matrix.T * densities) @ self._matrix)

    def covariance(self) -> Array:
        """If the model is right, every row's score has the variance tau * (1 - tau)."""
        tau, spread = self.family.tau, self._matrix @ self.bread
        return tau * (1 - tau) * (spread.T * self.weights) @ spread

    def influence(self, cov: str = "HC0") -> Array:
        """The rows on the fit take the scores that balance the others: the dual solution."""
        if cov not in ("HC0", "HC1"):
            raise OptionError(
                f"{cov} needs each row's leverage, which a quantile regression does not define. "
                "Use HC1, or leave out cov."
            )
        is_on, root = self.residuals == 0, np.sqrt(self.weights)
        scores = np.where(is_on, 0.0, self.weights * (self.family.tau - (self.residuals < 0)))
        on_fit = self._matrix[is_on].T * root[is_on]
        scores[is_on] = root[is_on] * np.linalg.lstsq(on_fit, -scores @ self._matrix, rcond=None)[0]
        if cov == "HC1":
            used = np.count_nonzero(self.weights)
            scores *= np.sqrt(used / (used - self.likelihood.slopes))
        return (scores[:, None] * self._matrix) @ self.bread
