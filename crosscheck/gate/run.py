"""`run`: checking a folder of cases."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from crosscheck.cases.case import Paths, find_cases
from crosscheck.common.checks import one_of
from crosscheck.common.progress import track
from crosscheck.gate.checking import ORACLES, check_case
from crosscheck.gate.outcome import COULD_NOT_RUN, DISAGREES, Outcome
from crosscheck.gate.report import document as report
from crosscheck.oracles.live import TIMEOUT, LiveOracle
from crosscheck.references.tolerances import TOLERANCES


@dataclass(frozen=True)
class Agreement:
    """What `run` returns."""

    _outcomes: list[Outcome]

    @property
    def exit_status(self) -> int:
        """0 if all agree, 1 if something disagrees, and otherwise 2: something could not run."""
        verdicts = {outcome.verdict for outcome in self._outcomes}
        return 1 if DISAGREES in verdicts else 2 if COULD_NOT_RUN in verdicts else 0

    def tidy(self) -> pd.DataFrame:
        """One row for each number compared, and one for each problem that has no row."""
        records = []
        for outcome in self._outcomes:
            check = outcome.case.check if outcome.case else None
            shared = {
                "case": outcome.name,
                "reference": check and check.reference.label,
                "oracle": outcome.oracle,
            }
            for row in outcome.rows:
                assert check is not None
                numbers = {
                    "pymed": row.ours,
                    "r": row.theirs,
                    "difference": row.ours - row.theirs,
                    "digits": row.digits,
                }
                judged = {
                    "error": row.error,
                    "tolerance": TOLERANCES[check.tolerance].value,
                    "verdict": row.verdict,
                }
                records.append(shared | {"stage": row.stage, "name": row.name} | numbers | judged)
            for texts, verdict in (
                (outcome.errors, COULD_NOT_RUN),
                (outcome.disagreements, "differs"),
            ):
                records += [
                    shared | {"stage": "case", "name": text, "verdict": verdict} for text in texts
                ]
        columns = (
            "case reference oracle stage name pymed r difference digits error tolerance verdict"
        )
        return pd.DataFrame(records, columns=columns.split())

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
        found = track(cases.items(), "Checking", len(cases))
        return Agreement([check_case(name, path, oracle, live) for name, path in found])
