"""Published figures beside ours, with a verdict that allows for the Monte Carlo error of both."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymed
from crosscheck.common.errors import CrosscheckError

# Of figures that truly agree, about 3 in 1,000 would be this far apart by chance.
CRITICAL_Z = 3.0
COLUMNS = ["measure", "ours", "published", "z", "verdict"]


def _decimals(values: "pd.Series[float]") -> int:
    known = values.dropna().to_numpy()
    return next((k for k in range(8) if np.allclose(known, known.round(k), rtol=0, atol=1e-10)), 8)


def _label(value: Any) -> str:
    return f"{value:g}" if type(value) in (int, float) else str(value)


def _z_score(difference: float, rounding: float, error: float) -> float:
    """The part of a difference that rounding cannot explain, in Monte Carlo errors."""
    gap = max(abs(difference) - rounding, 0.0)
    if not gap:
        return 0.0
    return np.sign(difference) * (gap / error if error > 0 else np.inf)


def beside_published(
    ours: pd.DataFrame, keys: list[str], path: Path, replicates: int
) -> pd.DataFrame:
    """One row for each published figure that we have too. `replicates` is the paper's number."""
    theirs = pymed.read_data(path).rename(columns={"intercept": "scenario"})
    shared = [key for key in keys if key in theirs]
    measures = [
        name for name in theirs if name in ours and name not in (*keys, "replicates", "failed")
    ]
    if not shared or not measures:
        raise CrosscheckError(
            f"{path} needs key columns and measures that are named as in results.csv."
        )
    halves = {name: 0.5 * 10.0 ** -_decimals(theirs[name]) for name in measures}
    lookup = {tuple(_label(row[key]) for key in shared): row for row in theirs.to_dict("records")}
    records = []
    for row in ours.to_dict("records"):
        other = lookup.get(tuple(_label(row[key]) for key in shared), {})
        count = max(row["replicates"] - row.get("failed", 0), 1)
        for name in measures:
            mine, published = row[name], other.get(name, np.nan)
            if np.isnan(mine) or np.isnan(published):
                continue
            if name.startswith("coverage"):
                share = (mine * count + published * replicates) / (count + replicates)
                error = np.sqrt(share * (100 - share) * (1 / count + 1 / replicates))
            else:
                error = row.get(f"{name}_mcse", 0.0) * np.sqrt(1 + count / replicates)
            # A true value has no Monte Carlo error, but may have been rounded twice.
            rounding = halves[name] * (1.2 if name == "truth" else 1.0)
            z = _z_score(mine - published, rounding, error)
            verdict = "agrees" if abs(z) <= CRITICAL_Z else "differs"
            records.append([*(row[key] for key in keys), name, mine, published, z, verdict])
    table = pd.DataFrame(records, columns=[*keys, *COLUMNS], dtype=object)
    return table.astype({"ours": float, "published": float, "z": float})
