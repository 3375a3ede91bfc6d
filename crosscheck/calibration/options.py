"""A cell for each value of the options that the pairs of settings leave out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import pymed
from crosscheck.calibration import samples
from crosscheck.calibration.cell import Cell
from crosscheck.calibration.laws import LAWS, Law, is_binary, is_categorical
from crosscheck.calibration.paired import paired_cell, varied, world_for
from crosscheck.calibration.settings import Settings
from crosscheck.calibration.worlds import Equation
from crosscheck.common.errors import CrosscheckError

_PLAIN = Settings("mediate", "linear", "linear", "binary", "delta", "simple", "drop", False, False)
_RARE_INTERCEPT = -6.0


def _plain(**changes: Any) -> Cell:
    return replace(paired_cell(_PLAIN._replace(**changes)), replicates=400)


def _poisson_counts(rows: int) -> Any:
    """The same for every sample, so they are many, lest their own error count as a bias."""
    return np.random.default_rng(0).poisson(size=(999, rows))


def _inference_cells() -> Iterator[Cell]:
    binary = _plain(mediator="logit", outcome="logit")
    for kind, of in (("delta", pymed.Delta), ("quasi_bayes", pymed.QuasiBayes)):
        for cov in pymed.choices(of)["cov"]:
            yield varied(
                binary, f"{kind} with cov={cov}", {"inference": {"kind": kind, "cov": cov}}
            )
    for interval in pymed.choices(pymed.Bootstrap)["interval"]:
        inference = {"kind": "bootstrap", "interval": interval, "draws": 499}
        yield varied(_plain(), f"bootstrap with interval={interval}", {"inference": inference})
    given = {"kind": "bootstrap", "replicate_weights": _poisson_counts(binary.rows)}
    yield varied(_plain(), "bootstrap with given weights", {"inference": given}, replicates=200)
    auxiliary = {"missing": {"kind": "impute", "auxiliary": ["proxy"]}}
    name = "imputation with an auxiliary column"
    yield varied(_plain(), name, auxiliary, spoiler=samples.missing_by_proxy, replicates=200)
    inside = {
        "inference": {"kind": "bootstrap", "draws": 59},
        "missing": {"kind": "impute", "m": 1, "within_bootstrap": True},
    }
    name = "imputation within the bootstrap"
    yield varied(_plain(missing="impute"), name, inside, rows=400, replicates=200)


def _replicate_weight_cells() -> Iterator[Cell]:
    for kind in pymed.choices(pymed.Survey)["replicate_type"]:
        survey: dict[str, Any] = {"kind": "survey", "weights": "weight", "domain": "subgroup"}
        survey |= {"replicate_weights": "r", "replicate_type": kind}
        if kind == "fay":
            survey |= {"fay": samples.FAY}
        sampler = samples.with_replicates(kind, strata=15)
        yield varied(_plain(), f"{kind} replicate weights", {"sampling": survey}, sampler=sampler)


def _kind_of_exposure(law: Law) -> str:
    if is_binary(law):
        return "binary"
    return "categorical" if is_categorical(law) else "continuous"


def _family_cells() -> Iterator[Cell]:
    confounded = _PLAIN._replace(mediator="logit", intermediate=True)
    for family in pymed.choices(pymed.mediate)["intermediate_family"]:
        world = world_for(confounded, LAWS["logit"], LAWS[family])
        options = {"intermediate_family": family, "at": {"c": 1}}
        name = f"{family} intermediate confounder"
        yield varied(paired_cell(confounded), name, options, world=world, replicates=200)
    for function, estimator in (
        (pymed.natural_effects, "natural_effects imputation"),
        (pymed.inverse_odds, "inverse_odds"),
    ):
        for family in pymed.choices(function)["exposure_family"]:
            law = LAWS[family]
            kind = _kind_of_exposure(law)
            settings = _PLAIN._replace(estimator=estimator, exposure=kind)
            yield varied(
                _plain(estimator=estimator, exposure=kind),
                f"{function.__name__} with a {family} exposure",
                {"exposure_family": family},
                world=world_for(settings, law),
            )
    for weighting in pymed.choices(pymed.inverse_odds)["weighting"]:
        name = f"inverse_odds with weighting={weighting}"
        yield varied(_plain(estimator="inverse_odds"), name, {"weighting": weighting})


def _rare(cell: Cell) -> Cell:
    """The same with a risk of a few in a thousand, sampled on the outcome."""
    common = cell.world.y
    outcome = Equation(common.law, lambda v: _RARE_INTERCEPT + 0.6 * common.predictor(v))
    sampler = samples.case_control(0.3, batch=40)
    return replace(cell, world=replace(cell.world, y=outcome), sampler=sampler, replicates=200)


def _method_cells() -> Iterator[Cell]:
    """An approximation is judged in a world where it should hold."""
    common = _plain(outcome="logit")
    in_its_world = {"exact": common, "logistic_normal": common, "probit_normal": common}
    in_its_world["rare_outcome"] = _rare(_plain(outcome="logit", sampling="case_control"))
    for method in pymed.choices(pymed.mediate)["method"]:
        if method not in in_its_world:
            raise CrosscheckError(f"The method {method!r} has no world in which to judge it.")
        yield varied(in_its_world[method], f"method={method}", {"method": method})
    scale = {"method": "probit_normal", "probit_scale": "estimated"}
    yield varied(common, "an estimated probit scale", scale)
    among_controls = {"sampling": {"kind": "case_control"}, "at": {"c": 1}}
    yield varied(_rare(common), "case-control without a prevalence", among_controls)


def _estimand_cells() -> Iterator[Cell]:
    binary = _plain(outcome="logit")
    every = ("pnde", "tnie", "tnde", "pnie", "te", "cde")
    yield varied(
        binary, "every effect, at fixed values", {"at": {"c": 0}, "cde_at": 1}, effects=every
    )
    yield varied(_plain(), "conditional effects", {"conditional": True})
    ordinal = _plain(mediator="logit", outcome="ordinal_logit")
    yield varied(ordinal, "nonproportional odds", {"nonproportional": "a"})
    within = {"model": "y ~ a0 * a1 * c", "exposure_model": None, "at": {"c": 1}}
    yield varied(
        _plain(estimator="natural_effects weighting"), "a stratum's natural effects", within
    )
    continuous = _plain(estimator="natural_effects imputation", exposure="continuous")
    yield varied(continuous, "nine copies of a continuous exposure", {"quantiles": 9})


def option_cells() -> list[Cell]:
    return [
        *_inference_cells(),
        *_replicate_weight_cells(),
        *_family_cells(),
        *_method_cells(),
        *_estimand_cells(),
    ]
