"""Checks pymed against R, and writes the agreement down. `__all__` is the public interface.

The pytest helper is `crosscheck.testing.case_tests`.
"""

from crosscheck.calibration.run import Calibration, calibrate
from crosscheck.common.errors import CrosscheckError
from crosscheck.comparison.result import Comparison
from crosscheck.comparison.run import compare
from crosscheck.gate.recording import record
from crosscheck.gate.run import Agreement, run
from crosscheck.migration.run import Migration, migrate
from crosscheck.studies.run import study

__all__ = [
    "Agreement",
    "Calibration",
    "Comparison",
    "CrosscheckError",
    "Migration",
    "calibrate",
    "compare",
    "migrate",
    "record",
    "run",
    "study",
]
