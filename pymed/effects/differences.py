"""Contrasts between effects: between two paths, and between two values of a covariate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pymed.common.numeric import Array
from pymed.data.columns import label
from pymed.effects.decompositions import Decomposition, Row

# Two effects this close are the same by the form of the models, and must not seem to differ.
_ROUNDING = 1e-9


class _Pair(NamedTuple):
    """The effect in the place `added` less that in `removed`."""

    added: int
    removed: int
    row: Row


@dataclass(frozen=True)
class Differences(Decomposition):
    """On a ratio scale the effects are logarithms, so each contrast is a ratio of two ratios."""

    @cached_property
    def _pairs(self) -> list[_Pair]:
        rows, pairs = super().rows(), []
        for first, second in _alike(rows, "path"):
            path = f"{rows[first].path} vs {rows[second].path}"
            pairs.append(_Pair(first, second, rows[first]._replace(path=path)))
        for first, second in _alike(rows, "at"):
            at = f"{label(rows[second].at)} vs {label(rows[first].at)}"
            pairs.append(_Pair(second, first, rows[first]._replace(at=at)))
        return pairs

    def __call__(self, quantities: Array) -> Array:
        effects = super().__call__(quantities)
        added = effects[:, [pair.added for pair in self._pairs]]
        removed = effects[:, [pair.removed for pair in self._pairs]]
        gap = added - removed
        is_rounding = np.abs(gap.real) <= _ROUNDING * np.abs(added.real)
        is_rounding &= np.abs(gap.imag) <= _ROUNDING * np.abs(added.imag).max(axis=0, initial=0.0)
        return np.where(is_rounding, 0.0, gap)

    def rows(self) -> list[Row]:
        return [pair.row for pair in self._pairs]


def _alike(rows: list[Row], field: str) -> Iterator[tuple[int, int]]:
    """The places of each two effects that differ in this field alone. Proportions are left out."""
    groups: dict[Any, list[int]] = {}
    for place, row in enumerate(rows):
        if not row.effect.startswith("prop_"):
            groups.setdefault(tuple((row._asdict() | {field: None}).values()), []).append(place)
    for places in groups.values():
        yield from combinations(places, 2)
