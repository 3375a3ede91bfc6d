"""Checks on the arrows that the formulas of several mediators draw."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from pymed.analyses import exposure as exposures
from pymed.common.errors import FormulaError, listed
from pymed.estimators.variable import modelled_name
from pymed.formulas.formula import Formula


def check_graph(exposure: str, mediators: Sequence[Formula], outcome: Formula) -> None:
    names = [modelled_name(formula.response, "mediator") for formula in mediators]
    for name, formula in zip(names, mediators, strict=True):
        _check_one(name, formula, names, exposure, outcome)
    parents = {
        name: [other for other in names if other in formula.predictors]
        for name, formula in zip(names, mediators, strict=True)
    }
    _check_order(parents)
    for name, formula in zip(names, mediators, strict=True):
        # An earlier mediator can bring the exposure's effect.
        if not parents[name]:
            exposures.require_term(exposure, "exposure", formula.predictors, f"mediator {name}")


def _check_one(
    name: str, formula: Formula, names: Sequence[str], exposure: str, outcome: Formula
) -> None:
    if names.count(name) > 1:
        raise FormulaError(f"The mediator {name!r} has two formulas. Give one for each mediator.")
    if name == exposure or name in outcome.responses:
        role = "exposure" if name == exposure else "outcome"
        raise FormulaError(f"{name!r} is the {role}, so it cannot be a mediator. Take it out.")
    exposures.require_term(name, "mediator", outcome.predictors, "outcome")
    exposures.forbid_terms(outcome.responses, "outcome", formula.predictors, f"mediator {name}")
    exposures.forbid_terms([name], "mediator", formula.predictors, f"mediator {name}")


def _check_order(parents: Mapping[str, Sequence[str]]) -> None:
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        raise FormulaError(
            f"The mediators' formulas form a cycle: {' > '.join(error.args[1])}. Take a mediator "
            "out of the formula of one that comes before it. If you do not know their order, take "
            "all of them out of each other's formulas, and they are treated as parallel."
        ) from None
    names = list(parents)
    for place, name in enumerate(names):
        if later := [other for other in parents[name] if names.index(other) > place]:
            raise FormulaError(
                f"The formula of {name!r} names {listed(later)}, whose own formula comes later. "
                f"List the formulas in causal order, such as {', '.join(order)}."
            )
