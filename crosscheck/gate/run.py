"""`run`: checking a folder of cases."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from crosscheck.cases.discovery import Paths, find_cases
from crosscheck.common.checks import one_of
from crosscheck.common.progress import track
from crosscheck.gate.checking import ORACLES, check_case
from crosscheck.gate.outcome import COULD_NOT_RUN, DISAGREES, Outcome
from crosscheck.gate.report import document as report
from crosscheck.oracles.live import TIMEOUT, LiveOracle
from crosscheck.references.tolerances import TOLERANCES

_COLUMNS = "case reference oracle stage name pymed r difference digits error tolerance verdict"


def _records(outcome: Outcome) -> Iterator[dict[str, Any]]:
    check = outcome.check
    label = None if check is None else check.reference.label
    shared = {"case": outcome.name, "reference": label, "oracle": outcome.oracle}
    for row in outcome.rows:
        assert check is not None
        yield shared | {
            "stage": row.stage,
            "name": row.name,
            "pymed": row.ours,
            "r": row.theirs,
            "difference": row.ours - row.theirs,
            "digits": row.digits,
            "error": row.error,
            "tolerance": TOLERANCES[check.tolerance].value,
            "verdict": row.verdict,
        }
    for error in outcome.errors:
        yield shared | {"stage": "case", "name": error, "verdict": COULD_NOT_RUN}
    for disagreement in outcome.disagreements:
        yield shared | {"stage": "case", "name": disagreement, "verdict": "differs"}


@dataclass(frozen=True)
class Agreement:
    """What `run` returns."""

    _outcomes: list[Outcome]

    @property
    def exit_status(self) -> int:
        """0 if all agree, 1 if something disagrees, and otherwise 2: something could not run."""
        verdicts = {outcome.verdict for outcome in self._outcomes}
        if DISAGREES in verdicts:
            return 1
        return 2 if COULD_NOT_RUN in verdicts else 0

    def tidy(self) -> pd.DataFrame:
        """One row for each number compared, and one for each problem that has no row."""
        records = [record for outcome in self._outcomes for record in _records(outcome)]
        return pd.DataFrame(records, columns=_COLUMNS.split())

    def summary(self) -> str:
        return report.terminal_summary(self._outcomes)

    def write(self, out: str | os.PathLike[str]) -> None:
        """agreement.html, .md, .csv and .tex, and junit.xml."""
        report.write(self._outcomes, self.tidy(), Path(out))


def run(paths: Paths = (), *, oracle: str = "auto", timeout: float = TIMEOUT) -> Agreement:
    """Check the cases under `paths`, or the shipped ones, against R.

    `oracle` is "live", "golden", or "auto": live for each case where R has what it needs.
    `timeout` is R's time limit for one case, in seconds.
    """
    one_of("The oracle", oracle, ORACLES)
    cases = find_cases(paths)
    with LiveOracle(timeout) as live:
        tracked = track(cases.items(), "Checking", len(cases))
        return Agreement([check_case(name, path, oracle, live) for name, path in tracked])
