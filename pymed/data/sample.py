"""How the rows were sampled: their weights, sampling units and strata."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymed._errors import DataError
from pymed._numeric import Array
from pymed._options import Survey
from pymed.data.columns import Factor, as_factor, is_missing
from pymed.data.frame import select


@dataclass(frozen=True, eq=False)
class Sample:
    """`unit` is each row's sampling unit and `stratum` each unit's stratum.

    Both are None for a simple random sample. A unit stays in the design when its rows are dropped,
    as in domain estimation. `rescaled` asks for the survey bootstrap.
    """

    rows: int
    weights: Array | None = None
    unit: Array | None = None
    stratum: Array | None = None
    rescaled: bool = False

    def take(self, keep: Array) -> "Sample":
        weights = None if self.weights is None else _with_mean_one(self.weights[keep])
        unit = None if self.unit is None else self.unit[keep]
        return replace(self, rows=int(keep.sum()), weights=weights, unit=unit)

    @property
    def units(self) -> int:
        return self.rows if self.stratum is None else len(self.stratum)

    @cached_property
    def strata(self) -> list[Array]:
        """The units of each stratum."""
        if self.stratum is None:
            return [np.arange(self.rows)]
        order = np.argsort(self.stratum, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])

    @cached_property
    def rescaling(self) -> Array:
        """Each row's factor in the survey bootstrap of Rao and Wu (1988)."""
        if not self.rescaled or self.stratum is None:
            return np.ones(self.rows)
        sizes = np.bincount(self.stratum)[self.stratum[self.unit]]
        return sizes / (sizes - 1)

    @property
    def row_weights(self) -> Array:
        return np.ones(self.rows) if self.weights is None else self.weights

    def on_rows(self, unit_values: Array) -> Array:
        return unit_values if self.unit is None else unit_values[:, self.unit]

    def design_totals(self, influence: Array) -> Array:
        """Rows whose cross-product is the with-replacement design variance (Binder 1983)."""
        if self.unit is None:
            return influence
        totals = np.column_stack([np.bincount(self.unit, x, self.units) for x in influence.T])
        for members in self.strata:
            centred = totals[members] - totals[members].mean(axis=0)
            totals[members] = centred * np.sqrt(len(members) / (len(members) - 1))
        return totals


def _with_mean_one(weights: Array) -> Array:
    """Weights that sum to the number of rows that count, whatever scale they came in.

    The scale would matter to a residual variance's degrees of freedom and to Firth's penalty.
    """
    if not weights.any():
        raise DataError("Every row that is used has a weight of zero. Check the weights.")
    return weights / weights[weights > 0].mean()


def survey_sample(frame: pd.DataFrame, survey: Survey) -> Sample:
    names = [name for name in (survey.weights, survey.cluster, survey.strata) if name is not None]
    table, rows = select(frame, names), len(frame)
    for name, column in table.items():
        if is_missing(column).any():
            raise DataError(
                f"Design column {name!r} is missing in {is_missing(column).sum():,} rows. "
                "Fill it in, or remove the rows that are not part of the survey."
            )
    weights = table[survey.weights] if survey.weights else None
    if isinstance(weights, Factor) or (
        weights is not None and not weights.min() >= 0 < weights.max()
    ):
        raise DataError(f"Weights {survey.weights!r} must be numbers, none negative, not all zero.")
    strata = Factor(np.zeros(rows, dtype=int), ("the sample",))
    if survey.strata:
        strata = as_factor(table[survey.strata]).without_unused()
    cluster = as_factor(table[survey.cluster]).codes if survey.cluster else np.arange(rows)
    keys = strata.codes * (cluster.max() + 1) + cluster
    _, first, unit = np.unique(keys, return_index=True, return_inverse=True)
    sample = Sample(rows, weights, unit, strata.codes[first], rescaled=True)
    for level, members in zip(strata.levels, sample.strata, strict=True):
        if len(members) < 2:
            raise DataError(
                f"Stratum {level!r} has one sampling unit, so its variance cannot be estimated. "
                "Merge it with a similar stratum."
            )
    return sample


def case_control_sample(is_case: Array, prevalence: float | None) -> Sample:
    """Cases and controls as two strata, weighted to the prevalence (van der Laan 2008)."""
    rows, share = len(is_case), is_case.mean()
    if min(is_case.sum(), (~is_case).sum()) < 2:
        raise DataError("A case-control analysis needs at least two cases and two controls.")
    weights = None
    if prevalence is not None:
        weights = np.where(is_case, prevalence / share, (1 - prevalence) / (1 - share))
    return Sample(rows, weights, np.arange(rows), is_case.astype(int))
