"""medflex, by Steen, Loeys, Moerkerke and Vansteelandt."""

from dataclasses import replace

from crosscheck.cases.native import NaturalEffects
from crosscheck.cases.ported.fits import ModelCall
from crosscheck.cases.ported.medflex import NeModelCall
from crosscheck.cases.values import first_part
from crosscheck.references.reference import (
    NATURAL_EFFECTS,
    Convention,
    Reference,
)

_CANONICAL_LINKS = {
    "gaussian": "identity",
    "binomial": "logit",
    "poisson": "log",
    "Gamma": "inverse",
}
_CANONICAL_IN_VGAM = ("binomialff", "poissonff", "uninormal", "multinomial")
_LINKS_WITHOUT_A_SCALE = ("probit", "cloglog", "cauchit")


def _is_canonical(model: ModelCall | NeModelCall) -> bool:
    if isinstance(model, ModelCall) and model.fit in ("glm_nb", "vglm"):
        return model.family in _CANONICAL_IN_VGAM and model.link in (None, "logitlink")
    family = (model.family or "gaussian").removeprefix("quasi")
    return model.link in (None, _CANONICAL_LINKS[family])


def _ported_tolerance(call: NeModelCall) -> str:
    """medflex's sandwich has the weights from before glm's last step, which most links feel.

    Under those links vglm and glm.nb also stop some digits short of the optimum.
    """
    models: list[ModelCall | NeModelCall | None] = [call, call.expData.object, call.xFit]
    return "seeded" if all(_is_canonical(model) for model in models if model) else "optimiser"


def _native_tolerance(analysis: NaturalEffects) -> str:
    is_canonical = not analysis.uses_family(*_LINKS_WITHOUT_A_SCALE, "log_binomial", "gamma")
    return "converged" if is_canonical else "optimiser"


def _native_covers(stage: str, name: str, analysis: NaturalEffects) -> bool:
    owner = first_part(name)
    if owner == "hypothesis" or stage in ("coefficients", "covariance"):
        return owner in ("hypothesis", "natural effect") and "log(sigma)" not in name
    if analysis.family in _LINKS_WITHOUT_A_SCALE or owner not in NATURAL_EFFECTS:
        return False
    return not (stage == "p-values" and analysis.is_bootstrap)


def _as_medflex(analysis: NaturalEffects) -> NaturalEffects:
    return replace(analysis, as_medflex=True)


PORTED = Reference(
    name="medflex",
    label="medflex",
    answers=NeModelCall,
    revision=1,
    scripts=("common/fits", "packages/medflex"),
    packages=("medflex",),
    tolerance=_ported_tolerance,
    options=("row_names", "loose_weights", "default_settings"),
)
NATIVE = Reference(
    name="medflex",
    label="medflex",
    answers=NaturalEffects,
    revision=1,
    scripts=("common/fits", "packages/medflex", "packages/medflex_native"),
    packages=("medflex", "VGAM"),
    tolerance=_native_tolerance,
    covers=_native_covers,
    honours="model weighting imputation exposure_model quantiles level inference.bootstrap "
    "hypotheses",
    convention=Convention(
        _as_medflex,
        "medflex takes the variance in its weights as known, and lets the copies of a continuous "
        "exposure depend on covariates that the model leaves out. pymed does neither.",
    ),
)
