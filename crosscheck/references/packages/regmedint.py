"""regmedint, which has the closed forms of Valeri and VanderWeele (2013)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from crosscheck.cases.native import Mediate
from crosscheck.cases.values import SEPARATOR
from crosscheck.references.packages.repeated import OPTIONS, SCRIPTS, RepeatedCall
from crosscheck.references.reference import (
    MODEL_COVARIANCE,
    NATURAL_EFFECTS,
    Reference,
    scale_of_link,
)


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    effect, scale, *_ = name.split(SEPARATOR)
    return effect in (*NATURAL_EFFECTS, "cde") and scale == scale_of_link(analysis)


def _for_call(options: Mapping[str, Any]) -> Reference[Mediate]:
    repeated = RepeatedCall.from_options(options)
    has_sandwich = repeated.call.get("yreg") == "loglinear"
    return replace(
        REGMEDINT,
        scripts=(*SCRIPTS, "packages/regmedint_call"),
        covers=repeated.covers,
        values=repeated.values,
        honours="cde_at method sampling.case_control ties level",
        options=OPTIONS,
        convention=None if has_sandwich else MODEL_COVARIANCE,
    )


REGMEDINT: Reference[Mediate] = Reference(
    name="regmedint",
    label="regmedint",
    answers=Mediate,
    revision=1,
    scripts=("packages/exactmed", "packages/regmedint"),
    packages=("regmedint", "survival"),
    tolerance=lambda analysis: "optimiser",
    covers=_covers,
    honours="conditional cde_at method sampling.case_control inference.cov ties",
    structures=("plain", "survival"),
    convention=MODEL_COVARIANCE,
    for_call=_for_call,
)
