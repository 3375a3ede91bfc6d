"""What `compare` returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import pymed
from crosscheck.common.checks import one_of
from crosscheck.common.files import write_files
from crosscheck.reports import formats, plain_text


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. `left_out` gives the reason for each method that is absent."""

    _table: pd.DataFrame
    left_out: dict[str, str]
    notes: list[str]

    def tidy(self) -> pd.DataFrame:
        """One row for each method, interaction, scale and effect."""
        return self._table.copy()

    def plot(self, scale: str | None = None) -> Any:
        """A forest plot, by default on the first scale."""
        from crosscheck.reports.figures import forest

        scales = list(dict.fromkeys(self._table["scale"]))
        chosen = one_of("The scale", scale or scales[0], scales)
        return forest(self._table[self._table["scale"] == chosen], chosen)

    def _document(self, pictures: bool) -> Any:
        from crosscheck.comparison.report import document

        return document(self._table, self.left_out, self.notes, self.plot if pictures else None)

    def summary(self) -> str:
        return plain_text.as_text(self._document(False))

    def __repr__(self) -> str:
        return self.summary()

    def write(self, out: str | os.PathLike[str]) -> None:
        """comparison.html, .md, .csv and .tex, and the plots."""
        files = formats.files_of(self._document(True), Path(out), "comparison")
        write_files(files | {Path(out, "comparison.csv"): pymed.io.to_csv(self._table)})
