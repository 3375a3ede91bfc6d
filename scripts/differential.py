"""Draw random models and data, and compare rcompat.mediate with live R.

python scripts/differential.py 300
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pymed
from crosscheck.cases.ported.mediation import MediateCall
from crosscheck.common.typed import from_table
from crosscheck.gate.differences import compare_values
from crosscheck.gate.pymed_side import our_values
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.check import Check
from crosscheck.references.packages import mediation

MEDIATORS = ("lm", "gaussian", "logit", "probit", "cloglog", "poisson", "large", "Gamma", "polr")
OUTCOMES = ("lm", "logit", "probit", "cloglog", "poisson", "quasipoisson", "Gamma", "polr")
TERMS = ("x", "z", "group", "grade", "flag", "x:z", "x:group", "a:x")
# R's bootstrap cannot find the variable of a transformed term.
TRANSFORMED = ("log(size)", "poly(z, 2)", "ns(x, 2)", "I(z^2)", "scale(size)", "factor(kind)")


def response(kind: str, eta: Any, random: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    """A variable of the kind, and the fit that suits it."""
    if kind in ("lm", "gaussian"):
        fit = {"fit": "lm"} if kind == "lm" else {"fit": "glm", "family": "gaussian"}
        return eta + random.normal(size=len(eta)), fit
    if kind in ("logit", "probit", "cloglog"):
        return random.binomial(1, expit(eta)), {"fit": "glm", "family": "binomial", "link": kind}
    if kind == "Gamma":
        shape = random.choice([0.7, 2.0, 6.0, 20.0])
        return random.gamma(shape, np.exp(eta / 2) / shape), {
            "fit": "glm",
            "family": kind,
            "link": "log",
        }
    if kind == "polr":
        codes = np.digitize(eta + random.logistic(size=len(eta)), [-0.8, 0.3, 1.2])
        fit = {"fit": "polr", "method": str(random.choice(["logistic", "probit"]))}
        return pd.Categorical(codes), fit | {"control": {"reltol": 1e-15, "maxit": 2000}}
    family = "poisson" if kind == "large" else kind
    return random.poisson(np.exp(eta / 2 + 2.3 * (kind == "large"))), {
        "fit": "glm",
        "family": family,
    }


def random_data(random: np.random.Generator) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Covariates and an exposure, its effect, and the two values to compare."""
    n = int(random.integers(150, 400))
    data = pd.DataFrame(
        {"x": random.normal(size=n), "z": random.normal(size=n), "size": random.uniform(1, 9, n)}
    )
    data["group"] = random.choice(["beta", "Alpha", "Gamma"], n)
    data["grade"] = pd.Categorical(
        random.choice(["low", "mid", "high"], n), ["low", "mid", "high"], True
    )
    data = data.assign(
        flag=random.random(n) < 0.5,
        kind=random.integers(3, size=n),
        w=random.uniform(0.5, 2, n),
        site=random.integers(25, size=n),
    )
    dose = random.integers(3, size=n)
    exposure, values = [
        (dose % 2, (0, 1)),
        (dose + random.normal(size=n), (-0.5, 1.5)),
        (pd.Categorical.from_codes(dose, ["none", "some", "Much"]), ("none", "Much")),
    ][random.integers(3)]
    return (
        data.assign(a=exposure),
        0.4 * dose,
        dict(zip(("control_value", "treat_value"), values, strict=True)),
    )


def random_check(seed: int) -> tuple[Check, pd.DataFrame]:
    random = np.random.default_rng(seed)
    data, effect, options = random_data(random)
    kinds = str(random.choice(MEDIATORS)), str(random.choice(OUTCOMES))
    boot = "polr" in kinds or random.random() < 0.4
    data["m"], first = response(kinds[0], effect + 0.3 * data["x"] - 0.3, random)
    level = np.asarray(data["m"], dtype=float)
    data["y"], second = response(
        kinds[1], effect / 2 + 0.4 * (level - level.mean()) / level.std() + 0.2 * data["z"], random
    )
    pool = TERMS if boot else (*TERMS, *random.choice(TRANSFORMED, 1))
    terms = [list(random.choice(pool, random.integers(4), replace=False)) for _ in range(2)]
    for chosen in terms:
        # Each interaction comes with its main effects, and each basis without its plain term.
        chosen += [
            part
            for term in chosen
            if ":" in term
            for part in term.split(":")
            if part not in ("a", *chosen)
        ]
        for basis, plain in (("poly(z, 2)", "z"), ("ns(x, 2)", "x")):
            if basis in chosen and plain in chosen:
                chosen.remove(basis)
    first["formula"] = " + ".join(["m ~ a", *terms[0]])
    second["formula"] = " + ".join([f"y ~ a {random.choice(['+', '*'])} m", *terms[1]])
    is_plain = not any("(" in term for chosen in terms for term in chosen)
    if random.random() < 0.25:
        first["weights"] = second["weights"] = "w"
    extra = random.choice(["", "robustSE", "cluster", "bca", "covariates", "dropobs", "Rounding"])
    if extra == "robustSE" and not boot:
        options |= {"robustSE": True, "type": str(random.choice(["HC0", "HC1", "HC2", "HC3"]))}
    elif extra == "cluster" and not boot and is_plain and "weights" not in first:
        options["cluster"] = "site"
    elif extra == "bca" and kinds[1] != "polr":
        options["boot_ci_type"] = "bca"
    elif extra == "covariates" and is_plain and all("x" in chosen for chosen in terms):
        options["covariates"] = {"x": 0.7}
    elif extra == "dropobs" and is_plain and "weights" not in first:
        data.loc[random.random(len(data)) < 0.1, ["y"]] = np.nan
        options["dropobs"] = True
    elif extra == "Rounding":
        options["sample_kind"] = "Rounding"
    options |= {
        "sims": 12 if boot else 40,
        "boot": boot,
        "conf_level": float(random.choice([0.9, 0.95])),
        "seed": seed,
    }
    analysis = {"model_m": first, "model_y": second, "treat": "a", "mediator": "m"} | options
    return Check(from_table(MediateCall, analysis, "the analysis"), mediation.PORTED), data


def problem(seed: int, live: LiveOracle) -> str | None:
    check, data = random_check(seed)
    theirs = check.ask(live, data).values
    ours, warned = our_values(check, data)
    if any("did not converge" in message for message in warned):
        # Both sides stop at the 25th step of an iteration that rounding errors steer.
        return problem(seed + 10**6, live)
    failed = [
        row for row in compare_values(ours, theirs, check.tolerance) if row.verdict != "agrees"
    ]
    return f"{failed[0]} and {len(failed) - 1} more; {warned}; {check.analysis}" if failed else None


def main(count: int = 300, first: int = 0) -> int:
    problems = 0
    with LiveOracle() as live:
        for seed in range(first, first + count):
            try:
                disagreement = problem(seed, live)
            except pymed.PymedError as error:
                disagreement = f"{error}; {random_check(seed)[0].analysis}"
            if disagreement:
                problems += 1
                print(f"seed {seed}: {disagreement}", flush=True)
    print(f"{count - problems} of {count} random analyses agree with live R.")
    return int(problems > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
