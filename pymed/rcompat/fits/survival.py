"""The functions `Surv`, `coxph` and `survreg` of R's package survival."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import DataError, FormulaError, OptionError, check_choice, check_flag
from pymed.common.numeric import Array, quietly
from pymed.models.family import Family
from pymed.models.links import LOG
from pymed.models.model import Model
from pymed.models.quasi import Quasi
from pymed.models.survival.cox import TIES, Cox
from pymed.models.survival.parametric import PARAMETRIC
from pymed.models.survival.times import follow_up_times
from pymed.rcompat.fits.fitted import Fitted, Refits
from pymed.rcompat.fits.frames import ModelFrame, model_frame
from pymed.rcompat.fits.functions import Fit

_DISTRIBUTIONS = {family.name: family for family in PARAMETRIC}


class SurvivalFit(Fitted):
    """What R predicts from it is exp(eta): a typical time, or for coxph a relative hazard."""

    family, ignores_sandwich = Quasi("log", LOG, "mu"), True

    def __init__(self, frame: ModelFrame, function: str, fitted_as: Family, robust: bool) -> None:
        if frame.formula.follow_up is None:
            raise FormulaError(f"{function} needs Surv(time, event) on the formula's left side.")
        super().__init__(frame, function)
        self._fitted_as, self._is_robust = fitted_as, robust
        self.response = follow_up_times(self.design)
        weights = None if frame.weights is None else self.prior
        self.model = Model(function, self.design, fitted_as, self.response, weights)
        self.names = [name.replace("log(scale)", "Log(scale)") for name in self.model.names]
        self.estimates = self.model.coefficients
        self.nuisance = int(bool(fitted_as.dispersion))
        maps = fitted_as.layout(self.design, self.response, weights).maps
        self.maps = np.pad(maps, ((0, 0), (0, 0), (0, self.nuisance)))
        self.distribution, self.spread = fitted_as.name, self.scale_of(self.estimates[None])[0]

    def scale_of(self, coefficients: Array) -> Array:
        """For each set of coefficients. It is 1 for a model that has none."""
        return np.exp(coefficients[:, -1] * self.nuisance)

    def on_rows(self, kept: Array) -> "SurvivalFit":
        frame = replace(self.frame, kept=kept)
        return SurvivalFit(frame, self.function, self._fitted_as, self._is_robust)

    def refit(self, counts: Array) -> Refits:
        parameters, failures = self.model.refit(counts)
        coefficients = parameters @ self.model.transform.T
        return Refits(coefficients, self.scale_of(coefficients), failures)

    @quietly
    def covariance(self) -> Array:
        if self._is_robust:
            return self.robust_covariance("HC0")
        return self.model.transform @ self.model.bread @ self.model.transform.T

    @quietly
    def influence(self, kind: str) -> Array:
        return self.model.influence(kind) @ self.model.transform.T


@quietly
def Surv(time: Any, time2: Any = None, event: Any = None) -> pd.DataFrame:
    """Show how times and a status are read, as R's ``Surv`` does.

    In a formula, write it as text: ``"Surv(time, status) ~ x"``.

    Parameters
    ----------
    time : array
        The time of the event or of censoring. With both other arguments, the time of entry.
    time2 : array, optional
        The status. With `event`, the time of the event or of censoring.
    event : array, optional
        The status: 0 and 1, False and True, or 1 and 2, with the higher one for an event.

    Returns
    -------
    DataFrame
        The columns time and status, or start, stop and status. The status is 1 for an event, and a
        row with any missing value is missing throughout.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> r.Surv([5, 8], [2, 1])
       time  status
    0   5.0     1.0
    1   8.0     0.0
    """
    given = [values for values in (time, time2, event) if values is not None]
    if any(np.ndim(values) != 1 or len(values) != len(time) for values in given):
        raise DataError(
            "Surv needs columns of one length. To name columns, write it inside a formula's text."
        )
    names = ["start", "stop", "status"] if len(given) == 3 else ["time", "status"]
    columns = {name: pd.Series(values).array for name, values in zip(names, given, strict=False)}
    formula = f"Surv({', '.join(columns)}) ~ 1"
    frame = model_frame(formula, pd.DataFrame(columns), survival=True)
    times = follow_up_times(frame.design()).values
    values = np.full((len(frame.kept), 3), np.nan)
    values[frame.kept] = np.column_stack([times["start"], times["stop"], times["event"]])
    return pd.DataFrame(values[:, -len(names) :], columns=names)


@quietly
def coxph(
    formula: str,
    data: Any,
    weights: Any = None,
    subset: Any = None,
    *,
    ties: str = "efron",
    robust: bool | None = None,
) -> Fit:
    """Fit a Cox model as ``survival::coxph`` does, but always to full convergence.

    As in R, `mediate` cannot use it. `pymed.mediate` can fit one itself.

    Parameters
    ----------
    formula : str
        The model, with ``Surv()`` on its left side and perhaps ``strata()`` among its terms.
    data : DataFrame
        The data. Rows with a missing value are left out.
    weights : str or array, optional
        A column's name, or a weight for each row.
    subset : array of bool, optional
        The rows to use.
    ties : "efron" or "breslow", default "efron"
        How events at the same time are treated.
    robust : bool, optional
        Whether the covariance is a sandwich. As in R, it is if some weight is not a whole number.

    Returns
    -------
    Fit
        For `summary`, `coef` and `vcov`.

    Examples
    --------
    >>> from statsmodels.datasets import heart
    >>> from pymed import rcompat as r
    >>> data = heart.load_pandas().data
    >>> r.coef(r.coxph("Surv(survival, censors) ~ age", data)).round(3).to_dict()
    {'age': 0.055}
    """
    check_choice("ties", ties, TIES)
    frame = model_frame(formula, data, subset, weights, survival=True)
    if robust is None:
        robust = bool((frame.prior % 1).any())
    check_flag("robust", robust)
    return Fit(SurvivalFit(frame, "coxph", Cox(ties), robust))


@quietly
def survreg(
    formula: str,
    data: Any,
    weights: Any = None,
    subset: Any = None,
    *,
    dist: str = "weibull",
    robust: bool = False,
) -> Fit:
    """Fit a parametric survival model as ``survival::survreg`` does.

    Parameters
    ----------
    formula : str
        The model, with ``Surv(time, event)`` on its left side.
    data : DataFrame
        The data. Rows with a missing value are left out.
    weights : str or array, optional
        A column's name, or a weight for each row.
    subset : array of bool, optional
        The rows to use.
    dist : "weibull", "exponential", "lognormal" or "loglogistic", default "weibull"
        The distribution of the time.
    robust : bool, default False
        Whether the covariance is a sandwich.

    Returns
    -------
    Fit
        For `summary`, `coef` and `vcov`, and for either model in `mediate`.

    Examples
    --------
    >>> from statsmodels.datasets import heart
    >>> from pymed import rcompat as r
    >>> data = heart.load_pandas().data
    >>> r.coef(r.survreg("Surv(survival, censors) ~ age", data)).round(3).to_dict()
    {'(Intercept)': 11.202, 'age': -0.104}
    """
    check_choice("dist", dist, _DISTRIBUTIONS)
    check_flag("robust", robust)
    frame = model_frame(formula, data, subset, weights, survival=True)
    if frame.formula.strata:
        raise OptionError("rcompat's survreg has one scale for all rows. Take strata() out.")
    return Fit(SurvivalFit(frame, "survreg", _DISTRIBUTIONS[dist], robust))
