"""What the harness needs from any analysis, whichever function carries it out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from crosscheck.cases.values import Values
from crosscheck.common.typed import as_table


@dataclass(frozen=True, kw_only=True)
class Analysis(ABC):
    """The [analysis] table of a case. A subclass has a field for each key that it takes."""

    # The value of the key `function` that chooses this kind of analysis.
    function: ClassVar[str]

    def table(self) -> dict[str, Any]:
        """Its keys as the case gave them, apart from `function`."""
        return as_table(self)

    @abstractmethod
    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        """pymed's numbers, with its trace.

        With `follows_r`, a native bootstrap uses the resamples of R's boot.
        """
