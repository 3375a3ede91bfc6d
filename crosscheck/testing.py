"""A folder of cases as pytest tests."""

import atexit
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

from crosscheck.cases.discovery import Paths, find_cases
from crosscheck.gate.checking import check_case
from crosscheck.gate.outcome import AGREES, Outcome
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.tolerances import TOLERANCES

__all__ = ["case_tests"]


@functools.cache
def _shared_oracle() -> LiveOracle:
    live = LiveOracle()
    atexit.register(live.close)
    return live


def _through_regressions(outcome: Outcome, fixture: Any, scratch: Path) -> None:
    """pytest-regressions creates and overwrites its files, so it only ever gets a copy of R's."""
    assert outcome.check is not None
    units = np.array([row.unit or 1.0 for row in outcome.rows])
    theirs = pd.DataFrame({"value": [row.theirs for row in outcome.rows] / units})
    theirs.to_csv(scratch / "expected.csv", float_format="%.17g")
    fixture.check(
        {"value": [row.ours for row in outcome.rows] / units},
        fullpath=scratch / "expected.csv",
        default_tolerance={"atol": TOLERANCES[outcome.check.tolerance].value, "rtol": 0},
    )


def case_tests(paths: Paths = (), *, oracle: str = "auto") -> Callable[..., None]:
    """Make a pytest test for each of some cases.

    Give the result a name that starts with ``test_``. A case that is replayed from its golden
    output for lack of R says so in a warning.

    Parameters
    ----------
    paths : str, path or list of them, optional
        Case files, folders of cases, or names of shipped cases. The default is all the shipped
        cases.
    oracle : "auto", "live" or "golden", default "auto"
        Where R's numbers come from: a live R, or the golden outputs that it wrote earlier. "auto"
        uses a live R for each case where it has what it needs.

    Returns
    -------
    function
        A test with one parameter set for each case.

    Examples
    --------
    >>> from crosscheck.testing import case_tests
    >>> test_agreement_with_r = case_tests("polr-probit")
    >>> callable(test_agreement_with_r)
    True
    """
    cases = find_cases(paths)

    @pytest.mark.parametrize("case", list(cases))
    def test(case: str, request: pytest.FixtureRequest, tmp_path: Path) -> None:
        outcome = check_case(case, cases[case], oracle, _shared_oracle())
        request.node.user_properties.append(("oracle", outcome.oracle))
        if outcome.replayed_because:
            warnings.warn(
                f"Replayed from golden outputs, because {outcome.replayed_because}.", stacklevel=1
            )
        if outcome.known_difference:
            warnings.warn(outcome.known_difference_text, stacklevel=1)
        if outcome.verdict != AGREES:
            lines = [f"{case} {outcome.verdict} (oracle: {outcome.oracle})", *outcome.problems]
            pytest.fail("\n".join(lines), pytrace=False)
        if request.config.pluginmanager.hasplugin("regressions"):
            _through_regressions(outcome, request.getfixturevalue("num_regression"), tmp_path)

    return test
