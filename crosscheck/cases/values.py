"""pymed's side of a case: its numbers, under the names that R's side gives them."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.cases import calls
from crosscheck.cases.calls import STREAM_KEYS, checked_call, without
from crosscheck.common.checks import one_of
from crosscheck.common.toml import Section
from pymed import rcompat

Values = dict[tuple[str, str], float]
Analysis = Mapping[str, Any]

_EXTRAS = (
    "four_way",
    "omnibus",
    "hypotheses",
    "error_correlation",
    "as_medflex",
    "coefficient_tests",
)
_FOLLOW_UPS = ("medsens", "test_modmed", "test_TMint")
_STAGES = {
    "estimate": "effects",
    "std_error": "standard errors",
    "p_value": "p-values",
    "fmi": "missing information",
}


def joined(*parts: Any) -> str:
    texts = (
        f"{part:.6g}" if isinstance(part, float) else str(part)
        for part in parts
        if not _is_empty(part)
    )
    return " | ".join(texts)


def _is_empty(part: Any) -> bool:
    return isinstance(part, float) and math.isnan(part)


def _rows(stage: str, names: Iterable[str], numbers: Any) -> Values:
    return {(stage, name): float(x) for name, x in zip(names, np.ravel(numbers), strict=True)}


def _limits(names: list[str], low: Any, high: Any) -> Values:
    return _rows("limits", (joined(n, "low") for n in names), low) | _rows(
        "limits", (joined(n, "high") for n in names), high
    )


def _coefficients(model: str, estimates: "pd.Series[float]", covariance: pd.DataFrame) -> Values:
    terms, matrix = [term.replace("`", "") for term in estimates.index], covariance.to_numpy()
    rows, columns = np.tril_indices(len(terms))
    pairs = (joined(model, terms[i], terms[j]) for i, j in zip(rows, columns, strict=True))
    found = _rows("coefficients", (joined(model, term) for term in terms), estimates)
    return found | _rows("covariance", pairs, matrix[rows, columns])


def _effect_names(table: pd.DataFrame) -> list[str]:
    held = [x if _is_empty(x) else f"m = {joined(x)}" for x in table["mediator_value"]]
    keys = table[["effect", "scale", "contrast", "category"]].itertuples(index=False)
    return [joined(*key, value) for key, value in zip(keys, held, strict=True)]


def of_result(result: pymed.Result) -> Values:
    table, covariance = result.tidy(), result.covariance()
    found: Values = {}
    names = _effect_names(table)
    for model, part in result.coefficients().groupby("model", sort=False):
        own = covariance.index.get_level_values(0) == model
        found |= _coefficients(
            str(model), part.set_index("term")["estimate"], covariance.loc[own, own]
        )
    for column, stage in _STAGES.items():
        found |= _rows(stage, names, table[column]) if column in table else {}
    return found | _limits(names, table["conf_low"], table["conf_high"])


def _native(function: str, data: pd.DataFrame, analysis: Analysis, follows_r: bool) -> Values:
    options = without(analysis, *_EXTRAS)
    inference = options.get("inference")
    if follows_r and isinstance(inference, dict) and inference.get("kind") == "bootstrap":
        # R's boot and pymed then see the same resamples.
        if calls.native(function, data, without(options, "inference")).rows_dropped:
            raise pymed.DataError(
                "A bootstrap case needs data without missing values. Drop those rows."
            )
        calls.start_stream(inference)
        counts = rcompat.boot_counts(len(data), inference.get("draws", 1000))
        options["inference"] = without(inference, *STREAM_KEYS) | {"replicate_weights": counts}
    result = calls.native(function, data, options)
    if analysis.get("as_medflex"):
        result = rcompat.as_medflex(result)
    if analysis.get("error_correlation"):
        table = pymed.sensitivity.error_correlation(result).tidy().query("effect != 'te'")
        keys = table[["effect", "scale", "contrast", "rho"]].itertuples(index=False)
        return _rows(
            "effects", (joined(*key, f"rho = {rho:.6g}") for *key, rho in keys), table["estimate"]
        )
    found = of_result(result.four_way() if analysis.get("four_way") else result)
    if analysis.get("omnibus"):
        table = result.omnibus()
        names = [joined("omnibus", effect) for effect in table["effect"]]
        found |= _rows("effects", names, table["statistic"]) | _rows(
            "p-values", names, table["p_value"]
        )
    if analysis.get("coefficient_tests"):
        table = result.coefficients()
        names = list(map(joined, table["model"], table["term"].str.replace("`", "")))
        found |= _limits(names, table["conf_low"], table["conf_high"])
        found |= _rows("p-values", names, table["p_value"])
    if "hypotheses" in analysis:
        table = result.hypothesis(analysis["hypotheses"])
        single = table[table["hypothesis"] != "joint"]
        found |= _hypotheses(
            single["estimate"], single["std_error"], single["p_value"], table["p_value"].iloc[-1]
        )
    return found


def _hypotheses(estimates: Any, errors: Any, p_values: Any, joint: float) -> Values:
    names = [joined("hypothesis", number + 1) for number in range(len(estimates))]
    found = _rows("effects", names, estimates) | _rows("standard errors", names, errors)
    return found | _rows("p-values", [*names, "hypothesis | joint"], [*p_values, joint])


def _of_fit(model: str, fit: Any) -> Values:
    estimates = fit.coefficients if fit.zeta is None else pd.concat([fit.coefficients, fit.zeta])
    return _coefficients(model, estimates, fit.vcov())


def _polr(data: pd.DataFrame, analysis: Analysis, follows_r: bool) -> Values:
    spec = Section(dict(analysis), "[analysis]", ["model"]).get("model", dict)
    return _of_fit("model", calls.fitted(spec, data, "model"))


def _mediate(data: pd.DataFrame, analysis: Analysis, follows_r: bool) -> Values:
    models = [calls.fitted(analysis.get(name), data, name) for name in ("model_m", "model_y")]
    options = without(analysis, "model_m", "model_y", *STREAM_KEYS, *_FOLLOW_UPS)
    calls.start_stream(analysis)
    out = checked_call(rcompat.mediate, *models, where="[analysis]", **options)
    if "medsens" in analysis:
        return _medsens(out, analysis["medsens"])
    if "test_modmed" in analysis:
        return _tests(_follow_up(rcompat.test_modmed, out, analysis["test_modmed"]))
    if analysis.get("test_TMint"):
        return _tests([rcompat.test_TMint(out)])
    found, is_ordinal = (
        _of_fit("mediator", out.model_m) | _of_fit("outcome", out.model_y),
        np.ndim(out.d0) > 0,
    )
    for effect in ("d0", "d1", "z0", "z1", "tau", "n0", "n1", "d_avg", "z_avg", "n_avg")[
        : 5 if is_ordinal else 10
    ]:
        names = [joined(effect, k + 1) for k in range(len(out.d0))] if is_ordinal else [effect]
        found |= _rows("effects", names, getattr(out, "tau_coef" if effect == "tau" else effect))
        found |= _limits(names, *getattr(out, f"{effect}_ci")) | _rows(
            "p-values", names, getattr(out, f"{effect}_p")
        )
    return found


def _follow_up(function: Callable[..., Any], out: Any, spec: Analysis) -> Any:
    if "seed" in spec or "random_state" in spec:
        calls.start_stream(spec)
    return checked_call(function, out, where=function.__name__, **without(spec, *STREAM_KEYS))


def _medsens(out: Any, spec: Analysis) -> Values:
    curves = _follow_up(rcompat.medsens, out, spec)
    found = _rows(
        "coefficients", ("r_square_m", "r_square_y"), (curves.r_square_m, curves.r_square_y)
    )
    for effect in (name for name in ("d0", "d1", "z0", "z1") if hasattr(curves, name)):
        names = [joined(effect, f"rho = {rho + 0:.6g}") for rho in curves.rho]
        found |= _rows("effects", names, getattr(curves, effect))
        found |= _limits(
            names, getattr(curves, f"lower_{effect}"), getattr(curves, f"upper_{effect}")
        )
    return found


def _tests(tests: list[Any]) -> Values:
    names = [test.name for test in tests]
    found = _rows("effects", names, [test.statistic for test in tests])
    found |= _rows("p-values", names, [test.p_value for test in tests])
    return found | _limits(names, *np.transpose([test.conf_int for test in tests]))


def _ne_model(data: pd.DataFrame, analysis: Analysis, follows_r: bool) -> Values:
    keys = (
        "formula",
        "family",
        "link",
        "expData",
        "xFit",
        "se",
        "nBoot",
        "xRef",
        "covLev",
        "linfct",
        *STREAM_KEYS,
    )
    section = Section(dict(analysis), "[analysis]", keys)
    spec = section.get("expData", dict)
    step = getattr(rcompat, one_of("In expData, step", spec.get("step"), ("neWeight", "neImpute")))
    working = calls.fitted(spec.get("object"), data, "expData.object")
    expanded = checked_call(step, working, where="expData", **without(spec, "step", "object"))
    population = calls.fitted(analysis["xFit"], data, "xFit") if "xFit" in analysis else None
    se = analysis.get("se", "bootstrap")
    if se == "bootstrap":
        calls.start_stream(analysis)
    fit = rcompat.neModel(
        section.get("formula", str),
        calls.family_of(analysis),
        expanded,
        population,
        se,
        analysis.get("nBoot", 1000),
    )
    parts = rcompat.neEffdecomp(fit, analysis.get("xRef"), analysis.get("covLev"))
    names = list(parts.coefficients.index)
    found = _coefficients("model", fit.coefficients, fit.vcov()) | _rows(
        "effects", names, parts.coefficients
    )
    found |= _rows("standard errors", names, np.sqrt(np.diag(parts.vcov())))
    found |= _limits(names, *parts.confint().to_numpy().T) | _rows(
        "p-values", names, parts.p_values
    )
    if "linfct" in analysis:
        tests = rcompat.neLht(fit, analysis["linfct"])
        found |= _hypotheses(
            tests.coefficients,
            np.sqrt(np.diag(tests.vcov())),
            tests.p_values,
            tests.chisq_test()[2],
        )
    return found


# Each takes the data, the analysis, and whether a native bootstrap is to use R's resamples.
FUNCTIONS: dict[str, Callable[[pd.DataFrame, Analysis, bool], Values]] = {
    **{name: partial(_native, name) for name in calls.NATIVE},
    "rcompat.mediate": _mediate,
    "rcompat.neModel": _ne_model,
    "rcompat.polr": _polr,
}
