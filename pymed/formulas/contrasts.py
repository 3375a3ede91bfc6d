"""Codings of a factor, under R's names and statsmodels'.

No effect depends on the choice, unless a coding has fewer columns than the levels less one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymed.common.errors import FormulaError
from pymed.common.numeric import Array
from pymed.formulas import bases


class Contrast(NamedTuple):
    """A treatment contrast may name its reference `level`, or give its `position` from 0.

    A contrast of the kind "matrix" has named `columns`. `width` keeps only the first few columns.
    """

    kind: str
    level: str | float | None = None
    position: int | None = None
    columns: tuple[tuple[str, tuple[float, ...]], ...] = ()
    width: int | None = None


def _polynomial(levels: Array, column: int) -> Array:
    scores = levels.astype(float)
    return bases.polynomial(scores, column + 1).apply(scores)[:, -1]


# Each gives one column of its matrix, from the levels' positions (Venables and Ripley 2002, 6.2).
CODINGS: dict[str, Callable[[Array, int], Array]] = {
    "sum": lambda levels, column: 1.0 * (levels == column) - (levels == levels[-1]),
    "helmert": lambda levels, column: (column + 1.0) * (levels == column + 1) - (levels <= column),
    "diff": lambda levels, column: (column + 1) / len(levels) - (levels <= column),
    "poly": _polynomial,
}


def contrast_named(name: str, options: dict[str, Any]) -> Contrast | None:
    """From a name such as contr.sum or Treatment, and the arguments that came with it."""
    is_from_r = name.startswith("contr.") or name.islower()
    kind = name.removeprefix("contr.").casefold().replace("sdif", "diff")
    # R's functions may be told the number of levels, which the data give anyway.
    options = {key: value for key, value in options.items() if not (is_from_r and key in ("", "n"))}
    if not options:
        if kind == "sas":
            return Contrast("treatment", position=-1)
        return Contrast(kind) if kind in (*CODINGS, "treatment") else None
    (key, value), *others = options.items()
    if kind != "treatment" or others or key not in ("", "reference", "base"):
        return None
    if isinstance(value, str):
        return Contrast(kind, level=value)
    if key == "base":
        return Contrast(kind, position=int(value) - 1)
    return Contrast(kind, level=value, position=int(value))


def own_columns(contrast: Contrast, name: str, levels: int) -> dict[str, Array]:
    """The user's matrix for the factor `name`, by the suffix of each column's coefficient."""
    if any(len(values) != levels for _, values in contrast.columns):
        raise FormulaError(
            f"{name} has {levels} levels in the rows used, so each column of its contrasts needs "
            f"{levels} numbers."
        )
    width = contrast.width or levels - 1
    if not 1 <= width <= min(len(contrast.columns), levels - 1):
        raise FormulaError(
            f"{name} has {levels} levels and {len(contrast.columns)} columns of contrasts. Give "
            f"{levels - 1} columns, or say how many to use, as in C(x, c(1, 2, 5), 1)."
        )
    return {suffix: np.array(values) for suffix, values in contrast.columns[:width]}
