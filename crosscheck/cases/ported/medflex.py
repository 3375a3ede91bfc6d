"""A call of `medflex::neModel`, with its decomposition and perhaps its hypotheses."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from crosscheck.cases.options import Seeded
from crosscheck.cases.ported.fits import FamilyName, ModelCall, glm_family
from crosscheck.cases.ported.steps import RESULT, PortedAnalysis, Step
from crosscheck.cases.values import (
    Values,
    named,
    named_coefficients,
    named_hypotheses,
    named_limits,
)
from crosscheck.common.code import Code
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.languages import Language
from crosscheck.common.typed import given_fields
from pymed import rcompat


@dataclass(frozen=True, kw_only=True)
class ExpansionCall:
    """`object` is the working model."""

    step: Literal["neWeight", "neImpute"]
    object: ModelCall
    nMed: int | None = None
    nRep: int | None = None
    xSampling: str | None = None
    percLim: list[float] | None = None

    def __post_init__(self) -> None:
        if self.step == "neWeight" and self.nMed is not None:
            raise CrosscheckError("In expData, nMed belongs to neImpute. Leave it out.")

    @property
    def arguments(self) -> dict[str, Any]:
        return given_fields(self, "step", "object")

    def expanded(self, data: pd.DataFrame) -> Any:
        return getattr(rcompat, self.step)(self.object.fitted(data), **self.arguments)


@dataclass(frozen=True, kw_only=True)
class NeModelCall(Seeded, PortedAnalysis):
    function = "rcompat.neModel"

    formula: str
    expData: ExpansionCall
    family: FamilyName | None = None
    link: str | None = None
    xFit: ModelCall | None = None
    se: str | None = None
    nBoot: int | None = None
    xRef: Any = None
    covLev: Any = None
    linfct: str | list[str] | None = None

    def steps(self, language: Language) -> list[Step]:
        expansion = self.expData
        working = expansion.object.code(language)
        model = language.shared(
            "neModel",
            language.formula(self.formula),
            family=language.family(self.family, self.link),
            expData=Code("expanded"),
            xFit=self.xFit and self.xFit.code(language),
            se=self.se,
            nBoot=self.nBoot,
        )
        effects = language.shared("neEffdecomp", RESULT, xRef=self.xRef, covLev=self.covLev)
        steps = [
            Step("expanded", language.shared(expansion.step, working, **expansion.arguments)),
            Step(RESULT, model, self),
            Step("effects", effects),
        ]
        if self.linfct:
            steps.append(Step("tests", language.shared("neLht", RESULT, linfct=self.linfct)))
        return steps

    def fitted(self, data: pd.DataFrame) -> Any:
        expanded = self.expData.expanded(data)
        exposure_model = None if self.xFit is None else self.xFit.fitted(data)
        if self.se in (None, "bootstrap"):
            self.start_stream()
        inference = {name: x for name, x in given_fields(self).items() if name in ("se", "nBoot")}
        family = glm_family(self.family, self.link)
        return rcompat.neModel(self.formula, family, expanded, exposure_model, **inference)

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        fit = self.fitted(data)
        effects = rcompat.neEffdecomp(fit, self.xRef, self.covLev)
        names = list(effects.coefficients.index)
        values = named_coefficients("model", fit.coefficients, fit.vcov())
        values |= named("effects", names, effects.coefficients)
        values |= named("standard errors", names, _standard_errors(effects))
        values |= named_limits(names, *effects.confint().to_numpy().T)
        values |= named("p-values", names, effects.p_values)
        if self.linfct is not None:
            tests = rcompat.neLht(fit, self.linfct)
            _, _, joint_p_value = tests.chisq_test()
            errors = _standard_errors(tests)
            values |= named_hypotheses(tests.coefficients, errors, tests.p_values, joint_p_value)
        return values | (self.stream_trace() if self.se in (None, "bootstrap") else {})


def _standard_errors(estimates: Any) -> Any:
    return np.sqrt(np.diag(estimates.vcov()))
