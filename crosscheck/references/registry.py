"""What each function can be checked against: the R files, the rows compared, and the tolerance."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from crosscheck.common.files import shipped

Analysis = Mapping[str, Any]
_PATHS = ("pnde", "tnie", "tnde", "pnie", "te")
_USUAL = [("method", "exact"), ("missing", "drop"), ("missing", "error"), ("level", 0.95)]
_ALWAYS = (
    "outcome mediator mediators exposure control treated event at inference.delta "
    "family outcome_family mediator_family exposure_family"
)
_SCRIPTED = (
    "level inference.bootstrap inference.cov sampling.survey sampling.case_control missing.imputed"
)
_SOUND_IN_CMAVERSE = ("int_med", "pie", "prop_int_med", "prop_pie", "prop_mediated")
_CANONICAL = {"gaussian": "identity", "poisson": "log", "Gamma": "inverse"}


class Convention(NamedTuple):
    """Something that an R package does, and that pymed does only when asked because it is wrong.

    `adopt` gives the analysis with which pymed repeats the package's numbers.
    """

    adopt: Callable[[Analysis], Analysis]
    reason: str


@dataclass(frozen=True)
class Reference:
    """`covers(stage, name, analysis)` picks the rows of pymed that R must give, and no others.

    `takes` lists the options that its script honours, unless it honours all. `is_ours` marks a
    script that shares its authors with pymed, where others call a package that someone else wrote.
    """

    label: str
    files: tuple[str, ...]
    tolerance: Callable[[Analysis], str]
    covers: Callable[[str, str, Analysis], bool] = lambda stage, name, analysis: True
    options: tuple[str, ...] = ()
    takes: str | None = None
    is_ours: bool = False
    convention: Convention | None = None

    def refused(self, analysis: Analysis) -> list[str]:
        """The options, and kinds of option, that R's side would pass over."""
        used = [
            f"{key}.{value['kind']}" if isinstance(value, dict) and "kind" in value else key
            for key, value in analysis.items()
            if value is not False and (key, value) not in _USUAL
        ]
        used += ["inference.cov"] * bool(_inference(analysis, "cov"))
        taken = f"{_ALWAYS} {self.takes}".split()
        return [] if self.takes is None else [name for name in used if name not in taken]

    def paths(self, has_fault: bool = False) -> list[Path]:
        names = dict.fromkeys(("common", *self.files, *(("fits", "faults") if has_fault else ())))
        return [shipped("r_scripts") / f"{name}.R" for name in names]


def option_of(analysis: Analysis, option: str, key: str) -> Any:
    """One setting of an option that is a table, such as the `kind` of `inference`."""
    table = analysis.get(option)
    return table.get(key) if isinstance(table, dict) else None


def _inference(analysis: Analysis, key: str) -> Any:
    return option_of(analysis, "inference", key)


def uses_family(analysis: Analysis, *families: str) -> bool:
    return any(value in families for key, value in analysis.items() if key.endswith("family"))


def _fits(analysis: Analysis) -> list[Analysis]:
    nested = [analysis, *(value for value in analysis.values() if isinstance(value, dict))]
    return [table.get("object", table) for table in nested]


def _seeded(analysis: Analysis) -> str:
    return "optimiser" if any(fit.get("fit") == "polr" for fit in _fits(analysis)) else "seeded"


def _ne_model(analysis: Analysis) -> str:
    def is_canonical(fit: Analysis) -> bool:
        usual = _CANONICAL.get(str(fit.get("family", "gaussian")).removeprefix("quasi"), "logit")
        return fit.get("link", usual) == usual

    # medflex takes its sandwich from the weights before glm's last step.
    return "seeded" if all(map(is_canonical, _fits(analysis))) else "optimiser"


def _script_covers(stage: str, name: str, analysis: Analysis) -> bool:
    if name.startswith(("direct", "total", "natural effect")) and "log(sigma)" in name:
        return False
    if stage == "covariance":
        return _inference(analysis, "kind") != "bootstrap" and not isinstance(
            analysis.get("missing"), dict
        )
    return stage != "p-values" or _inference(analysis, "interval") != "bca"


def _medflex_covers(stage: str, name: str, analysis: Analysis) -> bool:
    first = name.partition(" | ")[0]
    if first == "hypothesis" or stage in ("coefficients", "covariance"):
        return first in ("hypothesis", "natural effect") and "log(sigma)" not in name
    has_scale = analysis.get("family") not in ("probit", "cloglog", "cauchit")
    return (
        has_scale
        and first in _PATHS
        and (stage != "p-values" or _inference(analysis, "kind") != "bootstrap")
    )


def _mediation_covers(stage: str, name: str, analysis: Analysis) -> bool:
    stages = (
        ("effects", "standard errors", "limits") if _inference(analysis, "kind") else ("effects",)
    )
    return stage in stages and name.startswith(tuple(f"{path} | difference" for path in _PATHS))


def _scale_of_link(analysis: Analysis) -> str:
    """The one scale on which a package that works from the coefficients gives the effects."""
    family = analysis.get("outcome_family", analysis.get("family"))
    if family == "logit" or analysis.get("method") == "rare_outcome" or "sampling" in analysis:
        return "odds_ratio"
    return "ratio" if family in ("poisson", "log_binomial", "gamma") else "difference"


def _regmedint_covers(stage: str, name: str, analysis: Analysis) -> bool:
    effect, scale, *_ = name.split(" | ")
    return effect in (*_PATHS, "cde") and scale == _scale_of_link(analysis)


def _cmaverse_covers(stage: str, name: str, analysis: Analysis) -> bool:
    effect, scale, *_ = name.split(" | ")
    wanted = _scale_of_link(analysis)
    if "intermediate" in analysis:
        return stage == "effects" and effect in _PATHS and scale == wanted
    if stage not in ("effects", "standard errors"):
        return False
    if analysis.get("four_way"):
        wanted = "difference" if wanted == "difference" else "ratio"
        if (stage, wanted) == ("standard errors", "ratio"):
            # CMAverse's errors of the other components can be wrong: see docs/from-r.md.
            return effect in _SOUND_IN_CMAVERSE and scale == wanted
        return effect not in ("te", "te_excess") and scale == wanted
    return effect in (*_PATHS, "cde") and scale == wanted


def _survey_covers(stage: str, name: str, analysis: Analysis) -> bool:
    return name.startswith(("outcome | ", "mediator | ")) and "log(sigma)" not in name


def _with_model_covariance(analysis: Analysis) -> Analysis:
    inference = analysis.get("inference", {"kind": "delta"})
    if not isinstance(inference, dict) or inference.get("kind") == "bootstrap":
        return analysis
    if analysis.get("error_correlation"):
        return analysis
    return {**analysis, "inference": {"cov": "model"} | inference}


_MODEL_COVARIANCE = Convention(
    _with_model_covariance,
    "R takes each model's own covariance, which does not hold here. pymed uses the sandwich.",
)
_MEDFLEX = Convention(
    lambda analysis: {**analysis, "as_medflex": True},
    "medflex takes the variance in its weights as known, and lets the copies of a continuous "
    "exposure depend on covariates that the model leaves out. pymed does neither.",
)
_SCRIPT = ("models", "effects", "inference")
REFERENCES: dict[tuple[str, str], Reference] = {
    ("rcompat.mediate", "mediation"): Reference("mediation", ("fits", "mediation"), _seeded),
    ("rcompat.neModel", "medflex"): Reference("medflex", ("fits", "medflex"), _ne_model),
    ("rcompat.polr", "polr"): Reference("MASS::polr", ("fits", "polr"), lambda _: "optimiser"),
    ("mediate", "mediation"): Reference(
        "mediation",
        ("fits", "mediation", "mediation_native"),
        lambda analysis: "converged" if analysis.get("error_correlation") else "monte carlo",
        _mediation_covers,
        ("sims", "seed"),
        "level cde_at inference.quasi_bayes inference.bootstrap error_correlation",
        convention=_MODEL_COVARIANCE,
    ),
    ("mediate", "integrated"): Reference(
        "script of ours, on R's fits",
        (*_SCRIPT, "formula", "integrated"),
        lambda analysis: "optimiser" if uses_family(analysis, "negbin") else "converged",
        _script_covers,
        ("step", "nnet"),
        f"{_SCRIPTED} method probit_scale conditional cde_at firth nonproportional intermediate "
        "intermediate_family four_way omnibus",
        is_ours=True,
    ),
    ("mediate", "ExactMed"): Reference(
        "ExactMed",
        ("exactmed",),
        lambda _: "rounded",
        lambda stage, name, _: (
            stage in ("effects", "limits") and name.split(" | ")[0] in ("pnde", "tnie", "te", "cde")
        ),
        takes="conditional firth",
    ),
    ("mediate", "regmedint"): Reference(
        "regmedint",
        ("exactmed", "regmedint"),
        lambda _: "optimiser",
        _regmedint_covers,
        takes="conditional cde_at method sampling.case_control inference.cov",
        convention=_MODEL_COVARIANCE,
    ),
    ("mediate", "CMAverse"): Reference(
        "CMAverse",
        ("cmaverse",),
        lambda analysis: "monte carlo" if "intermediate" in analysis else "optimiser",
        _cmaverse_covers,
        ("sims", "seed"),
        "conditional cde_at method four_way intermediate intermediate_family inference.cov",
        convention=_MODEL_COVARIANCE,
    ),
    ("mediate", "survey"): Reference(
        "survey::svyglm",
        ("svyglm",),
        lambda _: "converged",
        _survey_covers,
        takes="level conditional cde_at sampling.survey coefficient_tests",
    ),
    ("natural_effects", "medflex"): Reference(
        "medflex",
        ("fits", "medflex", "medflex_native"),
        lambda analysis: (
            "optimiser"
            if uses_family(analysis, "probit", "cloglog", "cauchit", "log_binomial", "gamma")
            else "converged"
        ),
        _medflex_covers,
        takes="model weighting imputation exposure_model quantiles level inference.bootstrap "
        "hypotheses",
        convention=_MEDFLEX,
    ),
    ("natural_effects", "weighted-glm"): Reference(
        "script of ours, on glm and sandwich",
        (*_SCRIPT, "natural_effects"),
        lambda _: "converged",
        _script_covers,
        takes=f"{_SCRIPTED} model weighting imputation exposure_model quantiles",
        is_ours=True,
    ),
    ("inverse_odds", "CMAverse"): Reference(
        "CMAverse",
        ("cmaverse",),
        lambda _: "converged",
        lambda stage, name, _: stage == "effects" and name.partition(" | ")[0] in _PATHS,
        takes="",
    ),
    ("inverse_odds", "weighted-glm"): Reference(
        "script of ours, on glm and sandwich",
        (*_SCRIPT, "inverse_odds"),
        lambda _: "converged",
        _script_covers,
        takes=f"{_SCRIPTED} weighting",
        is_ours=True,
    ),
}
