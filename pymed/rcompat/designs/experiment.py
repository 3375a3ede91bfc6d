"""What the four experimental designs share: their table of counts, and the form of a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymed.common.numeric import Array
from pymed.rcompat.designs.result import DesignResult, table_of_bounds, table_of_estimates

TITLE = "Design-Based Causal Mediation Analysis"
ACME = ("ACME (control)", "ACME (treated)")


class Cells:
    """The rows of some columns that are coded from zero, as cells of a table of counts."""

    def __init__(self, columns: Sequence[Array], shape: tuple[int, ...]) -> None:
        self.shape, self.codes = shape, np.ravel_multi_index(tuple(columns), shape)
        self.rows = len(self.codes)

    def totals(self, rows: Any = slice(None), values: Array | None = None) -> Array:
        """The count of some rows in each cell, or the sum of their values."""
        weights = None if values is None else values[rows]
        return np.bincount(self.codes[rows], weights, int(np.prod(self.shape))).reshape(self.shape)


def bounded(description: str, bounds: Array, **values: Any) -> DesignResult:
    values = {"d0": bounds[0], "d1": bounds[1], **values}
    return DesignResult([TITLE, description], table_of_bounds(ACME, bounds), values)


def estimated(
    heading: Sequence[str], terms: Sequence[str], estimates: Array, limits: Array, **values: Any
) -> DesignResult:
    """There is one term if the effect is the same under both treatments."""
    for t, column in ((0, 0), (1, -1)):
        values |= {f"d{t}": float(estimates[column]), f"d{t}_ci": limits[:, column]}
    return DesignResult([TITLE, *heading], table_of_estimates(terms, estimates, limits), values)
