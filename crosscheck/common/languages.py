"""One call as R spells it, and as Python does with pymed.rcompat."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from crosscheck.common.code import Code, laid_out

WIDTH = 58


def _in_r(value: Any) -> str:
    if isinstance(value, Code):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, Mapping):
        parts = [f"{_r_name(key)} = {_in_r(item)}" for key, item in value.items()]
        return laid_out("list", parts, WIDTH, last_comma=False)
    if isinstance(value, list):
        return laid_out("c", list(map(_in_r, value)), WIDTH, last_comma=False)
    return json.dumps(value, ensure_ascii=False, default=str)


def _r_name(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z][\w.]*", key) else _in_r(key)


class Language(NamedTuple):
    """`prefix` comes before each function that rcompat shares with R."""

    is_r: bool
    prefix: str
    arrow: str
    literal: Callable[[Any], str]

    def call(self, function: str, *arguments: Any, **options: Any) -> Code:
        parts = list(map(self.literal, arguments))
        for key, value in options.items():
            if value is not None:
                start = f"{key.replace('_', '.')} = " if self.is_r else f"{key}="
                parts.append(start + self.literal(value))
        return laid_out(function, parts, WIDTH, last_comma=not self.is_r)

    def shared(self, function: str, *arguments: Any, **options: Any) -> Code:
        name = function.replace("_", ".") if self.is_r else function
        return self.call(self.prefix + name, *arguments, **options)

    def formula(self, text: str) -> str:
        return Code(text) if self.is_r else text

    def family(self, name: str | None, link: str | None) -> Code | None:
        return self.shared(name, *filter(None, [link])) if name else None


R = Language(True, "", "<-", _in_r)
PYTHON = Language(False, "r.", "=", repr)
