"""Random cases for scripts/differential.py: the calls that people write, with default settings."""

from typing import Any

import numpy as np
import pandas as pd
from random_data import ROW_NAMES, Random, Table, covariates, exposure, handled, pick, response

MEDIATORS = ("lm", "gaussian", "logit", "probit", "cloglog", "poisson", "large", "Gamma", "polr")
OUTCOMES = (
    *("lm", "logit", "probit", "cloglog", "poisson", "quasipoisson", "Gamma", "polr", "survreg"),
)
PLAIN = ("x", "z", "age", "income", "group", "grade", "region", "flag")
PRODUCTS = ("x:z", "x:group", "a:x")
# R's bootstrap cannot find the variable of a transformed term.
TRANSFORMED = ("log(size)", "poly(w, 2)", "ns(size, 2)", "I(z^2)", "scale(size)", "factor(kind)")
Drawn = tuple[pd.DataFrame, Table, Table]


def _data(random: Random, kinds: tuple[str, str]) -> tuple[pd.DataFrame, Table, Table, Any]:
    """The data, the mediator's and the outcome's fit, and the exposures to compare."""
    data = covariates(random)
    data["a"], effect, values = exposure(random, len(data))
    data["m"], first = response(kinds[0], effect + 0.3 * data["x"] - 0.3, data, random)
    level = np.asarray(data["m"].cat.codes if kinds[0] == "polr" else data["m"], dtype=float)
    eta = effect / 2 + 0.4 * (level - level.mean()) / level.std() + 0.2 * data["z"]
    data["y"], second = response(kinds[1], eta, data, random)
    data["event"] = (data["y"] < 1.5) * 1 if kinds[1] in ("survreg", "coxph") else 1
    return handled(data, random), first, second, values


def _terms(random: Random, pool: tuple[str, ...]) -> list[str]:
    """Each product comes with its main effects."""
    chosen = list(map(str, random.choice(pool, random.integers(4), replace=False)))
    parts = [part for term in chosen if ":" in term for part in term.split(":") if part != "a"]
    return list(dict.fromkeys([*chosen, *parts]))


def _with_formula(fit: Table, response: str, *terms: str) -> Table:
    if fit["fit"] in ("survreg", "coxph"):
        response = f"Surv({response}, event)"
    if fit["fit"] in ("lmer", "glmer"):
        terms = (*terms, "(1 | site)")
    return fit | {"formula": f"{response} ~ {' + '.join(terms)}"}


def _extra(random: Random, call: Table, data: pd.DataFrame) -> None:
    """Add one of the options, or of the calls that may follow, where R takes it."""
    first, second, boot = call["model_m"], call["model_y"], call["boot"]
    formulas = first["formula"], second["formula"]
    is_plain = "(" not in "".join(formulas)
    # rcompat refuses a product of the exposure and a covariate, which R's medsens ignores.
    is_linear = first["fit"] == second["fit"] == "lm" and "a:x" not in "".join(formulas)
    extras = ("weights", "robustSE", "cluster", "bca", "covariates", "dropobs", "Rounding")
    extra = pick(random, "", *extras, "contrasts", "test_TMint", "test_modmed", "medsens")
    if extra == "weights":
        first["weights"] = second["weights"] = "w"
    elif extra == "robustSE" and not boot:
        call |= {"robustSE": True, "type": pick(random, "HC0", "HC1", "HC2", "HC3")}
    elif extra == "cluster" and not boot and is_plain:
        call["cluster"] = "site"
    elif extra == "bca" and second["fit"] != "polr":
        call["boot_ci_type"] = "bca"
    elif extra == "dropobs" and is_plain:
        data.loc[random.random(len(data)) < 0.1, ["y"]] = np.nan
        call["dropobs"] = True
    elif extra == "Rounding":
        call["sample_kind"] = "Rounding"
    elif extra == "contrasts" and data["a"].dtype == "category":
        first["contrasts"] = second["contrasts"] = {"a": pick(random, "contr.sum", "contr.helmert")}
    elif extra == "test_TMint" and "a * m" in formulas[1] and second["fit"] != "polr":
        call["test_TMint"] = True
    elif extra in ("covariates", "test_modmed") and is_plain and second["fit"] != "polr":
        first["formula"], second["formula"] = (f"{text} + x" for text in formulas)
        tested = {"covariates_1": {"x": 0.7}, "covariates_2": {"x": -1.0}}
        call[extra] = {"x": 0.7} if extra == "covariates" else tested
    elif extra == "medsens" and is_plain and is_linear and call["control_value"] == 0:
        call["medsens"] = {"rho_by": 0.3}


def _mediate(random: Random, seed: int) -> Drawn:
    kinds = pick(random, *MEDIATORS), pick(random, *OUTCOMES)
    if random.random() < 0.15:
        kinds = "lm", "lm"
    data, first, second, values = _data(random, kinds)
    boot = "polr" in kinds or random.random() < 0.35
    pool = (*PLAIN, *PRODUCTS, *([] if boot else [pick(random, *TRANSFORMED)]))
    own = [pick(random, "a + m", "a * m")]
    if kinds[0] in ("lm", "gaussian") and random.random() < 0.3:
        own.append("I(m^2)")
    if kinds[1] == "poisson" and not boot and random.random() < 0.4:
        own.append("offset(log(size))")
    call = {
        "function": "rcompat.mediate",
        "model_m": _with_formula(first, "m", "a", *_terms(random, pool)),
        "model_y": _with_formula(second, "y", *own, *_terms(random, pool)),
        "treat": "a",
        "mediator": "m",
        "control_value": values[0],
        "treat_value": values[1],
        "sims": 12 if boot else 40,
        "boot": boot,
        "conf_level": pick(random, 0.9, 0.95),
        "seed": seed,
    }
    if kinds[1] == "survreg":
        call["outcome"] = "y"
    else:
        _extra(random, call, data)
    return data, call, {"name": "mediation", "default_settings": True}


def _mixed_mediate(random: Random, seed: int) -> Drawn:
    kinds = pick(random, ("lmer", "lmer"), ("lmer", "glmer"), ("glmer", "lmer"))
    data, first, second, values = _data(random, kinds)
    call = {
        "function": "rcompat.mediate",
        "model_m": _with_formula(first, "m", "a", *_terms(random, PLAIN)),
        "model_y": _with_formula(second, "y", "a + m", *_terms(random, PLAIN)),
        "treat": "a",
        "mediator": "m",
        "control_value": values[0],
        "treat_value": values[1],
        "sims": 20,
        "seed": seed,
    }
    return data, call, {"name": "mediation", "default_settings": True}


def _ne_model(random: Random, seed: int) -> Drawn:
    kinds = (
        pick(random, "gaussian", "logit", "poisson"),
        pick(random, "gaussian", "logit", "poisson"),
    )
    data, first, second, _ = _data(random, kinds)
    others, sign = _terms(random, PLAIN), pick(random, "+", "*")
    expansion = pick(
        random,
        {"step": "neWeight", "object": _with_formula(first, "m", "a", *others)},
        {"step": "neImpute", "object": _with_formula(second, "y", f"a {sign} m", *others)},
    )
    call = {
        "function": "rcompat.neModel",
        "formula": " + ".join([f"y ~ a0 {sign} a1", *others]),
        "family": second["family"],
        "expData": expansion,
    }
    call |= pick(random, {"se": "robust"}, {"se": "robust"}, {"nBoot": 12, "seed": seed})
    return data, call, {"name": "medflex", "row_names": ROW_NAMES}


def _one_fit(random: Random, seed: int) -> Drawn:
    kind = pick(random, "polr", "polr", "coxph", "survreg", "lmer", "glmer")
    data, _, fit, _ = _data(random, ("lm", kind))
    model = _with_formula(fit, "y", "a + m", *_terms(random, (*PLAIN, *PRODUCTS)))
    name = {"polr": "polr", "lmer": "lme4", "glmer": "lme4"}.get(kind, "survival")
    settings = {} if kind == "polr" else {"default_settings": True}
    return data, {"function": f"rcompat.{name}", "model": model}, {"name": name} | settings


def random_case(seed: int) -> Drawn:
    """The data, and the tables [analysis] and [reference]."""
    random = np.random.default_rng(seed)
    kinds, shares = (_mediate, _mixed_mediate, _ne_model, _one_fit), (0.58, 0.07, 0.2, 0.15)
    return kinds[random.choice(len(kinds), p=shares)](random, seed)
