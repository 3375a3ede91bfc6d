"""The Python script that repeats the captured calls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.ported.fits import ModelCall
from crosscheck.cases.ported.medflex import NeModelCall
from crosscheck.cases.ported.mediation import MediateCall
from crosscheck.cases.ported.steps import PortedAnalysis
from crosscheck.common.code import Code, call_of
from crosscheck.common.languages import PYTHON
from crosscheck.migration.native_calls import native_mediate, native_ne_model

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


@dataclass(frozen=True)
class Port:
    """`stream` is the line that sets the random state, if one is needed."""

    name: str
    kind: str
    analysis: Analysis
    data: str
    factors: Mapping[str, Any]
    stream: str
    # A natural effect model's exposure and mediators.
    roles: Mapping[str, Any]


class Lines(NamedTuple):
    """The lines that repeat R's call, and those of the native call that we recommend instead."""

    ported: list[str]
    native: list[str]


def _family(model: NeModelCall) -> Code:
    return call_of(f"r.{model.family}", model.link)


def _fit(model: ModelCall) -> Code:
    return model.code(PYTHON)


def _what_medsens_uses(call: MediateCall) -> MediateCall:
    undrawn = replace(
        call, sims=None, boot_ci_type=None, seed=None, sample_kind=None, random_state=None
    )
    return replace(undrawn, medsens=None, test_modmed=None, test_TMint=None)


def _is_about(call: MediateCall, data: str, previous: Port | None) -> bool:
    """Whether a medsens call is on the result of the call just before it."""
    if previous is None or previous.data != data or not isinstance(previous.analysis, MediateCall):
        return False
    return _what_medsens_uses(previous.analysis) == _what_medsens_uses(call)


def _mediate(port: Port, call: MediateCall, previous: Port | None) -> Lines:
    models = [f"model_m = {_fit(call.model_m)}", f"model_y = {_fit(call.model_y)}"]
    mediate = f"out = {call_of('r.mediate', Code('model_m'), Code('model_y'), **call.arguments)}"
    native = [f"fit = {native_mediate(call)}"]
    if call.medsens is None:
        return Lines([*models, port.stream, mediate, "print(r.summary(out))"], native)
    medsens = call_of("r.medsens", Code("out"), **call.medsens.arguments)
    sensitivity = [port.stream, f"sensitivity = {medsens}", "print(r.summary(sensitivity))"]
    native_sensitivity = ["pymed.sensitivity.error_correlation(fit)"]
    if _is_about(call, port.data, previous):
        return Lines(sensitivity, native_sensitivity)
    return Lines([*models, mediate, *sensitivity], native + native_sensitivity)


def _ne_model(port: Port, call: NeModelCall) -> Lines:
    expansion = call.expData
    expanded = call_of(f"r.{expansion.step}", _fit(expansion.object), **expansion.arguments)
    model = call_of(
        "r.neModel",
        call.formula,
        _family(call),
        Code("expanded"),
        xFit=call.xFit and _fit(call.xFit),
        se=call.se,
        nBoot=call.nBoot,
    )
    ported = [
        f"expanded = {expanded}",
        port.stream,
        f"out = {model}",
        "print(r.summary(out))",
        "print(r.summary(r.neEffdecomp(out)))",
    ]
    return Lines(ported, [f"fit = {native_ne_model(call, port.roles)}"])


def _follow_up(port: Port) -> Lines:
    """A test or decomposition of the result just before it."""
    call = port.analysis
    options: dict[str, Any] = {}
    if isinstance(call, NeModelCall):
        options = {"xRef": call.xRef, "covLev": call.covLev, "linfct": call.linfct}
    elif isinstance(call, MediateCall) and call.test_modmed is not None:
        options = call.test_modmed.arguments
    # The level is given even if it is the usual one, because here the default is the result's.
    level = [Code(f"conf_level={options.pop('conf_level')!r}")] if "conf_level" in options else []
    test = call_of(f"r.{port.kind}", Code("out"), *level, **options)
    return Lines([port.stream, f"print({test})"], [])


def _lines_for(port: Port, previous: Port | None) -> Lines:
    call = port.analysis
    if port.kind in _FOLLOW_UPS:
        return _follow_up(port)
    if isinstance(call, MediateCall):
        return _mediate(port, call, previous)
    if isinstance(call, NeModelCall):
        return _ne_model(port, call)
    assert isinstance(call, PortedAnalysis)
    steps = call.steps(PYTHON)
    lines = [f"{step.name} = {step.code}" for step in steps]
    return Lines([port.stream, *lines, f"print(r.summary({steps[-1].name}))"], [])


def _loading(port: Port) -> str:
    factors = {name: (factor["levels"], factor["ordered"]) for name, factor in port.factors.items()}
    shown = repr(factors)
    if len(shown) > 70:
        entries = "".join(f"    {name!r}: {factor!r},\n" for name, factor in factors.items())
        shown = "{\n" + entries + "}"
    return f"data = {call_of('load', port.data, Code(shown))}"


def _comment(text: str) -> str:
    return "\n".join(f"#   {line}" for line in text.split("\n"))


def _section(port: Port, previous: Port | None) -> str:
    lines = [f"# {port.name}", f'print("\\n== {port.name} ==")']
    if previous is None or (port.data, port.factors) != (previous.data, previous.factors):
        lines.append(_loading(port))
    ported, native = _lines_for(port, previous)
    lines += [line for line in ported if line]
    if native:
        lines.append("# For new work we recommend the native call, whose estimates need no seed:")
        lines += map(_comment, native)
    return "\n".join(lines) + "\n"


def python_script(ports: Sequence[Port], skipped: Mapping[str, str]) -> str:
    header = _HEADER
    if any(port.stream.startswith("restore") for port in ports):
        header += _RESTORE
    sections = list(map(_section, ports, [None, *ports]))
    sections += [f"# {name} is not ported: {reason!r}\n" for name, reason in skipped.items()]
    return header + "\n\n" + "\n".join(sections)
