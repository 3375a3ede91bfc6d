"""Multiple imputation by chained equations (van Buuren 2018, chapter 4)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from pymed.common.errors import DataError, PymedError
from pymed.common.numeric import Array
from pymed.data.columns import Column, Factor, Table, as_factor, is_missing, two_values
from pymed.formulas.design import Design
from pymed.formulas.evaluation import Evaluator
from pymed.formulas.expression import Node, names_in
from pymed.formulas.formula import Formula, parse_formula
from pymed.models.family import Response
from pymed.models.model import Model
from pymed.models.registry import choose_family

_DONORS = 5
_RESIDUAL_DONORS = 50
# The share of rows with one value at which a column counts as heaped, as at zero.
_HEAP = 0.1
_ROWS_PER_COLUMN = 5


class Imputer:
    """Numbers are imputed from rows with a similar prediction; categories by a logistic model.

    Every column predicts every other. The first formula is the outcome's: its interactions and
    transformed terms are carried into the imputation models, so that imputing cannot dilute them.
    """

    def __init__(self, table: Table, formulas: Sequence[Formula], exposure: str) -> None:
        self.table, self.exposure = table, exposure
        self.outcome = formulas[0].responses[0]
        self.terms = list(dict.fromkeys(term for formula in formulas for term in formula.terms))
        self.missing = {name: is_missing(x) for name, x in table.items() if is_missing(x).any()}
        self.rows = len(table[exposure])
        for name, column in table.items():
            if isinstance(column, Factor) and column.doubt and name in self.missing:
                raise DataError(column.doubt)
            if (~is_missing(column)).sum() < _DONORS:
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
                return _by_category(factor, x, missing, generator)
            except PymedError:
                # Sparse or separated categories have no logistic fit, and matching needs none.
                column = factor.codes.astype(float)
        is_heaped = np.unique(column[~missing], return_counts=True)[1].max() > max(
            1, _HEAP * (~missing).sum()
        )
        return (_by_matching if is_heaped else _by_residual)(column, x, missing, generator)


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
            products = (
                products - np.outer(products[index], products[index]) / products[index, index]
            )
    return x[:, kept]


def _by_matching(y: Array, x: Array, missing: Array, generator: np.random.Generator) -> Array:
    """Predictive mean matching of type 1, with a posterior draw of the coefficients."""
    x, observed = np.column_stack([np.ones(len(x)), x]), np.flatnonzero(~missing)
    basis, root = np.linalg.qr(x[observed])
    rotated = basis.T @ y[observed]
    fitted = basis @ rotated
    variance = ((y[observed] - fitted) ** 2).sum() / generator.chisquare(len(observed) - len(root))
    drawn = rotated + np.sqrt(variance) * generator.normal(size=len(root))
    wanted = x[missing] @ linalg.solve_triangular(root, drawn)
    # Noise far below the gaps breaks ties, so that equal predictions share all their donors.
    jitter = 1e-7 * (fitted.std() or 1.0)
    fitted = fitted + jitter * generator.normal(size=len(fitted))
    order = np.argsort(fitted)
    ordered = fitted[order]
    start = np.clip(np.searchsorted(ordered, wanted) - _DONORS, 0, max(len(order) - 2 * _DONORS, 0))
    window = start[:, None] + np.arange(min(2 * _DONORS, len(order)))
    nearest = np.argsort(np.abs(ordered[window] - wanted[:, None]), axis=1)
    each = np.arange(len(wanted))
    chosen = ordered[window[each, nearest[each, generator.integers(_DONORS, size=len(wanted))]]]
    low, high = (np.searchsorted(ordered, chosen + side * 10 * jitter) for side in (-1, 1))
    return observed[order[generator.integers(low, np.maximum(high, low + 1))]]


def _by_residual(y: Array, x: Array, missing: Array, generator: np.random.Generator) -> Array:
    """The observed value nearest to a prediction plus a nearby row's residual.

    These are Schenker and Taylor's (1996) local residual draws. Matching would pull rows that have
    no close donor towards the centre. One Bayesian bootstrap weights both the fit and the donors.
    """
    x, observed = np.column_stack([np.ones(len(x)), x]), np.flatnonzero(~missing)
    y, count = y[observed], len(observed)
    weights = generator.exponential(size=count)
    root = np.sqrt(weights)
    predicted = x @ np.linalg.lstsq(x[observed] * root[:, None], y * root, rcond=None)[0]
    fitted, wanted = predicted[observed], predicted[missing]
    order, reach = np.argsort(fitted), int(np.clip(count // 10, _DONORS, _RESIDUAL_DONORS)) // 2 + 1
    # All the rows with the same prediction are donors, however many they are.
    slack = 1e-9 * fitted.std()
    low, high = (np.searchsorted(fitted[order], wanted + side * slack) for side in (-1, 1))
    middle = np.clip((low + high) // 2, reach, max(count - reach, reach))
    low, high = np.minimum(low, middle - reach), np.maximum(high, middle + reach).clip(max=count)
    below = np.append(0.0, np.cumsum(weights[order]))
    places = np.searchsorted(below, generator.uniform(below[low], below[high]), "right") - 1
    residuals = (y - fitted)[order[places.clip(max=count - 1)]]
    targets = wanted + residuals * np.sqrt(count / (count - x.shape[1]))
    rising = np.argsort(y)
    return observed[rising[np.searchsorted((y[rising][1:] + y[rising][:-1]) / 2, targets)]]


def _by_category(factor: Factor, x: Array, missing: Array, generator: np.random.Generator) -> Array:
    observed = np.flatnonzero(~missing)
    present = replace(factor[observed].without_unused(), doubt="")
    table: Table = {f"x{index}": values[observed] for index, values in enumerate(x.T)}
    formula = parse_formula("y ~ " + " + ".join(["1", *table]))
    design = Design(formula, {"y": present, **table})
    family = choose_family("family", None, present)
    response = Response(present.codes.astype(float), present.levels)
    try:
        model = Model("imputation", design, family, response)
    except PymedError:
        if family.kind != "binary":
            raise
        model = Model("imputation", design, family, response, firth=True)
    noise = np.linalg.cholesky(model.bread) @ generator.normal(size=len(model.parameters))
    slopes = model.slopes_by_predictor((model.parameters + noise)[None])
    eta = slopes @ np.column_stack([np.ones(missing.sum()), x[missing]]).T
    below = np.cumsum(np.maximum(family.probabilities(eta), 0)[:, 0], axis=0)
    codes = (generator.random(missing.sum()) * below[-1] > below).sum(axis=0)
    return observed[np.unique(present.codes, return_index=True)[1][codes]]
