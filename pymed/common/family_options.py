"""The outcome families that have settings."""

import math
import numbers
from dataclasses import dataclass

from pymed.common.errors import OptionError, check_between


@dataclass(frozen=True)
class Tobit:
    """A normal outcome that is recorded as a limit whenever it lies beyond it (Tobin 1958).

    Give it as the `outcome_family` of `mediate`. The effects are on the mean of the outcome as it
    is recorded, and the coefficients are those of the uncensored outcome. The text "tobit" stands
    for ``Tobit()``, and "tobit(lower=0, upper=7)" for other limits.

    Parameters
    ----------
    lower : float or None, default 0
        The value at which the outcome is censored below. None means that it is not.
    upper : float or None, default None
        The value at which it is censored above.

    Examples
    --------
    The days in a week on which people watch the news run from 0 to 7.

    >>> import pymed
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> models = {"outcome": "TVnews ~ college + income + age"}
    >>> models["mediator"] = "income ~ college + age"
    >>> family = pymed.Tobit(lower=0, upper=7)
    >>> fit = pymed.mediate(data, exposure="college", outcome_family=family, **models)
    >>> fit.tidy().loc[[0], ["effect", "estimate", "conf_low", "conf_high"]].round(2)
      effect  estimate  conf_low  conf_high
    0   pnde      0.03      -0.3       0.36
    """

    lower: float | None = 0
    upper: float | None = None

    def __post_init__(self) -> None:
        for option, limit in (("lower", self.lower), ("upper", self.upper)):
            is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
            if limit is not None and not (is_number and not math.isnan(limit)):
                raise OptionError(
                    f"Tobit's {option} must be one number for all the rows, or None, not {limit!r}."
                )
        lower, upper = self._limits
        if not lower < upper:
            raise OptionError(
                f"Tobit's lower limit, {lower:g}, must be below its upper one, {upper:g}. For an "
                "outcome that is censored only above, write lower=None."
            )
        if math.isinf(lower) and math.isinf(upper):
            raise OptionError("Tobit needs a lower or an upper limit. Without one, use 'linear'.")

    @property
    def _limits(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else float(self.lower)
        return lower, math.inf if self.upper is None else float(self.upper)


@dataclass(frozen=True)
class Quantile:
    """A linear model for one quantile of the outcome (Koenker and Bassett 1978).

    Give it as the `outcome_family` of `mediate`. The effects are on the outcome's quantile among
    people with the same exposure, mediator and covariates, averaged over the mediator and the rows
    (Imai, Keele and Tingley 2010). That is not a quantile of the outcome in the whole population.
    The text "quantile" stands for the median, and "quantile(tau=0.25)" for another quantile.

    Parameters
    ----------
    tau : float, default 0.5
        The share of outcomes that lie below the quantile.

    Examples
    --------
    >>> import pymed
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> models = {"outcome": "logpopul ~ college + income + age", "mediator": "income ~ college"}
    >>> family = pymed.Quantile(tau=0.75)
    >>> fit = pymed.mediate(data, exposure="college", outcome_family=family, **models)
    >>> fit.tidy().loc[[1], ["effect", "estimate", "conf_low", "conf_high"]].round(2)
      effect  estimate  conf_low  conf_high
    1   tnie     -0.13     -0.26      -0.01
    """

    tau: float = 0.5

    def __post_init__(self) -> None:
        check_between("Quantile's tau", self.tau, 0, 1)


FamilyOption = Tobit | Quantile
WITH_SETTINGS: dict[str, type[FamilyOption]] = {"tobit": Tobit, "quantile": Quantile}
