"""The [design] table of a study file, read with one scenario's parameters."""

import math
from collections.abc import Mapping
from typing import Any

from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import Section
from crosscheck.studies.design import FAMILIES, Design, Equation

_OWN_KEYS = {
    "linear": ("sd",),
    "categorical": ("values", "probabilities"),
    "ordinal": ("values", "thresholds"),
}


def _is_rising(numbers: tuple[float, ...]) -> bool:
    return list(numbers) == sorted(set(numbers))


def _equation(
    table: Any, earlier: Mapping[str, Equation], parameters: Mapping[str, Any], where: str
) -> Equation:
    family = one_of(f"In {where}, the family", table.get("family"), FAMILIES)
    own_keys = _OWN_KEYS.get(family.partition("_")[0], ())
    section = Section(table, where, ("name", "family", "coefficients", *own_keys))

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
    return Equation(section.get("name", str), family, coefficients, sd, values, thresholds, shares)


def read_design(table: Any, parameters: Mapping[str, Any]) -> Design:
    roles = ("exposure", "mediator", "outcome")
    section = Section(table, "[design]", (*roles, "control", "treated", "conditional", "variables"))
    variables: dict[str, Equation] = {}
    for number, described in enumerate(section.list_of("variables", dict), start=1):
        variable = _equation(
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
