"""The result of checking one case."""

from dataclasses import dataclass, field

from crosscheck.cases.case import Case
from crosscheck.cases.values import Values
from crosscheck.gate.differences import Row
from crosscheck.gate.pymed_side import KnownDifference
from crosscheck.references.check import Check

AGREES = "agrees"
DISAGREES = "disagrees"
COULD_NOT_RUN = "could not run"
_ROWS_SHOWN = 5


@dataclass
class Outcome:
    """One case's result. `oracle` is "live" only if R computed these very numbers just now."""

    name: str
    case: Case | None = None
    check: Check | None = None
    oracle: str = "none"
    rows: list[Row] = field(default_factory=list)
    r_values: Values = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    # Why live R was not used, although it was wanted.
    replayed_because: str = ""
    drift: float | None = None
    known_difference: KnownDifference | None = None
    disagreements: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if row.verdict != "agrees"]

    @property
    def verdict(self) -> str:
        if self.failures or self.disagreements:
            return DISAGREES
        return COULD_NOT_RUN if self.errors or not self.rows else AGREES

    @property
    def known_difference_text(self) -> str:
        if self.known_difference is None:
            return ""
        stage, name, ours, as_r, reason = self.known_difference
        return (
            f"Known difference in {stage}, {name}: pymed gives {ours:.4g}, and was compared under "
            f"R's convention, which gives {as_r:.4g}. {reason}"
        )

    @property
    def problems(self) -> list[str]:
        rows = [
            f"{row.stage}, {row.name}: {row.verdict} (pymed {row.ours:.10g}, R {row.theirs:.10g})"
            for row in self.failures
        ]
        problems = [*self.errors, *self.disagreements, *rows[:_ROWS_SHOWN]]
        if len(rows) > _ROWS_SHOWN:
            problems.append(f"and {len(rows) - _ROWS_SHOWN} more rows")
        return problems
