"""What `neModel`, `neEffdecomp` and `neLht` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import (
    check_between,
    check_choice,
)
from pymed.common.numeric import Array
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

    def vcov(self) -> pd.DataFrame:
        names = self.coefficients.index
        return pd.DataFrame(self._deviations.T @ self._deviations, names, names)

    def _wald(self, centre: Array, level: float = 0.95) -> dict[str, Array]:
        return intervals.symmetric(centre, np.linalg.norm(self._deviations, axis=0), level)

    @property
    def p_values(self) -> pd.Series:
        return pd.Series(
            self._wald(self.coefficients.to_numpy() - self._null)["p_value"],
            self.coefficients.index,
        )

    def confint(self, level: float = 0.95, type: str = "norm") -> pd.DataFrame:
        """After the bootstrap, `type` is "norm", which corrects for bias, "basic" or "perc"."""
        check_between("level", level, 0, 1)
        check_choice("type", type, ("norm",) if self._draws is None else ("norm", "basic", "perc"))
        estimate = self.coefficients.to_numpy()
        if self._draws is None:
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

    def chisq_test(self) -> tuple[float, int, float]:
        """All the hypotheses at once: the statistic, its degrees of freedom and the p-value."""
        return wald_test(self.coefficients.to_numpy() - self._null, self._deviations)

    def summary(self) -> str:
        source = "the sandwich estimator" if self._draws is None else "the non-parametric bootstrap"
        errors = np.linalg.norm(self._deviations, axis=0)
        names, estimates = list(self.coefficients.index), self.coefficients.to_numpy()
        table = printing.coefficient_table(
            names, estimates, errors, self.p_values.to_numpy(), null=self._null
        )
        return printing.page(self._title, f"with standard errors based on {source}", "---", table)

    def __repr__(self) -> str:
        return str(self.summary())

    def _combined(
        self, names: Sequence[str], weights: Array, title: str, null: Any = 0.0
    ) -> "NeEstimates":
        draws = None if self._draws is None else self._draws @ weights.T
        estimates = pd.Series(weights @ self.coefficients.to_numpy(), list(names))
        return NeEstimates(estimates, self._deviations @ weights.T, draws, title, null)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NeModel(NeEstimates):
    _estimator: NaturalEffectModel
