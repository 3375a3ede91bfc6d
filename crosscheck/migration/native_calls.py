"""The native call that answers the same question as one of R's."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from crosscheck.cases.ported.fits import ModelCall
from crosscheck.cases.ported.medflex import NeModelCall
from crosscheck.cases.ported.mediation import MediateCall
from crosscheck.common.code import Code, call_of

_FAMILIES = {
    ("gaussian", "identity"): "linear",
    ("poisson", "log"): "poisson",
    ("Gamma", "log"): "gamma",
    ("binomial", "log"): "log_binomial",
}
_FAMILIES |= {("binomial", link): link for link in ("logit", "probit", "cloglog", "cauchit")}
_FAMILIES |= {("polr", "logistic"): "ordinal_logit", ("polr", "probit"): "ordinal_probit"}


class NoNativeCall(Exception):
    """pymed's own estimators cannot ask this question."""


def _native_family(model: ModelCall | NeModelCall) -> str | None:
    if isinstance(model, ModelCall) and model.fit == "polr":
        return _FAMILIES.get(("polr", model.method or "logistic"))
    family = (model.family or "gaussian").removeprefix("quasi")
    return _FAMILIES.get((family, model.link or "identity"))


def native_mediate(call: MediateCall, data: pd.DataFrame) -> Code:
    sampling = inference = None
    if call.model_m.weights or call.cluster:
        sampling = call_of("pymed.Survey", weights=call.model_m.weights, cluster=call.cluster)
    if call.boot:
        interval = "bca" if call.boot_ci_type == "bca" else None
        inference = call_of("pymed.Bootstrap", draws=call.sims, seed=1, interval=interval)
    elif call.robustSE and not sampling:
        inference = call_of("pymed.Delta", cov="HC3")
    return call_of(
        "pymed.mediate",
        Code("data"),
        outcome=call.model_y.formula,
        mediator=call.model_m.formula,
        exposure=re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", call.treat),
        outcome_family=_native_family(call.model_y),
        mediator_family=_native_family(call.model_m),
        control=call.control_value,
        treated=call.treat_value,
        at=call.covariates,
        inference=inference,
        sampling=sampling,
        level=None if call.conf_level == 0.95 else call.conf_level,
    )


def native_ne_model(call: NeModelCall, roles: Mapping[str, Any], data: pd.DataFrame) -> Code:
    working = call.expData.object
    if call.expData.step == "neWeight":
        formula_option, family_option = "weighting", "mediator_family"
    else:
        formula_option, family_option = "imputation", "outcome_family"
    options: dict[str, Any] = {
        formula_option: working.formula,
        "family": _native_family(call),
        family_option: _native_family(working),
    }
    # Only a continuous exposure has a number of copies.
    if call.expData.nRep is not None:
        options |= {"control": 0, "treated": 1}
    return call_of(
        "pymed.natural_effects",
        Code("data"),
        model=call.formula,
        **roles,
        **options,
        exposure_model=call.xFit and call.xFit.formula,
    )
