"""Corrections to pymed that change a number in a golden output recorded before them.

Our own R scripts had the same faults as pymed, so their old outputs hold the wrong numbers too.
docs/upgrading.md describes each correction under the same name.
"""

from collections.abc import Callable
from typing import NamedTuple

from crosscheck.cases.case import Check
from crosscheck.cases.values import Values
from crosscheck.common.errors import CrosscheckError
from crosscheck.gate.differences import Row
from crosscheck.references.registry import option_of, uses_family

# Effects that the earlier scripts did not give.
_ADDED_EFFECTS = ("prop_mediated_log",)


class Correction(NamedTuple):
    """`explains` says whether the correction moves that row of that analysis."""

    name: str
    explains: Callable[[Check, Row], bool]


def _is_uncertainty(row: Row) -> bool:
    return row.stage not in ("coefficients", "effects")


def _has_ratio_weights(check: Check) -> bool:
    if check.function != "inverse_odds":
        return False
    # A continuous exposure needs `treated`, and has these weights by default.
    default = "odds_ratio" if "treated" in check.analysis else "odds"
    return check.analysis.get("weighting", default) == "odds_ratio"


CORRECTIONS = (
    Correction(
        "Dependent models",
        lambda check, row: "intermediate" in check.analysis and _is_uncertainty(row),
    ),
    Correction(
        "False model variance",
        lambda check, row: (
            check.function == "mediate"
            and uses_family(check.analysis, "poisson", "bridge", "linear")
            and _is_uncertainty(row)
        ),
    ),
    Correction(
        "Firth with a sandwich",
        lambda check, row: bool(check.analysis.get("firth")) and _is_uncertainty(row),
    ),
    Correction(
        "Scale of weights",
        lambda check, row: option_of(check.analysis, "sampling", "weights") is not None,
    ),
    Correction(
        "Survey degrees of freedom",
        lambda check, row: (
            option_of(check.analysis, "sampling", "kind") == "survey"
            and row.stage in ("limits", "p-values", "missing information")
        ),
    ),
    Correction("Inverse odds ratio weights", lambda check, row: _has_ratio_weights(check)),
    Correction(
        "Proportion mediated",
        lambda check, row: (
            check.function == "inverse_odds" and row.name.startswith("prop_mediated | odds_ratio")
        ),
    ),
)


def without_added_effects(values: Values) -> Values:
    return {
        (stage, name): value
        for (stage, name), value in values.items()
        if name.partition(" | ")[0] not in _ADDED_EFFECTS
    }


def refuse_if_corrected(check: Check, rows: list[Row]) -> None:
    """Ask for a new recording if corrections account for every row that differs."""
    if not check.reference.is_ours:
        return
    causes = [
        [correction.name for correction in CORRECTIONS if correction.explains(check, row)]
        for row in rows
        if row.verdict != "agrees"
    ]
    if not causes or not all(causes):
        return
    names = dict.fromkeys(name for names in causes for name in names)
    raise CrosscheckError(
        f"The golden output is stale: {len(causes)} of its numbers were recorded before a "
        f"correction to pymed and its R script ({'; '.join(names)}: see docs/upgrading.md). "
        "Record it again from a live R with `crosscheck record`."
    )
