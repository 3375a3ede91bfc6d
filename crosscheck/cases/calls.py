"""A case's or study's description of an analysis, turned into a call of pymed."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

import pymed
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import Section
from pymed import rcompat

NATIVE: dict[str, Callable[..., pymed.Result]] = {
    "mediate": pymed.mediate,
    "natural_effects": pymed.natural_effects,
    "inverse_odds": pymed.inverse_odds,
}
OPTION_KINDS: dict[str, dict[str, Any]] = {
    "inference": {
        "delta": pymed.Delta,
        "bootstrap": pymed.Bootstrap,
        "quasi_bayes": pymed.QuasiBayes,
    },
    "sampling": {"survey": pymed.Survey, "case_control": pymed.CaseControl},
    "missing": {"impute": pymed.Impute, "imputed": pymed.Imputed},
}
STREAM_KEYS = ("seed", "sample_kind", "random_state")


def checked_call(function: Callable[..., Any], *given: Any, where: str, **options: Any) -> Any:
    """Call with options from a file, whose names may be wrong or missing."""
    parameters = list(inspect.signature(function).parameters.values())[len(given) :]
    Section(options, where, [parameter.name for parameter in parameters])
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name not in options:
            raise CrosscheckError(f"{where} needs the key {parameter.name!r}. Add it.")
    return function(*given, **options)


def native(function: str, data: pd.DataFrame, options: Mapping[str, Any]) -> pymed.Result:
    arguments = dict(options)
    for name, kinds in OPTION_KINDS.items():
        if isinstance(arguments.get(name), dict):
            table = dict(arguments[name])
            kind = one_of(f"The kind of {name}", table.pop("kind", None), kinds)
            arguments[name] = checked_call(kinds[kind], where=name, **table)
    return checked_call(NATIVE[function], data, where="[analysis]", **arguments)


def start_stream(spec: Mapping[str, Any]) -> None:
    if "random_state" in spec:
        words = str(spec["random_state"]).split()
        rcompat.set_random_seed([int(word) for word in words if word.lstrip("-").isdecimal()])
    elif "seed" in spec:
        rcompat.set_seed(spec["seed"], sample_kind=spec.get("sample_kind", "Rejection"))
    else:
        raise CrosscheckError("This analysis draws at random, so it needs a seed. Add seed = 1.")


def family_of(spec: Mapping[str, Any]) -> Any:
    names = ("gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "Gamma")
    make = getattr(rcompat, one_of("The family", spec.get("family", "gaussian"), names))
    return make(spec["link"]) if "link" in spec else make()


def fitted(spec: Any, data: pd.DataFrame, where: str) -> Any:
    """rcompat's lm, glm or polr."""
    own = {"lm": (), "glm": ("family", "link", "control"), "polr": ("method", "control")}
    kind = one_of(f"In {where}, fit", spec.get("fit") if isinstance(spec, dict) else None, own)
    section = Section(spec, where, ("fit", "formula", "weights", *own[kind]))
    formula, weights = section.get("formula", str), section.get("weights", str, None)
    if kind == "glm":
        return rcompat.glm(
            formula, family_of(spec), data, weights, control=section.get("control", dict, None)
        )
    if kind == "polr":
        # Its control is for R alone: pymed always runs to convergence.
        return rcompat.polr(formula, data, weights, method=spec.get("method", "logistic"))
    return rcompat.lm(formula, data, weights=weights)


def without(options: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key not in keys}
