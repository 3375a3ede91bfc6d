"""Python calls as text. Users' text reaches it only through repr."""

from typing import Any

_DEFAULTS = {
    "boot": False,
    "boot_ci_type": "perc",
    "conf_level": 0.95,
    "control_value": 0,
    "treat_value": 1,
    "eps": 2.0**-26,
    "nMed": 1,
}


class Code(str):
    def __repr__(self) -> str:
        return str(self)


def call_of(function: str, *arguments: Any, **options: Any) -> Code:
    kept = {
        key: value
        for key, value in options.items()
        if value is not None and (key, value) not in _DEFAULTS.items()
    }
    parts = [*map(repr, arguments), *(f"{key}={value!r}" for key, value in kept.items())]
    return laid_out(function, parts, 84)


def laid_out(function: str, parts: list[str], width: int, last_comma: bool = True) -> Code:
    """On one line if it fits, and otherwise with an argument to a line."""
    line = f"{function}({', '.join(parts)})"
    if len(line) <= width and "\n" not in line:
        return Code(line)
    lines = ",\n".join("    " + part.replace("\n", "\n    ") for part in parts)
    return Code(f"{function}(\n{lines}{',' * last_comma}\n)")
