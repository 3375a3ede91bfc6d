"""A study file: the design, its scenarios, and the methods to run on each sample."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pymed
from crosscheck.cases.calls import NATIVE
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import beside, digest
from crosscheck.common.toml import Section, read_toml
from crosscheck.studies.design import EFFECTS, FAMILIES, SCALES, Design, Variable

FORMAT = 1
SHIPPED = Path(__file__).with_name("shipped")
LIMITS = {
    "replicates": (2, 1_000_000),
    "n": (10, 10_000_000),
    "draws": (0, 1_000_000),
    "seed": (0, 2**63),
}
INFERENCES = ("delta", "bootstrap", "quasi_bayes")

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
class Method:
    """One of pymed's estimators with its `options`, or a user's own.

    A user's is a callable, or the `source` of a file with the function's name, which travels with
    the work to wherever it runs.
    """

    name: str
    scales: tuple[str, ...]
    function: Callable[..., Any] | str
    inference: tuple[str, ...] = ("delta",)
    options: Mapping[str, Any] = field(default_factory=dict)
    source: str | None = None

    @property
    def is_native(self) -> bool:
        return self.source is None and isinstance(self.function, str)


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
    table: Any, earlier: Mapping[str, Variable], parameters: Mapping[str, Any], where: str
) -> Variable:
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
    return Variable(section.get("name", str), family, coefficients, sd, values, thresholds, shares)


def _design(table: Any, parameters: Mapping[str, Any]) -> Design:
    roles = ("exposure", "mediator", "outcome")
    section = Section(table, "[design]", (*roles, "control", "treated", "conditional", "variables"))
    variables: dict[str, Variable] = {}
    for number, each in enumerate(section.list_of("variables", dict), start=1):
        variable = _variable(each, variables, parameters, f"variable {each.get('name', number)!r}")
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


def _method(table: Any, scales: list[str], path: Path) -> Method:
    section = Section(
        table,
        f"method {table.get('name')!r}",
        ("name", "function", "callable", "inference", "scales", "options"),
    )
    own = tuple(
        one_of("The method's scale", scale, scales)
        for scale in section.list_of("scales", str, scales)
    )
    name, options = section.get("name", str), section.get("options", dict, {})
    if "callable" not in table:
        inference = tuple(
            one_of("The inference", kind, INFERENCES)
            for kind in section.list_of("inference", str, ["delta"])
        )
        return Method(
            name,
            own,
            one_of("The function", section.get("function", str, "mediate"), NATIVE),
            inference,
            options,
        )
    place, _, function = section.get("callable", str).rpartition(":")
    if not place or not function.isidentifier() or "inference" in table or "function" in table:
        raise CrosscheckError(
            f"In {section.where}, write callable = 'file.py:function' or 'module:function', "
            "without function or inference."
        )
    source = (
        pymed.io.read_text(beside(path, place))
        if place.endswith(".py")
        else f"from {place} import {function}"
    )
    return Method(name, own, function, ("own",), options, source)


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
    methods = [_method(table, scales, path) for table in top.list_of("methods", dict, [])]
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
        fingerprint=digest(
            json.dumps([content, [m.source for m in methods]], sort_keys=True, default=str)
        ),
    )
