"""Coverage of 95% intervals for the indirect and direct effects, in three seeded simulations.

python scripts/interval_coverage.py 4000
"""

import sys
import warnings
from collections.abc import Callable

import joblib
import numpy as np
import pandas as pd
from scipy import special

import pymed

# m = 0.5 a + 0.3 c + e and y = 0.3 a + 0.4 m + 0.2 a m + 0.3 c + e, with c of mean zero.
TRUTH = {"pnde": 0.3, "tnie": 0.3}
FORMULAS = {"outcome": "y ~ a * m + c", "mediator": "m ~ a + c", "exposure": "a"}


def sample(random: np.random.Generator, clusters: int, size: int) -> pd.DataFrame:
    """The exposure is given to whole clusters, which share 30% of each error's variance."""
    cluster, n = np.repeat(np.arange(clusters), size), clusters * size

    def error() -> np.ndarray:
        return np.sqrt(0.3) * random.normal(size=clusters)[cluster] + np.sqrt(0.7) * random.normal(
            size=n
        )

    a, c = random.binomial(1, 0.5, clusters)[cluster], random.normal(size=n)
    m = 0.5 * a + 0.3 * c + error()
    y = 0.3 * a + 0.4 * m + 0.2 * a * m + 0.3 * c + error()
    return pd.DataFrame({"cluster": cluster, "a": a, "c": c, "m": m, "y": y})


def inverse_odds(random: np.random.Generator, seed: int) -> pymed.Result:
    data = sample(random, 1000, 1)
    return pymed.inverse_odds(data, outcome="y ~ a + c", exposure="a ~ m + c", mediators="m")


def cluster_bootstrap(random: np.random.Generator, seed: int) -> pymed.Result:
    inference, design = (
        pymed.Bootstrap(draws=500, seed=seed, workers=1),
        pymed.Survey(cluster="cluster"),
    )
    return pymed.mediate(sample(random, 200, 5), **FORMULAS, inference=inference, sampling=design)


def imputation(random: np.random.Generator, seed: int) -> pymed.Result:
    data = sample(random, 1000, 1)
    data["m"] = data["m"].mask(random.random(len(data)) < special.expit(0.6 * data["y"] - 1.2))
    return pymed.mediate(data, **FORMULAS, missing=pymed.Impute(m=10, seed=seed))


def covered(analysis: Callable[[np.random.Generator, int], pymed.Result], seed: int) -> list[bool]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pymed.PymedWarning)
        table = analysis(np.random.default_rng([2026, seed]), seed).tidy().set_index("effect")
    return [
        table["conf_low"][name] <= truth <= table["conf_high"][name]
        for name, truth in TRUTH.items()
    ]


def main(replicates: int = 1000) -> None:
    error = 100 * np.sqrt(0.95 * 0.05 / replicates)
    print(f"Coverage % of {' and '.join(TRUTH)}; Monte Carlo error {error:.1f}")
    for analysis in (inverse_odds, cluster_bootstrap, imputation):
        hits = joblib.Parallel(-1)(
            joblib.delayed(covered)(analysis, seed) for seed in range(replicates)
        )
        print(
            f"{analysis.__name__:<18}",
            *(f"{100 * share:.1f}" for share in np.mean(hits, axis=0)),
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
