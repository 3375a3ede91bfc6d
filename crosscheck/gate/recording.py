"""`record`: writing golden outputs from a live R."""

import pymed
from crosscheck.cases.case import load_case
from crosscheck.cases.discovery import Paths, find_cases
from crosscheck.common.errors import OracleUnavailable
from crosscheck.common.progress import track
from crosscheck.gate.pymed_side import our_values
from crosscheck.oracles.golden import write_golden
from crosscheck.oracles.live import TIMEOUT, LiveOracle
from crosscheck.references.check import check_of


def record(paths: Paths = (), *, timeout: float = TIMEOUT) -> dict[str, str | None]:
    """Write golden outputs from a live R. Returns each case's error, or None if it was recorded."""
    cases = find_cases(paths)
    errors: dict[str, str | None] = dict.fromkeys(cases)
    with LiveOracle(timeout) as live:
        for name, path in track(cases.items(), "Recording", len(cases)):
            try:
                case = load_case(path, name)
                check, data = check_of(case), case.data()
                # Only to refuse a faulty case: R would pass over a misspelt key.
                our_values(check, data)
                write_golden(case, check.ask(live, data), check.scripts)
            except OracleUnavailable as error:
                errors[name] = f"Recording needs a live R, but {error}. See `crosscheck doctor`."
            except pymed.PymedError as error:
                errors[name] = str(error)
    return errors
