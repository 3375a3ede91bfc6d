"""Checking one case against a live R or its golden output."""

import math
import time
from pathlib import Path

import pymed
from crosscheck.cases.case import Case, load_case
from crosscheck.cases.values import Values
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError, OracleUnavailable
from crosscheck.gate.corrections import as_of_revision, refuse_if_corrected
from crosscheck.gate.differences import Row, compare_values
from crosscheck.gate.outcome import Outcome
from crosscheck.gate.pymed_side import known_difference, our_values
from crosscheck.oracles.golden import Golden, read_golden
from crosscheck.oracles.live import Answer, LiveOracle
from crosscheck.references.check import Check, check_of

ORACLES = ("auto", "live", "golden")


def _stored(case: Case, check: Check, outcome: Outcome, required: bool) -> Golden | None:
    try:
        golden = read_golden(case, check.reference.revision)
    except CrosscheckError as error:
        (outcome.errors if required else outcome.warnings).append(str(error))
        return None
    if golden.is_edited:
        outcome.disagreements.append(
            "expected.csv is not what R wrote: it was edited. Restore it, or record it again."
        )
    return golden


def _compare_with_golden(values: Values, golden: Golden, check: Check) -> list[Row]:
    if golden.revision == check.reference.revision or golden.is_edited:
        return compare_values(values, golden.values, check.tolerance)
    rows = compare_values(as_of_revision(values, golden.revision), golden.values, check.tolerance)
    refuse_if_corrected(check, golden.revision, rows)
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
    check = outcome.check = check_of(case)
    data = case.data()
    ours, outcome.warnings = our_values(check, data)
    outcome.known_difference = known_difference(check, data, ours)
    # A case can be tried live before it is recorded, but a golden output that exists must be valid.
    is_required = oracle != "live" or (case.folder / "expected.csv").exists()
    golden = _stored(case, check, outcome, is_required)
    source: Answer | Golden | None = golden
    if oracle != "golden":
        try:
            source = check.ask(live, data)
        except OracleUnavailable as error:
            if oracle == "live":
                raise OracleUnavailable(
                    f"No live reference: {error}. See `crosscheck doctor`."
                ) from None
            outcome.replayed_because = str(error)
    if source is None:
        return
    outcome.oracle = "live" if isinstance(source, Answer) else "golden"
    outcome.r_values, outcome.versions = source.values, source.versions
    if isinstance(source, Golden):
        outcome.rows = _compare_with_golden(ours, source, check)
        return
    outcome.rows = compare_values(ours, source.values, check.tolerance)
    if golden is not None and not golden.is_edited:
        _note_drift(outcome, _compare_with_golden(source.values, golden, check))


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
