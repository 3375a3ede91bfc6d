"""A call of `lm`, `glm` or `polr`."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.values import Values, named_coefficients
from crosscheck.common.toml import Section
from crosscheck.common.typed import given_fields
from pymed import rcompat

FamilyName = Literal["gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "Gamma"]
_OWN_KEYS = {"lm": (), "glm": ("family", "link", "control"), "polr": ("method", "control")}


def glm_family(family: FamilyName | None, link: str | None) -> Any:
    function = getattr(rcompat, family or "gaussian")
    return function() if link is None else function(link)


def fit_values(model: str, fit: Any) -> Values:
    estimates = fit.coefficients if fit.zeta is None else pd.concat([fit.coefficients, fit.zeta])
    return named_coefficients(model, estimates, fit.vcov())


@dataclass(frozen=True, kw_only=True)
class ModelCall:
    fit: Literal["lm", "glm", "polr"]
    formula: str
    weights: str | None = None
    family: FamilyName | None = None
    link: str | None = None
    method: str | None = None
    control: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        keys = ("fit", "formula", "weights", *_OWN_KEYS[self.fit])
        Section(given_fields(self), f"the {self.fit} of {self.formula!r}", keys)

    def fitted(self, data: pd.DataFrame) -> Any:
        if self.fit == "glm":
            family = glm_family(self.family, self.link)
            return rcompat.glm(self.formula, family, data, self.weights, control=self.control)
        if self.fit == "polr":
            # Its control is for R alone: pymed always runs to convergence.
            return rcompat.polr(self.formula, data, self.weights, method=self.method or "logistic")
        return rcompat.lm(self.formula, data, weights=self.weights)


@dataclass(frozen=True, kw_only=True)
class PolrCall(Analysis):
    function = "rcompat.polr"

    model: ModelCall

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        return fit_values("model", self.model.fitted(data))
