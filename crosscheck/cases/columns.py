"""A case's data: exact cells, and factors with their levels in R's order."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.toml import Section


def read_verbatim(path: Path, factors: Mapping[str, Any]) -> pd.DataFrame:
    """A file that a program wrote: every cell is exact, and empty is missing unless a level."""

    def read(types: Any) -> pd.DataFrame:
        text = io.StringIO(pymed.io.read_text(path))
        return pd.read_csv(text, dtype=types, keep_default_na=False, na_values=[""])

    data, cells = read(dict.fromkeys(factors, str)), read(object)
    # Before 3.1, pandas' own parser can miss the last digit.
    for name in data.select_dtypes(float):
        data[name] = cells[name].astype(float)
    for name, spec in factors.items():
        if name in data and isinstance(spec, dict) and "" in spec.get("levels", ()):
            data[name] = data[name].fillna("")
    return data


def _loosely(value: Any) -> str:
    text = " ".join(str(value).split()).casefold()
    try:
        return repr(float(text))
    except ValueError:
        return {"t": "true", "f": "false"}.get(text, text)


def _place(value: Any, levels: list[Any], where: str) -> int:
    """The reader may have made a number or a truth value of what the levels give as text."""
    for spelling in (str, _loosely):
        matches = [
            index for index, level in enumerate(levels) if spelling(level) == spelling(value)
        ]
        if len(matches) == 1:
            return matches[0]
    raise CrosscheckError(
        f"The data have {value!r}, which is not among the levels of {where}. Add it."
    )


def as_factor(column: "pd.Series[Any]", spec: Section) -> pd.Categorical:
    levels = spec.list_of("levels", (str, float, bool))
    if len(set(levels)) < len(levels):
        raise CrosscheckError(f"{spec.where} has a level twice. Remove one.")

    codes, distinct = pd.factorize(column)
    recode = np.array([*(_place(value, levels, spec.where) for value in distinct), -1])
    return pd.Categorical.from_codes(recode[codes], levels, spec.get("ordered", bool, False))
