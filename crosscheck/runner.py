"""Checking cases, and recording their golden outputs."""

import math
import os
import time
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

import pymed
from crosscheck.agreement import KnownDifference, Row, compare_values, known_difference, our_values
from crosscheck.cases import Case, Check, Paths, find_cases, load_case
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError, OracleUnavailable
from crosscheck.common.progress import track
from crosscheck.corrections import refuse_if_corrected, without_added_effects
from crosscheck.golden import Golden, read_golden, write_golden
from crosscheck.oracles.live import TIMEOUT, Answer, LiveOracle
from crosscheck.tolerances import TOLERANCES
from crosscheck.values import Values

ORACLES = ("auto", "live", "golden")
AGREES, DISAGREES, COULD_NOT_RUN = "agrees", "disagrees", "could not run"


@dataclass
class Outcome:
    """One case's result. `oracle` is "live" only if R computed these very numbers just now."""

    name: str
    case: Case | None = None
    oracle: str = "none"
    rows: list[Row] = field(default_factory=list)
    reference: Values = field(default_factory=dict)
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
        more = [f"and {len(rows) - 5} more rows"] * (len(rows) > 5)
        return [*self.errors, *self.disagreements, *rows[:5], *more]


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
        from crosscheck.reports import agreement

        return agreement.terminal_summary(self._outcomes)

    def write(self, out: str | os.PathLike[str]) -> None:
        """agreement.html, .md, .csv and .tex, and junit.xml."""
        from crosscheck.reports import agreement

        agreement.write(self._outcomes, self.tidy(), Path(out))


def ask(live: LiveOracle, case: Case, data: pd.DataFrame) -> Answer:
    return live.ask(case.check.scripts, data, case.check.analysis, case.check.options)


def _stored(case: Case, outcome: Outcome, required: bool) -> Golden | None:
    try:
        golden = read_golden(case)
    except CrosscheckError as error:
        (outcome.errors if required else outcome.warnings).append(str(error))
        return None
    if golden.is_edited:
        outcome.disagreements.append(
            "expected.csv is not what R wrote: it was edited. Restore it, or record it again."
        )
    return golden


def _compare_with_golden(values: Values, golden: Golden, check: Check) -> list[Row]:
    if not golden.is_earlier or golden.is_edited:
        return compare_values(values, golden.values, check.tolerance)
    rows = compare_values(without_added_effects(values), golden.values, check.tolerance)
    refuse_if_corrected(check, rows)
    return rows


def _note_drift(outcome: Outcome, rows: list[Row]) -> None:
    """`rows` compare live R with the golden output."""
    outcome.drift = max(
        (math.inf if math.isnan(row.error) else row.error for row in rows), default=0.0
    )
    moved = [row for row in rows if row.verdict != "agrees"]
    if moved:
        outcome.disagreements.append(
            f"Live R has drifted from the golden output in {len(moved)} of {len(rows)} rows, "
            f"first in {moved[0].stage}, {moved[0].name}. Compare the versions, then record it "
            "again."
        )


def _check(outcome: Outcome, path: Path, oracle: str, live: LiveOracle) -> None:
    case = outcome.case = load_case(path, outcome.name)
    data = case.data()
    ours, outcome.warnings = our_values(case.check, data)
    outcome.known_difference = known_difference(case.check, data, ours)
    # A case can be tried live before it is recorded, but a golden output that exists must be valid.
    golden = _stored(case, outcome, oracle != "live" or (case.folder / "expected.csv").exists())
    source: Answer | Golden | None = golden
    if oracle != "golden":
        try:
            source = ask(live, case, data)
        except OracleUnavailable as error:
            if oracle == "live":
                raise OracleUnavailable(
                    f"No live reference: {error}. See `crosscheck doctor`."
                ) from None
            outcome.replayed_because = str(error)
    if source is None:
        return
    outcome.oracle = "live" if isinstance(source, Answer) else "golden"
    outcome.reference, outcome.versions = source.values, source.versions
    if isinstance(source, Golden):
        outcome.rows = _compare_with_golden(ours, source, case.check)
        return
    outcome.rows = compare_values(ours, source.values, case.check.tolerance)
    if golden is not None and not golden.is_edited:
        _note_drift(outcome, _compare_with_golden(source.values, golden, case.check))


def check_case(name: str, path: Path, oracle: str, live: LiveOracle) -> Outcome:
    outcome, started = Outcome(name), time.monotonic()
    try:
        _check(outcome, path, one_of("The oracle", oracle, ORACLES), live)
    except pymed.PymedError as error:
        outcome.errors.append(str(error))
    except Exception as error:
        # A value of the wrong type in one case file must not stop the other cases.
        outcome.errors.append(
            f"Unexpected {type(error).__name__}: {error}. Check the values in {path}."
        )
    outcome.seconds = time.monotonic() - started
    return outcome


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


def record(paths: Paths = (), *, timeout: float = TIMEOUT) -> dict[str, str | None]:
    """Write golden outputs from a live R. Returns each case's error, or None if it was recorded."""
    cases = find_cases(paths)
    errors: dict[str, str | None] = dict.fromkeys(cases)
    with LiveOracle(timeout) as live:
        for name, path in track(cases.items(), "Recording", len(cases)):
            try:
                case = load_case(path, name)
                data = case.data()
                # Only to refuse a faulty case: R would pass over a misspelt key.
                our_values(case.check, data)
                write_golden(case, ask(live, case, data))
            except OracleUnavailable as error:
                errors[name] = f"Recording needs a live R, but {error}. See `crosscheck doctor`."
            except pymed.PymedError as error:
                errors[name] = str(error)
    return errors
