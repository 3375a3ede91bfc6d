"""Data that a program wrote: every cell is exact, and many cases may share the file."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

import pymed
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The [select] table. `columns` leads from each of the case's columns to the file's.

    `rows` names a column that is true in the rows to use. `complete` drops those with a gap.
    """

    columns: dict[str, str] | None = None
    rows: str | None = None
    complete: bool | None = None

    def of(self, data: pd.DataFrame) -> pd.DataFrame:
        if self.rows is not None:
            flags = data[one_of("In [select], the column of rows", self.rows, data.columns)]
            if flags.dtype != bool:
                raise CrosscheckError(
                    f"In [select], {self.rows!r} must be true or false in every row. Mend it."
                )
            data = data[flags]
        if self.columns is not None:
            stored = [one_of("In [select], the column", x, data) for x in self.columns.values()]
            data = data[stored].set_axis(list(self.columns), axis="columns")
        if self.complete:
            data = data.dropna()
        return data.reset_index(drop=True).infer_objects()


@lru_cache(maxsize=2)
def text_of(path: Path, content: bytes, encoding: str | None = None) -> str:
    """`content` is the file's bytes, so that a file which changes is read again."""
    return pymed.io.read_text(path, encoding=encoding)


@lru_cache(maxsize=2)
def _values_and_cells(text: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    exact: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "low_memory": False}
    cells = pd.read_csv(io.StringIO(text), dtype=object, **exact)
    values = pd.read_csv(io.StringIO(text), **exact)
    # Before 3.1, pandas' own parser can miss the last digit.
    numbers = {name: cells[name].astype(float) for name in values.select_dtypes(float)}
    return pd.DataFrame(dict(values.items()) | numbers), cells


def read_verbatim(path: Path, factors: Mapping[str, Any], selection: Selection) -> pd.DataFrame:
    """An empty cell is missing, unless a factor has that level."""
    values, cells = _values_and_cells(text_of(path, path.read_bytes()))
    # A file may have hundreds of columns, and a case only a few.
    wanted = {selection.rows, *(selection.columns or {}).values()}
    is_narrow = selection.columns is not None and wanted - {None} <= set(values)
    data = values[[name for name in wanted if name]].copy() if is_narrow else values.copy()
    for name, spec in factors.items():
        stored = (selection.columns or {}).get(name, name)
        if stored in data:
            is_level = isinstance(spec, dict) and "" in (
                spec.get("cells") or spec.get("levels", ())
            )
            data[stored] = cells[stored].fillna("") if is_level else cells[stored]
    return selection.of(data)
