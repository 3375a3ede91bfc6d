"""A model's linear predictors when some variables are set to counterfactual values."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymed.common.errors import OptionError
from pymed.common.numeric import Array, sums_over_rows
from pymed.data.columns import constant
from pymed.formulas.design import Part
from pymed.formulas.expression import Node, deparse, names_in
from pymed.models.family import Regression

Setting = tuple[tuple[str, Any], ...]
Curve = Callable[[Array], Array]
# The exponentials of two such numbers can be multiplied without overflow.
_SAFE_EXPONENT = 300


@dataclass(frozen=True, eq=False)
class Nodes:
    """Many values of one variable in a setting. They take the rows' place, in `probed` ones."""

    values: Array


@dataclass(frozen=True)
class Group:
    """Design columns that share their varying `parts`. `rest` is what multiplies those parts.

    `rest` is (column, row), with one row if it is the same in all.
    """

    parts: tuple[Part, ...]
    columns: list[int]
    rest: Array


def on_rows(values: Array, rows: slice) -> Array:
    return values if values.shape[-1] == 1 else values[..., rows]


class Predictor:
    """Splits a design so that its one large product serves every counterfactual setting.

    `at` fixes covariates. With `mean_weights`, the other design columns are set to their means.
    """

    def __init__(
        self,
        model: Regression,
        varying: Collection[str],
        at: Mapping[str, Any],
        mean_weights: Array | None = None,
    ) -> None:
        self.model, self.varying = model, set(varying)
        design = self.design = model.design
        fixed = {
            name: constant(design.table[name], value)
            for name, value in at.items()
            if name in design.table
        }
        self.table = {**design.table, **fixed}
        self._mean_weights = mean_weights
        nodes = (*design.formula.variables, *design.formula.offsets)
        self.variables = [node for node in nodes if self._varies(node)]
        mixed = [node for node in self.variables if set(names_in(node)) - self.varying - set(at)]
        if mixed and mean_weights is not None:
            raise OptionError(
                f"{deparse(mixed[0])} mixes a covariate with the exposure or mediator, so it has "
                "no mean of its own. Write it as an interaction with ':', or fix it with at=."
            )
        self.is_mixed = bool(mixed)
        self._read = {name for node in self.variables for name in names_in(node)}
        members: dict[tuple[Part, ...], list[int]] = {(): []}
        for index, column in enumerate(design.columns):
            parts = tuple(part for part in column.parts if self._varies(part.variable))
            members.setdefault(parts, []).append(index)
        self.groups = [
            Group(parts, columns, self._rest(columns)) for parts, columns in members.items()
        ]
        steady = [node for node in design.formula.offsets if not self._varies(node)]
        self.offset = self._settled(self._sum(steady, self.table)) if steady else None
        self._known: dict[Setting, tuple[list[Array], Array]] = {}

    def _varies(self, node: Node) -> bool:
        return not self.varying.isdisjoint(names_in(node))

    def _sum(self, offsets: list[Node], table: Mapping[str, Any]) -> Array:
        return sum((self.design.evaluator.numbers(node, table) for node in offsets), np.zeros(1))

    def _settled(self, values: Array) -> Array:
        if self._mean_weights is None or values.shape[-1] == 1:
            return values
        return (values @ self._mean_weights / self._mean_weights.sum())[..., None]

    def _rest(self, columns: list[int]) -> Array:
        parts = [
            [part for part in self.design.columns[index].parts if not self._varies(part.variable)]
            for index in columns
        ]
        values = self.design.part_values(
            [part for column_parts in parts for part in column_parts], self.table
        )
        rest = np.ones((len(columns), max(map(len, values.values()), default=1)))
        for row, column_parts in zip(rest, parts, strict=True):
            for part in column_parts:
                row *= values[part]
        return self._settled(rest)

    @property
    def varies_by_row(self) -> bool:
        return self.is_mixed or bool(self.row_columns)

    @property
    def row_columns(self) -> list[Array]:
        """All that differs by row, unless the predictor `is_mixed`."""
        arrays = [group.rest for group in self.groups]
        if self.offset is not None:
            arrays.append(self.offset[None])
        return [column for array in arrays if array.shape[-1] > 1 for column in array]

    def on_other_rows(self, replaced: Callable[[Array], Array]) -> "Predictor":
        """The same, with each of the `row_columns` replaced."""

        def moved(columns: Array) -> Array:
            return columns if columns.shape[-1] == 1 else np.array(list(map(replaced, columns)))

        other = copy.copy(self)
        other.groups = [replace(group, rest=moved(group.rest)) for group in self.groups]
        other.offset = None if self.offset is None else moved(self.offset[None])[0]
        return other

    @property
    def has_one_row_part(self) -> bool:
        """Whether rows differ by one number, which every setting and every predictor shares."""
        family = self.model.family
        has_own_slopes = family.kind == "nominal" or (
            family.kind == "ordinal" and family.can_be_invalid
        )
        only_shifts = all(group.rest.shape[1] == 1 for group in self.groups[1:])
        return only_shifts and not (has_own_slopes or self.is_mixed)

    def multipliers(self, setting: Setting, rows: slice) -> tuple[list[Array], Array]:
        """Each group's varying parts multiplied out, and any offset that varies."""
        if setting in self._known:
            return self._known[setting]
        table = {name: self.table[name] for name in self._read}
        table = {name: x if len(x) == 1 else x[rows] for name, x in table.items()}
        table |= {
            name: value.values if isinstance(value, Nodes) else constant(self.table[name], value)
            for name, value in setting
            if name in table
        }
        values = self.design.part_values([p for group in self.groups for p in group.parts], table)
        products = []
        for group in self.groups:
            products.append(np.ones(1))
            for part in group.parts:
                products[-1] = products[-1] * values[part]
        offsets = [node for node in self.design.formula.offsets if self._varies(node)]
        multipliers = products, self._sum(offsets, table)
        if not self.is_mixed and not any(isinstance(value, Nodes) for _, value in setting):
            self._known[setting] = multipliers
        return multipliers

    def predict(
        self, parameters: Array, rows: Any = slice(None), weights: Array | None = None
    ) -> "Predicted":
        """With `weights` (batch or 1, row), the rows are replaced by their weighted mean."""

        def times(slopes: Array, rest: Array) -> Array:
            if weights is None or rest.shape[-1] == 1:
                return slopes @ on_rows(rest, rows)
            sums = sums_over_rows(weights, np.vstack([rest, np.ones(rest.shape[1])]))
            return (slopes * (sums[:, :-1] / sums[:, -1:])).sum(axis=-1, keepdims=True)

        slopes = self.model.slopes_by_predictor(parameters)
        components = [times(slopes[:, :, group.columns], group.rest) for group in self.groups]
        if self.offset is not None:
            components[0] = components[0] + times(np.ones((1, 1, 1)), self.offset[None])
        dispersion = parameters[:, -1:] if self.model.family.dispersion else np.zeros((1, 1))
        return Predicted(self, components, dispersion, rows)


class Predicted:
    """A predictor at a batch of parameters, on some rows. `dispersion` is (batch, 1), logged.

    `components` holds each group's coefficients times its rest: (predictor, batch, row).
    """

    def __init__(
        self, predictor: Predictor, components: list[Array], dispersion: Array, rows: Any
    ) -> None:
        self.predictor, self.components = predictor, components
        self.dispersion, self.rows = dispersion, rows
        # The exponential of the rows' own part, or for a binary logit its inverse.
        self._odds: Array | None = None

    @property
    def row_count(self) -> int:
        """1 if the rows do not differ."""
        return max(component.shape[-1] for component in self.components)

    @property
    def row_part(self) -> Array:
        """That number (batch, row), if the predictor `has_one_row_part`."""
        return self.components[0][0]

    def with_row_part(self, values: Array) -> "Predicted":
        """The same for other rows, which have these values (batch, row) of it."""
        own, *others = self.components
        thresholds = own[:, :, :1] - own[:1, :, :1]
        return Predicted(self.predictor, [thresholds + values, *others], self.dispersion, self.rows)

    def probed(self, replicates: Array, rows: Array) -> "Predicted":
        """A batch of one row each, from some pairs of a replicate and a row. Not if `is_mixed`."""
        components = [
            x[:, replicates % x.shape[1], rows % x.shape[2], None] for x in self.components
        ]
        dispersion = self.dispersion[replicates % len(self.dispersion)]
        return Predicted(self.predictor, components, dispersion, slice(0, 1))

    def _terms(self, setting: Setting) -> tuple[list[Array], Array]:
        """The terms that differ by row, and the sum of those that do not."""
        multipliers, offset = self.predictor.multipliers(setting, self.rows)
        terms = [self.components[0], offset] + [
            component * multiplier
            for component, multiplier in zip(self.components[1:], multipliers[1:], strict=True)
            if multiplier.any()
        ]
        shared = sum((term for term in terms if term.shape[-1] == 1), np.zeros((1, 1, 1)))
        return [term for term in terms if term.shape[-1] > 1], shared

    def eta(self, setting: Setting) -> Array:
        by_row, shared = self._terms(setting)
        return sum(by_row, shared)

    def slope(self, low: Setting, high: Setting) -> Array:
        """eta(high) - eta(low), without the terms that would cancel."""
        at_low, _ = self.predictor.multipliers(low, self.rows)
        at_high, _ = self.predictor.multipliers(high, self.rows)
        change = np.zeros((1, 1, 1))
        for component, before, after in zip(self.components, at_low, at_high, strict=True):
            if (before != after).any():
                change = change + component * (after - before)
        return change

    def _shifts_odds(self, setting: Setting) -> Array | None:
        """exp(shift), where a setting only shifts the rows' own part, whose `_odds` are shared."""
        by_row, shared = self._terms(setting)
        only_shifts = len(by_row) == 1 and by_row[0] is self.components[0]
        if not only_shifts or np.iscomplexobj(shared) or np.iscomplexobj(by_row[0]):
            return None
        return np.exp(shared) if np.abs(shared).max() < _SAFE_EXPONENT else None

    def _from_shared_odds(self, setting: Setting, is_nominal: bool) -> Array | None:
        factor = self._shifts_odds(setting)
        if factor is None:
            return None
        own = self.components[0]
        if self._odds is None:
            if is_nominal and not own.max() < _SAFE_EXPONENT:
                return None
            self._odds = np.exp(own if is_nominal else -own)
        if not is_nominal:
            total = self._odds + factor
            return np.divide(factor, total, out=total)
        odds = self._odds * factor
        total = odds.sum(axis=0)
        total += 1.0
        odds *= np.divide(1.0, total, out=total)
        return odds

    def mean(self, setting: Setting, curve: Curve | None = None) -> Array:
        """The family's mean, or another curve of the predictors."""
        family = self.predictor.model.family
        if curve is None and family.link.name == "logit":
            quick = self._from_shared_odds(setting, family.kind == "nominal")
            if quick is not None:
                return quick
        eta = self.eta(setting)
        return curve(eta) if curve else family.mean_given(eta, self.dispersion)
