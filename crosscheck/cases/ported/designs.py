"""A call of one of `mediation`'s functions for other designs."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from crosscheck.cases.options import STREAM_KEYS, Seeded
from crosscheck.cases.ported.fits import ModelCall
from crosscheck.cases.ported.steps import DATA, RESULT, PortedAnalysis, Step
from crosscheck.cases.values import Values, joined, named, named_limits
from crosscheck.common.checks import one_of
from crosscheck.common.code import Code
from crosscheck.common.languages import Language
from crosscheck.common.typed import given_fields
from pymed import rcompat

_POOLED = ("d0", "d1", "z0", "z1", "tau", "n0", "n1", "d_avg", "z_avg", "n_avg")
# A bound is a sum of shares, so digits past these are rounding, which would make a zero differ.
_BOUND_DECIMALS = 13


def _estimate_values(result: Any, *effects: str) -> Values:
    values = named("effects", effects, [getattr(result, effect) for effect in effects])
    limits = [getattr(result, f"{effect}_ci") for effect in effects]
    return values | named_limits(list(effects), *np.transpose(limits))


def _bound_values(result: Any, *effects: str) -> Values:
    bounds = np.round([getattr(result, effect) for effect in effects], _BOUND_DECIMALS)
    return named_limits([joined(effect, "bound") for effect in effects], *bounds.T)


@dataclass(frozen=True, kw_only=True)
class DesignCall(Seeded, PortedAnalysis):
    """Its keys are the function's arguments. Those in `models` are fits, and come first."""

    models: ClassVar[tuple[str, ...]] = ()

    @property
    def draws(self) -> bool:
        return True

    @abstractmethod
    def numbers(self, result: Any) -> Values: ...

    @property
    def name(self) -> str:
        return self.function.removeprefix("rcompat.")

    @property
    def arguments(self) -> dict[str, Any]:
        return given_fields(self, *self.models, *STREAM_KEYS)

    def _call(self, language: Language, *models: Code, **more: Any) -> Code:
        return language.shared(self.name, *models, **self.arguments | more)

    def steps(self, language: Language) -> list[Step]:
        fits = [Step(name, getattr(self, name).code(language)) for name in self.models]
        data = {} if self.models else {"data": DATA}
        code = self._call(language, *map(Code, self.models), **data)
        return [*fits, Step(RESULT, code, self if self.draws else None)]

    def result(self, data: pd.DataFrame) -> Any:
        fits = [getattr(self, name).fitted(data) for name in self.models]
        arguments = self.arguments | ({} if self.models else {"data": data})
        return getattr(rcompat, self.name)(*fits, **arguments)

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        if self.draws or self.sets_stream:
            self.start_stream()
        # R's side too leaves out what it does not give, such as limits that were not asked for.
        numbers = self.numbers(self.result(data)).items()
        values = {key: value for key, value in numbers if math.isfinite(value)}
        return values | (self.stream_trace() if self.sets_stream else {})


@dataclass(frozen=True, kw_only=True)
class SingleExperimentCall(DesignCall):
    function = "rcompat.mediate_sed"

    outcome: str
    mediator: str
    treat: str
    SI: bool | None = None
    sims: int | None = None
    conf_level: float | None = None
    boot: bool | None = None

    @property
    def draws(self) -> bool:
        return bool(self.SI and self.boot)

    def numbers(self, result: Any) -> Values:
        return (_estimate_values if self.SI else _bound_values)(result, "d0", "d1")


@dataclass(frozen=True, kw_only=True)
class ParallelCall(DesignCall):
    function = "rcompat.mediate_pd"

    outcome: str
    mediator: str
    treat: str
    manipulated: str
    NINT: bool | None = None
    sims: int | None = None
    conf_level: float | None = None

    @property
    def draws(self) -> bool:
        return self.NINT is not False

    def numbers(self, result: Any) -> Values:
        return (_estimate_values if self.draws else _bound_values)(result, "d0", "d1")


@dataclass(frozen=True, kw_only=True)
class EncouragementCall(DesignCall):
    function = "rcompat.mediate_ped"

    outcome: str
    mediator: str
    treat: str
    encourage: str

    @property
    def draws(self) -> bool:
        return False

    def numbers(self, result: Any) -> Values:
        return _bound_values(result, "d0", "d1", "d0_p", "d1_p")


@dataclass(frozen=True, kw_only=True)
class CrossoverCall(DesignCall):
    function = "rcompat.mediate_ced"

    outcome: str
    med_1: str
    med_2: str
    treat: str
    encourage: str
    sims: int | None = None
    conf_level: float | None = None

    def numbers(self, result: Any) -> Values:
        return _estimate_values(result, "d0", "d1")


@dataclass(frozen=True, kw_only=True)
class MultimedCall(DesignCall):
    function = "rcompat.multimed"

    outcome: str
    med_main: str
    med_alt: str | list[str] | None = None
    treat: str
    covariates: str | list[str] | None = None
    experiment: str | None = None
    design: str | None = None
    sims: int | None = None
    R2_by: float | None = None
    conf_level: float | None = None
    weight: str | None = None

    def numbers(self, result: Any) -> Values:
        points = [f"R2* = {share:.6g}" for share in result.R2star]
        values = _estimate_values(result, "tau")
        for scale in ("sigma", "R2tilde"):
            names = [joined(scale, point) for point in points]
            values |= named("coefficients", names, getattr(result, scale))
        for effect in ("d1", "d0", "d_ave", "z1", "z0", "z_ave"):
            names = [joined(effect, point) for point in points]
            bounds = (getattr(result, f"{effect}_{side}") for side in ("lb", "ub"))
            values |= named("effects", [effect], getattr(result, f"{effect}_lb")[0])
            values |= named_limits([joined(name, "bound") for name in names], *bounds)
            values |= named_limits([effect, *names[1:]], *getattr(result, f"{effect}_ci"))
        return values


@dataclass(frozen=True, kw_only=True)
class IvmediateCall(DesignCall):
    function = "rcompat.ivmediate"
    models = ("model_t", "model_m", "model_y")

    model_t: ModelCall
    model_m: ModelCall
    model_y: ModelCall
    ci: bool | None = None
    sims: int | None = None
    boot: bool | None = None
    enc: str
    treat: str
    mediator: str
    conf_level: float | list[float] | None = None
    dropobs: bool | None = None

    @property
    def draws(self) -> bool:
        return self.ci is not False

    @property
    def integrates(self) -> bool:
        return self.model_m.fit == "lm"

    def numbers(self, result: Any) -> Values:
        effects = ("dc0", "dc1", "zc0", "zc1", "tauc")
        values = named("effects", effects, [getattr(result, effect) for effect in effects])
        for effect in effects if self.draws else ():
            others = [joined(effect, float(level)) for level in np.ravel(result.conf_level)[1:]]
            values |= named_limits([effect, *others], *getattr(result, f"{effect}_ci"))
        return values


@dataclass(frozen=True, kw_only=True)
class TwoStageCall(DesignCall):
    function = "rcompat.mediate_tsls"
    models = ("model_m", "model_y")

    model_m: ModelCall
    model_y: ModelCall
    treat: str
    conf_level: float | None = None
    robustSE: bool | None = None
    cluster: str | None = None
    boot: bool | None = None
    sims: int | None = None
    est_se: bool | None = None
    type: str | None = None

    @property
    def draws(self) -> bool:
        return bool(self.boot) and self.est_se is not False

    def _call(self, language: Language, *models: Code, **more: Any) -> Code:
        if not language.is_r:
            return super()._call(language, *models)
        # R spells these two names with an underscore, and takes the clusters themselves.
        column = Code(f"{DATA}[[{language.literal(self.cluster)}]]") if self.cluster else None
        code = language.call(self.name, *models, **self.arguments | {"cluster": column})
        return Code(code.replace("est.se = ", "est_se = "))

    def numbers(self, result: Any) -> Values:
        effects = ["d1", "z0", "tau", "n0"]
        table = result.tidy().reindex(columns=["estimate", "std_error", "p_value"])
        values = named_limits(effects, *result.tidy()[["conf_low", "conf_high"]].to_numpy().T)
        for stage, column in zip(("effects", "standard errors", "p-values"), table, strict=True):
            values |= named(stage, effects, table[column])
        return values


@dataclass(frozen=True, kw_only=True)
class AmelidiateCall(DesignCall):
    """`mediations`, and the pooling of its results. The column `datasets` numbers the data sets."""

    function = "rcompat.amelidiate"

    datasets: str
    treatment: str | list[str]
    mediators: str | list[str]
    outcome: str | list[str]
    covariates: str | None = None
    families: list[str] | None = None
    interaction: bool | None = None
    conf_level: float | None = None
    sims: int | None = None
    boot: bool | None = None
    weights: str | None = None
    boot_ci_type: str | None = None
    control_value: Any = None
    treat_value: Any = None
    dropobs: bool | None = None
    robustSE: bool | None = None
    type: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        return given_fields(self, "datasets", *STREAM_KEYS)

    def steps(self, language: Language) -> list[Step]:
        column = language.literal(self.datasets)
        split = f"dict(list({DATA}.groupby({column})))"
        if language.is_r:
            split = f'split({DATA}, paste0("D", {DATA}[[{column}]]))'
        each = language.shared("mediations", Code("datasets"), **self.arguments)
        pooled = language.shared("amelidiate", each)
        return [Step("datasets", Code(split)), Step(RESULT, pooled, self)]

    def result(self, data: pd.DataFrame) -> Any:
        one_of("The column of datasets", self.datasets, data.columns)
        datasets = [part for _, part in data.groupby(self.datasets)]
        return rcompat.amelidiate(rcompat.mediations(datasets, **self.arguments))

    def numbers(self, result: Any) -> Values:
        return _estimate_values(result, *_POOLED)


DESIGN_CALLS = (
    SingleExperimentCall,
    ParallelCall,
    EncouragementCall,
    CrossoverCall,
    MultimedCall,
    IvmediateCall,
    TwoStageCall,
    AmelidiateCall,
)
