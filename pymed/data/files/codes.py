"""The user's own codes for missing values."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymed.common.errors import OptionError, listed, suggestion
from pymed.data.frame import column_names


def _texts(codes: Any) -> list[str]:
    return [str(code) for code in (codes if pd.api.types.is_list_like(codes) else [codes])]


class MissingCodes:
    """One code or several, for every column or as a dict by column."""

    def __init__(self, given: Any) -> None:
        is_by_column = isinstance(given, Mapping)
        self._shared = [] if is_by_column or given is None else _texts(given)
        self._own = {str(k): _texts(v) for k, v in given.items()} if is_by_column else {}

    def of(self, name: object) -> list[str]:
        return self._own.get(str(name), self._shared)

    def masked(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A number matches by value, so -99 finds a cell that was written as -99.0."""
        names = column_names(frame)
        if unknown := [name for name in self._own if name not in names]:
            raise OptionError(
                f"na_values names {unknown[0]!r}, which is not a column."
                f"{suggestion(unknown[0], names)} The columns are {listed(names)}."
            )
        for index, name in enumerate(names):
            if codes := self.of(name):
                column = frame.iloc[:, index]
                spelled = pd.Series([code.replace(",", ".") for code in codes], dtype=object)
                is_code = column.isin([*codes, *pd.to_numeric(spelled, errors="coerce").dropna()])
                if is_code.any() and not pd.api.types.is_bool_dtype(column):
                    frame.isetitem(index, column.mask(is_code))
        return frame
