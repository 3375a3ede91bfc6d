"""The cells that several tables of the report share."""

import math
from collections.abc import Sequence

from crosscheck.cases.values import SEPARATOR
from crosscheck.gate.differences import Row
from crosscheck.gate.outcome import AGREES, Outcome
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.reports.document import fixed, significant, small
from pymed.results.names import effect_name

# The effects of R's mediation, under the names of its result.
_MEDIATION_WORDS = {
    "d0": "Indirect, control",
    "d1": "Indirect, treated",
    "d_avg": "Indirect, average",
    "z0": "Direct, control",
    "z1": "Direct, treated",
    "z_avg": "Direct, average",
    "n0": "Proportion mediated, control",
    "n1": "Proportion mediated, treated",
    "n_avg": "Proportion mediated, average",
    "tau": "Total",
}
COMPARED_COLUMNS = ("pymed", "R", "Difference", "Digits", "Tolerance", "Verdict")


def tolerance_of(outcome: Outcome) -> str:
    if outcome.check is None:
        return ""
    tolerance = TOLERANCES[outcome.check.tolerance]
    size = f"{tolerance.value:g}" if tolerance.value > 1 else f"{tolerance.value:.0e}"
    return f"{size} MCE" if tolerance.unit == "monte carlo errors" else size


def reference_of(outcome: Outcome) -> str:
    return outcome.check.reference.label if outcome.check else ""


def largest_error(rows: list[Row]) -> str:
    errors = [row.error for row in rows if not math.isnan(row.error)]
    return small(max(errors, default=math.nan))


def number_name(name: str) -> str:
    """With its effect in words, and with the category where mediation gives only its number."""
    code, *rest = name.split(SEPARATOR)
    if code not in _MEDIATION_WORDS:
        return ", ".join([effect_name(code), *rest])
    rest = [f"category {part}" if part.isdecimal() else part for part in rest]
    return ", ".join([f"{_MEDIATION_WORDS[code]} ({code})", *rest])


def compared(row: Row, outcome: Outcome) -> list[str]:
    """One cell for each of COMPARED_COLUMNS."""
    numbers = [significant(row.ours, 8), significant(row.theirs, 8), small(row.ours - row.theirs)]
    return [*numbers, fixed(row.digits, 1), tolerance_of(outcome), row.verdict]


def failing_verdicts(rows: Sequence[Sequence[str]]) -> frozenset[tuple[int, int]]:
    """The cells to flag, in a table whose last column is the verdict."""
    return frozenset((index, len(row) - 1) for index, row in enumerate(rows) if row[-1] != AGREES)
