"""`lm`, `glm` and `polr`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pymed.common.errors import (
    DataError,
    FitError,
    check_between,
    check_choice,
    check_count,
    check_flag,
    warn,
)
from pymed.common.numeric import Array, directional_derivatives, invert_each, quietly
from pymed.data.columns import Factor, as_factor, plain
from pymed.formulas.expression import deparse
from pymed.inference.intervals import symmetric
from pymed.models import links
from pymed.models.categorical import Ordinal
from pymed.models.family import Family, Response
from pymed.models.likelihood import Likelihood
from pymed.models.model import Model
from pymed.models.registry import code_response
from pymed.rcompat import printing
from pymed.rcompat.fits.families import GlmFamily, as_family, gaussian
from pymed.rcompat.fits.frames import ModelFrame, model_frame
from pymed.rcompat.fits.irls import Control, Solution, irls

_POLR_LINKS = {
    "logistic": links.LOGIT,
    "probit": links.PROBIT,
    "loglog": links.LOGLOG,
    "cloglog": links.CLOGLOG,
    "cauchit": links.CAUCHIT,
}
_OPTIM_STEP = 1e-3
_HC_TYPES = ("HC3", "const", "HC", "HC0", "HC1", "HC2")


class Refits(NamedTuple):
    """`spread` is a normal model's sigma or a gamma model's shape, for each replicate."""

    coefficients: Array
    spread: Array
    failures: dict[int, str]


class Fitted(ABC):
    """A model fitted to a model frame. Its coefficients are on R's scale and in R's order."""

    family: Family
    response: Response
    names: list[str]
    estimates: Array
    maps: Array
    spread = np.nan
    residual_df = np.inf

    def __init__(self, frame: ModelFrame, function: str) -> None:
        self.frame, self.function, self.design = frame, function, frame.design()
        self.prior = frame.prior

    def slopes_by_predictor(self, parameters: Array) -> Array:
        return parameters @ self.maps.transpose(0, 2, 1)

    @abstractmethod
    def on_rows(self, kept: Array) -> "Fitted": ...

    @abstractmethod
    def refit(self, counts: Array) -> Refits: ...

    @abstractmethod
    def covariance(self) -> Array: ...

    @abstractmethod
    def influence(self, kind: str) -> Array: ...

    def robust_covariance(self, kind: str) -> Array:
        check_choice("type", kind, _HC_TYPES)
        if kind == "const":
            return self.covariance()
        influence = self.influence("HC0" if kind == "HC" else kind)
        return influence.T @ influence

    def clustered_covariance(self, codes: Array) -> Array:
        """As sandwich::vcovCL: G / (G - 1), and for lm also (n - 1) / (n - k)."""
        rows, groups = len(codes), len(np.unique(codes))
        if groups < 2:
            raise DataError("cluster has one value, so no variance can be estimated.")
        factor = (rows - 1) / (rows - len(self.names)) if self.function == "lm" else 1.0
        return factor * groups / (groups - 1) * clustered_meat(self.influence("HC0"), codes)


def clustered_meat(scores: Array, codes: Any) -> Array:
    totals = np.column_stack([np.bincount(codes, column) for column in scores.T])
    return totals.T @ totals


class Glm(Fitted):
    def __init__(
        self, frame: ModelFrame, function: str, family: GlmFamily, control: Control
    ) -> None:
        super().__init__(frame, function)
        self.glm_family, self.family, self.control = family, family.native(), control
        self.response, weights = self._response(), frame.weights
        weights = None if weights is None else self.prior
        self.likelihood = Likelihood(function, self.design, self.family, self.response, weights)
        self.names, self.maps = self.likelihood.names, np.eye(self.likelihood.size)[None]
        once = np.ones((1, self.design.rows))
        self.solution = irls(self.likelihood, family, control, self.prior, once)
        if self.solution.failed[0]:
            raise FitError(
                f"glm found no valid coefficients with the {family.link} link. Try another."
            )
        self.parameters = self.solution.parameters[0]
        self.estimates = self.likelihood.transform @ self.parameters
        self.residual_df = int(np.count_nonzero(self.prior)) - len(self.names)
        self.spread = float(self._spread(self.solution, once)[0])
        self.eta = self.likelihood.evaluate_indices(self.solution.parameters)[0][0]
        self.mean = self.family.link.value(self.eta)
        if not self.solution.converged[0]:
            warn(
                f"glm did not converge in {control.maxit} iterations. Raise maxit in control=, "
                "unless the data are separated, when no number of iterations helps."
            )
        if family.variance == "mu(1-mu)" and np.minimum(self.mean, 1 - self.mean).min() < 1e-8:
            warn(
                "Some fitted probabilities are 0 or 1, a sign of separation. These are R's "
                "numbers; for finite ones use pymed.mediate(firth=True)."
            )

    def _response(self) -> Response:
        node = self.design.formula.response
        column = self.design.checked(node)
        if isinstance(column, Factor) or self.family.kind != "binary":
            return code_response(column, deparse(node), self.family, needs_direction=False)
        if column.ndim > 1 or column.min() < 0 or column.max() > 1:
            raise DataError(f"For the binomial family, {deparse(node)} must lie from 0 to 1.")
        return Response(column, (0, 1))

    def _spread(self, solution: Solution, counts: Array) -> Array:
        if self.family.kind not in ("continuous", "positive"):
            return np.full(len(counts), np.nan)
        freedom = counts @ (self.prior > 0) - len(self.names)
        variance = solution.deviance / freedom
        if self.family.kind == "continuous":
            return np.sqrt(variance)
        ratio = self.response.values / self.family.mean(
            self.likelihood.evaluate_indices(solution.parameters)[0]
        )
        return _gamma_shape(ratio, self.prior, counts, variance)

    def on_rows(self, kept: Array) -> "Glm":
        return Glm(replace(self.frame, kept=kept), self.function, self.glm_family, self.control)

    def refit(self, counts: Array) -> Refits:
        solution = irls(self.likelihood, self.glm_family, self.control, self.prior, counts)
        coefficients = solution.parameters @ self.likelihood.transform.T
        spread, failed = self._spread(solution, counts), np.flatnonzero(solution.failed)
        coefficients[failed], spread[failed] = self.estimates, self.spread
        cause = f"{self.design.formula.text} cannot be fitted, as when a rare level is not drawn"
        return Refits(coefficients, spread, dict.fromkeys(failed.tolist(), cause))

    def _unscaled(self) -> tuple[Array, Array, Array]:
        """The design, the inverse information on it, and the working residuals."""
        matrix = self.likelihood.indices[0].matrix
        inverse = np.linalg.inv((matrix * self.solution.weights[0]) @ matrix.T)
        return (
            matrix,
            inverse,
            (self.response.values - self.mean) / self.family.link.slope(self.eta),
        )

    def covariance(self) -> Array:
        _, inverse, residuals = self._unscaled()
        pearson = self.solution.weights[0] @ residuals**2 / self.residual_df
        transform = self.likelihood.transform
        return (
            transform @ inverse @ transform.T * (pearson if self.glm_family.has_dispersion else 1)
        )

    def influence(self, kind: str) -> Array:
        matrix, inverse, residuals = self._unscaled()
        weights, spread = self.solution.weights[0], inverse @ matrix
        power = {"HC2": 0.5, "HC3": 1.0}.get(kind, 0.0)
        scores = weights * residuals / (1 - weights * (matrix * spread).sum(axis=0)) ** power
        if kind == "HC1":
            scores *= np.sqrt(len(scores) / (len(scores) - len(matrix)))
        return (self.likelihood.transform @ (spread * scores)).T


def _gamma_shape(ratio: Array, prior: Array, counts: Array, dispersion: Array) -> Array:
    """The likelihood's shape, by Newton steps from the start in Venables and Ripley (2002, 7.5)."""
    shape = ((6 + 2 * dispersion) / (dispersion * (6 + dispersion)))[:, None]
    going, weights = np.ones_like(shape, dtype=bool), counts * prior
    prior = np.where(prior > 0, prior, 1.0)
    for _ in range(10):
        each = np.log(ratio * prior * shape) - ratio + 1 - special.digamma(prior * shape)
        information = (weights * (prior * special.zeta(2, prior * shape) - 1 / shape)).sum(axis=1)
        step = ((weights * each).sum(axis=1) / information)[:, None]
        shape = shape + going * step
        going &= np.abs(step) > np.finfo(float).eps ** 0.25
        if not going.any():
            break
    return shape[:, 0]


class Polr(Fitted):
    def __init__(self, frame: ModelFrame, method: str) -> None:
        super().__init__(frame, "polr")
        self.method, self.family = method, Ordinal(f"polr {method}", _POLR_LINKS[method])
        node = self.design.formula.response
        column = replace(as_factor(self.design.checked(node)), directed=True)
        self.response = code_response(column, deparse(node), self.family)
        weights = None if frame.weights is None else self.prior
        self.model = Model("polr", self.design, self.family, self.response, weights)
        likelihood = self.model.likelihood
        self.names, self.estimates = likelihood.names, self.model.coefficients
        self.maps = self.family.layout(self.design, self.response, weights).maps

    def on_rows(self, kept: Array) -> "Polr":
        return Polr(replace(self.frame, kept=kept), self.method)

    def refit(self, counts: Array) -> Refits:
        parameters, failures = self.model.refit(counts)
        coefficients = parameters @ self.model.likelihood.transform.T
        return Refits(coefficients, np.full(len(counts), np.nan), failures)

    @quietly
    def covariance(self) -> Array:
        """R's, which is approximate, for as long as it is within 1% of the exact one."""
        transform = self.model.likelihood.transform
        exact, rough = transform @ self.model.bread @ transform.T, self._by_differences()
        if np.abs(np.diag(rough) / np.diag(exact) - 1).max() < 0.01:
            return rough
        warn(
            "R's polr gives other standard errors here, because its numerical Hessian is poor for "
            "a covariate in large units. These are right."
        )
        return exact

    def _by_differences(self) -> Array:
        """From optim's differences of the gradient, where the thresholds' gaps are logged."""
        likelihood, size = self.model.likelihood, len(self.estimates)
        first = size - len(self.response.levels) + 1
        inverse, centre = np.linalg.inv(likelihood.transform), self.estimates.copy()
        centre[first + 1 :] = np.log(np.diff(self.estimates[first:]))

        def coefficients(free: Array) -> Array:
            gaps = np.hstack([free[:, first : first + 1], np.exp(free[:, first + 1 :])])
            return np.hstack([free[:, :first], gaps.cumsum(axis=1)])

        def gradient(free: Array) -> Array:
            point = coefficients(free[None]) @ inverse.T
            score = likelihood.derivatives(point, self.prior[None], None, None)[0][0] @ inverse
            return directional_derivatives(coefficients, free, np.eye(size)) @ score

        steps = _OPTIM_STEP * np.eye(size)
        bends = np.array([gradient(centre - step) - gradient(centre + step) for step in steps])
        slopes = directional_derivatives(coefficients, centre, np.eye(size))
        return slopes.T @ invert_each((bends + bends.T)[None] / (4 * _OPTIM_STEP))[0] @ slopes

    @quietly
    def influence(self, kind: str) -> Array:
        return self.model.influence(kind) @ self.model.likelihood.transform.T


class Fit:
    """What `lm`, `glm` and `polr` return."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        every = pd.Series(fitted.estimates, fitted.names)
        cuts = len(fitted.response.levels) - 1 if isinstance(fitted, Polr) else 0
        self.coefficients: pd.Series[float] = every.iloc[: len(every) - cuts]
        self.zeta: pd.Series[float] | None = every.iloc[-cuts:] if cuts else None
        self.nobs = int(np.count_nonzero(fitted.prior))

    def vcov(self) -> pd.DataFrame:
        return pd.DataFrame(self._fitted.covariance(), self._fitted.names, self._fitted.names)

    def summary(self) -> str:
        fitted = self._fitted
        errors = np.sqrt(np.diag(fitted.covariance()))
        is_t = isinstance(fitted, Glm) and fitted.glm_family.has_dispersion
        freedom = fitted.residual_df if is_t else np.inf
        p_values = symmetric(fitted.estimates, errors, 0.95, freedom)["p_value"]
        table = printing.coefficient_table(
            fitted.names, fitted.estimates, errors, p_values, "zt"[is_t]
        )
        return printing.page(f"{fitted.function}({fitted.design.formula.text})", "", table)

    def __repr__(self) -> str:
        return str(self.summary())


def glm_control(control: Mapping[str, Any] | None) -> Control:
    for name in control or {}:
        check_choice("control", name, Control._fields)
    settings = Control(**(control or {}))
    check_between("epsilon", settings.epsilon, 0)
    # R writes a large count as 5e4.
    settings = settings._replace(maxit=plain(settings.maxit))
    check_count("maxit", settings.maxit, 1)
    return settings


@quietly
def lm(formula: str, data: Any, subset: Any = None, weights: Any = None) -> Fit:
    """R's `lm`. `subset` and `weights` are a column's name, or one value for each row."""
    return Fit(Glm(model_frame(formula, data, subset, weights), "lm", gaussian(), Control()))


@quietly
def glm(
    formula: str,
    family: Any = gaussian,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    *,
    control: Mapping[str, Any] | None = None,
) -> Fit:
    """R's `glm`. `control` may set `epsilon` and `maxit`."""
    chosen = as_family(family)
    return Fit(
        Glm(model_frame(formula, data, subset, weights), "glm", chosen, glm_control(control))
    )


@quietly
def polr(
    formula: str,
    data: Any,
    weights: Any = None,
    *,
    subset: Any = None,
    Hess: bool = False,
    method: str = "logistic",
) -> Fit:
    """`MASS::polr`, run to full convergence. The covariance is always there, whatever `Hess` is."""
    check_choice("method", method, _POLR_LINKS)
    check_flag("Hess", Hess)
    return Fit(Polr(model_frame(formula, data, subset, weights), method))
