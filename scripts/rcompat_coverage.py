"""Simulate each kind of fit that rcompat's mediate takes, and compare it with the known truth.

The effect is the indirect one under treatment. Usage: rcompat_coverage.py [SAMPLES] [NAME ...]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from pymed import rcompat as r

ROWS, UNITS, DRAWS = 400, 80, 199
# The exposure's effect on the mediator, and both effects on the outcome's predictor.
PATH, DIRECT, SLOPE = 0.5, 0.3, 0.4


class Scenario(NamedTuple):
    """`mean` is the outcome's, given its linear predictor."""

    models: Callable[[pd.DataFrame], tuple[Any, Any]]
    mean: Callable[[Any], Any] = lambda eta: eta
    options: tuple[str, ...] = ()
    mediator: str = "m"


def simulated(random: np.random.Generator) -> pd.DataFrame:
    a, unit = random.integers(2, size=ROWS), np.arange(ROWS) % UNITS
    m = PATH * a + random.normal(size=ROWS)
    eta = DIRECT * a + SLOPE * m
    time, seen_until = np.exp(PATH * a + 0.5 * random.normal(size=ROWS)), 4.0
    columns = {
        "y": eta + random.normal(size=ROWS),
        "k": random.binomial(8, special.expit(eta)),
        "visits": random.negative_binomial(2, 2 / (2 + np.exp(eta))),
        "clustered": eta + random.normal(size=ROWS) + random.normal(size=UNITS)[unit],
        "time": np.minimum(time, seen_until),
        "seen": time < seen_until,
        "after": DIRECT * a + SLOPE * np.minimum(time, seen_until) + random.normal(size=ROWS),
    }
    return pd.DataFrame({"a": a, "m": m, "unit": unit, "w": random.uniform(1, 3, ROWS), **columns})


def truth(scenario: Scenario) -> float:
    nodes, weights = special.roots_hermitenorm(80)

    def mean_outcome(exposure: int) -> float:
        drawn = PATH * exposure + nodes
        if scenario.mediator == "time":
            drawn = np.exp(PATH * exposure + 0.5 * nodes)
        return float(np.average(scenario.mean(DIRECT + SLOPE * drawn), weights=weights))

    return mean_outcome(1) - mean_outcome(0)


def outcome(fit: Callable[[pd.DataFrame], Any]) -> Callable[[pd.DataFrame], tuple[Any, Any]]:
    return lambda data: (r.lm("m ~ a", data), fit(data))


def survey(data: pd.DataFrame) -> tuple[Any, Any]:
    design = r.svydesign("~unit", weights="~w", data=data)
    return r.svyglm("m ~ a", design), r.svyglm("clustered ~ a + m", design)


def timed(data: pd.DataFrame) -> tuple[Any, Any]:
    first = r.survreg("Surv(time, seen) ~ a", data, dist="lognormal")
    return first, r.lm("after ~ a + time", data)


def censored_mean(eta: Any) -> Any:
    return eta * stats.norm.cdf(eta) + stats.norm.pdf(eta)


COUNTS = outcome(lambda data: r.glm("cbind(k, 8 - k) ~ a + m", r.binomial, data))
NEGBIN = outcome(lambda data: r.glm_nb("visits ~ a + m", data))
QUANTILE = outcome(lambda data: r.rq("y ~ a + m", 0.3, data))
TOBIT = outcome(lambda data: r.vglm("y ~ a + m", r.tobit(Lower=0), data))
SCENARIOS = {
    "cbind": Scenario(COUNTS, special.expit),
    "glm_nb": Scenario(NEGBIN, np.exp),
    "glm_nb-boot": Scenario(NEGBIN, np.exp, ("boot",)),
    "rq": Scenario(QUANTILE),
    "rq-boot": Scenario(QUANTILE, options=("boot",)),
    "survreg-mediator": Scenario(timed, mediator="time"),
    "svyglm": Scenario(survey),
    "svyglm-boot": Scenario(survey, options=("boot",)),
    "svyglm-robustSE": Scenario(survey, options=("robustSE",)),
    "tobit-recorded": Scenario(TOBIT, censored_mean),
    "tobit-boot-uncensored": Scenario(TOBIT, options=("boot",)),
}


def main(samples: int, names: list[str]) -> None:
    warnings.simplefilter("ignore")
    print(f"{'Scenario':24}{'Truth':>8}{'Mean':>8}{'Coverage':>10}")
    for name in names:
        scenario, random = SCENARIOS[name], np.random.default_rng(1)
        options: dict[str, Any] = dict.fromkeys(scenario.options, True)
        true, estimates, covered = truth(scenario), [], []
        r.set_seed(1)
        for _ in range(samples):
            models = scenario.models(simulated(random))
            out = r.mediate(*models, DRAWS, treat="a", mediator=scenario.mediator, **options)
            estimates.append(out.d1)
            covered.append(out.d1_ci[0] <= true <= out.d1_ci[1])
        print(f"{name:24}{true:8.4f}{np.mean(estimates):8.4f}{np.mean(covered):10.3f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300, sys.argv[2:] or list(SCENARIOS))
