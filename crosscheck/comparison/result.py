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
    """The methods side by side, as `compare` returns them.

    Attributes
    ----------
    left_out : dict
        The reason for each method that is absent.
    notes : list of str
        What was compared, and the warnings of each method.

    Examples
    --------
    >>> import crosscheck
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> roles = {"outcome": "PID", "mediator": "income", "exposure": "college"}
    >>> comparison = crosscheck.compare(data, covariates="age", r=False, **roles)
    >>> list(comparison.left_out)
    ['rare_outcome', 'logistic_normal', 'probit_normal']
    """

    _table: pd.DataFrame
    left_out: dict[str, str]
    notes: list[str]

    def tidy(self) -> pd.DataFrame:
        """Give the effects, as in comparison.csv.

        Returns
        -------
        DataFrame
            One row for each method, interaction, scale and effect, and for each time if the
            outcome is a time to an event.
        """
        return self._table.copy()

    def plot(self, scale: str | None = None) -> Any:
        """Draw every method's estimates and intervals.

        Parameters
        ----------
        scale : str, optional
            The scale to show. The default is the first.

        Returns
        -------
        matplotlib.figure.Figure
            A forest plot.
        """
        from crosscheck.reports.figures import forest

        scales = list(dict.fromkeys(self._table["scale"]))
        chosen = one_of("The scale", scale or scales[0], scales)
        return forest(self._table[self._table["scale"] == chosen], chosen)

    def _document(self, pictures: bool) -> Any:
        from crosscheck.comparison.report import document

        return document(self._table, self.left_out, self.notes, self.plot if pictures else None)

    def summary(self) -> str:
        """Show the methods side by side.

        Returns
        -------
        str
            Text to print.
        """
        return plain_text.as_text(self._document(False))

    def __repr__(self) -> str:
        return self.summary()

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write comparison.html, .md, .csv and .tex, and the plots.

        Parameters
        ----------
        out : str or path
            The folder to write to.
        """
        files = formats.files_of(self._document(True), Path(out), "comparison")
        write_files(files | {Path(out, "comparison.csv"): pymed.io.to_csv(self._table)})
