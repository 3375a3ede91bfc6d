"""Two sets of numbers, joined by name and judged against a tolerance."""

import math
import warnings
from typing import NamedTuple

import pandas as pd

import pymed
from crosscheck.calls import NATIVE
from crosscheck.cases import Check
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.tolerances import TOLERANCES, Tolerance
from crosscheck.values import FUNCTIONS, Analysis, Values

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


class KnownDifference(NamedTuple):
    """The number in which pymed's own answer is furthest from the one that repeats R."""

    stage: str
    name: str
    ours: float
    as_r: float
    reason: str


def _require_own_family_names(check: Check) -> None:
    """pymed also takes other tools' names for its families, but R's side of a case does not."""
    options = pymed.choices(NATIVE[check.function]) if check.function in NATIVE else {}
    for option, names in options.items():
        if option.endswith("family") and option in check.analysis:
            one_of(f"In a case, the {option}", check.analysis[option], names, suggests=False)


def _covered_values(
    check: Check, data: pd.DataFrame, analysis: Analysis
) -> tuple[Values, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = FUNCTIONS[check.function](data, analysis, check.reference_name != "mediation")
    _require_own_family_names(check)
    if refused := check.reference.refused(check.analysis):
        raise CrosscheckError(
            f"The reference {check.reference_name!r} cannot honour {', '.join(refused)}, so R "
            "would answer another question. Leave that out, or choose another reference."
        )
    covered = {
        key: value for key, value in values.items() if check.reference.covers(*key, check.analysis)
    }
    return covered, list(dict.fromkeys(str(warning.message) for warning in caught))


def our_values(check: Check, data: pd.DataFrame) -> tuple[Values, list[str]]:
    """The rows that the reference covers, under its convention, and pymed's warnings."""
    convention = check.reference.convention
    analysis = convention.adopt(check.analysis) if convention else check.analysis
    return _covered_values(check, data, analysis)


def known_difference(check: Check, data: pd.DataFrame, as_r: Values) -> KnownDifference | None:
    """Whether the reference's convention changed pymed's answer. `as_r` is from `our_values`."""
    convention = check.reference.convention
    if convention is None or convention.adopt(check.analysis) == check.analysis:
        return None
    own, _ = _covered_values(check, data, check.analysis)
    moved = [row for row in compare_values(own, as_r, "converged") if row.verdict == "differs"]
    if not moved:
        return None
    # An estimate that moves matters more than its standard error, and both more than the rest.
    rank = {"effects": 2, "standard errors": 1}
    row = max(moved, key=lambda row: (rank.get(row.stage, 0), row.error))
    return KnownDifference(row.stage, row.name, row.ours, row.theirs, convention.reason)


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
