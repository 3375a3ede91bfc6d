"""An analysis that the user's own code carries out, in Python and in R."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from crosscheck.cases.analysis import Analysis
from crosscheck.cases.values import Values
from crosscheck.common.errors import CrosscheckError


@dataclass(frozen=True, kw_only=True)
class CustomAnalysis(Analysis):
    """`arguments` are the other keys of [analysis]. They are passed on, and never interpreted."""

    function = "custom"

    arguments: dict[str, Any]

    def table(self) -> dict[str, Any]:
        return self.arguments

    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        raise CrosscheckError(
            "This case is for your own code. Name its Python side with --candidate "
            "MODULE:FUNCTION, or with candidate= in Python."
        )
