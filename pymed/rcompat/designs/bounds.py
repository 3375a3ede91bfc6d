"""Sharp bounds on the indirect effect of binary variables (Imai, Tingley and Yamamoto 2013).

A unit's type lists its potential mediators and outcomes. The data fix some sums of the types'
shares, and the effect is another such sum, so each bound is a linear programme (Balke and Pearl
1997). `cells` are counts with the axes (arm, treatment, mediator, outcome).
"""

from itertools import product

import numpy as np
from scipy.optimize import linprog

from pymed.common.numeric import Array

# A unit's mediator when it is encouraged down, left alone and encouraged up. No unit is a defier.
_ENCOURAGED = ((0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1))
_LEFT_ALONE = ((0,), (1,))


def _shares(cells: Array) -> Array:
    """Of each mediator and outcome, within an arm and a treatment."""
    return cells / cells.sum(axis=(2, 3), keepdims=True)


def _programme(cells: Array, t: int, compliers: bool = False) -> Array:
    """The bounds on delta(t), or NaN if no population gives these shares."""
    shares, arms = _shares(cells), len(cells)
    responses = _ENCOURAGED if arms > 1 else _LEFT_ALONE
    types = list(product(responses, responses, product((0, 1), repeat=2)))
    # The mediator in each arm under t and under 1 - t, and the outcome under t at each mediator.
    own, other, outcomes = (np.array(part) for part in zip(*types, strict=True))
    reached, crossed = (np.take_along_axis(outcomes, m, axis=1) for m in (own, other))
    sums, totals = [], []
    for arm, m, y in product(range(arms), (0, 1), (0, 1)):
        sums.append((own[:, arm] == m) & (reached[:, arm] == y))
        totals.append(shares[arm, t, m, y])
    for arm in range(arms):
        sums.append(other[:, arm] == 1)
        totals.append(shares[arm, 1 - t, 1].sum())
    effects = (2 * t - 1) * (reached - crossed)[:, arms // 2]
    if compliers:
        share = shares[-1, t, 1].sum() - shares[0, t, 1].sum()
        effects = effects * (own[:, -1] > own[:, 0]) / (share if share > 0 else np.nan)
    if np.isnan(effects).any():
        return np.full(2, np.nan)
    ends = {side: linprog(side * effects, A_eq=sums, b_eq=totals) for side in (1, -1)}
    return np.array([side * end.fun + 0.0 if end.success else np.nan for side, end in ends.items()])


def sharp_bounds(cells: Array, compliers: bool = False) -> Array:
    """(treatment, side), for one arm left alone or for the three arms of an encouragement.

    A complier's mediator is 0 when encouraged down and 1 when encouraged up, under that treatment.
    """
    return np.array([_programme(cells, t, compliers) for t in (0, 1)])


def _most_crossed(seen: Array, risks: Array, mediated: float) -> float:
    """The largest P(Y(t, M(1 - t)) = 1), by Frechet's inequalities.

    `seen` are the shares of (mediator, outcome) under t, `risks` are P(Y(t, m) = 1), and `mediated`
    is P(M(1 - t) = 1).
    """
    # Units with no event at their own mediator, less all who could have one at the other mediator.
    never = np.maximum(seen[:, 0] - (risks - seen[:, 1])[::-1], 0).sum()
    return float(min(1 - never, risks[0] + mediated, risks[1] + 1 - mediated))


def parallel_bounds(cells: Array) -> tuple[Array, bool]:
    """(treatment, side) when the second arm sets the mediator, and whether the arms are compatible.

    The programme is solved in closed form, which still has a value when chance makes a sample's two
    arms contradict each other.
    """
    seen = _shares(cells)[0]
    risks = cells[1] / cells[1].sum(axis=2, keepdims=True)
    bounds = np.empty((2, 2))
    for t in (0, 1):
        mediated, mean = seen[1 - t, 1].sum(), seen[t, :, 1].sum()
        most = _most_crossed(seen[t], risks[t, :, 1], mediated)
        least = 1 - _most_crossed(seen[t, :, ::-1], risks[t, :, 0], mediated)
        bounds[t] = (mean - most, mean - least) if t else (least - mean, most - mean)
    return bounds, bool((seen <= risks + 1e-12).all())
