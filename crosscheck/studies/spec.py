"""A study file: the design, its scenarios, and the methods to run on each sample."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, get_args

import pymed
from crosscheck.cases.native import OUTPUT_KEYS, NativeAnalysis
from crosscheck.cases.options import InferenceKind
from crosscheck.cases.registry import NATIVE
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import beside, digest
from crosscheck.common.toml import Section, read_toml
from crosscheck.common.typed import from_table
from crosscheck.studies.design import EFFECTS, FAMILIES, SCALES, Design, Equation

FORMAT = 1
SHIPPED = Path(__file__).with_name("shipped")
LIMITS = {
    "replicates": (2, 1_000_000),
    "n": (10, 10_000_000),
    "draws": (0, 1_000_000),
    "seed": (0, 2**63),
}

_KEYS = (
    "title",
    "description",
    "seed",
    "replicates",
    "n",
    "draws",
    "scales",
    "effects",
    "design",
    "scenarios",
    "methods",
    "decompositions",
    "published",
    "notes",
)
_OWN_KEYS = {
    "linear": ("sd",),
    "categorical": ("values", "probabilities"),
    "ordinal": ("values", "thresholds"),
}


@dataclass(frozen=True)
class Scenario:
    name: Any
    design: Design


@dataclass(frozen=True)
class NativeMethod:
    """One of pymed's estimators, under each kind of `inference`. The bootstrap has no `cov`."""

    name: str
    scales: tuple[str, ...]
    analysis: NativeAnalysis
    inference: tuple[InferenceKind, ...]
    cov: str | None = None


@dataclass(frozen=True)
class OwnMethod:
    """A user's estimator, which is called with a sample and `options`.

    It is a callable, or the name of a function in the `source` of a file. The source travels with
    the work to wherever it runs.
    """

    name: str
    scales: tuple[str, ...]
    function: Callable[..., Any] | str
    options: Mapping[str, Any] = field(default_factory=dict)
    source: str | None = None
    inference: ClassVar[tuple[str, ...]] = ("own",)


Method = NativeMethod | OwnMethod


@dataclass(frozen=True)
class Decomposition:
    """A check of pnde x tnie against the total effect of a logistic model without the mediator."""

    covariates: tuple[str, ...]
    methods: tuple[str, ...]


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    description: str
    notes: list[str]
    seed: int
    replicates: int
    sizes: list[int]
    draws: int
    scales: list[str]
    effects: list[str]
    scenarios: list[Scenario]
    methods: list[Method]
    decompositions: list[Decomposition]
    published: Mapping[str, Any]
    # Everything in the file that a replicate's numbers depend on.
    fingerprint: str


def check_limit(name: str, value: Any) -> int:
    low, high = LIMITS[name]
    if type(value) is not int or not low <= value <= high or (name, value) == ("draws", 1):
        raise CrosscheckError(
            f"{name} must be a whole number from {low} to {high:,}, not {value!r}."
        )
    return value


def _variable(
    table: Any, earlier: Mapping[str, Equation], parameters: Mapping[str, Any], where: str
) -> Equation:
    family = one_of(f"In {where}, the family", table.get("family"), FAMILIES)
    section = Section(
        table,
        where,
        ("name", "family", "coefficients", *_OWN_KEYS.get(family.partition("_")[0], ())),
    )

    def number(value: Any) -> float:
        value = (
            parameters[one_of(f"In {where}, the parameter", value, parameters)]
            if isinstance(value, str)
            else value
        )
        if type(value) not in (int, float) or not math.isfinite(value):
            raise CrosscheckError(
                f"In {where}, {value!r} must be a number or the name of a scenario's parameter."
            )
        return value

    def numbers(key: str, default: list[float]) -> tuple[float, ...]:
        return tuple(map(number, section.get(key, list, default)))

    coefficients = {}
    for term, slope in section.get("coefficients", dict, {}).items():
        names = [] if term == "intercept" else [name.strip() for name in term.split(":")]
        coefficients[
            tuple(one_of(f"In {where}, the earlier variable", name, earlier) for name in names)
        ] = number(slope)
    thresholds, shares, sd = (
        numbers("thresholds", []),
        numbers("probabilities", []),
        number(table.get("sd", 1.0)),
    )
    count = len(shares) or len(thresholds) + 1
    values = numbers("values", list(range(max(count, 2))))
    if family.startswith(("ordinal", "categorical")):
        is_valid = list(thresholds) == sorted(set(thresholds)) and list(values) == sorted(
            set(values)
        )
        is_valid &= not shares or (
            min(shares) > 0 and abs(sum(shares) - 1) < 0.01 and not coefficients
        )
        if not is_valid or len(values) != count or count < 2:
            raise CrosscheckError(
                f"{where} needs rising values, with a rising threshold between each two, or with "
                "probabilities that sum to 1 and no coefficients."
            )
    if sd <= 0:
        raise CrosscheckError(f"In {where}, sd must be positive.")
    return Equation(section.get("name", str), family, coefficients, sd, values, thresholds, shares)


def _design(table: Any, parameters: Mapping[str, Any]) -> Design:
    roles = ("exposure", "mediator", "outcome")
    section = Section(table, "[design]", (*roles, "control", "treated", "conditional", "variables"))
    variables: dict[str, Equation] = {}
    for number, described in enumerate(section.list_of("variables", dict), start=1):
        variable = _variable(
            described, variables, parameters, f"variable {described.get('name', number)!r}"
        )
        if variables.setdefault(variable.name, variable) is not variable:
            raise CrosscheckError(
                f"The design has two variables named {variable.name!r}. Rename one."
            )
    a, m, y = (one_of(f"The {role}", section.get(role, str), variables) for role in roles)
    if not list(variables).index(a) < list(variables).index(m) < list(variables).index(y):
        raise CrosscheckError(
            "The design must list the exposure, then the mediator, then the outcome."
        )
    design = Design(
        variables,
        a,
        m,
        y,
        section.get("control", float, 0),
        section.get("treated", float, 1),
        section.get("conditional", bool, False),
    )
    for variable in design.covariates:
        if variable.parents & {a, m, y}:
            raise CrosscheckError(
                f"The covariate {variable.name!r} depends on the exposure, mediator or outcome, "
                "so the natural effects are not defined by this design. Make it a baseline "
                "variable."
            )
    return design


def _method(table: Any, scales: list[str], design: Design, path: Path) -> Method:
    keys = ("name", "function", "callable", "inference", "scales", "options")
    section = Section(table, f"method {table.get('name')!r}", keys)
    own_scales = section.list_of("scales", str, scales)
    for scale in own_scales:
        one_of("The method's scale", scale, scales)
    if "callable" in table:
        return _own_method(section, tuple(own_scales), path)
    return _native_method(section, tuple(own_scales), design)


def _native_method(section: Section, scales: tuple[str, ...], design: Design) -> NativeMethod:
    inference = section.list_of("inference", str, ["delta"])
    for kind in inference:
        one_of("The inference", kind, get_args(InferenceKind))
    function = one_of("The function", section.get("function", str, "mediate"), NATIVE)
    options = _roles(function, design) | section.get("options", dict, {})
    cov = options.pop("cov", None)
    if outputs := [key for key in OUTPUT_KEYS if key in options]:
        raise CrosscheckError(f"In {section.where}, {outputs[0]} is for cases. Leave it out.")
    analysis = from_table(NATIVE[function], options, section.where)
    return NativeMethod(section.get("name", str), scales, analysis, tuple(inference), cov)


def _roles(function: str, design: Design) -> dict[str, Any]:
    """The arguments of an estimator that the design already settles."""
    roles: dict[str, Any] = {"control": design.control, "treated": design.treated}
    if function != "inverse_odds":
        roles["exposure"] = design.exposure
    if function == "mediate":
        roles["conditional"] = design.conditional
    else:
        roles["mediators"] = design.mediator
    return roles


def _own_method(section: Section, scales: tuple[str, ...], path: Path) -> OwnMethod:
    place, _, function = section.get("callable", str).rpartition(":")
    has_native_keys = "inference" in section.values or "function" in section.values
    if not place or not function.isidentifier() or has_native_keys:
        raise CrosscheckError(
            f"In {section.where}, write callable = 'file.py:function' or 'module:function', "
            "without function or inference."
        )
    if place.endswith(".py"):
        source = pymed.io.read_text(beside(path, place))
    else:
        source = f"from {place} import {function}"
    options = section.get("options", dict, {})
    return OwnMethod(section.get("name", str), scales, function, options, source)


def study_path(name: str | Path) -> Path:
    if Path(name).is_file():
        return Path(name)
    known = sorted(path.stem for path in SHIPPED.glob("*.toml"))
    return SHIPPED / f"{one_of('There is no such file, and the study', str(name), known)}.toml"


def load_study(name: str | Path) -> Study:
    path = study_path(name)
    top = read_toml(path, FORMAT, _KEYS)
    tables = top.list_of("scenarios", dict, [{"name": 1}])
    scenarios = [
        Scenario(table.get("name", n), _design(top.get("design", dict), table))
        for n, table in enumerate(tables, start=1)
    ]
    if len({str(scenario.name) for scenario in scenarios}) != len(scenarios) or not scenarios:
        raise CrosscheckError(f"{path} needs scenarios with different names.")
    design = scenarios[0].design
    family = design.variables[design.outcome].family
    suited = {
        "logit": SCALES,
        "probit": SCALES,
        "poisson": ("difference", "ratio", "log_ratio"),
    }.get(family, ["difference"])
    scales = [
        one_of(f"For a {family} outcome, the scale", x, suited)
        for x in top.list_of("scales", str, ["difference"])
    ]
    methods = [_method(table, scales, design, path) for table in top.list_of("methods", dict, [])]
    claimed = [(method.name, scale) for method in methods for scale in method.scales]
    if len(set(claimed)) < len(claimed):
        raise CrosscheckError(f"In {path}, two methods have the same name and scale. Rename one.")
    decompositions = []
    for table in top.list_of("decompositions", dict, []):
        section = Section(table, "[[decompositions]]", ("covariates", "methods"))
        covariates = (
            one_of("The covariate", x, [v.name for v in design.covariates])
            for x in section.list_of("covariates", str)
        )
        decompositions.append(
            Decomposition(tuple(covariates), tuple(section.list_of("methods", str)))
        )
    published = Section(
        top.get("published", dict, {}),
        "[published]",
        ("source", "replicates", "results", "decompositions"),
    )
    files = {
        key: beside(path, published.get(key, str))
        for key in ("results", "decompositions")
        if key in published.values
    }
    sizes = top.get("n", (int, list))
    content = [
        top.values.get(key)
        for key in ("scales", "effects", "design", "scenarios", "methods", "decompositions")
    ]
    sources = [method.source if isinstance(method, OwnMethod) else None for method in methods]
    return Study(
        name=path.stem,
        title=top.get("title", str, path.stem),
        description=top.get("description", str, ""),
        notes=top.list_of("notes", str, []),
        seed=check_limit("seed", top.get("seed", int, 1)),
        replicates=check_limit("replicates", top.get("replicates", int, 1000)),
        sizes=[check_limit("n", n) for n in (sizes if isinstance(sizes, list) else [sizes])],
        draws=check_limit("draws", top.get("draws", int, 1000)),
        scales=scales,
        effects=[
            one_of("The effect", x, EFFECTS)
            for x in top.list_of("effects", str, ["pnde", "tnie", "te"])
        ],
        scenarios=scenarios,
        methods=methods,
        decompositions=decompositions,
        published=published.values | files,
        fingerprint=digest(json.dumps([content, sources], sort_keys=True, default=str)),
    )
