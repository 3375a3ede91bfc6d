"""A call of one of R's fitting functions."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from crosscheck.cases.ported import contrasts as codings
from crosscheck.cases.ported.steps import DATA, RESULT, PortedAnalysis, Step
from crosscheck.cases.values import ROWS_USED, Values, joined, named, named_coefficients
from crosscheck.common.code import Code
from crosscheck.common.languages import Language
from crosscheck.common.toml import Section
from crosscheck.common.typed import given_fields
from pymed import rcompat
from pymed.formulas.expression import without_quotes
from pymed.formulas.powers import without_idle_powers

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
    # An aliased column has no coefficient.
    estimates = estimates.dropna()
    covariance = fit.vcov()
    # survreg's scale is in its covariance, although R does not count it among the coefficients.
    covariance = covariance.iloc[: len(estimates), : len(estimates)]
    values = named_coefficients(model, estimates, covariance)
    values[ROWS_USED, model] = fit.nobs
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
    contrasts: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        keys = ("fit", "formula", "contrasts", *_OWN_KEYS[self.fit])
        Section(given_fields(self), f"the {self.fit} of {self.formula!r}", keys)
        codings.check_contrasts(self.contrasts)

    @property
    def formula_as_read(self) -> str:
        """Without a power such as age^2, which R passes over and pymed's parser refuses."""
        return without_idle_powers(self.formula)[0]

    @property
    def coded_formula(self) -> str:
        return codings.coded_formula(self.formula, self.contrasts)

    def values(self, model: str, fit: Any) -> Values:
        """A fit's numbers, under the names that R gives them."""
        return codings.under_r_names(fit_values(model, fit), self.formula, self.contrasts)

    def code(self, language: Language) -> Code:
        options = given_fields(self, "fit", "formula", "link")
        options["family"] = language.family(self.family, self.link)
        options["contrasts"] = codings.as_r_argument(self.contrasts)
        if language.is_r and self.weights:
            options["weights"] = Code(self.weights)
        if language.is_r and self.fit == "polr":
            options["Hess"] = True
        if not language.is_r:
            options |= {"contrasts": None, "control": self.control if self.fit == "glm" else None}
        formula = self.formula if language.is_r else self.coded_formula
        return language.shared(self.fit, language.formula(formula), data=DATA, **options)

    def fitted(self, data: pd.DataFrame) -> Any:
        if self.contrasts:
            return replace(self, formula=self.coded_formula, contrasts=None).fitted(data)
        if self.fit == "glm":
            family = glm_family(self.family, self.link)
            return rcompat.glm(self.formula, family, data, self.weights, control=self.control)
        if self.fit == "polr":
            # Its control is for R alone: pymed always runs to convergence.
            return rcompat.polr(self.formula, data, self.weights, method=self.method or "logistic")
        if self.fit == "glmer":
            return rcompat.glmer(self.formula, data, glm_family(self.family, self.link))
        return getattr(rcompat, self.fit)(data=data, **given_fields(self, "fit", "contrasts"))


@dataclass(frozen=True, kw_only=True)
class FitCall(PortedAnalysis):
    model: ModelCall

    def steps(self, language: Language) -> list[Step]:
        return [Step(RESULT, self.model.code(language))]

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        return self.model.values("model", self.model.fitted(data))


class PolrCall(FitCall):
    function = "rcompat.polr"


class SurvivalCall(FitCall):
    """Of coxph or survreg."""

    function = "rcompat.survival"


class MixedCall(FitCall):
    """Of lmer or glmer."""

    function = "rcompat.lme4"
