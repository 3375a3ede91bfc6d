"""The Python script that repeats the captured calls. Users' text reaches it only through repr."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from crosscheck.cases.calls import STREAM_KEYS, without

_DEFAULTS = {
    "boot": False,
    "boot_ci_type": "perc",
    "conf_level": 0.95,
    "control_value": 0,
    "treat_value": 1,
    "eps": 2.0**-26,
    "nMed": 1,
}
_FAMILIES = {
    ("gaussian", "identity"): "linear",
    ("poisson", "log"): "poisson",
    ("Gamma", "log"): "gamma",
    ("binomial", "log"): "log_binomial",
}
_FAMILIES |= {("binomial", link): link for link in ("logit", "probit", "cloglog", "cauchit")}
_FAMILIES |= {("polr", "logistic"): "ordinal_logit", ("polr", "probit"): "ordinal_probit"}
_FOLLOW_UPS = ("test_TMint", "test_modmed", "neEffdecomp", "neLht")
_HEADER = '''"""An R analysis, repeated with pymed.rcompat. It needs no R.

Each call reads the rows that R used, after the R script's own data cleaning.
"""

from pathlib import Path

import pandas as pd

from pymed import rcompat as r

HERE = Path(__file__).parent


def load(path, factors):
    """`factors` gives each factor's levels in R's order, and whether it is ordered."""
    missing = {"keep_default_na": False, "na_values": [""]}
    data = pd.read_csv(HERE / path, dtype=dict.fromkeys(factors, str), **missing)
    cells = pd.read_csv(HERE / path, dtype=object, **missing)
    for name in data.select_dtypes(float):
        data[name] = cells[name].astype(float)  # exact to the last digit
    for name, (levels, ordered) in factors.items():
        labels = data[name].fillna("") if "" in levels else data[name]
        data[name] = pd.Categorical(labels, levels, ordered)
    return data
'''
_RESTORE = '''

def restore(path):
    """Go on from where R's random stream stood."""
    r.set_random_seed([int(word) for word in (HERE / path).read_text().split()])
'''


class Code(str):
    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Port:
    """`stream` is the line that sets the random state, if one is needed."""

    name: str
    kind: str
    analysis: Mapping[str, Any]
    data: str
    factors: Mapping[str, Any]
    stream: str
    # A natural effect model's exposure and mediators.
    roles: Mapping[str, Any]


def _call(function: str, *arguments: Any, **options: Any) -> Code:
    """On one line if it fits, and otherwise with an argument to a line."""
    kept = {
        key: value
        for key, value in options.items()
        if value is not None and (key, value) not in _DEFAULTS.items()
    }
    parts = [*map(repr, arguments), *(f"{key}={value!r}" for key, value in kept.items())]
    line = f"{function}({', '.join(parts)})"
    if len(line) <= 84 and "\n" not in line:
        return Code(line)
    return Code(
        f"{function}(\n"
        + "".join("    " + part.replace("\n", "\n    ") + ",\n" for part in parts)
        + ")"
    )


def _family(spec: Mapping[str, Any]) -> Code:
    # The names are known ones, because the call has been run by now.
    return _call(f"r.{spec['family']}", spec["link"])


def _fit(spec: Mapping[str, Any]) -> Code:
    family = [_family(spec)] if spec["fit"] == "glm" else []
    control = spec.get("control") if family else None
    return _call(
        f"r.{spec['fit']}",
        spec["formula"],
        *family,
        Code("data"),
        weights=spec.get("weights"),
        method=spec.get("method"),
        control=control,
    )


def _native_family(spec: Mapping[str, Any]) -> str | None:
    if spec.get("fit") == "polr":
        return _FAMILIES.get(("polr", spec["method"]))
    return _FAMILIES.get(
        (spec.get("family", "gaussian").removeprefix("quasi"), spec.get("link", "identity"))
    )


def _native_mediate(analysis: Mapping[str, Any]) -> Code:
    first, second = analysis["model_m"], analysis["model_y"]
    design = {"weights": first.get("weights"), "cluster": analysis.get("cluster")}
    inference = (
        _call("pymed.Delta", cov="HC3")
        if analysis.get("robustSE") and not any(design.values())
        else None
    )
    if analysis["boot"]:
        inference = _call(
            "pymed.Bootstrap",
            draws=analysis["sims"],
            seed=1,
            interval="bca" if analysis.get("boot_ci_type") == "bca" else None,
        )
    return _call(
        "pymed.mediate",
        Code("data"),
        outcome=second["formula"],
        mediator=first["formula"],
        exposure=re.sub(r"^(?:as\.)?factor\((.*)\)$", r"\1", analysis["treat"]),
        outcome_family=_native_family(second),
        mediator_family=_native_family(first),
        control=analysis["control_value"],
        treated=analysis["treat_value"],
        at=analysis.get("covariates"),
        inference=inference,
        sampling=_call("pymed.Survey", **design) if any(design.values()) else None,
        level=None if analysis["conf_level"] == 0.95 else analysis["conf_level"],
    )


def _is_about(port: Port, previous: Port | None) -> bool:
    """Whether a medsens call is on the result of the call just before it."""
    if previous is None or previous.kind == "polr" or previous.data != port.data:
        return False
    ignored = ("sims", "boot_ci_type", "medsens", *_FOLLOW_UPS, *STREAM_KEYS)
    return without(previous.analysis, *ignored) == without(port.analysis, *ignored)


def _mediate(port: Port, previous: Port | None) -> tuple[list[str], list[str]]:
    analysis = port.analysis
    options = without(analysis, "model_m", "model_y", "medsens", *STREAM_KEYS)
    lines = [f"{name} = {_fit(analysis[name])}" for name in ("model_m", "model_y")]
    call, native = (
        f"out = {_call('r.mediate', Code('model_m'), Code('model_y'), **options)}",
        [f"fit = {_native_mediate(analysis)}"],
    )
    if "medsens" not in analysis:
        return [*lines, port.stream, call, "print(r.summary(out))"], native
    sensitivity = _call("r.medsens", Code("out"), **without(analysis["medsens"], *STREAM_KEYS))
    if _is_about(port, previous):
        lines, native = [], []
    else:
        lines.append(call)
    lines += [port.stream, f"sensitivity = {sensitivity}", "print(r.summary(sensitivity))"]
    return lines, [*native, "pymed.sensitivity.error_correlation(fit)"]


def _ne_model(port: Port) -> tuple[list[str], list[str]]:
    analysis, step = port.analysis, port.analysis["expData"]
    population = analysis.get("xFit")
    expanded = _call(f"r.{step['step']}", _fit(step["object"]), **without(step, "step", "object"))
    model = _call(
        "r.neModel",
        analysis["formula"],
        _family(analysis),
        Code("expanded"),
        xFit=population and _fit(population),
        se=analysis["se"],
        nBoot=analysis.get("nBoot"),
    )
    lines = [
        f"expanded = {expanded}",
        port.stream,
        f"out = {model}",
        "print(r.summary(out))",
        "print(r.summary(r.neEffdecomp(out)))",
    ]
    way, family = (
        ("weighting", "mediator_family")
        if step["step"] == "neWeight"
        else ("imputation", "outcome_family")
    )
    options = {
        way: step["object"]["formula"],
        "family": _native_family(analysis),
        family: _native_family(step["object"]),
    }
    values = {"control": 0, "treated": 1} if "nRep" in step else {}
    native = _call(
        "pymed.natural_effects",
        Code("data"),
        model=analysis["formula"],
        **port.roles,
        **options,
        **values,
        exposure_model=population and population["formula"],
    )
    return lines, [f"fit = {native}"]


def _follow_up(port: Port) -> list[str]:
    """A test or decomposition of the result just before it."""
    analysis, options = port.analysis, dict[str, Any]()
    if port.kind == "test_modmed":
        options = without(analysis["test_modmed"], *STREAM_KEYS)
    elif port.kind != "test_TMint":
        options = {key: analysis.get(key) for key in ("xRef", "covLev", "linfct")}
    # The level is given even if it is the usual one, because here the default is the result's.
    level = [Code(f"conf_level={options.pop('conf_level')!r}")] if "conf_level" in options else []
    return [port.stream, f"print({_call(f'r.{port.kind}', Code('out'), *level, **options)})"]


def _comment(text: str) -> str:
    return "\n".join(f"#   {line}" for line in text.split("\n"))


def python_script(ports: Sequence[Port], skipped: Mapping[str, str]) -> str:
    sections = [_HEADER + _RESTORE * any(port.stream.startswith("restore") for port in ports)]
    loaded = None
    for previous, port in zip([None, *ports], ports, strict=False):
        lines = [f"# {port.name}", f'print("\\n== {port.name} ==")']
        if (port.data, port.factors) != loaded:
            factors = {
                name: (each["levels"], each["ordered"]) for name, each in port.factors.items()
            }
            shown = (
                "{\n" + "".join(f"    {k!r}: {v!r},\n" for k, v in factors.items()) + "}"
                if len(repr(factors)) > 70
                else repr(factors)
            )
            lines.append(f"data = {_call('load', port.data, Code(shown))}")
        loaded = (port.data, port.factors)
        if port.kind == "polr":
            body, native = (
                [f"out = {_fit(port.analysis['model'])}", "print(r.summary(out))"],
                list[str](),
            )
        elif port.kind in _FOLLOW_UPS:
            body, native = _follow_up(port), []
        else:
            body, native = _ne_model(port) if port.kind == "neModel" else _mediate(port, previous)
        advice = [
            "# For new work we recommend the native call, whose estimates need no seed:",
            *map(_comment, native),
        ]
        sections.append(
            "\n".join(line for line in (*lines, *body, *(advice if native else ())) if line) + "\n"
        )
    sections += [f"# {name} is not ported: {reason!r}\n" for name, reason in skipped.items()]
    return sections[0] + "\n\n" + "\n".join(sections[1:])
