"""Plain names for columns on their way to R, whose packages paste names into code and patterns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from crosscheck.cases.values import Values
from pymed.formulas.expression import quote_name, renamed

_SAFE = re.compile(r"\.?[A-Za-z][A-Za-z0-9._]*")
# R reads these as constants, or one of the references has a column or an argument of that name.
_TAKEN = re.compile(r"T|F|NULL|Inf|NaN|NA_\w+_|id|weights?|offset|data|subset|formula")
# The keys of an analysis that hold no column, and those whose tables have columns as their keys.
_VALUE_KEYS = re.compile(
    r"control|treated|event|\w+_value|xRef|kind|fit|step|link|method|(\w+_)?family|dist|se|type"
)
_BY_COLUMN = re.compile(r"at|cde_at|covariates(_\d)?|covLev|contrasts")


class Aliases:
    """Columns whose names R may mishandle get others, and the answer gets the first ones back."""

    def __init__(self, columns: Iterable[Any]) -> None:
        names = list(map(str, columns))
        stem = "column"
        while any(stem in name for name in names):
            stem += "z"
        awkward = [name for name in names if not _is_safe(name)]
        self._aliases = {name: f"{stem}_{place}_" for place, name in enumerate(awkward)}
        # A natural effect model names the copies of its exposure by a last digit.
        copies = {
            name + digit: alias + digit
            for name, alias in self._aliases.items()
            for digit in "01"
            if name + digit not in names
        }
        self._in_formulas = copies | self._aliases
        self._pattern = re.compile(rf"{stem}_\d+_")

    def in_data(self, data: pd.DataFrame) -> pd.DataFrame:
        return data.rename(columns=lambda name: self._aliases.get(str(name), name))

    def in_table(self, table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self._in_value(key, value) for key, value in table.items()}

    def _in_value(self, key: str, value: Any) -> Any:
        if isinstance(value, Mapping) and _BY_COLUMN.fullmatch(key):
            return {self._in_text(name): own for name, own in value.items()}
        # Where covariates are not a table of values, they are names or terms.
        if _VALUE_KEYS.fullmatch(key) or (_BY_COLUMN.fullmatch(key) and key != "covariates"):
            return value
        if isinstance(value, Mapping):
            return self.in_table(value)
        if isinstance(value, list):
            return [self._in_value(key, item) for item in value]
        if key == "replicate_weights" and (numbered := self._numbered(value)):
            return numbered
        return self._in_text(value) if isinstance(value, str) else value

    def _in_text(self, text: str) -> str:
        """A column's name, or a term or formula."""
        return self._aliases.get(text) or renamed(text, self._in_formulas)

    def _numbered(self, stem: Any) -> list[str]:
        """The aliases of columns that are given by what comes before the number in each."""
        pattern = re.compile(rf"{re.escape(str(stem))}\d+")
        return [alias for name, alias in self._aliases.items() if pattern.fullmatch(name)]

    def restored(self, text: str) -> str:
        names = {alias: name.replace("`", "") for name, alias in self._aliases.items()}
        return self._pattern.sub(lambda match: names.get(match[0], match[0]), text)

    def restored_values(self, values: Values) -> Values:
        if not self._aliases:
            return values
        return {(stage, self.restored(name)): value for (stage, name), value in values.items()}


def _is_safe(name: str) -> bool:
    return bool(_SAFE.fullmatch(name)) and quote_name(name) == name and not _TAKEN.fullmatch(name)
