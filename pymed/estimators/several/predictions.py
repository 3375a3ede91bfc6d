"""Linear predictors where some mediators take a value for each point, replicate and row."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymed.common.numeric import Array
from pymed.data.columns import Column, Factor, constant
from pymed.estimators.counterfactual import Predicted, Setting
from pymed.formulas.design import Part
from pymed.formulas.expression import Node, names_in

# Some mediators' values (point, batch, row), as numbers or as a factor's codes.
Drawn = Mapping[str, Array]


class AtPoints:
    """The predictors are (predictor, point, batch, row). An axis may have length 1."""

    def __init__(self, predicted: Predicted, drawn: Drawn) -> None:
        self._predicted, self._predictor = predicted, predicted.predictor
        read = self._predictor.design.formula.predictors
        self._drawn = {name: values for name, values in drawn.items() if name in read}
        self._components = [component[:, None] for component in predicted.components]
        self._known: dict[tuple[Node, Setting], dict[Part | None, Array]] = {}

    def eta(self, setting: Setting) -> Array:
        multipliers, offset = self._multipliers(setting)
        terms = zip(self._components[1:], multipliers[1:], strict=True)
        return total([self._components[0], offset, *(slope * x for slope, x in terms if x.any())])

    def change(self, low: Setting, high: Setting) -> Array:
        """eta(high) - eta(low), without the terms that would cancel."""
        (at_low, low_offset), (at_high, high_offset) = map(self._multipliers, (low, high))
        changes = [np.zeros((1, 1, 1, 1)), high_offset - low_offset]
        for component, before, after in zip(self._components, at_low, at_high, strict=True):
            if (before != after).any():
                changes.append(component * (after - before))
        return total(changes)

    def _multipliers(self, setting: Setting) -> tuple[list[Array], Array]:
        predictor = self._predictor
        if not self._drawn:
            return predictor.multipliers(setting, self._predicted.rows)
        products = []
        for group in predictor.groups:
            products.append(np.ones(1))
            for part in group.parts:
                products[-1] = products[-1] * self._values(part.variable, setting)[part]
        offsets = [node for node in predictor.design.formula.offsets if node in predictor.variables]
        return products, total([np.zeros(1), *(self._values(x, setting)[None] for x in offsets)])

    def _values(self, variable: Node, setting: Setting) -> dict[Part | None, Array]:
        """Each part of a variable. None stands for the variable itself, if it is an offset."""
        names, design = names_in(variable), self._predictor.design
        key = (variable, tuple(pair for pair in setting if pair[0] in names))
        if key in self._known:
            return self._known[key]
        arrays = np.broadcast_arrays(*(self._raw(name, dict(setting)) for name in names))
        table = {name: self._column(name, x.ravel()) for name, x in zip(names, arrays, strict=True)}
        parts = [
            p for group in self._predictor.groups for p in group.parts if p.variable == variable
        ]
        flat: dict[Part | None, Array] = {}
        flat.update(design.part_values(parts, table).items())
        if variable in design.formula.offsets:
            flat[None] = design.evaluator.numbers(variable, table)
        shape = arrays[0].shape
        self._known[key] = {part: 1.0 * values.reshape(shape) for part, values in flat.items()}
        return self._known[key]

    def _raw(self, name: str, setting: Mapping[str, object]) -> Array:
        if name in self._drawn:
            return self._drawn[name]
        column = self._predictor.table[name]
        if name in setting:
            column = constant(column, setting[name])
        elif len(column) > 1:
            column = column[self._predicted.rows]
        return column.codes if isinstance(column, Factor) else column

    def _column(self, name: str, raw: Array) -> Column:
        column = self._predictor.table[name]
        return replace(column, codes=raw) if isinstance(column, Factor) else raw


def total(terms: list[Array]) -> Array:
    """The small terms are added first, so that each large one costs a single pass."""
    first, *others = sorted(terms, key=np.size)
    return sum(others, first)
