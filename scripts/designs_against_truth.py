"""Bias and coverage of rcompat's functions for other designs, where the true effect is known.

    python scripts/designs_against_truth.py [SAMPLES] [DRAWS]

Each world simulates a sample, analyses it, and gives the true effect, its estimate and its limits.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import pymed
from pymed import rcompat as r

Finding = tuple[float, float, Any]
ROWS = 600


def single(random: Generator, draws: int, boot: bool = False, mean: float = 0.0) -> Finding:
    a = random.binomial(1, 0.5, ROWS)
    m = random.binomial(2, 0.35 + 0.3 * a)
    y = mean - 0.8 + 0.3 * a + (0.5 + 0.25 * a) * m + random.normal(size=ROWS)
    out = r.mediate_sed("y", "m", "a", {"a": a, "m": m, "y": y}, SI=True, sims=draws, boot=boot)
    return 0.6 * 0.75, out.d1, out.d1_ci


def parallel(random: Generator, draws: int) -> Finding:
    """Half respond to the mediator alone, and their mediator responds more, which confounds it."""
    a, is_set, responds = random.binomial(1, 0.5, (3, ROWS))
    m = random.binomial(1, np.where(is_set, 0.5, 0.2 + (0.2 + 0.4 * responds) * a))
    y = np.where(responds, m, random.binomial(1, 0.1 + 0.2 * a))
    out = r.mediate_pd("y", "m", "a", "set", {"a": a, "m": m, "y": y, "set": is_set}, sims=draws)
    return 0.5 * 0.6, out.d1, out.d1_ci


def crossover(random: Generator, draws: int) -> Finding:
    """The encouragement keeps the mediator as it was. Treatment mostly raises it."""
    a, pushed = random.binomial(1, 0.5, (2, 4 * ROWS))
    kinds = random.choice(4, len(a), p=[0.15, 0.55, 0.15, 0.15])
    mediators, is_pliable = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), random.random(len(a)) < 0.7
    first = mediators[kinds, a]
    second = np.where(pushed & is_pliable, first, mediators[kinds, 1 - a])
    y = random.binomial(1, 0.1 + 0.2 * (kinds == 3) + (0.2 + 0.3 * (1 - a)) * second)
    data = {"a": a, "m1": first, "m2": second, "y": y, "pushed": pushed}
    out = r.mediate_ced("y", "m1", "m2", "a", "pushed", data, sims=draws)
    return 0.5 * (0.55 - 0.15) / 0.7, out.d1, out.d1_ci


def confounded_by_a_mediator(random: Generator, draws: int, design: str = "single") -> Finding:
    a, is_set = random.binomial(1, [[0.5], [0.5 * (design == "parallel")]], (2, ROWS))
    c, *errors = random.normal(size=(5, ROWS))
    w = 0.5 * a + errors[0]
    m = np.where(is_set, errors[1], 0.4 * a + 0.6 * w + 0.3 * c + errors[2])
    y = 0.3 * a + (0.4 + 0.2 * a) * m + (0.5 + 0.3 * a) * w + 0.4 * c + errors[3]
    data = {"a": a, "c": c, "w": w, "m": m, "y": y, "set": is_set}
    roles: Any = (
        {"med_alt": "w", "covariates": "c"} if design == "single" else {"experiment": "set"}
    )
    out = r.multimed("y", "m", treat="a", data=data, design=design, sims=draws, R2_by=1, **roles)
    return 0.6 * (0.4 + 0.6 * 0.5), out.d1_lb[0], out.d1_ci[:, 0]


def instrumented(random: Generator, draws: int, boot: bool = True) -> Finding:
    """The confounder hides the mediator's effect, which is where R's standard errors fail most."""
    a, z, hidden, first, second = random.normal(size=(5, ROWS))
    m = a + 0.6 * z + hidden + 0.3 * first
    data = {"a": a, "z": z, "m": m, "y": 0.3 * a + m - hidden + 0.3 * second}
    out = r.mediate_tsls(
        r.lm("m ~ a + z", data), r.lm("y ~ a + m", data), "a", boot=boot, sims=draws
    )
    return 1.0, out.d1, out.d1_ci


def noncompliance(
    random: Generator, draws: int, family: str = "binomial", of_treatment: str = "gaussian"
) -> Finding:
    """A tenth never take the treatment and a tenth always do. Both differ from the compliers."""
    z, kind = random.binomial(1, 0.5, 2 * ROWS), random.choice(3, 2 * ROWS, p=[0.1, 0.8, 0.1])
    took = np.where(kind == 1, z, kind // 2)
    mean = 0.3 + 0.4 * took
    m = random.binomial(1, mean) if family == "binomial" else random.normal(mean)
    y = 0.3 * took + (0.5 + 0.5 * took) * m + 0.5 * (kind - 1) + random.normal(size=len(z))
    data = {"z": z, "took": took, "m": m, "y": y}
    first = r.glm("took ~ z", of_treatment, data)
    others = r.glm("m ~ took * z", family, data), r.lm("y ~ m * took + took * z", data)
    out = r.ivmediate(first, *others, sims=draws, boot=False, enc="z", treat="took", mediator="m")
    return 0.4, out.dc1, out.dc1_ci[:, 0]


def imputed(random: Generator, draws: int, copies: int = 5) -> Finding:
    """Two in five mediators are missing, and are drawn from their posterior given the rest."""
    rows = ROWS // 2
    a, is_lost = random.binomial(1, 0.5, rows), random.random(rows) < 0.4
    m = 0.8 * a + random.normal(size=rows)
    y = 0.3 * a + 0.5 * m + random.normal(size=rows)
    design = np.column_stack([np.ones(rows), a, y])
    slopes, (squares,), *_ = np.linalg.lstsq(design[~is_lost], m[~is_lost], rcond=None)
    unscaled = np.linalg.inv(design[~is_lost].T @ design[~is_lost])
    datasets = []
    for variance in squares / random.chisquare((~is_lost).sum() - 3, copies):
        means = design @ random.multivariate_normal(slopes, variance * unscaled)
        filled = np.where(is_lost, random.normal(means, np.sqrt(variance)), m)
        datasets.append({"a": a, "m": filled, "y": y})
    out = r.amelidiate(list(r.mediations(datasets, ["a"] * copies, "m", "y", sims=draws)))
    return 0.4, out.d1, out.d1_ci


World = Callable[[Generator, int], Finding]
SOUND: dict[str, World] = {
    "mediate_sed": single,
    "mediate_sed, bootstrap, outcome near 0": partial(single, boot=True),
    "mediate_pd": parallel,
    "mediate_ced": crossover,
    "multimed": confounded_by_a_mediator,
    "multimed, parallel": partial(confounded_by_a_mediator, design="parallel"),
    "mediate_tsls, bootstrap": instrumented,
    "ivmediate, binary mediator": noncompliance,
    "ivmediate, continuous mediator": partial(noncompliance, family="gaussian"),
    "amelidiate": imputed,
}
# In these, rcompat repeats a fault of R's and warns of it.
FAULTY: dict[str, World] = {
    "mediate_sed, bootstrap, outcome near 5": partial(single, boot=True, mean=5.0),
    "mediate_tsls, no bootstrap": partial(instrumented, boot=False),
    "ivmediate, glm for the treatment": partial(noncompliance, of_treatment="binomial"),
}


def measured(world: World, samples: int, draws: int) -> dict[str, float]:
    """`width` is the intervals' mean length, over that which the estimates' spread calls for."""
    random = np.random.default_rng(1)
    r.set_seed(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pymed.PymedWarning)
        truths, estimates, limits = zip(
            *(world(random, draws) for _ in range(samples)), strict=True
        )
    (low, high), truth, spread = np.transpose(limits), truths[0], np.std(estimates, ddof=1)
    return {
        "truth": truth,
        "bias": np.mean(estimates) - truth,
        "error of the bias": spread / np.sqrt(samples),
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "width": np.mean(high - low) / (3.92 * spread),
    }


def main(samples: int = 300, draws: int = 100) -> None:
    found = {name: measured(world, samples, draws) for name, world in (SOUND | FAULTY).items()}
    print(pd.DataFrame(found).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
