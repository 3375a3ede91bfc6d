"""A few rows that span the predictions, on which an integration rule is chosen and checked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymed.common.numeric import Array
from pymed.estimators.counterfactual import Predicted

_RANKS = 24
_FIRST_ROW = [np.zeros(1, dtype=int)]
# Every replicate is probed in some rows, and a small batch in more of them.
_LEAST_PROBES = 200


def _at_even_ranks(values: Array) -> Array:
    return np.argsort(values)[np.linspace(0, len(values) - 1, _RANKS).astype(int)]


def _at_even_values(values: Array) -> Array:
    """Unlike ranks, these favour the tails."""
    order = np.argsort(values)
    wanted = np.linspace(values[order[0]], values[order[-1]], _RANKS)
    return order[np.minimum(values[order].searchsorted(wanted), len(values) - 1)]


def probe_rows(whole: list[Predicted]) -> Any:
    """Rows that span each part of the linear predictors. The outcome's predictions come first."""
    outcome = whole[0].predictor
    rows = outcome.design.rows
    if outcome.is_mixed:
        return np.arange(0, rows, max(1, rows // 500))
    parts = [part[0, 0] for predicted in whole for part in predicted.components]
    return np.unique([_at_even_ranks(part) for part in parts if len(part) > 1] or _FIRST_ROW)


class Probes(NamedTuple):
    """Pairs of a replicate and a row, with the same number of rows for each replicate in turn."""

    replicates: Array
    rows: Array

    @classmethod
    def of(cls, predictions: Sequence[Predicted], batch: int) -> "Probes":
        """The first half of a replicate's rows span the predictions, and the rest are random."""
        parts = [own[0].real for one in predictions for part in one.components for own in part]
        spanning = np.unique([_at_even_values(x) for x in parts if len(x) > 1] or _FIRST_ROW)
        share = -(-len(spanning) // batch)
        half = max(2 + share, -(-_LEAST_PROBES // batch))
        random = np.random.default_rng(0)
        rows = random.integers(max(map(len, parts)), size=(batch, 2 * half))
        rows[:, :2] = parts[0].argmin(), parts[0].argmax()
        rows[:, 2 : 2 + share] = np.resize(random.permutation(spanning), (batch, share))
        return cls(np.repeat(np.arange(batch), 2 * half), rows.ravel())

    def by_replicate(self, curves: Sequence[Array], nodes: int) -> Array:
        """From arrays (curve, probe, node) to one (replicate, probe, curve, node)."""
        whole = [np.broadcast_to(x, (len(x), len(self.rows), nodes)) for x in curves]
        stacked = np.concatenate(whole)
        return stacked.swapaxes(0, 1).reshape(self.replicates[-1] + 1, -1, len(stacked), nodes)
