"""Two sets of numbers, joined by name and judged against a tolerance."""

import math
from typing import NamedTuple

from crosscheck.cases.values import Values
from crosscheck.references.tolerances import TOLERANCES, Tolerance

STAGES = (
    "coefficients",
    "covariance",
    "effects",
    "standard errors",
    "limits",
    "p-values",
    "missing information",
)
_SMALLEST_P = 1e-280
# A standard error, and a 2.5% quantile, vary by these multiples of a mean's Monte Carlo error.
_MONTE_CARLO_FACTORS = {"standard errors": 0.71, "limits": 2.67}


class Row(NamedTuple):
    """`error` is the difference divided by `unit`, which depends on the kind of tolerance."""

    stage: str
    name: str
    ours: float
    theirs: float
    unit: float
    error: float
    verdict: str

    @property
    def digits(self) -> float:
        """The significant digits that the two values share."""
        size = max(abs(self.ours), abs(self.theirs))
        gap = abs(self.ours - self.theirs)
        return (
            math.nan
            if math.isnan(gap)
            else 16.0
            if gap == 0
            else min(16.0, max(0.0, -math.log10(gap / size)))
        )


def _size(stage: str, name: str, theirs: Values) -> float:
    """What a relative difference is measured against."""

    def spread(*terms: str) -> float:
        return math.sqrt(abs(theirs.get(("covariance", " | ".join(terms)), 0.0)))

    value, parts = abs(theirs[stage, name]), name.split(" | ")
    if stage == "p-values":
        return max(value, _SMALLEST_P) * max(1.0, -2 * math.log(max(value, _SMALLEST_P)))
    if stage == "missing information":
        return 1.0
    if stage == "coefficients":
        return max(value, spread(*parts, *parts[1:]))
    if stage == "covariance" and len(parts) == 3:
        return max(
            value, spread(parts[0], parts[1], parts[1]) * spread(parts[0], parts[2], parts[2])
        )
    effect = name.rpartition(" | ")[0] if stage == "limits" else name
    low, high = (theirs.get(("limits", f"{effect} | {side}"), 0.0) for side in ("low", "high"))
    is_ratio = low > 0 and "ratio" in name
    return value if stage == "standard errors" or is_ratio else max(value, abs(high - low) / 4)


def _unit(stage: str, name: str, theirs: Values, tolerance: Tolerance) -> float:
    if tolerance.unit == "relative":
        return _size(stage, name, theirs)
    if tolerance.unit == "relative above 1":
        return max(1.0, abs(theirs[stage, name]))
    effect = name.rpartition(" | ")[0] if stage == "limits" else name
    return theirs.get(("monte carlo error", effect), math.nan) * _MONTE_CARLO_FACTORS.get(
        stage, 1.0
    )


def compare_values(ours: Values, theirs: Values, tolerance_name: str) -> list[Row]:
    """A row that one side lacks fails, and so does one that is not a finite number."""
    tolerance, rows = TOLERANCES[tolerance_name], []
    keys = [key for key in {**ours, **theirs} if key[0] not in ("monte carlo error", "evidence")]
    for key in sorted(
        keys, key=lambda key: STAGES.index(key[0]) if key[0] in STAGES else len(STAGES)
    ):
        a, b, unit, error = ours.get(key, math.nan), theirs.get(key, math.nan), math.nan, math.nan
        if key not in ours or key not in theirs:
            verdict = f"missing in {'R' if key in ours else 'pymed'}"
        elif not (math.isfinite(a) and math.isfinite(b)):
            verdict = "not a number"
        else:
            unit = _unit(*key, theirs, tolerance)
            error = 0.0 if a == b else abs(a - b) / unit if unit else math.inf
            verdict = "agrees" if error <= tolerance.value else "differs"
        rows.append(Row(*key, a, b, unit, error, verdict))
    return rows
