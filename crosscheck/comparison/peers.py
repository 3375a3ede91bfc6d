"""Other packages' estimates of an analysis, as tables like pymed's."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crosscheck.cases.calls import without
from crosscheck.cases.case import Check
from crosscheck.common.errors import CrosscheckError
from crosscheck.oracles.live import LiveOracle

Options = Mapping[str, Any]
_STAGES = {"effects": "estimate", "standard errors": "std_error", "p-values": "p_value"}


def _as_zero_and_one(frame: pd.DataFrame, formula: str, event: Any = None) -> pd.DataFrame:
    name = formula.partition(" ~ ")[0].strip("`")
    column = frame[name]
    if column.nunique() != 2:
        return frame
    if event is None:
        event = (
            column.cat.remove_unused_categories().cat.categories[1]
            if column.dtype == "category"
            else max(column)
        )
    return frame.assign(
        **{
            name: ((column == event) | (column.astype(str).str.casefold() == str(event).casefold()))
            * 1.0
        }
    )


def _from_r(live: LiveOracle, check: Check, frame: pd.DataFrame) -> pd.DataFrame:
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for (stage, name), value in live.ask(
        check.scripts, frame, check.analysis, check.options
    ).values.items():
        effect, scale, *rest = name.split(" | ")
        if stage in (*_STAGES, "limits"):
            rows.setdefault((effect, scale), {})[_STAGES.get(stage) or f"conf_{rest[-1]}"] = value
    return pd.DataFrame(
        [{"effect": effect, "scale": scale} | row for (effect, scale), row in rows.items()]
    )


def _coded(
    frame: pd.DataFrame, options: Options, outcome: str, mediator: str | None
) -> pd.DataFrame:
    frame = _as_zero_and_one(frame, options[outcome], options.get("event"))
    return frame if mediator is None else _as_zero_and_one(frame, options[mediator])


def _require(
    options: Options, package: str, outcomes: tuple[str, ...], mediators: tuple[str, ...]
) -> None:
    for role, known in (("outcome", outcomes), ("mediator", mediators)):
        if options[f"{role}_family"] not in known:
            raise CrosscheckError(
                f"Quasi-Bayes in {package} is not run with a {options[f'{role}_family']} {role}."
            )


def r_mediation(live: LiveOracle, frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    glms = ("linear", "logit", "probit", "cloglog", "cauchit", "poisson", "gamma")
    _require(options, "mediation", glms, glms)
    stream = {"sims": options["inference"]["draws"], "seed": options["inference"]["seed"]}
    check = Check("mediate", without(options, "event"), "mediation", stream)
    return _from_r(live, check, _coded(frame, options, "outcome", "mediator"))


def r_medflex(live: LiveOracle, frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    coded = _coded(frame, options, "model", "weighting" if "weighting" in options else None)
    return _from_r(live, Check("natural_effects", without(options, "event"), "medflex"), coded)


def statsmodels_mediation(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Its formula engine would run any Python, so it is only ever given names of our own."""
    from statsmodels import api as sm
    from statsmodels.stats.mediation import Mediation

    links = {"logit": sm.families.links.Logit, "probit": sm.families.links.Probit}
    _require(options, "statsmodels", ("linear", *links), ("linear", *links))
    frame, exposure = _coded(frame, options, "outcome", "mediator"), options["exposure"]
    if frame[exposure].nunique() != 2:
        raise CrosscheckError("statsmodels' Mediation needs a binary exposure.")
    frame = _as_zero_and_one(frame, exposure, options.get("treated", options.get("control")))
    if "control" in options and "treated" not in options:
        frame[exposure] = 1 - frame[exposure]
    safe = {name: f"v{index}" for index, name in enumerate(frame.columns)}
    frame = frame.rename(columns=safe)

    def model(role: str) -> Any:
        pieces = re.split(r" ([~+*]) ", options[role])
        if any(piece.strip("`") not in safe for piece in pieces[::2]):
            raise CrosscheckError("statsmodels is run only with plain covariates.")
        formula = " ".join(
            piece if index % 2 else safe[piece.strip("`")] for index, piece in enumerate(pieces)
        )
        link = links.get(options[f"{role}_family"])
        return (
            sm.GLM.from_formula(formula, frame, family=sm.families.Binomial(link()))
            if link
            else sm.OLS.from_formula(formula, frame)
        )

    mediator, state = (
        safe[options["mediator"].partition(" ~ ")[0].strip("`")],
        np.random.get_state(),
    )
    try:
        # It draws from NumPy's global generator.
        np.random.seed(options["inference"]["seed"])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = Mediation(model("outcome"), model("mediator"), safe[exposure], mediator).fit(
                "parametric", options["inference"]["draws"]
            )
    finally:
        np.random.set_state(state)
    draws = np.array([fit.ADE_ctrl, fit.ACME_tx, fit.total_effect])
    low, high = np.quantile(draws, [(1 - options["level"]) / 2, (1 + options["level"]) / 2], axis=1)
    numbers = {
        "estimate": draws.mean(axis=1),
        "std_error": draws.std(axis=1, ddof=1),
        "conf_low": low,
        "conf_high": high,
    }
    return pd.DataFrame({"effect": ["pnde", "tnie", "te"], "scale": "difference", **numbers})
