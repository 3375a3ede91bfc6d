"""TOML files whose keys and values are checked as they are read."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pymed
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError

_REQUIRED: Any = object()
TYPE_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


class Section:
    """A TOML table whose keys are all known, and whose values have the right types."""

    def __init__(self, values: Any, where: str, keys: Iterable[str]) -> None:
        if not isinstance(values, dict):
            raise CrosscheckError(f"{where} must be a table, not {values!r}.")
        self.values, self.where, known = values, where, list(keys)
        for key in values:
            one_of(f"In {where}, the key", key, known)

    def get(self, key: str, kind: type | tuple[type, ...], default: Any = _REQUIRED) -> Any:
        if key not in self.values:
            if default is _REQUIRED:
                raise CrosscheckError(f"{self.where} needs the key {key!r}. Add it.")
            return default
        value, kinds = self.values[key], kind if isinstance(kind, tuple) else (kind,)
        if type(value) not in kinds and not (float in kinds and type(value) is int):
            wanted = " or ".join(TYPE_NAMES[allowed] for allowed in kinds)
            raise CrosscheckError(f"In {self.where}, {key} must be {wanted}, not {value!r}.")
        return value

    def list_of(
        self, key: str, kind: type | tuple[type, ...], default: Any = _REQUIRED
    ) -> list[Any]:
        values = self.get(key, list, default)
        return [Section({key: value}, self.where, [key]).get(key, kind) for value in values]


def check_format(version: Any, newest: int, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise CrosscheckError(f"{path} needs its format version. Start it with: format = {newest}")
    if version > newest:
        raise CrosscheckError(
            f"{path} has format {version}, from a later release. Upgrade this package."
        )


def read_toml(path: Path, newest_format: int, keys: Iterable[str]) -> Section:
    text = pymed.io.read_text(path).replace("\u00a0", " ")
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Mend that line; in a path, write / and not \\."
        if re.search(r"(?m)^\s*\w+\.\w+\s*=", text):
            hint = "Mend that line; in an argument of R's, write _ for the dot, as in treat_value."
        if any(quote in text for quote in "“”‘’"):
            hint = "An editor may have curled its quotation marks; make them straight."
        raise CrosscheckError(f"{path} is not valid TOML: {error}. {hint}") from None
    check_format(values.pop("format", None), newest_format, path)
    return Section(values, str(path), keys)
