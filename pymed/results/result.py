"""The result of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from pymed.common.errors import OptionError
from pymed.common.numeric import Array
from pymed.effects.decompositions import Decomposition, four_way
from pymed.inference.pooling import count_draws, count_failures
from pymed.inference.uncertainty import Draws, Uncertainty, wald_test
from pymed.results import tables, text
from pymed.results.hypotheses import parse_hypotheses

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Origin(Protocol):
    """What a result needs to know of the analysis that made it."""

    @property
    def level(self) -> float: ...

    @property
    def title(self) -> str: ...

    @property
    def estimand(self) -> str: ...

    def result_under(self, method: str, earlier: Uncertainty) -> "Result": ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Effects with their uncertainty, as each of the three estimators returns them."""

    title: str
    rows_used: int
    rows_dropped: int
    families: Mapping[str, str]
    _facts: Mapping[str, str]
    _cautions: tuple[str, ...]
    _decomposition: Decomposition
    _uncertainty: Uncertainty
    _labels: Sequence[tuple[str, str]]
    _analysis: Origin
    _weights: Mapping[str, float] = field(default_factory=dict)

    @property
    def level(self) -> float:
        return self._analysis.level

    @property
    def estimand(self) -> str:
        """ "natural", or "interventional" with an exposure-induced confounder."""
        return self._analysis.estimand

    @property
    def failed_replicates(self) -> dict[str, int]:
        """How many resampled fits failed, by cause. They are left out of the intervals."""
        return count_failures(self._uncertainty)

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the analysis gave, and any flag on its proportions."""
        return (*self._cautions, *tables.instability_notes(self._tidy))

    @cached_property
    def _tidy(self) -> pd.DataFrame:
        table = tables.effects(self._decomposition, self._uncertainty, self.level)
        return table if self.estimand == "natural" else table.assign(estimand=self.estimand)

    def tidy(self) -> pd.DataFrame:
        """One row per effect and scale. A ratio's `std_error` is that of its logarithm."""
        return self._tidy.copy()

    def _coefficients(self, quantities: Array) -> Array:
        return quantities[:, self._decomposition.means.size :]

    def coefficients(self) -> pd.DataFrame:
        """Every model's coefficients under R's names, with the same inference as the effects."""
        with np.errstate(all="ignore"):
            columns = self._uncertainty.summarise(self._coefficients, self.level)
        models, terms = zip(*self._labels, strict=True)
        return pd.DataFrame({"model": models, "term": terms, **columns})

    def covariance(self) -> pd.DataFrame:
        """The covariance of the coefficients, indexed by model and term."""
        _, deviations = self._uncertainty.deviations(self._coefficients)
        index = pd.MultiIndex.from_tuples(list(self._labels), names=["model", "term"])
        return pd.DataFrame(deviations.T @ deviations, index, index)

    def four_way(self) -> "Result":
        """VanderWeele's (2014) decomposition of the total effect, at the first `cde_at` value."""
        means = self._decomposition.means
        if not means.mediator_values:
            raise OptionError(
                "four_way() needs controlled effects, which only pymed.mediate gives."
            )
        scales = ["difference"] if "difference" in means.scales else []
        if means.kind != "continuous":
            scales.append("ratio")
        title = f"Four-way decomposition of {self._analysis.title.lower()}"
        return replace(
            self, title=title, _decomposition=Decomposition(means, four_way, tuple(scales))
        )

    def with_method(self, method: str) -> "Result":
        """The same `mediate` analysis under another `method`, on the same replicates."""
        return self._analysis.result_under(method, self._uncertainty)

    def omnibus(self) -> pd.DataFrame:
        """The bootstrap test of an effect in any category (VanderWeele, Zhang and Lim 2016)."""
        means = self._decomposition.means
        if not means.is_categorical:
            raise OptionError("omnibus() is for an ordinal or nominal outcome. See tidy() instead.")
        if means.rare:
            raise OptionError("omnibus() needs method='exact'. Use with_method('exact').")
        if not isinstance(self._uncertainty, Draws):
            raise OptionError(
                "omnibus() needs draws. Fit with inference=Bootstrap(), and if you impute, "
                "with Impute(within_bootstrap=True)."
            )
        return tables.omnibus(means, self._uncertainty)

    def hypothesis(
        self, hypotheses: str | Sequence[str], *, model: str | None = None
    ) -> pd.DataFrame:
        """Wald tests of linear hypotheses on one model's coefficients, such as "a1 + a0:a1 = 0".

        `model` defaults to the first in `coefficients()`. With several hypotheses, a last row named
        "joint" tests them all at once.
        """
        texts, weights, constants = parse_hypotheses(hypotheses, self._labels, model)

        def contrasts(quantities: Array) -> Array:
            return self._coefficients(quantities) @ weights.T - constants

        with np.errstate(all="ignore"):
            columns = self._uncertainty.wald(contrasts, self.level)
            statistic = (columns["estimate"] / columns["std_error"]) ** 2
        table = pd.DataFrame({"hypothesis": texts, **columns, "statistic": statistic, "df": 1})
        if len(texts) == 1:
            return table
        estimates, deviations = self._uncertainty.deviations(contrasts)
        joint, df, p_value = wald_test(estimates, deviations, self._uncertainty.freedom)
        row = {"hypothesis": "joint", "statistic": joint, "df": df, "p_value": p_value}
        return pd.concat([table, pd.DataFrame([row])], ignore_index=True)

    def weight_diagnostics(self) -> dict[str, float]:
        """The range and effective sample size of a weighting estimator's own weights."""
        if not self._weights:
            raise OptionError("This analysis estimates no weights, so it has no diagnostics.")
        return dict(self._weights)

    def _page(self) -> text.Page:
        draws = count_draws(self._uncertainty)
        return text.Page(
            self.title, self._facts, text.cells(self._tidy, self.level, draws), self.notes
        )

    def summary(self) -> str:
        """What was fitted and compared, the effects, and any notes."""
        return text.Printable(self._page().as_text())

    def plot(self, scale: str | None = None) -> "Figure":
        """A forest plot, or for a categorical outcome the effects by category."""
        from pymed.results.plots import effects_figure

        return effects_figure(self._tidy, self.title, self.level, scale)

    def __repr__(self) -> str:
        return self._page().as_text()

    def _repr_html_(self) -> str:
        return self._page().as_html()
