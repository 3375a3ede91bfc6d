"""The functions `svydesign` and `svyglm` of R's package survey."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymed.common.errors import DataError, FormulaError, OptionError, check_flag
from pymed.common.numeric import Array, quietly
from pymed.common.options import Survey
from pymed.data.columns import as_factor
from pymed.data.frame import as_frame
from pymed.data.sample import Sample
from pymed.data.survey import design_columns, survey_sample
from pymed.formulas.expression import Name
from pymed.formulas.formula import parse_formula
from pymed.rcompat.fits.families import GlmFamily, as_family, gaussian
from pymed.rcompat.fits.fitted import Refits
from pymed.rcompat.fits.frames import ModelFrame, model_frame
from pymed.rcompat.fits.functions import Fit
from pymed.rcompat.fits.glm import Glm, glm_control
from pymed.rcompat.fits.irls import Control, Solution


@dataclass(frozen=True, eq=False, repr=False)
class SurveyDesign:
    data: pd.DataFrame
    sample: Sample

    def summary(self) -> str:
        sample = self.sample
        return (
            f"A survey design. Rows: {sample.rows:,}. Sampling units: {sample.units:,}. "
            f"Strata: {len(sample.strata):,}."
        )

    __repr__ = summary


class Svyglm(Glm):
    """A weighted glm with the design's covariance (Binder 1983).

    Rows that it leaves out stay in the design, as in the estimation of a domain.
    """

    def __init__(
        self, frame: ModelFrame, sample: Sample, family: GlmFamily, control: Control
    ) -> None:
        self.sample = sample
        super().__init__(frame, "svyglm", family, control)
        self._design_df = sample.take(frame.kept).freedom
        self.residual_df = int(self._design_df) + 1 - len(self.names)

    def on_rows(self, kept: Array) -> "Svyglm":
        return Svyglm(replace(self.frame, kept=kept), self.sample, self.glm_family, self.control)

    def _spread(self, solution: Solution, counts: Array) -> Array:
        """For a normal model, the weighted standard deviation of R's Pearson residuals."""
        if self.family.kind != "continuous":
            return super()._spread(solution, counts)
        means = self.family.mean(self.likelihood.evaluate_indices(solution.parameters)[0])
        residuals = (self.response.values - means) * np.sqrt(counts * self.prior.mean())
        shares, rows = self.prior / self.prior.sum(), np.count_nonzero(self.prior)
        centred = residuals - (residuals @ shares)[:, None]
        return np.sqrt(centred**2 @ shares * rows / (rows - 1))

    def resampled(self, indices: Array, counts: Array) -> Refits:
        """R's bootstrap keeps every row, and multiplies its weight by that of a row that it drew.

        The drawn weights are laid over the incomplete rows too, and begin again when they run out.
        """
        frame = self.frame
        places = np.flatnonzero(frame.kept[frame.chosen]) % self.design.rows
        return self.refit(self.prior[indices[:, places]])

    def unresampled(self) -> Refits:
        return self.resampled(np.arange(self.design.rows)[None], np.ones((1, self.design.rows)))

    def covariance(self) -> Array:
        totals = self.sample.take(self.frame.kept).design_totals(super().influence("HC0"))
        return totals.T @ totals

    def influence(self, kind: str) -> Array:
        """As R's package sandwich has it, which takes the design's covariance for the bread."""
        transform = self.likelihood.transform
        bread = transform @ self._unscaled()[1] @ transform.T
        scores = np.linalg.solve(bread, super().influence(kind).T).T
        return scores @ self.covariance() * (self._design_df + 1) / self.design.rows


def _columns_named(value: Any, option: str) -> list[str]:
    """From R's "~psu + household", or from one column's plain name."""
    if value is None:
        return []
    if not isinstance(value, str):
        raise OptionError(f"{option} must name a column of the data, as in '~name' or 'name'.")
    if not value.lstrip().startswith("~"):
        return [value]
    if value.replace(" ", "") in ("~0", "~1"):
        return []
    nodes = parse_formula(f"`(design)` {value}", option=option).variables
    if not all(isinstance(node, Name) for node in nodes):
        raise FormulaError(f"{option} must name plain columns. Compute {value} as a column first.")
    return [node.name for node in nodes if isinstance(node, Name)]


@quietly
def svydesign(
    ids: str,
    *,
    strata: str | None = None,
    fpc: str | None = None,
    data: Any,
    nest: bool = False,
    weights: str | None = None,
) -> SurveyDesign:
    """Describe how a survey was sampled, as ``survey::svydesign`` does.

    Each column is named as in R, by a formula such as ``"~psu"``, or else by its plain name.

    Parameters
    ----------
    ids : str
        The clusters, or ``"~1"`` for none. Of several stages, the first gives the variance.
    strata : str, optional
        The strata.
    fpc : str, optional
        Each stratum's number of sampling units in the population, or the fraction that was sampled.
    data : DataFrame
        The whole survey. To analyse a subgroup, give `svyglm` a ``subset``.
    nest : bool, default False
        Whether the clusters are numbered afresh in each stratum.
    weights : str, optional
        The sampling weights.

    Returns
    -------
    design
        To give to `svyglm`.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> r.svydesign("~popul", data=data)
    A survey design. Rows: 944. Sampling units: 99. Strata: 1.
    """
    check_flag("nest", nest)
    given = {"cluster": ids, "strata": strata, "fpc": fpc, "weights": weights}
    named = {
        role: _columns_named(value, "ids" if role == "cluster" else role)
        for role, value in given.items()
    }
    if len(named["weights"]) > 1 or (named["fpc"] and max(map(len, named.values())) > 1):
        raise OptionError(
            "rcompat's svydesign takes one column of weights, and fpc for one stage only. Multiply "
            "the stages' weights, and leave out fpc, which makes the intervals a little wider."
        )
    frame = as_frame(data).copy(deep=False)
    columns: dict[str, Any] = {role: names[0] for role, names in named.items() if names}
    if not columns:
        rows = np.arange(len(frame))
        return SurveyDesign(frame, Sample(len(frame), None, rows, 0 * rows, rescaled=True))
    survey = Survey(**columns)
    table = design_columns(frame, survey)
    sample = survey_sample(table, survey, len(frame))
    if survey.cluster and not nest:
        clusters = as_factor(table[survey.cluster]).without_unused()
        if len(clusters.levels) < sample.units:
            raise DataError(
                f"Some values of {survey.cluster!r} occur in several strata. If the clusters are "
                "numbered afresh in each stratum, pass nest=True."
            )
    return SurveyDesign(frame, sample)


@quietly
def svyglm(
    formula: str,
    design: SurveyDesign,
    subset: Any = None,
    family: Any = gaussian,
    *,
    control: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit a generalised linear model to a survey, as ``survey::svyglm`` does.

    Parameters
    ----------
    formula : str
        The model, in R's syntax.
    design : design
        From `svydesign`.
    subset : str or array of bool, optional
        The subgroup to analyse. The other rows stay in the design, as after R's ``subset``.
    family : family, function or str, default gaussian
        As for `glm`.
    control : dict, optional
        It may set ``epsilon`` and ``maxit``, as in R.

    Returns
    -------
    Fit
        For `summary`, `coef`, `vcov` and `mediate`. Its covariance is that of the design.

    Examples
    --------
    >>> from statsmodels.datasets import anes96
    >>> from pymed import rcompat as r
    >>> data = anes96.load_pandas().data
    >>> fit = r.svyglm("income ~ age", r.svydesign("~popul", data=data))
    >>> r.vcov(fit).round(4).loc["(Intercept)"].to_dict()
    {'(Intercept)': 0.9118, 'age': -0.0162}
    """
    if not isinstance(design, SurveyDesign):
        raise OptionError(f"design must come from svydesign, not be a {type(design).__name__}.")
    chosen, weights = as_family(family), design.sample.row_weights
    frame = model_frame(formula, design.data, subset, counts=chosen.variance == "mu(1-mu)")
    # R scales the weights to a mean of 1 before it drops the incomplete rows.
    frame = replace(frame, weights=weights / weights[frame.chosen].mean())
    return Fit(Svyglm(frame, design.sample, chosen, glm_control(control)))
