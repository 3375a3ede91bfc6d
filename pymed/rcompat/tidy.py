"""`tidy`: any result as one data frame, so that the results of a loop can be stacked."""

from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import OptionError
from pymed.inference.intervals import symmetric
from pymed.rcompat.fits.functions import Fit
from pymed.rcompat.medflex.estimates import NeEstimates
from pymed.rcompat.mediation.differences import HTest
from pymed.rcompat.mediation.medsens import Medsens
from pymed.rcompat.mediation.result import EFFECT_NAMES, Mediation


def _rows(terms: Any, estimate: Any, low: Any, high: Any, **more: Any) -> pd.DataFrame:
    numbers = {"estimate": estimate, "conf_low": low, "conf_high": high} | more
    return pd.DataFrame({"term": terms} | {name: np.ravel(own) for name, own in numbers.items()})


def _by_category(term: str, estimate: Any) -> list[str]:
    if np.ndim(estimate) == 0:
        return [term]
    return [f"{term}, category {number + 1}" for number in range(len(estimate))]


def _of_mediation(x: Mediation) -> pd.DataFrame:
    tables = []
    for name, term in EFFECT_NAMES.items():
        estimate = getattr(x, "tau_coef" if name == "tau" else name, None)
        if estimate is not None:
            limits, p_value = getattr(x, f"{name}_ci"), getattr(x, f"{name}_p")
            tables.append(_rows(_by_category(term, estimate), estimate, *limits, p_value=p_value))
    return pd.concat(tables, ignore_index=True)


def _of_sensitivity(x: Medsens) -> pd.DataFrame:
    tables = []
    for name in ("d0", "d1", "z0", "z1"):
        if hasattr(x, name):
            curves = [getattr(x, start + name) for start in ("", "lower_", "upper_")]
            tables.append(_rows(f"{EFFECT_NAMES[name]} at rho", *curves, rho=x.rho))
    return pd.concat(tables, ignore_index=True)


def _of_estimates(x: NeEstimates) -> pd.DataFrame:
    errors, limits = np.sqrt(np.diag(x.vcov())), x.confint().to_numpy().T
    terms = list(x.coefficients.index)
    return _rows(terms, x.coefficients, *limits, std_error=errors, p_value=x.p_values)


def _of_fit(x: Fit) -> pd.DataFrame:
    terms, estimates = list(x.coefficients.index), x.coefficients.to_numpy()
    errors = np.sqrt(np.diag(x.vcov()))[: len(terms)]
    interval = symmetric(estimates, errors, 0.95)
    return _rows(terms, estimates, interval["conf_low"], interval["conf_high"], std_error=errors)


def tidy(x: Any) -> pd.DataFrame:
    """Give a result as a data frame, in the manner of R's ``broom::tidy``.

    Parameters
    ----------
    x : result or list of results
        The result of any fitting, analysing or testing function here.

    Returns
    -------
    DataFrame
        A row for each term, with ``estimate``, ``conf_low`` and ``conf_high``, and with
        ``std_error`` and ``p_value`` where the result has them. The limits of a regression's
        coefficients are at 95%, and from the normal distribution.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> m = r.lm("income ~ college + age", data)
    >>> y = r.lm("PID ~ college * income + age", data)
    >>> r.set_seed(1)
    >>> out = r.mediate(m, y, sims=200, treat="college", mediator="income")
    >>> r.tidy(out).round(3).loc[1, ["term", "estimate", "conf_low"]].to_dict()
    {'term': 'ACME (treated)', 'estimate': 0.298, 'conf_low': 0.152}
    """
    if isinstance(x, list) and x:
        return pd.concat(map(tidy, x), ignore_index=True)
    if hasattr(x, "tidy"):
        return x.tidy()
    if isinstance(x, Mediation):
        return _of_mediation(x)
    if isinstance(x, Medsens):
        return _of_sensitivity(x)
    if isinstance(x, HTest):
        terms = _by_category(x.name, x.statistic)
        return _rows(terms, x.statistic, *x.conf_int, p_value=x.p_value)
    if isinstance(x, NeEstimates):
        return _of_estimates(x)
    if isinstance(x, Fit):
        return _of_fit(x)
    raise OptionError(f"tidy() does not apply to a {type(x).__name__}.")
