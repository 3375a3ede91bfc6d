"""lme4, by Bates, Maechler, Bolker and Walker. It gives the fits, and no effects."""

from crosscheck.cases.native import Mediate
from crosscheck.cases.ported.fits import MixedCall
from crosscheck.references.reference import Reference


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    """lme4 has no covariance for the variances."""
    is_of_variance = any(word in name for word in ("var(", "cov(", "log(sigma)"))
    return stage == "coefficients" or (stage == "covariance" and not is_of_variance)


def tolerance_of(analysis: Mediate) -> str:
    is_linear = (analysis.outcome_family, analysis.mediator_family) == ("linear", "linear")
    return "differenced" if is_linear else "optimiser"


MODELS = Reference(
    name="lme4",
    label="lme4",
    answers=Mediate,
    revision=1,
    scripts=("common/fits", "packages/lme4"),
    packages=("lme4",),
    tolerance=tolerance_of,
    covers=_covers,
    honours="level conditional cde_at",
    structures=("multilevel",),
)
FITS = Reference(
    name="lme4",
    label="lme4",
    answers=MixedCall,
    revision=1,
    scripts=("common/fits", "packages/one_fit"),
    packages=("lme4",),
    tolerance=lambda call: "differenced" if call.model.fit == "lmer" else "optimiser",
    options=("default_settings",),
)
