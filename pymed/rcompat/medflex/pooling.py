"""`MIcombine` of R's package mitools, with which medflex pools multiple imputations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import OptionError, check_between, check_choice
from pymed.common.numeric import Array, quietly
from pymed.inference import intervals
from pymed.rcompat import printing
from pymed.results.text import aligned


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """`df` are each estimate's degrees of freedom, and `missinfo` its missing information."""

    coefficients: pd.Series
    df: pd.Series
    missinfo: pd.Series
    _covariance: Array

    def vcov(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance, self.coefficients.index, self.coefficients.index)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        check_between("level", level, 0, 1)
        estimates, errors = self.coefficients.to_numpy(), np.sqrt(np.diag(self._covariance))
        found = intervals.symmetric(estimates, errors, level, self.df.to_numpy())
        table = {"term": self.coefficients.index, "estimate": estimates, "std_error": errors}
        return pd.DataFrame(table | {x: found[x] for x in ("conf_low", "conf_high", "p_value")})

    def confint(self, level: float = 0.95, type: str = "norm") -> pd.DataFrame:
        check_choice("type", type, ("norm",))
        limits = self.tidy(level)[["conf_low", "conf_high"]].to_numpy()
        names = [f"{100 * level:g}% {side}" for side in ("LCL", "UCL")]
        return pd.DataFrame(limits, self.coefficients.index, names)

    def summary(self) -> str:
        table = self.tidy()
        headings = {
            "estimate": "results",
            "std_error": "se",
            "conf_low": "(lower",
            "conf_high": "upper)",
        }
        columns = {shown: printing.in_common(table[x].to_numpy()) for x, shown in headings.items()}
        columns["missInfo"] = [f"{share:.0%}" for share in self.missinfo]
        lines = aligned({"": list(table["term"]), **columns}, left=("",))
        return printing.page("Multiple imputation results:", *lines)

    def __repr__(self) -> str:
        return str(self.summary())


@quietly
def MIcombine(results: Sequence[Any]) -> Pooled:
    """Pool the analyses of several imputed data sets, as ``mitools::MIcombine`` does.

    The rules are Rubin's (1987).

    Parameters
    ----------
    results : list of estimates
        One from each data set, from `neModel`, `neEffdecomp` or `neLht`.

    Returns
    -------
    estimates
        Give them to `coef`, `vcov`, `confint` or `summary`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> imputed = [data.assign(age=data["age"].mask(data.index < 50, age)) for age in (30, 60)]
    >>> expanded = [r.neImpute("vote ~ educ + income + age", r.binomial, x) for x in imputed]
    >>> model = "vote ~ educ0 + educ1 + age"
    >>> fits = [r.neModel(model, r.binomial, x, se="robust") for x in expanded]
    >>> r.coef(r.MIcombine(fits)).round(3).to_dict()
    {'(Intercept)': -1.293, 'educ0': 0.032, 'educ1': 0.09, 'age': 0.008}
    """
    is_list = isinstance(results, Sequence) and len(results) > 1
    if not is_list or not all(hasattr(x, "coefficients") and hasattr(x, "vcov") for x in results):
        raise OptionError("MIcombine needs a list of two or more results, one from each data set.")
    terms, count = results[0].coefficients.index, len(results)
    if not all(terms.equals(result.coefficients.index) for result in results):
        raise OptionError("These results have different coefficients. Fit one model to each set.")
    estimates = np.array([result.coefficients for result in results])
    within = np.mean([result.vcov().loc[terms, terms] for result in results], axis=0)
    between = (1 + 1 / count) * np.atleast_2d(np.cov(estimates, rowvar=False))
    increase = np.diag(between) / np.diag(within)
    freedom = (count - 1) * (1 + 1 / increase) ** 2
    missing = (increase + 2 / (freedom + 3)) / (increase + 1)
    columns = (pd.Series(x, terms) for x in (estimates.mean(axis=0), freedom, missing))
    coefficients, df, missinfo = columns
    return Pooled(coefficients, df, missinfo, within + between)
