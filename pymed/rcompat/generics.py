"""R's generic functions, for scripts that are ported line by line."""

from typing import Any

import pandas as pd

from pymed.common.errors import OptionError


def _part(x: Any, name: str, function: str) -> Any:
    if not hasattr(x, name):
        raise OptionError(f"{function}() does not apply to a {type(x).__name__}.")
    return getattr(x, name)


def summary(object: Any) -> str:
    """The table that R prints, as text."""
    return _part(object, "summary", "summary")()


def coef(object: Any) -> "pd.Series[float]":
    return _part(object, "coefficients", "coef").copy()


def vcov(object: Any) -> pd.DataFrame:
    return _part(object, "vcov", "vcov")()


def confint(object: Any, *, level: float = 0.95, type: str = "norm") -> pd.DataFrame:
    """Limits for the result of `neModel`, `neEffdecomp` or `neLht`."""
    return _part(object, "confint", "confint")(level, type)
