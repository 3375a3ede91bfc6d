"""An estimator under other row weights, and what to do with the replicates that fail."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymed.common.errors import FitError
from pymed.common.numeric import Array
from pymed.effects.decompositions import Decomposition, two_way
from pymed.estimators.base import Estimator
from pymed.inference.uncertainty import coincide

# Far above the error of convergence, and too small to make any prediction overflow.
_DRIFT = 1e-3


class Block(NamedTuple):
    """Some replicates' quantities, and the cause of each failure among them.

    A replicate that lacks a factor level has many equally good fits. `twins` then holds the
    quantities at a second one: whatever is the same at both does not need that level.
    """

    values: Array
    causes: dict[int, str]
    twins: Array | None = None


class Gathered(NamedTuple):
    """The replicates that succeeded, which of all they are, and how many failed of each cause."""

    values: Array
    twins: Array | None
    kept: Array
    failures: dict[str, int]


def reweighted(
    estimator: Estimator, multipliers: Array, quicker: Callable[[], Estimator] | None = None
) -> Block:
    """`quicker` gives another estimator of the same quantities. It is asked for after the fits."""
    parameters, causes = estimator.refit(multipliers)
    values = (quicker() if quicker else estimator).quantities(parameters, multipliers)
    if not causes:
        return Block(values, causes)
    failed = np.array(sorted(causes))
    parameters, lasting = estimator.refit(multipliers[failed], drift=0.0)
    causes |= {int(failed[index]): cause for index, cause in lasting.items()}
    fitted = np.delete(failed, list(lasting))
    parameters = np.delete(parameters, list(lasting), axis=0)
    if not len(fitted):
        return Block(values, causes)
    values[fitted] = estimator.quantities(parameters, multipliers[fitted])
    twins = values.copy()
    parameters, _ = estimator.refit(multipliers[fitted], drift=_DRIFT)
    twins[fitted] = estimator.quantities(parameters, multipliers[fitted])
    for index in fitted[_identifies_effects(estimator, values[fitted], twins[fitted])]:
        del causes[index]
    return Block(values, causes, twins)


def _identifies_effects(estimator: Estimator, values: Array, twins: Array) -> Array:
    """Which replicates determine all the effects, on at least one scale."""
    is_identified = np.zeros(len(values), dtype=bool)
    for scale in estimator.means.scales:
        effects = Decomposition(estimator.means, two_way, (scale,))
        wanted = [not row.effect.startswith("prop_") for row in effects.rows()]
        is_identified |= coincide(effects(values), effects(twins))[:, wanted].all(axis=1)
    return is_identified


def gather(blocks: list[Block]) -> Gathered:
    kept, failures = [], Counter[str]()
    for values, causes, _ in blocks:
        is_defined = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        undefined = np.flatnonzero(~is_defined)
        causes = dict.fromkeys(undefined.tolist(), "a mean is impossible or undefined") | causes
        failures.update(causes.values())
        kept.append(~np.isin(np.arange(len(values)), list(causes)))
    is_kept = np.concatenate(kept)
    if is_kept.sum() < 2:
        raise FitError(
            f"Nearly every replicate failed ({failures.most_common(1)[0][0]}). "
            "Merge sparse levels, or use the delta method, which needs no replicates."
        )
    values = np.concatenate([block.values for block in blocks])[is_kept]
    twins = None
    if any(block.twins is not None for block in blocks):
        by_block = [block.values if block.twins is None else block.twins for block in blocks]
        twins = np.concatenate(by_block)[is_kept]
    return Gathered(values, twins, is_kept, dict(failures.most_common()))
