"""From cells to typed columns: missing values, numbers in either convention, and answers."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import DataError
from pymed.data.files.codes import MissingCodes
from pymed.data.files.tidying import tidy_text

_MISSING = {"", "NA", ".", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "#NULL!", "<NA>"}
# These could be labels, so they count only among numbers and answers.
_MISSING_AMONG_NUMBERS = re.compile(r"(?i)na|n/a|n\.a\.|nan|null|\.[a-z]")
_ANSWERS = ({"yes", "no"}, {"y", "n"})
_TRUTHS = ({"true": True, "false": False}, {"t": True, "f": False})


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups} '][0-9]{{3}})+)"
    number = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+\u2212]?(?:{number}|[iI]nf)")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class _Distinct:
    """A column as codes into its distinct cells, with None for a missing one."""

    name: str
    codes: Any
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        return [
            x for x in self.cells if isinstance(x, str) and not _MISSING_AMONG_NUMBERS.fullmatch(x)
        ]

    def decimals(self) -> set[str]:
        """The decimal marks under which every cell is a number."""
        if not all(x is None or type(x) in (str, int, float) for x in self.cells):
            return set()
        return {
            mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, self.texts))
        }

    def expanded(self, values: list[Any], dtype: Any) -> "pd.Series[Any]":
        return pd.Series(pd.array(values, dtype=dtype).take(self.codes))


def _distinct(name: str, cells: Sequence[Any], missing: Collection[str]) -> _Distinct:
    def value_of(cell: Any) -> Any:
        tidied = tidy_text(cell)
        spelling = f"{tidied:.15g}" if isinstance(tidied, float) else str(tidied)
        return None if spelling in missing else tidied

    codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
    return _Distinct(name, codes, list(map(value_of, distinct)))


def _number(cell: Any, decimal: str) -> float:
    if not isinstance(cell, str):
        return np.nan if cell is None else float(cell)
    if _MISSING_AMONG_NUMBERS.fullmatch(cell):
        return np.nan
    digits = re.sub(r"[ ',]" if decimal == "." else r"[ '.]", "", cell)
    return float(digits.replace(",", ".").replace("\u2212", "-"))


def _numbers(column: _Distinct, decimal: str) -> "pd.Series[Any]":
    """Long identifiers stay whole numbers, if as floats some of them would become equal."""
    values = np.array([_number(cell, decimal) for cell in column.cells])
    digits = [str(cell) for cell in column.cells if cell is not None]
    if (np.abs(values) >= 2**53).any() and all(map(str.isdecimal, digits)):
        whole = [None if cell is None else int(cell) for cell in column.cells]
        if len(set(whole) - {None}) > pd.Series(values).nunique():
            return column.expanded(whole, object)
    return pd.Series(values[column.codes])


def _decimal_of(column: _Distinct, possible: set[str], evidence: set[str], separator: str) -> str:
    marked = [text for text in column.texts if "," in text or "." in text]
    if len(possible) == 1 or not marked:
        return max(possible)
    has_commas = any("," in text for text in marked)
    if evidence == {","} or (evidence == {"."} and not (has_commas and separator == ";")):
        return min(evidence)
    if not evidence and separator != ";" and not has_commas:
        return "."
    raise DataError(
        f"In column {column.name!r}, {marked[0]!r} could have a decimal mark or a thousands "
        "separator. Settle it with decimal='.' or decimal=','."
    )


def _words(column: _Distinct) -> "pd.Series[Any]":
    folded = [
        None if x is None or _MISSING_AMONG_NUMBERS.fullmatch(str(x)) else str(x).casefold()
        for x in column.cells
    ]
    seen = set(folded) - {None}
    for truths in _TRUTHS:
        if seen == set(truths) or seen in ({"true"}, {"false"}):
            return column.expanded([truths.get(x or "") for x in folded], "boolean")
    if any(seen <= answers for answers in _ANSWERS):
        return column.expanded(folded, object)
    return column.expanded([None if x is None else str(x) for x in column.cells], object)


def typed(
    columns: list[tuple[str, Sequence[Any]]],
    separator: str,
    decimal: str | None,
    missing: MissingCodes,
) -> pd.DataFrame:
    """A column with any stray word stays text, which an analysis then refuses by name."""
    distinct = [_distinct(name, cells, {*_MISSING, *missing.of(name)}) for name, cells in columns]
    possible = [column.decimals() & set(decimal or ".,") for column in distinct]
    evidence = {mark for marks in possible if len(marks) == 1 for mark in marks}
    series = []
    for column, marks in zip(distinct, possible, strict=True):
        if marks:
            mark = _decimal_of(column, marks, evidence, separator)
            series.append(_numbers(column, mark))
        else:
            series.append(_words(column))
    return pd.concat(series, axis=1, keys=[column.name for column in distinct])
