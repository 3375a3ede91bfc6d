"""`neWeight` and `neImpute`: the first step of a natural effect model."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymed.analyses import exposure as exposures
from pymed.common.errors import OptionError, check_count
from pymed.data.columns import Column, Factor, as_factor
from pymed.formulas.design import Design
from pymed.formulas.expression import names_in
from pymed.formulas.formula import Formula
from pymed.rcompat.fits.families import gaussian
from pymed.rcompat.fits.fitted import Fitted
from pymed.rcompat.fits.functions import glm
from pymed.rcompat.medflex.copies import Copies, exposure_copies
from pymed.rcompat.medflex.working import as_working


@dataclass(frozen=True, eq=False)
class ExpData:
    """What `neModel` needs to expand the data. As in medflex, roles follow the formula's order."""

    _working: Fitted
    _is_weighting: bool
    _exposure: str
    _mediators: tuple[str, ...]
    _copies: Copies

    def __repr__(self) -> str:
        way = "weighting" if self._is_weighting else "imputation"
        return f"Data expanded by {way}, with {self._working.design.formula.text}"


def in_written_order(formula: Formula) -> list[str]:
    """The predictors, in the order from which medflex takes their roles."""
    named = dict.fromkeys(name for node in formula.mentioned for name in names_in(node))
    return [name for name in named if name in formula.predictors]


def as_copied(name: str, column: Column, designs: Sequence[Design]) -> Column:
    """An exposure that a formula makes a factor. Its copies keep the column's own levels."""
    is_factor = isinstance(exposures.as_modelled(name, column, designs), Factor)
    return as_factor(column) if is_factor else column


def modelled_exposure(name: str, working: Fitted) -> Column:
    return as_copied(name, working.design.table[name], [working.design])


def chosen_rows(working: Fitted) -> pd.DataFrame:
    return working.frame.data[working.frame.chosen]


def _fitted(object: Any, family: Any, data: Any, FUN: Any, options: dict[str, Any]) -> Any:
    if not isinstance(object, str):
        if data is not None or family is not gaussian or FUN is not glm or options:
            raise OptionError(
                "A fitted model has its own family, data and other settings. Leave those out."
            )
        return object
    if not callable(FUN):
        raise OptionError(f"FUN must be a function such as rcompat.glm, not {FUN!r}.")
    if family is not gaussian:
        options = options | {"family": family}
    try:
        inspect.signature(FUN).bind(object, data=data, **options)
    except TypeError as error:
        raise OptionError(
            f"These arguments do not suit FUN, which fits the model: {error}."
        ) from None
    return FUN(object, data=data, **options)


def _expanded(model: Any, mediator_count: int, copies: Copies) -> ExpData:
    """Under weighting the mediator is the model's response, and `mediator_count` is 0."""
    is_weighting = mediator_count == 0
    working = as_working(model, "object", needs_density=is_weighting)
    formula = working.design.formula
    if len(formula.predictors) < 1 + mediator_count:
        raise OptionError("The formula must name the exposure first, and then each mediator.")
    exposure, *others = in_written_order(formula)
    mediators = formula.responses if is_weighting else others[:mediator_count]
    if not isinstance(modelled_exposure(exposure, working), Factor):
        copies = copies.drawn(chosen_rows(working), exposure, others[mediator_count:])
    return ExpData(working, is_weighting, exposure, tuple(mediators), copies)


def neWeight(
    object: Any,
    family: Any = gaussian,
    data: Any = None,
    FUN: Callable[..., Any] = glm,
    *,
    nRep: int = 5,
    xSampling: str = "quantiles",
    xFit: Any = None,
    percLim: Sequence[float] | None = (0.05, 0.95),
    **options: Any,
) -> ExpData:
    """Expand the data by weighting, as ``medflex::neWeight`` does.

    Parameters
    ----------
    object : str or fit
        The mediator's formula or fitted model, with the exposure as its first term.
    family : family, default gaussian
        The model's family, if `object` is a formula.
    data : DataFrame, optional
        The data, if `object` is a formula.
    FUN : function, default glm
        The function that fits a formula, such as `vglm`.
    nRep : int, default 5
        For a continuous exposure, the number of copies of each row.
    xSampling : "quantiles" or "random", default "quantiles"
        How the copies' exposures are chosen. Random ones follow R's random stream.
    xFit : fit, optional
        A model of the exposure from `glm`. The copies are normal around its fitted values.
    percLim : pair of float or None, default (0.05, 0.95)
        The lowest and highest of the quantiles.
    **options
        They go to `FUN`, as ``weights`` does.

    Returns
    -------
    expanded data
        To give to `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.neWeight("income ~ educ + age", data=data)
    Data expanded by weighting, with income ~ educ + age
    """
    copies = exposure_copies(nRep, xSampling, xFit, percLim)
    return _expanded(_fitted(object, family, data, FUN, options), 0, copies)


def neImpute(
    object: Any,
    family: Any = gaussian,
    data: Any = None,
    FUN: Callable[..., Any] = glm,
    *,
    nMed: int = 1,
    nRep: int = 5,
    xSampling: str = "quantiles",
    xFit: Any = None,
    percLim: Sequence[float] | None = (0.05, 0.95),
    **options: Any,
) -> ExpData:
    """Expand the data by imputation, as ``medflex::neImpute`` does.

    Parameters
    ----------
    object : str or fit
        The outcome's formula or fitted model. Its terms must name the exposure first, then the
        mediators, and then the covariates.
    family : family, default gaussian
        The model's family, if `object` is a formula.
    data : DataFrame, optional
        The data, if `object` is a formula.
    FUN : function, default glm
        The function that fits a formula, such as `vglm`.
    nMed : int, default 1
        The number of mediators.
    nRep : int, default 5
        For a continuous exposure, the number of copies of each row.
    xSampling : "quantiles" or "random", default "quantiles"
        How the copies' exposures are chosen. Random ones follow R's random stream.
    xFit : fit, optional
        A model of the exposure from `glm`. The copies are normal around its fitted values.
    percLim : pair of float or None, default (0.05, 0.95)
        The lowest and highest of the quantiles.
    **options
        They go to `FUN`, as ``weights`` does.

    Returns
    -------
    expanded data
        To give to `neModel`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> r.neImpute("vote ~ educ + income + age", r.binomial, data)
    Data expanded by imputation, with vote ~ educ + income + age
    """
    check_count("nMed", nMed, 1)
    copies = exposure_copies(nRep, xSampling, xFit, percLim)
    return _expanded(_fitted(object, family, data, FUN, options), nMed, copies)
