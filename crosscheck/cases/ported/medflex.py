"""A call of `medflex::neModel`, with its decomposition and perhaps its hypotheses."""

import inspect
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from crosscheck.cases.options import STREAM_KEYS, Seeded
from crosscheck.cases.ported import contrasts as codings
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
class ExpansionCall(Seeded):
    """`object` is the working model. Copies that are drawn at random have a seed of their own."""

    step: Literal["neWeight", "neImpute"]
    object: ModelCall
    nMed: int | None = None
    nRep: int | None = None
    xSampling: str | None = None
    xFit: ModelCall | None = None
    percLim: list[float] | None = None

    def __post_init__(self) -> None:
        if self.step == "neWeight" and self.nMed is not None:
            raise CrosscheckError("In expData, nMed belongs to neImpute. Leave it out.")

    @property
    def arguments(self) -> dict[str, Any]:
        return given_fields(self, "step", "object", "xFit", *STREAM_KEYS)

    def as_step(self, language: Language) -> Step:
        working, sampler = self.object.code(language), self.xFit and self.xFit.code(language)
        code = language.shared(self.step, working, **self.arguments, xFit=sampler)
        return Step("expanded", code, self if self.xSampling == "random" else None)

    def expanded(self, data: pd.DataFrame) -> Any:
        working, sampler = self.object.fitted(data), self.xFit and self.xFit.fitted(data)
        if self.xSampling == "random":
            self.start_stream()
        return getattr(rcompat, self.step)(working, **self.arguments, xFit=sampler)


@dataclass(frozen=True, kw_only=True)
class NeModelCall(Seeded, PortedAnalysis):
    """`ignored` names the arguments that a script gave for `glm`, which medflex never passes on.

    `decompose` is false for a model on which R's `neEffdecomp` cannot work.
    """

    function = "rcompat.neModel"

    formula: str
    expData: ExpansionCall
    family: FamilyName | None = None
    link: str | None = None
    contrasts: dict[str, Any] | None = None
    xFit: ModelCall | None = None
    se: str | None = None
    nBoot: int | None = None
    ignored: list[str] | None = None
    decompose: bool | None = None
    xRef: Any = None
    covLev: Any = None
    linfct: str | list[str] | dict[str, Any] | None = None
    rhs: float | list[float] | None = None
    alternative: str | None = None

    def __post_init__(self) -> None:
        codings.check_contrasts(self.contrasts)
        if self.decompose is False and (self.xRef is not None or self.covLev is not None):
            raise CrosscheckError(
                "xRef and covLev belong to the decomposition. Leave out decompose."
            )
        if self.linfct is None and self._hypotheses:
            raise CrosscheckError("rhs and alternative belong to hypotheses. Add linfct.")
        if used := set(self.ignored or ()) & set(inspect.signature(rcompat.neModel).parameters):
            raise CrosscheckError(f"neModel does not ignore {min(used)}. Take it out of ignored.")

    @property
    def coded_formula(self) -> str:
        return codings.coded_formula(self.formula, self.contrasts)

    @property
    def _hypotheses(self) -> dict[str, Any]:
        given = given_fields(self)
        return {name: given[name] for name in ("linfct", "rhs", "alternative") if name in given}

    def steps(self, language: Language) -> list[Step]:
        model = language.shared(
            "neModel",
            language.formula(self.formula if language.is_r else self.coded_formula),
            family=language.family(self.family, self.link),
            expData=Code("expanded"),
            xFit=self.xFit and self.xFit.code(language),
            se=self.se,
            nBoot=self.nBoot,
        )
        steps = [self.expData.as_step(language), Step(RESULT, model, self)]
        if self.decompose is not False:
            effects = language.shared("neEffdecomp", RESULT, xRef=self.xRef, covLev=self.covLev)
            steps.append(Step("effects", effects))
        if hypotheses := self._hypotheses:
            if language.is_r and isinstance(self.linfct, dict):
                hypotheses["linfct"] = language.call("do.call", Code("rbind"), self.linfct)
            steps.append(Step("tests", language.shared("neLht", RESULT, **hypotheses)))
        return steps

    def fitted(self, data: pd.DataFrame) -> Any:
        expanded = self.expData.expanded(data)
        exposure_model = None if self.xFit is None else self.xFit.fitted(data)
        if self.se in (None, "bootstrap"):
            self.start_stream()
        options = {name: x for name, x in given_fields(self).items() if name in ("se", "nBoot")}
        options |= dict.fromkeys(self.ignored or ())
        family = glm_family(self.family, self.link)
        return rcompat.neModel(self.coded_formula, family, expanded, exposure_model, **options)

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        fit = self.fitted(data)
        values = named_coefficients("model", fit.coefficients, fit.vcov())
        values = codings.under_r_names(values, self.formula, self.contrasts)
        if self.decompose is not False:
            effects = rcompat.neEffdecomp(fit, self.xRef, self.covLev)
            names = list(effects.coefficients.index)
            values |= named("effects", names, effects.coefficients)
            values |= named("standard errors", names, _standard_errors(effects))
            values |= named_limits(names, *effects.confint().to_numpy().T)
            values |= named("p-values", names, effects.p_values)
        if self.linfct is not None:
            tests = rcompat.neLht(fit, **self._hypotheses)
            _, _, joint_p_value = tests.chisq_test()
            errors = _standard_errors(tests)
            values |= named_hypotheses(tests.coefficients, errors, tests.p_values, joint_p_value)
        # vglm draws random numbers as it starts each fit, so R's stream ends elsewhere.
        has_trace = self.se in (None, "bootstrap") and self.expData.object.fit != "vglm"
        return values | (self.stream_trace() if has_trace else {})


def _standard_errors(estimates: Any) -> Any:
    return np.sqrt(np.diag(estimates.vcov()))
