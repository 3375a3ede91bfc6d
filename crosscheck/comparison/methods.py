"""The methods of a comparison, each as work that is still to be done."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

import pymed
from crosscheck.cases.native import InverseOdds, Mediate, NaturalEffects
from crosscheck.cases.options import Inference
from crosscheck.common.errors import CrosscheckError
from crosscheck.comparison import peers
from crosscheck.comparison.question import Question
from crosscheck.oracles.live import LiveOracle

Work = Callable[[pd.DataFrame], pymed.Result | pd.DataFrame]
_FAMILY_FOR_SCALE = {"odds_ratio": "logit", "ratio": "poisson", "difference": "linear"}


class Method(NamedTuple):
    """`work` takes the data. Its effects are wanted on the given `scales`."""

    name: str
    estimand: str
    scales: list[str]
    work: Work


@dataclass(frozen=True)
class Methods:
    """`regression` is the plain analysis, from which the others take their families and values.

    R takes part if there is a `live` oracle.
    """

    question: Question
    regression: Mediate
    scales: list[str]
    quasi_bayes: Inference
    live: LiveOracle | None
    with_statsmodels: bool

    def every(self, interaction: bool) -> Iterator[Method]:
        question = self.question
        outcome = question.formula(
            question.outcome, question.exposure, question.mediator, interaction=interaction
        )
        regression = replace(self.regression, outcome=outcome)
        yield from self._by_regression(regression)
        for scale in self.scales:
            for method in self._by_weighting(regression, scale, interaction):
                yield _if_it_suits(method, str(regression.outcome_family))

    def _by_regression(self, analysis: Mediate) -> Iterator[Method]:
        estimand = "conditional" if analysis.conditional else "averaged"
        for name in pymed.choices(pymed.mediate)["method"]:
            # The rare-outcome approximation is one for ratios.
            scales = [s for s in self.scales if (name, s) != ("rare_outcome", "difference")]
            yield Method(name, estimand, scales, replace(analysis, method=name).fit)
        simulated = replace(analysis, inference=self.quasi_bayes)
        yield Method("quasi_bayes", estimand, self.scales, simulated.fit)
        if self.live:
            work = partial(peers.r_mediation, self.live, simulated)
            yield Method("R mediation", "averaged", self.scales, work)
        if self.with_statsmodels:
            work = partial(peers.statsmodels_mediation, simulated)
            yield Method("statsmodels", "averaged", self.scales, work)

    def _by_weighting(self, regression: Mediate, scale: str, interaction: bool) -> Iterator[Method]:
        question, family = self.question, _FAMILY_FOR_SCALE[scale]
        estimand = "conditional" if question.covariates else "averaged"
        copies = f"{question.exposure}0", f"{question.exposure}1"
        natural = NaturalEffects(
            model=question.formula(question.outcome, *copies, interaction=interaction),
            exposure=question.exposure,
            mediators=question.mediator,
            family=family,
            control=regression.control,
            treated=regression.treated,
            event=regression.event,
            level=regression.level,
        )
        ways = {
            "weighting": replace(
                natural, weighting=regression.mediator, mediator_family=regression.mediator_family
            ),
            "imputation": replace(
                natural, imputation=regression.outcome, outcome_family=regression.outcome_family
            ),
        }
        for way, analysis in ways.items():
            yield Method(f"natural_effects_{way}", estimand, [scale], analysis.fit)
            if self.live:
                work = partial(peers.r_medflex, self.live, analysis)
                yield Method(f"R medflex {way}", estimand, [scale], work)
        inverse_odds = InverseOdds(
            outcome=question.formula(question.outcome, question.exposure),
            exposure=question.formula(question.exposure, question.mediator),
            mediators=question.mediator,
            family=family,
            control=regression.control,
            treated=regression.treated,
            event=regression.event,
            level=regression.level,
        )
        yield Method("inverse_odds", estimand, [scale], inverse_odds.fit)


def _if_it_suits(method: Method, outcome_family: str) -> Method:
    """For an outcome with categories, a weighting method only says why it is left out."""

    def refuse(data: pd.DataFrame) -> pd.DataFrame:
        raise CrosscheckError(f"It has no form for an outcome of the {outcome_family} family.")

    has_categories = outcome_family.startswith(("ordinal", "multinomial"))
    return method._replace(work=refuse) if has_categories else method
