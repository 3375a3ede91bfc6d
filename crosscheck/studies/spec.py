"""A study file: the design, its scenarios, and the methods to run on each sample."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import beside, digest
from crosscheck.common.toml import Section, read_toml
from crosscheck.studies.design import EFFECTS, MEAN_SCALES, Design
from crosscheck.studies.design_table import read_design
from crosscheck.studies.methods import (
    Method,
    OwnMethod,
    read_method,
)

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
_TIME_SCALES = (*MEAN_SCALES, "rmst", "time_ratio", "log_time_ratio")
_SCALES_OF_FAMILY: dict[str, Sequence[str]] = {
    "logit": MEAN_SCALES,
    "probit": MEAN_SCALES,
    "weibull": (*_TIME_SCALES, "hazard_ratio", "log_hazard_ratio"),
    "exponential": (*_TIME_SCALES, "hazard_ratio", "log_hazard_ratio"),
    "lognormal": _TIME_SCALES,
    "loglogistic": _TIME_SCALES,
    "poisson": ["difference", "ratio", "log_ratio"],
}


@dataclass(frozen=True)
class Scenario:
    name: Any
    design: Design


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


def study_path(name: str | Path) -> Path:
    if Path(name).is_file():
        return Path(name)
    known = sorted(path.stem for path in SHIPPED.glob("*.toml"))
    return SHIPPED / f"{one_of('There is no such file, and the study', str(name), known)}.toml"


def _scenarios(top: Section) -> list[Scenario]:
    scenarios = []
    for number, table in enumerate(top.list_of("scenarios", dict, [{"name": 1}]), start=1):
        design = read_design(top.get("design", dict), table)
        scenarios.append(Scenario(table.get("name", number), design))
    if len({str(scenario.name) for scenario in scenarios}) != len(scenarios) or not scenarios:
        raise CrosscheckError(f"{top.where} needs scenarios with different names.")
    return scenarios


def _scales(top: Section, design: Design) -> list[str]:
    family = design.variables[design.outcome].family
    suited = _SCALES_OF_FAMILY.get(family, ["difference"])
    scales = top.list_of("scales", str, ["difference"])
    return [one_of(f"For a {family} outcome, the scale", scale, suited) for scale in scales]


def _effects(top: Section, design: Design) -> list[str]:
    """With several mediators, `indirect` stands for the effect through each."""
    labels = {effect: [effect] for effect in EFFECTS}
    if len(design.mediators) > 1:
        labels["indirect"] = [f"indirect {name}" for name in design.mediators]
        if not design.in_sequence:
            labels["dependence"] = ["dependence"]
    usual = [effect for effect in ("pnde", "tnie", "te", "indirect") if effect in labels]
    asked = top.list_of("effects", str, usual)
    return [label for effect in asked for label in labels[one_of("The effect", effect, labels)]]


def _methods(top: Section, scales: list[str], design: Design, path: Path) -> list[Method]:
    tables = top.list_of("methods", dict, [])
    methods = [read_method(table, scales, design, path) for table in tables]
    claimed = [(method.name, scale) for method in methods for scale in method.scales]
    if len(set(claimed)) < len(claimed):
        raise CrosscheckError(f"In {path}, two methods have the same name and scale. Rename one.")
    return methods


def _decomposition(table: Any, design: Design) -> Decomposition:
    section = Section(table, "[[decompositions]]", ("covariates", "methods"))
    if len(design.mediators) > 1:
        raise CrosscheckError("[[decompositions]] is for a design with one mediator. Leave it out.")
    covariates = section.list_of("covariates", str)
    observed = [own.name for own in design.covariates if own.name not in design.unseen]
    for name in covariates:
        one_of("The covariate", name, observed)
    return Decomposition(tuple(covariates), tuple(section.list_of("methods", str)))


def _published(top: Section, path: Path) -> dict[str, Any]:
    keys = ("source", "replicates", "results", "decompositions")
    section = Section(top.get("published", dict, {}), "[published]", keys)
    files = [key for key in ("results", "decompositions") if key in section.values]
    return section.values | {key: beside(path, section.get(key, str)) for key in files}


def _fingerprint(top: Section, methods: list[Method]) -> str:
    keys = ("scales", "effects", "design", "scenarios", "methods", "decompositions")
    content = [top.values.get(key) for key in keys]
    sources = [method.source if isinstance(method, OwnMethod) else None for method in methods]
    return digest(json.dumps([content, sources], sort_keys=True, default=str))


def load_study(name: str | Path) -> Study:
    path = study_path(name)
    top = read_toml(path, FORMAT, _KEYS)
    scenarios = _scenarios(top)
    # The scenarios differ only in their parameters.
    design = scenarios[0].design
    scales = _scales(top, design)
    methods = _methods(top, scales, design, path)
    sizes = top.get("n", (int, list))
    decompositions = top.list_of("decompositions", dict, [])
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
        effects=_effects(top, design),
        scenarios=scenarios,
        methods=methods,
        decompositions=[_decomposition(table, design) for table in decompositions],
        published=_published(top, path),
        fingerprint=_fingerprint(top, methods),
    )
