"""A survey's design columns, checked and turned into a sample."""

import numpy as np
import pandas as pd

from pymed.common.errors import DataError, listed
from pymed.common.numeric import Array
from pymed.common.options import Survey
from pymed.data.columns import Column, Factor, Table, as_factor, is_missing
from pymed.data.frame import select
from pymed.data.sample import Sample


def design_columns(frame: pd.DataFrame, survey: Survey) -> Table:
    names = (survey.weights, survey.cluster, survey.strata, survey.fpc, survey.domain)
    table = select(frame, [name for name in names if name is not None])
    for name, column in table.items():
        if not is_missing(column).any():
            continue
        remedy = "Fill it in, or remove the rows that are not part of the survey."
        if name == survey.domain:
            remedy = "Set it to False in the rows that are not known to be in the subgroup."
        raise DataError(
            f"Design column {name!r} is missing in {is_missing(column).sum():,} rows. {remedy}"
        )
    return table


def domain_rows(table: Table, survey: Survey, rows: int) -> Array:
    """Which rows are in the subgroup that is analysed."""
    if survey.domain is None:
        return np.ones(rows, dtype=bool)
    factor = as_factor(table[survey.domain]).without_unused()
    answers = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}
    truths = [answers.get(str(level).casefold()) for level in factor.levels]
    if None in truths or not any(truths):
        raise DataError(
            f"The domain {survey.domain!r} must be True (or 1) in the subgroup's rows and False "
            f"(or 0) in the others, but it holds {listed(factor.levels, 5)}. Make such a column, "
            "as with data['age'] >= 65."
        )
    return np.array(truths)[factor.codes]


def survey_sample(table: Table, survey: Survey, rows: int) -> Sample:
    """The design of all the rows, with the weights as they were given."""
    weights = checked_weights(table[survey.weights], survey.weights) if survey.weights else None
    strata = Factor(np.zeros(rows, dtype=int), ("the sample",))
    if survey.strata:
        strata = as_factor(table[survey.strata]).without_unused()
    cluster = as_factor(table[survey.cluster]).codes if survey.cluster else np.arange(rows)
    keys = strata.codes * (cluster.max() + 1) + cluster
    _, first, unit = np.unique(keys, return_index=True, return_inverse=True)
    stratum = strata.codes[first]
    sizes, fraction = np.bincount(stratum), None
    if survey.fpc:
        fraction = _sampled_fraction(table[survey.fpc], survey.fpc, strata, sizes)
        if weights is None:
            weights = 1 / fraction[strata.codes]
    sample = Sample(
        rows, weights, unit, stratum, rescaled=True, fraction=fraction, stated_freedom=survey.df
    )
    for index in np.flatnonzero((sizes < 2) & (sample.unsampled > 0)):
        raise DataError(
            f"Stratum {strata.levels[index]!r} has one sampling unit, so its variance cannot be "
            "estimated. If you filtered the survey to a subgroup, give all its rows and mark the "
            "subgroup with domain=. Otherwise merge the stratum with a similar one."
        )
    return sample


def checked_weights(column: Column, name: str) -> Array:
    if isinstance(column, Factor) or not column.min() >= 0 < column.max():
        raise DataError(f"Weights {name!r} must be numbers, none negative, not all zero.")
    return column


def _sampled_fraction(column: Column, name: str, strata: Factor, sizes: Array) -> Array:
    """As in R's survey package, the values are population sizes if any is above 1."""
    meaning = (
        f"The finite-population correction {name!r} must hold each stratum's number of sampling "
        "units in the population, or the fraction of them that was sampled"
    )
    if isinstance(column, Factor) or column.min() <= 0:
        raise DataError(f"{meaning}, so it must be a positive number.")
    by_stratum = np.empty(len(sizes))
    by_stratum[strata.codes] = column
    if len(varying := strata.codes[by_stratum[strata.codes] != column]):
        raise DataError(f"{meaning}, but it varies within stratum {strata.levels[varying[0]]!r}.")
    fraction = sizes / by_stratum if by_stratum.max() > 1 else by_stratum
    if fraction.max() > 1:
        index = fraction.argmax()
        raise DataError(
            f"{meaning}, but stratum {strata.levels[index]!r} has {sizes[index]:,} units in the "
            f"sample and {by_stratum[index]:g} in the population."
        )
    if fraction.min() == 1:
        raise DataError(f"By {name!r} the whole population was sampled. Leave out fpc.")
    return fraction
