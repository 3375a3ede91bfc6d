"""What the harness needs from any analysis, whichever function carries it out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from crosscheck.cases.values import Values


@dataclass(frozen=True, kw_only=True)
class Analysis(ABC):
    """The [analysis] table of a case. A subclass has a field for each key that it takes."""

    # The value of the key `function` that chooses this kind of analysis.
    function: ClassVar[str]

    @abstractmethod
    def values(self, data: pd.DataFrame, *, follows_r: bool) -> Values:
        """pymed's numbers. With `follows_r`, a native bootstrap uses the resamples of R's boot."""
