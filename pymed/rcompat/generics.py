"""R's generic functions, for scripts that are ported line by line."""

from typing import Any

import pandas as pd

from pymed.common.errors import OptionError


def _part(x: Any, name: str, function: str) -> Any:
    if not hasattr(x, name):
        raise OptionError(f"{function}() does not apply to a {type(x).__name__}.")
    return getattr(x, name)


def summary(object: Any) -> str:
    """Give the table that R's ``summary`` prints.

    Parameters
    ----------
    object : result
        The result of any fitting or analysing function here.

    Returns
    -------
    str
        Text to print.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> fit = r.lm("income ~ age", data)
    >>> print(r.summary(fit))
    lm(income ~ age)
    <BLANKLINE>
                 Estimate  Std. Error  t value  Pr(>|t|)
    (Intercept)  17.67503     0.58877   30.020   < 0.001  ***
    age          -0.02856     0.01182   -2.417     0.016  *
    ---
    Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1
    """
    return _part(object, "summary", "summary")()


def coef(object: Any) -> "pd.Series[float]":
    """Give a fit's coefficients.

    Parameters
    ----------
    object : result
        The result of `lm`, `glm`, `polr`, `neModel`, `neEffdecomp` or `neLht`.

    Returns
    -------
    Series
        The coefficients, under R's names.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> fit = r.lm("income ~ age", data)
    >>> r.coef(fit).round(3).to_dict()
    {'(Intercept)': 17.675, 'age': -0.029}
    """
    return _part(object, "coefficients", "coef").copy()


def vcov(object: Any) -> pd.DataFrame:
    """Give the covariance of a fit's coefficients.

    Parameters
    ----------
    object : result
        The result of `lm`, `glm`, `polr`, `neModel`, `neEffdecomp` or `neLht`.

    Returns
    -------
    DataFrame
        The covariance, under R's names.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> fit = r.lm("income ~ age", data)
    >>> r.vcov(fit).round(4)
                 (Intercept)     age
    (Intercept)       0.3466 -0.0066
    age              -0.0066  0.0001
    """
    return _part(object, "vcov", "vcov")()


def confint(object: Any, *, level: float = 0.95, type: str = "norm") -> pd.DataFrame:
    """Give confidence limits, as medflex does.

    Parameters
    ----------
    object : result
        The result of `neModel`, `neEffdecomp` or `neLht`.
    level : float, default 0.95
        The confidence level.
    type : str, default "norm"
        After the bootstrap, "norm" is the normal interval corrected for bias. The others are
        "basic" and "perc".

    Returns
    -------
    DataFrame
        The lower and upper limit of each coefficient.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> expanded = r.neImpute("vote ~ factor(college) + income + age", r.binomial, data)
    >>> fit = r.neModel("vote ~ college0 + college1 + age", r.binomial, expanded, se="robust")
    >>> r.confint(fit).round(3)
                 95% LCL  95% UCL
    (Intercept)   -1.281   -0.409
    college01     -0.211    0.327
    college11      0.149    0.330
    age           -0.000    0.016
    """
    return _part(object, "confint", "confint")(level, type)
