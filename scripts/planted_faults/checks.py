"""The shipped cases, and probes that tell whether a fault changes any result at all.

A probe knows no right answer. Its first run stores its numbers, and later runs compare with them.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import pymed
from crosscheck.calibration.cell import Cell
from crosscheck.calibration.run import every_cell
from crosscheck.cases.case import load_case
from crosscheck.cases.discovery import find_cases
from crosscheck.common.files import digest, shipped
from crosscheck.testing import case_tests
from pymed import sensitivity

pytestmark = pytest.mark.filterwarnings("ignore")
# A smaller change is one of rounding, or of where an iteration stops.
NOTICEABLE = 1e-6

test_case = case_tests(oracle="golden")


@pytest.fixture
def assert_unchanged(request: pytest.FixtureRequest) -> Callable[[Any], None]:
    stored = Path(os.environ["PROBE_FOLDER"], f"{digest(request.node.name)}.npy")

    def check(result: Any) -> None:
        if isinstance(result, pd.DataFrame):
            result = result.select_dtypes(["number", "bool"])
        numbers = np.asarray(result, dtype=float)
        if not stored.exists():
            np.save(stored, numbers)
        np.testing.assert_allclose(numbers, np.load(stored), NOTICEABLE, NOTICEABLE**2)

    return check


@pytest.mark.parametrize("name", find_cases())
def test_probe_every_number_of_a_case(name: str, assert_unchanged: Any) -> None:
    """The numbers that its reference does not give, too."""
    case = load_case(find_cases()[name])
    values = case.analysis.values(case.data(), follows_r=False)
    assert_unchanged(list(values.values()))


@pytest.mark.parametrize("cell", every_cell(False), ids=lambda cell: digest(cell.name)[:8])
def test_probe_a_calibration_cell(cell: Cell, assert_unchanged: Any) -> None:
    assert_unchanged(cell.analyse(*cell.sample(seed=1, replicate=0)))


def _mediate(data: pd.DataFrame, y: str, m: str, **families: Any) -> pymed.Result:
    formulas = {"outcome": f"{y} ~ a * {m} + c", "mediator": f"{m} ~ a + c"}
    return pymed.mediate(data, exposure="a", **formulas, **families)


SENSITIVITY: dict[str, Callable[[pd.DataFrame], Any]] = {
    "linear": lambda data: sensitivity.error_correlation(_mediate(data, "y", "m")),
    "probit_mediator": lambda data: sensitivity.error_correlation(
        _mediate(data, "y", "mb", mediator_family="probit")
    ),
    "probit_outcome": lambda data: sensitivity.error_correlation(
        _mediate(data, "event", "m", outcome_family="probit")
    ),
    "e_values": lambda data: sensitivity.e_values(_mediate(data, "event", "m")),
    "selection_bias": lambda data: sensitivity.selection_bias(
        pymed.inverse_odds(data, outcome="y ~ a + c", exposure="a ~ mb + c", mediators="mb")
    ),
    "continuous_confounder": lambda data: sensitivity.continuous_confounder(
        data, outcome="event ~ dose + c", exposure="dose"
    ),
}


@pytest.mark.parametrize("table", ["tidy", "tipping_points"])
@pytest.mark.parametrize("name", SENSITIVITY)
def test_probe_a_sensitivity_analysis(name: str, table: str, assert_unchanged: Any) -> None:
    analysis = SENSITIVITY[name](pd.read_csv(shipped("golden") / "data" / "synthetic.csv"))
    assert_unchanged(getattr(analysis, table)())
