"""Bounds hold the true effect of any population, and some population reaches each of them."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import pymed
from pymed import rcompat as r

pytestmark = pytest.mark.filterwarnings("ignore::pymed.PymedWarning")
# M(0), M(1), Y(0, 0), Y(0, 1), Y(1, 0), Y(1, 1)
TYPES = np.array(list(product((0, 1), repeat=6)))
NUDGED = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]


def outcome(units, t, m):
    return units[np.arange(len(units)), 2 + 2 * t + m]


def indirect(units, t):
    return outcome(units, t, units[:, 1]) - outcome(units, t, units[:, 0])


def population(seed):
    random = np.random.default_rng(seed)
    return TYPES[random.choice(64, 40, p=random.dirichlet(np.full(64, 0.1)))]


def parallel_arms(units):
    """Every unit under every condition, so that the shares are exactly the population's."""
    conditions = [(t, 0, units[:, t]) for t in (0, 1)]
    conditions += [(t, 1, m) for t, m in product((0, 1), repeat=2)]
    return pd.concat(
        pd.DataFrame({"a": t, "set": is_set, "m": m, "y": outcome(units, t, m)})
        for t, is_set, m in conditions
    )


def extremes(units, t, sets_mediator):
    """The effect's range over all populations of the 64 types that give the same data."""

    def facts(own):
        cells = product((0, 1), repeat=3)
        seen = [(own[:, a] == m) & (outcome(own, a, m) == y) for a, m, y in cells]
        return np.array(seen + list(own[:, 2:].T) * sets_mediator, dtype=float)

    given = {"A_eq": facts(TYPES), "b_eq": facts(units).mean(axis=1)}
    return [side * linprog(side * indirect(TYPES, t), **given).fun for side in (1, -1)]


@pytest.mark.parametrize("seed", range(8))
def test_single_and_parallel_bounds_hold_the_truth_and_are_sharp(seed):
    units = population(seed)
    data = parallel_arms(units)
    single = r.mediate_sed("y", "m", "a", data.query("set == 0"))
    parallel = r.mediate_pd("y", "m", "a", "set", data, NINT=False)
    for (sets_mediator, out), t in product(enumerate((single, parallel)), (0, 1)):
        low, high = getattr(out, f"d{t}")
        assert low - 1e-9 <= indirect(units, t).mean() <= high + 1e-9
        assert [low, high] == pytest.approx(extremes(units, t, sets_mediator), abs=1e-9)


def test_a_parallel_design_can_fix_the_effect_where_a_single_one_cannot():
    # The outcome is the mediator, which the treatment raises in half.
    data = parallel_arms(np.array([[0, 1, 0, 1, 0, 1], [0, 0, 0, 1, 0, 1]]))
    assert r.mediate_pd("y", "m", "a", "set", data, NINT=False).d0 == pytest.approx([0.5, 0.5])
    assert r.mediate_sed("y", "m", "a", data.query("set == 0")).d0 == pytest.approx([0, 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_encouragement_bounds_hold_the_truth_and_improve_on_a_single_experiment(seed):
    units, random = population(seed), np.random.default_rng(seed)
    # (unit, treatment, encouragement)
    mediators = np.array(NUDGED)[2 * units[:, :2] + random.integers(2, size=(len(units), 2))]
    data = pd.concat(
        pd.DataFrame({"a": t, "z": z - 1, "m": m, "y": outcome(units, t, m)})
        for t, z in product((0, 1), range(3))
        for m in [mediators[:, t, z]]
    )
    out = r.mediate_ped("y", "m", "a", "z", data)
    single = r.mediate_sed("y", "m", "a", data.query("z == 0"))
    for t in (0, 1):
        effects, complies = indirect(units, t), mediators[:, t, 2] > mediators[:, t, 0]
        (low, high), wider = getattr(out, f"d{t}"), getattr(single, f"d{t}")
        assert (np.diff([wider[0], low, effects.mean(), high, wider[1]]) > -1e-9).all()
        low, high = getattr(out, f"d{t}_p")
        assert low - 1e-9 <= effects[complies].mean() <= high + 1e-9


def test_shares_that_no_population_gives_are_reported():
    defied = {"a": [0, 0, 0, 1, 1, 1], "z": [-1, 0, 1] * 2, "m": [1, 0, 0] * 2, "y": [1, 0, 0] * 2}
    with pytest.warns(pymed.PymedWarning, match="does not mean that there is no effect"):
        r.mediate_ped("y", "m", "a", "z", defied)
    data = parallel_arms(np.array([[0, 1, 0, 1, 0, 1]]))
    with pytest.warns(pymed.PymedWarning, match="No population gives"):
        r.mediate_pd("y", "m", "a", "set", data.assign(y=data["y"] ^ data["set"]), NINT=False)


@pytest.mark.parametrize("side", [-1, 1])
def test_multimed_bounds_are_reached_when_the_interaction_follows_the_untreated_mediator(side):
    random, rows, sigma = np.random.default_rng(1), 20_000, 0.5
    a, (w, untreated, treated, noise) = random.integers(2, size=rows), random.normal(size=(4, rows))
    kappa, m = 0.2 + side * sigma * untreated, np.where(a, 0.6 + treated, untreated)
    data = {"a": a, "w": w, "m": m, "y": (0.4 + kappa * a) * m + 0.3 * w + noise}
    truth = np.mean((0.4 + kappa) * (0.6 + treated - untreated))
    r.set_seed(1)
    out = r.multimed("y", "m", "w", "a", data=data, sims=2)
    bound = out.d1_lb if side == 1 else out.d1_ub
    assert np.interp(sigma, out.sigma, bound) == pytest.approx(truth, abs=0.05)
