"""Multiple imputation by chained equations (van Buuren 2018, chapter 4)."""

from collections.abc import Sequence

import numpy as np

from pymed.common.errors import DataError, PymedError
from pymed.common.numeric import Array
from pymed.data.columns import Column, Factor, Table, as_factor, is_missing, two_values
from pymed.formulas.evaluation import Evaluator
from pymed.formulas.expression import Node, names_in
from pymed.formulas.formula import Formula
from pymed.inference.donors import (
    DONORS,
    by_category,
    by_matching,
    by_residual,
)

# The share of rows with one value at which a column counts as heaped, as at zero.
_HEAP = 0.1
_ROWS_PER_COLUMN = 5


class Imputer:
    """Numbers are imputed from rows with a similar prediction; categories by a logistic model.

    Every column predicts every other. The first formula is the outcome's: its interactions and
    transformed terms are carried into the imputation models, so that imputing cannot dilute them.
    `outcome` holds columns that stand for the outcome's own, which must then be complete.
    """

    def __init__(
        self, table: Table, formulas: Sequence[Formula], exposure: str, outcome: Array | None = None
    ) -> None:
        self.table, self.exposure = table, exposure
        self.outcome = formulas[0].responses[0]
        self._outcome_columns, self._stand_in = formulas[0].responses, outcome
        self.terms = list(dict.fromkeys(term for formula in formulas for term in formula.terms))
        self.missing = {name: is_missing(x) for name, x in table.items() if is_missing(x).any()}
        self.rows = len(table[exposure])
        for name, column in table.items():
            if isinstance(column, Factor) and column.doubt and name in self.missing:
                raise DataError(column.doubt)
            if (~is_missing(column)).sum() < DONORS:
                raise DataError(f"{name!r} has too few values to impute from. Leave it out.")
            if isinstance(column, Factor) and len(column.levels) > max(20, self.rows / 2):
                raise DataError(
                    f"{name!r} looks like an identifier. Leave it out of the imputation."
                )
        self.interacts = any(
            len(names := _names(term)) > 1 and exposure in names for term in self.terms
        )

    def completed(self, generator: np.random.Generator, iterations: int) -> Table:
        table = dict(self.table)
        for name, missing in self.missing.items():
            donors = generator.choice(np.flatnonzero(~missing), missing.sum())
            table[name] = _filled(table[name], missing, donors)
        # With one incomplete column, nothing changes from one round to the next.
        for _ in range(iterations if len(self.missing) > 1 else 1):
            for name, missing in self.missing.items():
                table[name] = _filled(table[name], missing, self._donors(table, name, generator))
        return table

    def _predictors(self, table: Table, target: str) -> Array:
        evaluator = Evaluator()
        main = {name: _coded(column) for name, column in table.items() if name != target}
        if self._stand_in is not None:
            main = {name: x for name, x in main.items() if name not in self._outcome_columns}
            main[self.outcome] = self._stand_in
        blocks = list(main.values())
        for term in self.terms:
            others = [node for node in term if target not in names_in(node)]
            coded = [_coded(evaluator.column(node, table)) for node in others]
            if coded and len(others) == len(term):
                blocks.append(_products(coded))
            elif coded and target != self.outcome:
                # If the target's effect depends on x, then what the outcome says of it does too.
                blocks.append(_products([*coded, main[self.outcome]]))
        if self.interacts and target != self.exposure:
            crossed = _products([main[self.exposure], np.hstack(list(main.values()))])
            observed = self.rows - self.missing[target].sum()
            if 2 * _ROWS_PER_COLUMN * crossed.shape[1] < observed:
                blocks.append(crossed)
        return _independent(np.hstack(blocks), ~self.missing[target])

    def _donors(self, table: Table, name: str, generator: np.random.Generator) -> Array:
        """For each missing value, a row whose observed value is to stand for it."""
        column, missing = table[name], self.missing[name]
        x = self._predictors(table, name)
        if isinstance(column, Factor) or two_values(column):
            factor = as_factor(column)
            try:
                return by_category(factor, x, missing, generator)
            except PymedError:
                # Sparse or separated categories have no logistic fit, and matching needs none.
                column = factor.codes.astype(float)
        _, counts = np.unique(column[~missing], return_counts=True)
        is_heaped = counts.max() > max(1, _HEAP * counts.sum())
        choose_donors = by_matching if is_heaped else by_residual
        return choose_donors(column, x, missing, generator)


def _names(term: Sequence[Node]) -> set[str]:
    return {name for node in term for name in names_in(node)}


def _filled(column: Column, missing: Array, donors: Array) -> Column:
    rows = np.arange(len(column))
    rows[missing] = donors
    return column[rows]


def _coded(column: Column) -> Array:
    if isinstance(column, Factor):
        return (column.codes[:, None] == np.arange(1, len(column.levels))).astype(float)
    return np.nan_to_num(column.reshape(len(column), -1), posinf=0.0, neginf=0.0)


def _products(blocks: list[Array]) -> Array:
    product = blocks[0]
    for block in blocks[1:]:
        product = (product[:, :, None] * block[:, None, :]).reshape(len(block), -1)
    return product


def _independent(x: Array, observed: Array) -> Array:
    """Standardised columns, without those that earlier ones determine among the observed rows."""
    spread = x[observed].std(axis=0)
    x = (x - x[observed].mean(axis=0))[:, spread > 0] / spread[spread > 0]
    kept = np.zeros(x.shape[1], dtype=bool)
    products = x[observed].T @ x[observed] / observed.sum()
    for index in range(len(kept)):
        if products[index, index] > 1e-8 and kept.sum() < observed.sum() - 3:
            kept[index] = True
            explained = np.outer(products[index], products[index]) / products[index, index]
            products = products - explained
    return x[:, kept]
