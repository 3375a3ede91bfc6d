"""A call of one of R's fitting functions."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.values import Values, joined, named, named_coefficients
from crosscheck.common.toml import Section
from crosscheck.common.typed import given_fields
from pymed import rcompat
from pymed.formulas.expression import without_quotes

FamilyName = Literal["gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "Gamma"]
_OWN_KEYS = {
    "lm": ("weights",),
    "glm": ("weights", "family", "link", "control"),
    "polr": ("weights", "method", "control"),
    "coxph": ("weights", "ties", "robust"),
    "survreg": ("weights", "dist", "robust"),
    "lmer": ("REML",),
    "glmer": ("family", "link"),
}


def glm_family(family: FamilyName | None, link: str | None) -> Any:
    function = getattr(rcompat, family or "gaussian")
    return function() if link is None else function(link)


def fit_values(model: str, fit: Any) -> Values:
    estimates = fit.coefficients if fit.zeta is None else pd.concat([fit.coefficients, fit.zeta])
    covariance = fit.vcov()
    # survreg's scale is in its covariance, although R does not count it among the coefficients.
    covariance = covariance.iloc[: len(estimates), : len(estimates)]
    values = named_coefficients(model, estimates, covariance)
    if hasattr(fit, "varcor"):
        names = [joined(model, without_quotes(name)) for name in fit.varcor.index]
        values |= named("coefficients", names, fit.varcor)
    return values


@dataclass(frozen=True, kw_only=True)
class ModelCall:
    fit: Literal["lm", "glm", "polr", "coxph", "survreg", "lmer", "glmer"]
    formula: str
    weights: str | None = None
    family: FamilyName | None = None
    link: str | None = None
    method: str | None = None
    control: dict[str, Any] | None = None
    ties: str | None = None
    dist: str | None = None
    robust: bool | None = None
    REML: bool | None = None

    def __post_init__(self) -> None:
        keys = ("fit", "formula", *_OWN_KEYS[self.fit])
        Section(given_fields(self), f"the {self.fit} of {self.formula!r}", keys)

    def fitted(self, data: pd.DataFrame) -> Any:
        if self.fit == "glm":
            family = glm_family(self.family, self.link)
            return rcompat.glm(self.formula, family, data, self.weights, control=self.control)
        if self.fit == "polr":
            # Its control is for R alone: pymed always runs to convergence.
            return rcompat.polr(self.formula, data, self.weights, method=self.method or "logistic")
        if self.fit == "glmer":
            return rcompat.glmer(self.formula, data, glm_family(self.family, self.link))
        return getattr(rcompat, self.fit)(data=data, **given_fields(self, "fit"))


@dataclass(frozen=True, kw_only=True)
class FitCall(Analysis):
    model: ModelCall

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        return fit_values("model", self.model.fitted(data))


class PolrCall(FitCall):
    function = "rcompat.polr"


class SurvivalCall(FitCall):
    """Of coxph or survreg."""

    function = "rcompat.survival"


class MixedCall(FitCall):
    """Of lmer or glmer."""

    function = "rcompat.lme4"
