"""Tables laid out as R prints them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymed.common.numeric import Array
from pymed.results.text import Printable, aligned, p_value

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"


def in_common(values: Array, digits: int = 5) -> list[str]:
    """With the decimals that the smallest value needs."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = (
        int(np.clip(digits - 1 - np.floor(np.log10(sizes.min())), 0, 12)) if len(sizes) else 0
    )
    return [f"{value:.{decimals}f}" for value in values]


def with_stars(
    names: Sequence[str],
    columns: Mapping[str, list[str]],
    heading: str,
    p: Array,
    draws: int | None = None,
) -> str:
    bounds = np.maximum(p, 1 / draws if draws else 0.0)
    stars = [next((mark for limit, mark in _STARS if value <= limit), "") for value in bounds]
    shown = [p_value(value, draws) for value in p]
    lines = aligned({"": list(names), **columns, heading: shown, " ": stars}, left=("", " "))
    return "\n".join([*lines, "---", _LEGEND] if any(stars) else lines)


def coefficient_table(
    names: Sequence[str],
    estimates: Array,
    errors: Array,
    p: Array,
    letter: str = "z",
    null: Any = 0.0,
) -> str:
    shown = in_common(np.concatenate([estimates, errors]), 4)
    columns = {"Estimate": shown[: len(names)], "Std. Error": shown[len(names) :]}
    columns[f"{letter} value"] = [f"{value:.3f}" for value in (estimates - null) / errors]
    return with_stars(names, columns, f"Pr(>|{letter}|)", p)


def page(*parts: str) -> Printable:
    return Printable("\n".join(parts))


class Parts(ABC):
    """An R list: its components are attributes, and it prints as its summary."""

    _values: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["_values"][name]
        except KeyError:
            raise AttributeError(f"This result has no {name!r}. dir() lists its parts.") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    @abstractmethod
    def summary(self) -> str: ...

    def __repr__(self) -> str:
        return str(self.summary())
