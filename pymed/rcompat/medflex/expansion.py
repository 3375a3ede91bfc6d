"""`neWeight` and `neImpute`: the first step of a natural effect model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymed.common.errors import OptionError, check_choice, check_count
from pymed.common.numeric import Array
from pymed.rcompat.fits.families import gaussian
from pymed.rcompat.fits.from_statsmodels import as_fitted
from pymed.rcompat.fits.functions import glm
from pymed.rcompat.fits.glm import Glm


@dataclass(frozen=True, eq=False)
class ExpData:
    """What `neModel` needs to expand the data. As in medflex, roles follow the formula's order."""

    _working: Glm
    _is_weighting: bool
    _mediator_count: int
    _shares: Array
    _exposure_model: Glm | None

    def __repr__(self) -> str:
        way = "weighting" if self._is_weighting else "imputation"
        return f"Data expanded by {way}, with {self._working.design.formula.text}"


def as_glm(model: Any, option: str) -> Glm:
    fitted = as_fitted(model, option)
    if fitted.design.formula.random or fitted.design.formula.follow_up:
        raise OptionError(
            f"{option} comes from {fitted.function}, which medflex cannot use. Use pymed.mediate, "
            "which takes random terms and times to an event."
        )
    if not isinstance(fitted, Glm) or fitted.frame.weights is not None:
        raise OptionError(
            f"{option} must be an unweighted lm or glm. For categorical mediators or sampling "
            "weights, use pymed.natural_effects."
        )
    return fitted


def _expanded(
    object: Any,
    family: Any,
    data: Any,
    mediators: int,
    nRep: int,
    xSampling: str,
    xFit: Any,
    percLim: Sequence[float] | None,
) -> ExpData:
    if isinstance(object, str):
        object = glm(object, family, data)
    elif data is not None or family is not gaussian:
        raise OptionError("A fitted model has its own family and data. Leave those out.")
    check_count("nRep", nRep, 2, 100)
    check_choice("xSampling", xSampling, ["quantiles"])
    if percLim is not None and not (len(percLim) == 2 and 0 < percLim[0] < percLim[1] < 1):
        raise OptionError("percLim must be two rising shares between 0 and 1, or None.")
    shares = (
        np.linspace(0, 1, nRep + 2)[1:-1]
        if percLim is None
        else np.linspace(percLim[0], percLim[1], nRep)
    )
    working = as_glm(object, "object")
    if len(working.design.formula.predictors) < 1 + mediators:
        raise OptionError("The formula must name the exposure first, and then each mediator.")
    exposure_model = None if xFit is None else as_glm(xFit, "xFit")
    return ExpData(working, mediators == 0, mediators, shares, exposure_model)


def neWeight(
    object: Any,
    family: Any = gaussian,
    data: Any = None,
    *,
    nRep: int = 5,
    xSampling: str = "quantiles",
    xFit: Any = None,
    percLim: Sequence[float] | None = (0.05, 0.95),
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
    nRep : int, default 5
        For a continuous exposure, the number of copies of each row.
    xSampling : str, default "quantiles"
        How the copies' exposures are chosen. R's "random" is not offered.
    xFit : fit, optional
        A linear model of the exposure, whose quantiles are used.
    percLim : pair of float or None, default (0.05, 0.95)
        The lowest and highest of those quantiles.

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
    return _expanded(object, family, data, 0, nRep, xSampling, xFit, percLim)


def neImpute(
    object: Any,
    family: Any = gaussian,
    data: Any = None,
    *,
    nMed: int = 1,
    nRep: int = 5,
    xSampling: str = "quantiles",
    xFit: Any = None,
    percLim: Sequence[float] | None = (0.05, 0.95),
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
    nMed : int, default 1
        The number of mediators.
    nRep : int, default 5
        For a continuous exposure, the number of copies of each row.
    xSampling : str, default "quantiles"
        How the copies' exposures are chosen. R's "random" is not offered.
    xFit : fit, optional
        A linear model of the exposure, whose quantiles are used.
    percLim : pair of float or None, default (0.05, 0.95)
        The lowest and highest of those quantiles.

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
    return _expanded(object, family, data, nMed, nRep, xSampling, xFit, percLim)
