"""CMAverse, by Shi, Choirat, Coull, VanderWeele and Valeri."""

from crosscheck.cases.native import InverseOdds, Mediate
from crosscheck.cases.values import SEPARATOR, first_part
from crosscheck.references.reference import (
    MODEL_COVARIANCE,
    NATURAL_EFFECTS,
    Reference,
    scale_of_link,
)

# Its standard errors of the other four-way components can be wrong: see docs/from-r.md.
_SOUND_ERRORS = ("int_med", "pie", "prop_int_med", "prop_pie", "prop_mediated")


def _is_simulated(analysis: Mediate) -> bool:
    return bool(analysis.intermediate) or len(analysis.mediator_formulas) > 1


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    effect, scale, *_ = name.split(SEPARATOR)
    own_scale = scale_of_link(analysis)
    if _is_simulated(analysis):
        return stage == "effects" and effect in NATURAL_EFFECTS and scale == own_scale
    if stage not in ("effects", "standard errors"):
        return False
    if not analysis.four_way:
        return effect in (*NATURAL_EFFECTS, "cde") and scale == own_scale
    if scale != ("ratio" if own_scale == "odds_ratio" else own_scale):
        return False
    if stage == "standard errors" and scale != "difference":
        return effect in _SOUND_ERRORS
    return effect not in ("te", "te_excess")


def _covers_inverse_odds(stage: str, name: str, analysis: InverseOdds) -> bool:
    return stage == "effects" and first_part(name) in NATURAL_EFFECTS


REGRESSION = Reference(
    name="CMAverse",
    label="CMAverse",
    answers=Mediate,
    revision=1,
    scripts=("common/several", "packages/cmaverse_joint", "packages/cmaverse"),
    packages=("CMAverse", "survival"),
    tolerance=lambda analysis: "monte carlo" if _is_simulated(analysis) else "optimiser",
    covers=_covers,
    honours="conditional cde_at method four_way intermediate intermediate_family inference.cov "
    "mediator.list",
    structures=("plain", "survival"),
    options=("sims", "seed"),
    convention=MODEL_COVARIANCE,
)
INVERSE_ODDS = Reference(
    name="CMAverse",
    label="CMAverse",
    answers=InverseOdds,
    revision=1,
    scripts=("packages/cmaverse",),
    packages=("CMAverse", "survival"),
    tolerance=lambda analysis: "converged",
    covers=_covers_inverse_odds,
    honours="",
    structures=("plain", "survival"),
)
