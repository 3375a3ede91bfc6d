"""What `neModel`, `neEffdecomp` and `neLht` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymed.common.errors import (
    check_between,
    check_choice,
)
from pymed.common.numeric import Array, quietly
from pymed.estimators.natural_effect_model import NaturalEffectModel
from pymed.inference import intervals
from pymed.inference.uncertainty import wald_test
from pymed.rcompat import printing


@dataclass(frozen=True, eq=False, repr=False)
class NeEstimates:
    """Linear combinations of a natural effect model's coefficients."""

    coefficients: pd.Series
    _deviations: Array
    _draws: Array | None
    _title: str
    _null: Any = 0.0
    _alternative: str = "two.sided"

    def vcov(self) -> pd.DataFrame:
        names = self.coefficients.index
        return pd.DataFrame(self._deviations.T @ self._deviations, names, names)

    @quietly
    def _wald(self, centre: Array, level: float = 0.95) -> dict[str, Array]:
        return intervals.symmetric(centre, np.linalg.norm(self._deviations, axis=0), level)

    @property
    def p_values(self) -> pd.Series:
        gaps = self.coefficients.to_numpy() - self._null
        p_values = self._wald(gaps)["p_value"]
        if self._alternative != "two.sided":
            is_on_that_side = (gaps > 0) == (self._alternative == "greater")
            p_values = np.where(is_on_that_side, p_values / 2, 1 - p_values / 2)
        return pd.Series(p_values, self.coefficients.index)

    def confint(self, level: float = 0.95, type: str = "norm") -> pd.DataFrame:
        """After the bootstrap, `type` is "norm", which corrects for bias, "basic" or "perc"."""
        check_between("level", level, 0, 1)
        check_choice("type", type, ("norm",) if self._draws is None else ("norm", "basic", "perc"))
        estimate = self.coefficients.to_numpy()
        if self._draws is None and self._alternative != "two.sided":
            interval = self._one_sided(level)
        elif self._draws is None:
            interval = self._wald(estimate, level)
        elif type == "norm":
            interval = self._wald(2 * estimate - self._draws.mean(axis=0), level)
        else:
            interval = intervals.resampled(estimate, self._draws, level)
        low, high = interval["conf_low"], interval["conf_high"]
        if type == "basic":
            low, high = 2 * estimate - high, 2 * estimate - low
        limits = {f"{100 * level:g}% LCL": low, f"{100 * level:g}% UCL": high}
        return pd.DataFrame(limits, self.coefficients.index)

    def _one_sided(self, level: float) -> dict[str, Array]:
        estimate = self.coefficients.to_numpy()
        reach = special.ndtri(level) * np.linalg.norm(self._deviations, axis=0)
        if self._alternative == "greater":
            return {"conf_low": estimate - reach, "conf_high": estimate + np.inf}
        return {"conf_low": estimate - np.inf, "conf_high": estimate + reach}

    def tidy(self) -> pd.DataFrame:
        """One row for each estimate, with its standard error, 95% limits and p-value."""
        low, high = self.confint().to_numpy().T
        columns = {
            "term": self.coefficients.index,
            "estimate": self.coefficients.to_numpy(),
            "std_error": np.linalg.norm(self._deviations, axis=0),
            "conf_low": low,
            "conf_high": high,
            "p_value": self.p_values.to_numpy(),
        }
        return pd.DataFrame(columns)

    def chisq_test(self) -> tuple[float, int, float]:
        """All the hypotheses at once: the statistic, its degrees of freedom and the p-value."""
        return wald_test(self.coefficients.to_numpy() - self._null, self._deviations)

    @quietly
    def summary(self) -> str:
        source = "the sandwich estimator" if self._draws is None else "the non-parametric bootstrap"
        errors = np.linalg.norm(self._deviations, axis=0)
        names, estimates = list(self.coefficients.index), self.coefficients.to_numpy()
        table = printing.coefficient_table(
            names, estimates, errors, self.p_values.to_numpy(), null=self._null
        )
        if self._alternative != "two.sided":
            table = table.replace(
                "Pr(>|z|)", "  Pr(>z)" if self._alternative == "greater" else "  Pr(<z)"
            )
        return printing.page(self._title, f"with standard errors based on {source}", "---", table)

    def __repr__(self) -> str:
        return str(self.summary())

    def _combined(self, names: Sequence[str], weights: Array, title: str) -> "NeEstimates":
        draws = None if self._draws is None else self._draws @ weights.T
        estimates = pd.Series(weights @ self.coefficients.to_numpy(), list(names))
        return NeEstimates(estimates, self._deviations @ weights.T, draws, title)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NeModel(NeEstimates):
    _estimator: NaturalEffectModel
