"""The [design] table of a study file, read with one scenario's parameters."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import Section
from crosscheck.studies.design import GROUP_COLUMN, Design
from crosscheck.studies.equation import FAMILIES, Equation
from crosscheck.studies.event_times import EVENT_COLUMN, SURVIVAL_FAMILIES, EventTime

_OWN_KEYS = {
    "linear": ("sd",),
    "categorical": ("values", "probabilities"),
    "ordinal_logit": ("values", "thresholds"),
    "ordinal_probit": ("values", "thresholds"),
    "random_effect": ("sd",),
    "exponential": ("follow_up", "time"),
    "weibull": ("scale", "follow_up", "time"),
    "lognormal": ("scale", "follow_up", "time"),
    "loglogistic": ("scale", "follow_up", "time"),
}


def _is_rising(numbers: tuple[float, ...]) -> bool:
    return list(numbers) == sorted(set(numbers))


def _equation(
    table: Any, earlier: Mapping[str, Equation], parameters: Mapping[str, Any], where: str
) -> Equation:
    families = (*FAMILIES, *SURVIVAL_FAMILIES, "random_effect")
    family = one_of(f"In {where}, the family", table.get("family"), families)
    keys = ("name", "family", "coefficients", "per_group", "hidden", *_OWN_KEYS.get(family, ()))
    section = Section(table, where, keys)

    def number(value: Any) -> float:
        if isinstance(value, str):
            value = parameters[one_of(f"In {where}, the parameter", value, parameters)]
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
        for name in names:
            one_of(f"In {where}, the earlier variable", name, earlier)
        coefficients[tuple(names)] = number(slope)
    if family in SURVIVAL_FAMILIES and "hidden" in table:
        raise CrosscheckError(f"In {where}, a time to an event cannot be hidden. Remove that key.")
    if family in SURVIVAL_FAMILIES:
        return _event_time(section, coefficients, number)

    thresholds = numbers("thresholds", [])
    shares = numbers("probabilities", [])
    sd = number(table.get("sd", 1.0))
    count = len(shares) or len(thresholds) + 1
    values = numbers("values", list(range(max(count, 2))))
    if family.startswith(("ordinal", "categorical")):
        is_valid = _is_rising(thresholds) and _is_rising(values) and len(values) == count > 1
        if shares:
            is_valid &= min(shares) > 0 and abs(sum(shares) - 1) < 0.01 and not coefficients
        if not is_valid:
            raise CrosscheckError(
                f"{where} needs rising values, with a rising threshold between each two, or with "
                "probabilities that sum to 1 and no coefficients."
            )
    if sd <= 0:
        raise CrosscheckError(f"In {where}, sd must be positive.")
    is_random = family == "random_effect"
    return Equation(
        section.get("name", str),
        "linear" if is_random else family,
        coefficients,
        sd,
        values,
        thresholds,
        shares,
        per_group=is_random or section.get("per_group", bool, False),
        is_random_effect=is_random,
        is_hidden=section.get("hidden", bool, False),
    )


def _event_time(
    section: Section, coefficients: Mapping[tuple[str, ...], float], number: Callable[[Any], float]
) -> EventTime:
    given = section.get("follow_up", (float, str, list))
    ends = [number(end) for end in (given if isinstance(given, list) else [given])]
    scale, horizon = (
        number(section.values.get("scale", 1.0)),
        number(section.get("time", (float, str))),
    )
    if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1]:
        raise CrosscheckError(
            f"In {section.where}, follow_up must be the time at which it ends, or the earliest and "
            "the latest such time."
        )
    if scale <= 0 or not 0 < horizon <= ends[-1]:
        raise CrosscheckError(
            f"In {section.where}, scale and time must be positive, and time within follow_up."
        )
    return EventTime(
        section.get("name", str),
        section.get("family", str),
        coefficients,
        per_group=section.get("per_group", bool, False),
        scale=scale,
        follow_up=(ends[0], ends[-1]),
        horizon=horizon,
    )


def _check_times(design: Design) -> None:
    for name, variable in design.variables.items():
        if isinstance(variable, EventTime) and (name != design.outcome or variable.per_group):
            raise CrosscheckError(
                f"{name!r} is a time to an event, which can only be the outcome of each row."
            )
        if isinstance(variable, EventTime) and EVENT_COLUMN in design.variables:
            raise CrosscheckError(
                f"The column {EVENT_COLUMN!r} will say whose time is an event's. Rename the "
                "variable of that name."
            )


def _check_groups(design: Design) -> None:
    of_groups = {name: own for name, own in design.variables.items() if own.per_group}
    random = {name for name, variable in of_groups.items() if variable.is_random_effect}
    if design.group_size is None:
        if of_groups:
            raise CrosscheckError(
                f"{min(of_groups)!r} varies by group. Give [design] a group_size."
            )
        return
    if GROUP_COLUMN in design.variables:
        raise CrosscheckError(
            f"The column {GROUP_COLUMN!r} will number the groups. Rename the variable of that name."
        )
    if random & {design.exposure, *design.mediators, design.outcome}:
        raise CrosscheckError(
            "A random effect is not observed, so it cannot be the exposure, mediator or outcome. "
            "Use the linear family with per_group = true."
        )
    for name, variable in of_groups.items():
        if variable.parents - set(of_groups):
            raise CrosscheckError(
                f"{name!r} has one value for each group, so it can depend only on variables that "
                "have one too."
            )
        if name in random and variable.parents - random:
            raise CrosscheckError(f"The random effect {name!r} can depend only on other ones.")


def _check_hidden(design: Design) -> None:
    hidden = {name for name, variable in design.variables.items() if variable.is_hidden}
    if hidden & {design.exposure, *design.mediators, design.outcome}:
        raise CrosscheckError(
            "The exposure, mediators and outcome cannot be hidden. Remove that key."
        )
    for variable in design.covariates:
        others = variable.parents - hidden if variable.is_hidden else variable.parents & hidden
        if others:
            raise CrosscheckError(
                f"{variable.name!r} depends on {min(others)!r}, but only one of them is hidden. A "
                "hidden variable must be independent of the measured covariates."
            )


def _group_size(section: Section, parameters: Mapping[str, Any]) -> int | None:
    size = section.values.get("group_size")
    if isinstance(size, str):
        size = parameters[one_of("In [design], the parameter", size, parameters)]
    if size is not None and (type(size) is not int or size < 2):
        raise CrosscheckError(f"group_size must be a whole number of 2 or more, not {size!r}.")
    return size


def read_design(table: Any, parameters: Mapping[str, Any]) -> Design:
    roles = ("exposure", "mediator", "outcome")
    keys = (*roles, "control", "treated", "conditional", "group_size", "variables")
    section = Section(table, "[design]", keys)
    variables: dict[str, Equation] = {}
    for number, described in enumerate(section.list_of("variables", dict), start=1):
        variable = _equation(
            described, variables, parameters, f"variable {described.get('name', number)!r}"
        )
        if variables.setdefault(variable.name, variable) is not variable:
            raise CrosscheckError(
                f"The design has two variables named {variable.name!r}. Rename one."
            )
    a, y = (one_of(f"The {role}", section.get(role, str), variables) for role in roles[::2])
    named = section.get("mediator", (str, list))
    names = [named] if isinstance(named, str) else section.list_of("mediator", str)
    m = tuple(one_of("The mediator", name, variables) for name in names)
    if not m or not _is_rising(tuple(list(variables).index(name) for name in (a, *m, y))):
        raise CrosscheckError(
            "The design must list the exposure, then the mediator, then the outcome. Several "
            "mediators must come in the order that `mediator` gives them."
        )
    design = Design(
        variables,
        a,
        m,
        y,
        section.get("control", float, 0),
        section.get("treated", float, 1),
        section.get("conditional", bool, False),
        _group_size(section, parameters),
    )
    _check_times(design)
    _check_groups(design)
    _check_hidden(design)
    for variable in design.covariates:
        if variable.parents & {a, *m, y}:
            raise CrosscheckError(
                f"The covariate {variable.name!r} depends on the exposure, mediator or outcome, "
                "so the natural effects are not defined by this design. Make it a baseline "
                "variable."
            )
    return design
