"""Random data for scripts/differential.py, as untidy as the data that people analyse."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

Random = np.random.Generator
Table = dict[str, Any]
ROW_NAMES = "row"


def pick(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


def covariates(random: Random) -> pd.DataFrame:
    n = int(random.integers(200, 450))
    grades = ["low", "mid", "high"]
    return pd.DataFrame(
        {
            "x": random.normal(size=n),
            "z": random.normal(size=n),
            "size": random.uniform(1, 9, n),
            "age": random.integers(18, 90, n),
            "income": random.lognormal(0, 0.5, n) * pick(random, 1e3, 4e4, 1e6, 1e8, 1e-4),
            "group": random.choice(["beta", "Alpha", "Gamma"], n),
            "grade": pd.Categorical(random.choice(grades, n), grades, ordered=True),
            "region": pd.Categorical(
                random.choice(["north", "south"], n), ["east", "north", "south"]
            ),
            "flag": random.random(n) < 0.5,
            "kind": random.integers(3, size=n),
            "w": random.uniform(0.5, 2, n),
            "site": random.integers(25, size=n),
            ROW_NAMES: np.arange(1, n + 1),
        }
    )


def exposure(random: Random, n: int) -> tuple[Any, Any, tuple[Any, Any]]:
    """A column, its effect, and the two values to compare."""
    dose, names = random.integers(3, size=n), ["none", "some", "Much"]
    return pick(
        random,
        (dose % 2, 0.6 * (dose % 2), (0, 1)),
        (dose + random.normal(size=n), 0.4 * dose, (-0.5, 1.5)),
        (pd.Categorical.from_codes(dose % 2, ["no", "yes"]), 0.6 * (dose % 2), ("no", "yes")),
        (pd.Categorical.from_codes(dose, names), 0.4 * dose, ("none", "Much")),
        (pd.Categorical.from_codes(dose, names, ordered=True), 0.4 * dose, ("none", "some")),
    )


def response(kind: str, eta: Any, data: pd.DataFrame, random: Random) -> tuple[Any, Table]:
    """A variable of the kind, and the fit that suits it, with R's default settings."""
    n = len(eta)
    if kind in ("lmer", "glmer"):
        eta = eta + random.normal(0, pick(random, 0.1, 0.5, 1.0), 25)[data["site"]]
    if kind in ("lm", "lmer"):
        return eta + random.normal(size=n), {"fit": kind}
    if kind == "gaussian":
        return eta + random.normal(size=n), {"fit": "glm", "family": kind}
    if kind == "glmer":
        return random.binomial(1, expit(eta)), {"fit": kind, "family": "binomial"}
    if kind in ("logit", "probit", "cloglog"):
        return random.binomial(1, expit(eta)), {"fit": "glm", "family": "binomial", "link": kind}
    if kind == "Gamma":
        shape = pick(random, 0.7, 2.0, 6.0, 20.0)
        values = random.gamma(shape, np.exp(eta / 2) / shape)
        return values, {"fit": "glm", "family": kind, "link": "log"}
    if kind == "polr":
        codes = np.digitize(eta + random.logistic(size=n), [-0.8, 0.3, 1.2])
        return pd.Categorical.from_codes(codes, list("pqrs")), {
            "fit": kind,
            "method": pick(random, "logistic", "probit"),
        }
    if kind in ("survreg", "coxph"):
        times = random.weibull(1.4, n) * np.exp(-eta / 2)
        laws = ("weibull", "exponential", "lognormal", "loglogistic")
        own = {"dist": pick(random, *laws)} if kind == "survreg" else {}
        return np.minimum(times, 1.5).round(2) + 0.01, {"fit": kind} | own
    counts = random.poisson(np.exp(eta / 2 + 2.3 * (kind == "large")))
    return counts, {"fit": "glm", "family": "poisson" if kind == "large" else kind}


def handled(data: pd.DataFrame, random: Random) -> pd.DataFrame:
    """Filtered, so that a level may be left unused, and sorted or shuffled."""
    if random.random() < 0.3:
        data = data[pick(random, data["age"] > 30, data["grade"] != "mid", data["x"] < 1)]
    if random.random() < 0.4:
        data = data.sort_values(pick(random, "age", "x", "m", "w"), kind="stable")
    return data.reset_index(drop=True)
