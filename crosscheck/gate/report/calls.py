"""A case's analysis as a call in R and as one in Python, for a reader to set side by side."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from crosscheck.cases.native import OUTPUT_KEYS, NativeAnalysis
from crosscheck.cases.options import OPTION_CLASSES, Option, Seeded
from crosscheck.cases.ported.fits import FitCall, ModelCall
from crosscheck.cases.ported.medflex import NeModelCall
from crosscheck.cases.ported.mediation import MediateCall
from crosscheck.common.code import Code, laid_out
from crosscheck.common.typed import given_fields
from crosscheck.references.check import Check

_WIDTH = 58


def _in_r(value: Any) -> str:
    if isinstance(value, Code):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, Mapping):
        parts = [f"{_r_name(key)} = {_in_r(item)}" for key, item in value.items()]
        return laid_out("list", parts, _WIDTH, last_comma=False)
    if isinstance(value, list):
        return laid_out("c", list(map(_in_r, value)), _WIDTH, last_comma=False)
    return json.dumps(value, ensure_ascii=False, default=str)


def _r_name(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z][\w.]*", key) else _in_r(key)


class Language(NamedTuple):
    """`prefix` comes before each function that rcompat shares with R."""

    is_r: bool
    prefix: str
    arrow: str
    literal: Callable[[Any], str]

    def call(self, function: str, *arguments: Any, **options: Any) -> Code:
        parts = list(map(self.literal, arguments))
        for key, value in options.items():
            if value is not None:
                start = f"{key.replace('_', '.')} = " if self.is_r else f"{key}="
                parts.append(start + self.literal(value))
        return laid_out(function, parts, _WIDTH, last_comma=not self.is_r)

    def shared(self, function: str, *arguments: Any, **options: Any) -> Code:
        name = function.replace("_", ".") if self.is_r else function
        return self.call(self.prefix + name, *arguments, **options)

    def formula(self, text: str) -> str:
        return Code(text) if self.is_r else text

    def family(self, name: str | None, link: str | None) -> Code | None:
        return self.shared(name, *filter(None, [link])) if name else None


_R = Language(True, "", "<-", _in_r)
_PYTHON = Language(False, "r.", "=", repr)


def _fit(model: ModelCall, language: Language) -> Code:
    options = given_fields(model, "fit", "formula", "link")
    options["family"] = language.family(model.family, model.link)
    if language.is_r and model.weights:
        options["weights"] = Code(model.weights)
    if language.is_r and model.fit == "polr":
        options["Hess"] = True
    if not language.is_r:
        options |= {"contrasts": None, "control": model.control if model.fit == "glm" else None}
    formula = model.formula if language.is_r else model.coded_formula
    return language.shared(model.fit, language.formula(formula), data=Code("data"), **options)


def _seeding(call: Seeded, language: Language) -> list[str]:
    if call.random_state is not None:
        return ["# The stream goes on from the case's random_state."]
    if call.seed is None:
        return []
    return [language.shared("set_seed", call.seed, sample_kind=call.sample_kind)]


def _mediate(call: MediateCall, language: Language) -> list[str]:
    models = Code("model_m"), Code("model_y")
    lines = [
        f"model_m {language.arrow} {_fit(call.model_m, language)}",
        f"model_y {language.arrow} {_fit(call.model_y, language)}",
        *_seeding(call, language),
        f"out {language.arrow} {language.shared('mediate', *models, **call.arguments)}",
    ]
    for name, then in (("medsens", call.medsens), ("test_modmed", call.test_modmed)):
        if then is not None:
            lines += [
                *_seeding(then, language),
                language.shared(name, Code("out"), **then.arguments),
            ]
    return lines + [language.shared("test_TMint", Code("out"))] * bool(call.test_TMint)


def _ne_model(call: NeModelCall, language: Language) -> list[str]:
    step = call.expData
    expanded = language.shared(step.step, _fit(step.object, language), **step.arguments)
    model = language.shared(
        "neModel",
        language.formula(call.formula),
        family=language.family(call.family, call.link),
        expData=Code("expanded"),
        xFit=call.xFit and _fit(call.xFit, language),
        se=call.se,
        nBoot=call.nBoot,
    )
    return [
        f"expanded {language.arrow} {expanded}",
        *_seeding(call, language),
        f"out {language.arrow} {model}",
        language.shared("neEffdecomp", Code("out"), xRef=call.xRef, covLev=call.covLev),
        *[language.shared("neLht", Code("out"), linfct=call.linfct)] * bool(call.linfct),
    ]


def _ported(check: Check, language: Language) -> list[str]:
    analysis = check.analysis
    if isinstance(analysis, MediateCall):
        return _mediate(analysis, language)
    if isinstance(analysis, NeModelCall):
        return _ne_model(analysis, language)
    return [_fit(analysis.model, language)] if isinstance(analysis, FitCall) else []


def _native(analysis: NativeAnalysis) -> str:
    arguments = given_fields(analysis, *OUTPUT_KEYS)
    for name, value in arguments.items():
        if isinstance(value, Option):
            option = f"pymed.{OPTION_CLASSES[value.kind].__name__}"
            arguments[name] = _PYTHON.call(option, **given_fields(value, "kind"))
    methods = (name for name in ("four_way", "differences") if getattr(analysis, name))
    call = _PYTHON.call(f"pymed.{analysis.function}", Code("data"), **arguments)
    return call + "".join(f".{name}()" for name in methods)


def r_call(check: Check) -> str:
    if not check.is_custom and (lines := _ported(check, _R)):
        return "\n".join(lines)
    script = "your script" if check.is_custom else f"r_scripts/{check.reference.scripts[-1]}.R"
    arguments = {"analysis": check.analysis.table(), "options": dict(check.options)}
    return f"# From {script}\n{_R.call('reference', Code('data'), **arguments)}"


def python_call(check: Check, candidate: str | None) -> str:
    analysis = check.analysis
    if candidate is not None:
        module, _, function = candidate.partition(":")
        table = laid_out("dict", [f"{key}={x!r}" for key, x in analysis.table().items()], _WIDTH)
        return f"# From {module}\n{_PYTHON.call(function, Code('data'), table)}"
    if isinstance(analysis, NativeAnalysis):
        return _native(analysis)
    lines = _ported(check, _PYTHON)
    return "\n".join(["from pymed import rcompat as r", *lines]) if lines else "# No candidate."
