"""`run`: checking a folder of cases."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from crosscheck.cases.discovery import Paths, find_cases
from crosscheck.common.checks import one_of
from crosscheck.common.progress import mixed, track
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
    """The result of checking cases, as `run` returns it.

    Examples
    --------
    >>> import crosscheck
    >>> agreement = crosscheck.run("polr-probit", oracle="golden")
    >>> agreement.tidy().loc[0, ["stage", "oracle", "verdict"]].to_dict()
    {'stage': 'coefficients', 'oracle': 'golden', 'verdict': 'agrees'}
    >>> agreement.write("report")
    """

    _outcomes: list[Outcome]

    @property
    def exit_status(self) -> int:
        """0 if all agree, 1 if something disagrees, and otherwise 2: something could not run."""
        verdicts = {outcome.verdict for outcome in self._outcomes}
        if DISAGREES in verdicts:
            return 1
        return 2 if COULD_NOT_RUN in verdicts else 0

    def tidy(self) -> pd.DataFrame:
        """Give every comparison, as in agreement.csv.

        Returns
        -------
        DataFrame
            One row for each number compared, and one for each problem that has no number.
        """
        records = [record for outcome in self._outcomes for record in _records(outcome)]
        return pd.DataFrame(records, columns=_COLUMNS.split())

    def summary(self) -> str:
        """Give the verdict on each case, and say what went wrong.

        Returns
        -------
        str
            Text to print.
        """
        return report.terminal_summary(self._outcomes)

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write agreement.html, .md, .csv and .tex, and junit.xml.

        Parameters
        ----------
        out : str or path
            The folder to write to.
        """
        report.write(self._outcomes, self.tidy(), Path(out))


def run(paths: Paths = (), *, oracle: str = "auto", timeout: float = TIMEOUT) -> Agreement:
    """Check that pymed agrees with R on some cases.

    Parameters
    ----------
    paths : str, path or list of them, optional
        Case files, folders of cases, or names of shipped cases. The default is all the shipped
        cases.
    oracle : "auto", "live" or "golden", default "auto"
        Where R's numbers come from: a live R, or the golden outputs that it wrote earlier. "auto"
        uses a live R for each case where it has what it needs.
    timeout : float, default 300
        R's time limit for one case, in seconds.

    Returns
    -------
    Agreement
        The verdict on every number of every case.

    Examples
    --------
    >>> import crosscheck
    >>> agreement = crosscheck.run("polr-probit", oracle="golden")
    >>> agreement.exit_status
    0
    """
    one_of("The oracle", oracle, ORACLES)
    cases = find_cases(paths)
    with LiveOracle(timeout) as live:
        tracked = track(mixed(cases), "Checking", len(cases))
        outcomes = {name: check_case(name, cases[name], oracle, live) for name in tracked}
    return Agreement([outcomes[name] for name in cases])
