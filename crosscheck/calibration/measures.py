"""Bias, standard errors and coverage, with their Monte Carlo errors and a verdict.

The measures are those of Morris, White and Crowther (2019). A measure fails only if it is beyond
its tolerance by more than chance explains, with Bonferroni's allowance for the number of checks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crosscheck.calibration.cell import Cell
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.studies.replicate import Records
from crosscheck.studies.summary import moments

LEVEL = 0.95
PASSES = "passes"
_CHECKS_FOR_EACH_ROW = 4
_COLUMNS = ["replicate", "effect", "scale", "estimate", "std_error", "low", "high"]
_EMPTY = dict.fromkeys(
    "scale truth bias bias_mcse sd se_ratio se_ratio_mcse coverage_pct coverage_pct_mcse".split(),  # noqa: SIM905
    np.nan,
)


def _measures(rows: pd.DataFrame, truth: float, is_logged: bool) -> dict[str, float]:
    """A ratio is judged on the log scale, where its standard error is."""
    working = np.log if is_logged else np.asarray
    estimates, errors = moments(working(rows["estimate"].to_numpy())), moments(rows["std_error"])
    spread, count = estimates["sd"], len(rows)
    ratio = errors["mean"] / spread
    ratio_error = ratio * np.hypot(
        estimates["sd_mcse"] / spread, errors["mean_mcse"] / errors["mean"]
    )
    coverage = ((rows["low"] <= truth) & (truth <= rows["high"])).mean()
    bias = estimates["mean"] - working(truth)
    return {
        "bias": bias,
        "bias_mcse": estimates["mean_mcse"],
        "sd": spread,
        "se_ratio": ratio,
        "se_ratio_mcse": ratio_error,
        "coverage_pct": 100 * coverage,
        "coverage_pct_mcse": 100 * np.sqrt(coverage * (1 - coverage) / count),
    }


def measure_cell(cell: Cell, blocks: Sequence[Records]) -> list[dict[str, Any]]:
    """One row for each effect and scale. A cell whose every fit failed has one empty row."""
    estimates = pd.DataFrame([row for block in blocks for row in block.estimates], columns=_COLUMNS)
    is_finite = np.isfinite(estimates[_COLUMNS[3:]].to_numpy(dtype=float)).all(axis=1)
    causes = [cause for block in blocks for *_, cause in block.failures]
    shared = {"cell": cell.name, **cell.settings, "n": cell.rows, "replicates": cell.replicates}
    shared |= {"first_failure": next(iter(causes), ""), "known_limit": cell.known_limit}
    truths, records = cell.true_effects(), []
    for (effect, scale), rows in estimates[is_finite].groupby(["effect", "scale"], sort=False):
        truth = float(truths[effect, scale])
        is_logged = scale not in ("difference", "rmst") and not effect.startswith("prop_")
        keys = {"effect": effect, "scale": scale, "truth": truth}
        failed = {"failed": cell.replicates - len(rows)}
        records.append(shared | keys | failed | _measures(rows, truth, is_logged))
    absent = set(cell.effects) - {record["effect"] for record in records}
    return records + [
        shared | _EMPTY | {"effect": name, "failed": cell.replicates} for name in sorted(absent)
    ]


def _problems(row: Any, chance: float) -> list[str]:
    """`chance` is the probability of a false alarm that each check may have."""
    used = row.replicates - row.failed
    if special.bdtrc(row.failed - 1, row.replicates, TOLERANCES["failed fits"].value) < chance:
        return ["fits fail"]
    critical = -special.stdtrit(used - 1, chance)
    problems = []
    if not abs(row.bias) - critical * row.bias_mcse <= TOLERANCES["bias"].value * row.sd:
        problems.append("biased")
    log_ratio, reach = np.log(row.se_ratio), critical * row.se_ratio_mcse / row.se_ratio
    allowed = TOLERANCES["standard error"].value
    if not log_ratio + reach >= np.log(1 - allowed):
        problems.append("errors too small")
    if log_ratio - reach > np.log(1 + allowed) and not row.known_limit:
        problems.append("errors too large")
    hits, allowed = round(row.coverage_pct * used / 100), TOLERANCES["coverage"].value
    if special.bdtr(hits, used, LEVEL - allowed) < chance:
        problems.append("covers too seldom")
    if special.bdtrc(hits - 1, used, LEVEL + allowed) < chance and not row.known_limit:
        problems.append("covers too often")
    return problems


def judged(records: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(records)
    # A measure can be near only one edge of its tolerance, so each check counts once.
    chance = TOLERANCES["false alarm"].value / (_CHECKS_FOR_EACH_ROW * len(table))
    with np.errstate(all="ignore"):
        verdicts = ["; ".join(_problems(row, chance)) or PASSES for row in table.itertuples()]
    last = ["first_failure", "known_limit"]
    return table.drop(columns=last).assign(verdict=verdicts, **table[last])
