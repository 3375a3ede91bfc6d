"""A model's contrasts in a case. rcompat takes them in the formula, and R beside it.

A factor's contrast is the name of one of R's, or a table. The table has that `name`, or `columns`
of numbers under their names, and may say how R was told: `set_by` "options" or "argument".
"""

import re
from collections.abc import Mapping
from typing import Any

from crosscheck.cases.values import Values
from crosscheck.common.checks import one_of
from crosscheck.common.code import Code
from crosscheck.common.toml import Section
from pymed.formulas.expression import (
    Parser,
    deparse,
    quote_name,
    renamed,
    without_quotes,
)

Contrasts = Mapping[str, Any] | None

_NAMES = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")
_SETTERS = ("attribute", "argument", "options")
_MARK = "factor.to.be.coded"


def _as_table(contrast: Any) -> Mapping[str, Any]:
    return contrast if isinstance(contrast, Mapping) else {"name": contrast}


def check_contrasts(contrasts: Contrasts) -> None:
    for factor, contrast in (contrasts or {}).items():
        where = f"contrast of {factor!r}"
        table = Section(dict(_as_table(contrast)), f"the {where}", ("name", "columns", "set_by"))
        one_of(f"In the {where}, set_by", table.get("set_by", str, _SETTERS[0]), _SETTERS)
        columns = table.get("columns", dict, {})
        for name in columns:
            Section(columns, f"the {where}", tuple(columns)).list_of(name, (float,))
        if "name" in table.values or not columns:
            one_of(f"The {where}", table.values.get("name"), _NAMES)


def _matrix(columns: Mapping[str, list[float]]) -> str:
    """Numbers keep all their digits, because the coefficients depend on them."""
    texts = {
        name: f"c({', '.join(repr(x).removesuffix('.0') for x in values)})"
        for name, values in columns.items()
    }
    if list(texts) == [str(place + 1) for place in range(len(texts))]:
        return f"cbind({', '.join(texts.values())})"
    return f"cbind({', '.join(f'{quote_name(name)} = {text}' for name, text in texts.items())})"


def _spelling(factor: str, formula: str) -> str:
    """A factor is a column, or a term such as factor(g)."""
    return quote_name(factor) if renamed(formula, {factor: _MARK}) != formula else factor


def _coded(spelling: str, contrast: Any) -> str:
    table = _as_table(contrast)
    if "columns" not in table:
        return f"C({spelling}, {table['name']})"
    columns = table["columns"]
    is_full = len(columns) == len(next(iter(columns.values()))) - 1
    return f"C({spelling}, {_matrix(columns)}{'' if is_full else f', {len(columns)}'})"


def coded_formula(formula: str, contrasts: Contrasts) -> str:
    coded = formula
    # A term goes first, because it may hold a column that has contrasts too.
    for factor in sorted(contrasts or {}, key=len, reverse=True):
        marked = renamed(coded, {factor: _MARK})
        if marked == coded:
            marked = re.sub(rf"(?<![\w.`]){re.escape(factor)}(?![\w.(])", _MARK, coded)
        spelling = _spelling(factor, formula)
        coded = marked.replace(_MARK, _coded(spelling, (contrasts or {})[factor]))
    return coded


def under_r_names(values: Values, formula: str, contrasts: Contrasts) -> Values:
    """From the coefficient C(race, contr.sum)1 to race1."""
    for factor in sorted(contrasts or {}, key=len):
        spelling = _spelling(factor, formula)
        term = Parser(_coded(spelling, (contrasts or {})[factor])).expression()
        coded, plain = without_quotes(deparse(term)), without_quotes(spelling)
        values = {(stage, name.replace(coded, plain)): x for (stage, name), x in values.items()}
    return values


def as_r_argument(contrasts: Contrasts) -> dict[str, Any] | None:
    tables = {factor: _as_table(contrast) for factor, contrast in (contrasts or {}).items()}
    return {
        factor: table.get("name") or Code(_matrix(table["columns"]))
        for factor, table in tables.items()
    } or None
