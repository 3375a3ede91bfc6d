"""What a user's function returns, in Python or in R, as named numbers."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.cases import result_values
from crosscheck.cases.values import Values, joined
from crosscheck.common.errors import CrosscheckError

# These columns name a row even if they hold numbers. They come first in a name, in this order.
_LABELS = ("name", "effect", "scale", "contrast", "category", *result_values.PREFIXES)
# A column's stage, and what it adds to the name of its row.
_STAGES: dict[str, tuple[str, ...]] = {
    "value": ("effects",),
    "conf_low": ("limits", "low"),
    "conf_high": ("limits", "high"),
    **{column: (stage,) for column, stage in result_values.STAGE_OF_COLUMN.items()},
}
# pymed's own tables may have these, and no reference gives them.
_UNCOMPARED = ("conf_low_mc_error", "conf_high_mc_error")
_ROW_NAME = "row name"
Numbers = Iterator[tuple[tuple[str, str], Any]]


def values_of(returned: Any, who: str, stands_in: bool = False) -> Values:
    """`who` names the function in an error.

    One that `stands_in` for pymed may return a table like `Result.tidy()`, with more columns.
    """
    if isinstance(returned, pymed.Result):
        return result_values.estimates(returned)
    if type(returned).__module__.startswith("polars") and hasattr(returned, "to_dict"):
        returned = pd.DataFrame(returned.to_dict(as_series=False))
    if isinstance(returned, pd.DataFrame):
        if stands_in and "effect" in returned:
            returned = _known_columns(returned, who)
        numbers = list(_of_table(returned, who))
    elif isinstance(returned, Mapping | pd.Series):
        numbers = [(("effects", _label(name)), number) for name, number in returned.items()]
    else:
        raise CrosscheckError(
            f"{who} returned {type(returned).__name__}. It must return a mapping of names to "
            "numbers, or a data frame."
        )
    if not numbers:
        raise CrosscheckError(f"{who} returned no numbers, so there is nothing to compare.")
    (_, name), count = Counter(key for key, _ in numbers).most_common(1)[0]
    if count > 1:
        raise CrosscheckError(
            f"{who} returned {count} numbers named {name!r}. Numbers are matched by name, so give "
            "each its own. In a data frame, only columns of text name the rows, so turn a key that "
            "is a number into text."
        )
    return {key: _number(number, key[1], who) for key, number in numbers}


def _known_columns(table: pd.DataFrame, who: str) -> pd.DataFrame:
    """Other text only describes a row. Other numbers must not pass unchecked."""
    is_known = [str(name).replace(".", "_") in (*_LABELS, *_STAGES) for name in table]
    others = table.loc[:, np.logical_not(is_known)].select_dtypes("number").columns
    if unchecked := [str(name) for name in others if name not in _UNCOMPARED]:
        raise CrosscheckError(
            f"{who} returned the column {unchecked[0]!r}, for which R has no numbers. Leave it "
            f"out, or give it one of these names: {', '.join(_STAGES)}."
        )
    return table.loc[:, is_known]


def _number(value: Any, name: str, who: str) -> float:
    if isinstance(value, np.ndarray | pd.Series) and value.size == 1:
        value = value.item()
    if value is None or value is pd.NA:
        return math.nan
    if not isinstance(value, Real | np.bool_):
        raise CrosscheckError(
            f"{who} returned {type(value).__name__} for {name!r}. It must be one number."
        )
    return float(value)


def _label(value: Any) -> str:
    """Empty for a missing value, and otherwise spelled alike from Python and from R."""
    if isinstance(value, tuple):
        return joined(*map(_label, value))
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, Real) and math.isfinite(value) and value == int(float(value)):
        return str(int(float(value)))
    return "" if pd.isna(value) else joined(value)


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """An index of whole numbers with no name only counts the rows."""
    if table.index.names == [None] and pd.api.types.is_integer_dtype(table.index):
        return table
    if table.index.names == [None]:
        table = table.rename_axis(_ROW_NAME)
    return table.reset_index(allow_duplicates=True)


def _is_label(name: str, column: "pd.Series[Any]") -> bool:
    is_numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    return name in _LABELS or not (is_numeric or name in _STAGES)


def _of_table(table: pd.DataFrame, who: str) -> Numbers:
    table = _with_index_as_columns(table).infer_objects()
    # broom writes std.error where pymed writes std_error.
    spellings = {name.replace("_", "."): name for name in _STAGES}
    table = table.rename(columns=lambda name: spellings.get(name, _label(name)))
    if not table.columns.is_unique:
        raise CrosscheckError(f"{who} returned two columns of the same name. Rename one.")
    labels = sorted(name for name in table if _is_label(name, table[name]))
    labels.sort(key=lambda name: _LABELS.index(name) if name in _LABELS else len(_LABELS))
    others = [name for name in labels if name != _ROW_NAME]
    if _ROW_NAME in labels and others and not table.duplicated(others).any():
        # They add nothing, and R makes them unasked from any vector that has names.
        table, labels = table.drop(columns=_ROW_NAME), others
    # A table can give each row's stage itself, as a golden output does.
    has_stages = set(table) == {"stage", "name", "value"}
    for row in table.to_dict("records"):
        if has_stages:
            yield (row["stage"], row["name"]), row["value"]
            continue
        parts = [(result_values.PREFIXES.get(name), _label(row[name])) for name in labels]
        words = [f"{prefix} {word}" if prefix else word for prefix, word in parts if word]
        for column in (name for name in table if name not in labels):
            stage, *ending = _STAGES.get(column, ("effects", column))
            yield (stage, joined(*(words or [column] * (not ending)), *ending)), row[column]
