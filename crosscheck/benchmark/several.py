"""The benchmark's jobs with five mediators, beside pymed's own time for one."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import pymed
from crosscheck.benchmark.job import COVARIATES, SEED, Estimate, Job, Peer, indirect, make_data

_NAMES = ("m1", "m2", "m3", "m4", "m5")


def _with_mediators(data: pd.DataFrame) -> pd.DataFrame:
    """Each is as strong as the one mediator of the other jobs, and their errors are correlated."""
    random = np.random.default_rng(SEED)
    shared = 0.5 * data["a"] + 0.3 * data["c1"] + 0.6 * random.normal(size=len(data))
    mediators = {name: shared + 0.8 * random.normal(size=len(data)) for name in _NAMES}
    eta = 0.4 * data["a"] + (0.5 + 0.1 * data["a"]) * sum(mediators.values()) - 1.5
    return data.assign(**mediators, y=random.binomial(1, special.expit(eta)))


def _bootstrap(data: pd.DataFrame, draws: int, count: int, in_sequence: bool) -> float:
    names = _NAMES[:count]
    formulas = [
        " + ".join([f"{name} ~ a", *names[: place * in_sequence]]) + COVARIATES
        for place, name in enumerate(names)
    ]
    outcome = f"y ~ a * ({' + '.join(names)}){COVARIATES}"
    inference = pymed.Bootstrap(draws=draws, seed=SEED)
    return indirect(
        pymed.mediate(data, outcome=outcome, mediator=formulas, exposure="a", inference=inference)
    )


def several_jobs(n: int, draws: int) -> dict[str, Job]:
    data = _with_mediators(make_data(n))

    def one_mediator() -> Estimate:
        return _bootstrap(data, draws, 1, False), 0.0

    peers = [Peer("pymed, one mediator", one_mediator, 0.1, sets_the_pace=True)]
    return {
        f"five-in-{kind}": Job(
            f"Bootstrap, five normal mediators in {kind}, logit outcome",
            data,
            partial(_bootstrap, data, draws, len(_NAMES), kind == "sequence"),
            peers,
        )
        for kind in ("parallel", "sequence")
    }
