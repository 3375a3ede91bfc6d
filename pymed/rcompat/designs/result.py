"""What the functions of these designs return, and how it prints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.numeric import Array
from pymed.rcompat import printing
from pymed.results.text import aligned


def table_of_estimates(
    terms: Sequence[str], estimates: Any, limits: Any, **more: Any
) -> pd.DataFrame:
    """`limits` is (limit, term)."""
    columns = {"estimate": estimates, "conf_low": limits[0], "conf_high": limits[1]}
    return pd.DataFrame({"term": terms, **columns, **more})


def table_of_bounds(terms: Sequence[str], bounds: Array) -> pd.DataFrame:
    """`bounds` is (term, side). They are not confidence limits, so they have their own columns."""
    sides = {"lower_bound": bounds[:, 0], "upper_bound": bounds[:, 1]}
    return table_of_estimates(terms, np.nan, (np.nan, np.nan), **sides)


class DesignResult(printing.Parts):
    """R's list, with `_` for `.`. `heading` are the lines above its table."""

    def __init__(
        self, heading: Sequence[str], table: pd.DataFrame, values: Mapping[str, Any]
    ) -> None:
        self._heading, self._table, self._values = heading, table, dict(values)

    def tidy(self) -> pd.DataFrame:
        """The rows of the summary, as a data frame."""
        return self._table.copy()

    def summary(self) -> str:
        sizes = {"Sample Size Used": "nobs", "Simulations": "sims"}
        ending = [
            f"{text}: {self._values[name]}"
            for text, name in sizes.items()
            if self._values.get(name) is not None
        ]
        return printing.page("\n\n".join([*self._heading, *self._tables(), *ending]))

    def _headings(self) -> dict[str, str]:
        if "lower_bound" in self._table:
            return {"lower_bound": "Lower Bound", "upper_bound": "Upper Bound"}
        if self._table["conf_low"].isna().all():
            return {"estimate": "Estimate"}
        level = f"{100 * np.ravel(self._values['conf_level'])[0]:g}% CI"
        return {"estimate": "Estimate", "conf_low": f"{level} Lower", "conf_high": f"{level} Upper"}

    def _tables(self) -> list[str]:
        headings, terms = self._headings(), self._table["term"].tolist()
        numbers = self._table[list(headings)].to_numpy().T
        shown = np.reshape(printing.in_common(numbers.ravel()), numbers.shape).tolist()
        columns = dict(zip(headings.values(), shown, strict=True))
        if "p_value" not in self._table:
            return ["\n".join(aligned({"": terms, **columns}, [""]))]
        p_values = self._table["p_value"].to_numpy()
        return [printing.with_stars(terms, columns, "p-value", p_values, self._values["sims"])]
