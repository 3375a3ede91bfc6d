"""regmedint, which has the closed forms of Valeri and VanderWeele (2013)."""

from crosscheck.cases.native import Mediate
from crosscheck.cases.values import SEPARATOR
from crosscheck.references.reference import (
    MODEL_COVARIANCE,
    NATURAL_EFFECTS,
    Reference,
    scale_of_link,
)


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    effect, scale, *_ = name.split(SEPARATOR)
    return effect in (*NATURAL_EFFECTS, "cde") and scale == scale_of_link(analysis)


REGMEDINT = Reference(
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
)
