"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crosscheck.studies.replicate import Block, Records, inferences_of
from crosscheck.studies.spec import Study

KEYS = ["scenario", "n", "method", "scale", "effect", "category"]
DECOMPOSITION_KEYS = ["covariates", "scenario", "n", "method", "scale"]
Done = Mapping[Block, Records]


def _frame(done: Done, part: str, columns: list[str]) -> pd.DataFrame:
    rows = [
        [block.scenario, block.n, *row]
        for block, records in done.items()
        for row in getattr(records, part)
    ]
    return pd.DataFrame(rows, columns=["scenario", "n", "replicate", *columns])


def _named(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    names = [study.scenarios[index].name for index in table["scenario"]]
    return table.assign(scenario=pd.Series(names, table.index, dtype=object))


def moments(values: Any) -> dict[str, float]:
    """The SD's error uses the fourth moment, because estimates of ratios are far from normal."""
    count, sd = len(values), np.std(values, ddof=1) if len(values) > 1 else np.nan
    mean = np.mean(values) if count else np.nan
    spread = np.std((values - mean) ** 2) / np.sqrt(count) if count > 1 else np.nan
    return {"mean": mean, "mean_mcse": sd / np.sqrt(count), "sd": sd, "sd_mcse": spread / (2 * sd)}


def _coverage(rows: pd.DataFrame, truth: float, name: str) -> dict[str, float]:
    rows = rows.dropna(subset=["low", "high"])
    share = ((rows["low"] <= truth) & (truth <= rows["high"])).mean()
    return {
        name: 100 * share,
        f"{name}_mcse": 100 * np.sqrt(share * (1 - share) / max(len(rows), 1)),
    }


def _performance(
    rows: pd.DataFrame, truth: float, kinds: list[str], replicates: int
) -> dict[str, float]:
    first = rows[rows["inference"] == kinds[0]]
    values = first["estimate"].to_numpy(dtype=float)
    spread, squares = moments(values), moments((values - truth) ** 2)
    bias, rmse = spread["mean"] - truth, np.sqrt(squares["mean"])
    percent = 100 / truth if abs(truth) > 1e-12 else np.nan
    found = {"truth": truth, "replicates": replicates, "failed": replicates - len(values)} | spread
    found |= {"bias": bias, "bias_mcse": spread["mean_mcse"]}
    found |= {
        "relative_bias_pct": bias * percent,
        "relative_bias_pct_mcse": spread["mean_mcse"] * abs(percent),
    }
    found |= {"rmse": rmse, "rmse_mcse": squares["mean_mcse"] / (2 * rmse)} | _coverage(
        first, truth, "coverage_pct"
    )
    for kind in ("delta", "bootstrap"):
        found |= _coverage(rows[rows["inference"] == kind], truth, f"coverage_{kind}_pct")
    return found


def results(study: Study, done: Done) -> pd.DataFrame:
    """`replicates` counts those tried; the measures use the ones that did not fail."""
    estimates = _frame(
        done,
        "estimates",
        ["method", "inference", "scale", "effect", "category", "estimate", "low", "high"],
    )
    estimates = estimates[np.isfinite(estimates["estimate"].astype(float))]
    groups, records = dict(iter(estimates.groupby(KEYS))), []
    for index, scenario in enumerate(study.scenarios):
        truths = scenario.design.true_effects(study.scales, study.effects)
        for n in study.sizes:
            for (scale, effect, category), truth in truths.items():
                for method in study.methods:
                    kinds, key = (
                        inferences_of(study, method),
                        (index, n, method.name, scale, effect, category),
                    )
                    given = (
                        estimates.loc[estimates["method"] == method.name, "effect"]
                        if key not in groups
                        else None
                    )
                    # An estimator may lack some effects altogether, as inverse odds weighting does.
                    if (
                        kinds
                        and scale in method.scales
                        and (given is None or given.empty or effect in set(given))
                    ):
                        with np.errstate(all="ignore"):
                            measures = _performance(
                                groups.get(key, estimates[:0]), truth, kinds, study.replicates
                            )
                        records.append(dict(zip(KEYS, key, strict=True)) | measures)
    table = _named(study, pd.DataFrame(records))
    leading = ["truth", "replicates", "failed", "mean", "bias", "relative_bias_pct", "sd", "rmse"]
    return table[[*KEYS, *leading, *(name for name in table if name not in (*KEYS, *leading))]]


def failures(study: Study, done: Done) -> pd.DataFrame:
    found = _frame(done, "failures", ["method", "cause"]).drop_duplicates()
    return _named(
        study,
        found.groupby(["scenario", "n", "method", "cause"], sort=False)
        .size()
        .reset_index(name="count"),
    )


def decompositions(study: Study, done: Done) -> pd.DataFrame:
    totals = _frame(done, "totals", ["covariates", "method", "scale", "product", "conventional"])
    records = []
    for key, rows in totals.groupby(DECOMPOSITION_KEYS):
        record = dict(zip(DECOMPOSITION_KEYS, key, strict=True)) | {"replicates": len(rows)}
        gap = (rows["product"] - rows["conventional"]).to_numpy()
        for name, values in (
            ("difference", gap),
            ("relative_pct", 100 * gap / rows["conventional"].to_numpy()),
        ):
            with np.errstate(all="ignore"):
                record |= {f"{name}_{measure}": value for measure, value in moments(values).items()}
        records.append(record)
    return _named(study, pd.DataFrame(records)) if records else pd.DataFrame()
