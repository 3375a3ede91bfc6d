"""The counterfactual means that an estimator delivers, and the order in which they come."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from pymed.common.numeric import Array

TIMELESS_SCALES = ("time_ratio", "hazard_ratio")
# Some covariates, each with one of its values.
At = tuple[tuple[str, Any], ...]


class Cell(NamedTuple):
    """E[Y(exposure, M(source))], or with `fixed` E[Y(exposure, m)]. Each field is a position."""

    exposure: int
    source: int | None = None
    fixed: int | None = None


def natural_cells(exposures: int) -> list[Cell]:
    pairs = ((a, s) for t in range(1, exposures) for a, s in ((t, 0), (0, t), (t, t)))
    return [Cell(0, 0), *(Cell(*pair) for pair in pairs)]


def controlled_cells(exposures: int, mediator_values: int) -> list[Cell]:
    return [Cell(a, fixed=m) for m in range(mediator_values) for a in range(exposures)]


@dataclass(frozen=True)
class Means:
    """Each cell holds one mean, or for a categorical outcome one per level after the first.

    Those are P(Y > j) if `kind` is ordinal and P(Y = j) if it is nominal. `exposures` starts with
    the control. Under `rare` a mean stands for a risk and for an odds alike.

    For a time to an event, a cell holds the risk by each of the `times`, then the restricted mean
    up to each, and last the relative mean time or hazard if one of the scales compares those.

    With `at`, all the cells come once for each of those covariate values.
    """

    exposures: tuple[Any, ...]
    cells: tuple[Cell, ...]
    kind: str
    scales: tuple[str, ...]
    levels: tuple[Any, ...] = ()
    mediator_values: tuple[Any, ...] = ()
    rare: bool = False
    times: tuple[float, ...] = ()
    at: tuple[At, ...] = ()

    @property
    def is_categorical(self) -> bool:
        return self.kind in ("ordinal", "nominal")

    @property
    def has_relative_mean(self) -> bool:
        return any(scale in TIMELESS_SCALES for scale in self.scales)

    @property
    def width(self) -> int:
        if self.kind == "survival":
            return 2 * len(self.times) + self.has_relative_mean
        return len(self.levels) - 1 if self.is_categorical else 1

    @property
    def size(self) -> int:
        return len(self.cells) * self.width * (len(self.at) or 1)

    @cached_property
    def position(self) -> dict[Cell, int]:
        return {cell: index for index, cell in enumerate(self.cells)}

    @cached_property
    def at_one_value(self) -> "Means":
        return replace(self, at=())

    def unpack(self, quantities: Array) -> Array:
        """(batch, cell, category) from vectors that start with the means."""
        return quantities[:, : self.size].reshape(len(quantities), len(self.cells), self.width)
