"""An analysis as lines of code, for the report and for a migrated script."""

from abc import abstractmethod
from typing import NamedTuple

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.options import Seeded
from crosscheck.common.code import Code
from crosscheck.common.languages import Language

DATA = Code("data")
RESULT = Code("out")


class Step(NamedTuple):
    """`name` is the variable that takes its value. `stream` is set just before it runs."""

    name: str
    code: Code
    stream: Seeded | None = None


class PortedAnalysis(Analysis):
    @abstractmethod
    def steps(self, language: Language) -> list[Step]:
        """They read `DATA`. One is named `RESULT`, and any after it work on that result."""
