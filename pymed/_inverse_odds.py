"""`inverse_odds`: mediation through any number of mediators, with no model for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pymed._analysis import prepare
from pymed._plan import Plan, specify
from pymed.common.errors import FormulaError, OptionError, check_choice, listed
from pymed.common.numeric import Array
from pymed.common.options import Inference, Missing, Sampling, as_names
from pymed.data.columns import Table
from pymed.data.sample import Sample
from pymed.estimators.inverse_odds import InverseOdds
from pymed.estimators.variable import level_values, modelled_name
from pymed.formulas import exposure as exposures
from pymed.formulas.design import Design
from pymed.formulas.expression import Name, names_in
from pymed.formulas.formula import Formula, parse_formula
from pymed.models.model import Model
from pymed.models.names import family_name
from pymed.models.registry import FAMILIES, GLM_FAMILIES
from pymed.results.result import Result, result_of

T = TypeVar("T", bound=InverseOdds)
WEIGHTINGS = ("odds", "odds_ratio")
EXPOSURE_FAMILIES = {name: FAMILIES[name] for name in ("logit", "probit", "linear")}


@dataclass(frozen=True, kw_only=True)
class InverseOddsPlan(Plan):
    outcome: Formula
    exposure_model: Formula
    exposure: str
    mediators: tuple[str, ...]
    family: str | None
    exposure_family: str | None
    weighting: str | None
    control: Any
    treated: Any
    event: Any
    at: Any
    title = "Inverse odds weighting"

    def __post_init__(self) -> None:
        outcome, predictors = self.outcome, self.exposure_model.predictors
        exposures.require_term(self.exposure, "exposure", outcome.predictors, "outcome")
        exposures.forbid_terms(self.mediators, "mediator", outcome.predictors, "outcome")
        exposures.forbid_terms(outcome.responses, "outcome", predictors, "exposure")
        for name in self.mediators:
            exposures.require_term(name, "mediator", predictors, "exposure")

    @property
    def formulas(self) -> list[Formula]:
        return [self.outcome, self.exposure_model]

    @property
    def moving(self) -> list[str]:
        return [self.exposure, *self.mediators]

    def build(self, table: Table, sample: Sample) -> InverseOdds:
        return self.build_as(InverseOdds, table, sample)

    def build_as(self, kind: type[T], table: Table, sample: Sample) -> T:
        name = self.exposure
        parts = specify(self.outcome, table, "family", self.family, GLM_FAMILIES, self.event, True)
        total = Model("total", *parts, sample.weights)
        parts = specify(
            self.exposure_model, table, "exposure_family", self.exposure_family, EXPOSURE_FAMILIES
        )
        exposure = Model("exposure", *parts, sample.weights)
        exposure.require_noise()
        column = exposures.as_modelled(name, table[name], [total.design])
        values = exposures.exposure_values(name, column, self.control, self.treated)
        is_binary = exposure.family.kind == "binary"
        weighting = self.weighting or ("odds" if is_binary else "odds_ratio")
        departure = exposure.response.values - self._control_response(
            exposure, values[0], weighting
        )
        columns = self._covariate_columns(exposure) if weighting == "odds_ratio" else None
        estimator = kind(total, exposure, departure, columns, sample)
        covariates = [each for each in self.outcome.predictors if each != name]
        at = exposures.fixed_covariates(self.at, table, covariates)
        estimator.compare(name, values, at)
        estimator.facts = {
            "Outcome model": estimator.describe(total),
            "Exposure model": estimator.describe(exposure),
            "Mediators": ", ".join(self.mediators),
            "Weighting": f"inverse {weighting.replace('_', ' ')}",
            "Covariates": exposures.describe_covariates(at, "conditional, at their means"),
        } | estimator.facts
        estimator.cautions += exposures.unseen_values(table, name, values, at)
        weighted = [each for each in self.exposure_model.predictors if each not in self.mediators]
        offsets = {each for node in self.outcome.offsets for each in names_in(node)}
        if lone := sorted((set(weighted) ^ set(covariates)) - offsets):
            estimator.cautions.append(
                f"Only one of the two formulas has {listed(lone)}, so a confounder among them is "
                "not adjusted for. Put the same covariates in both."
            )
        return estimator

    def _control_response(self, exposure: Model, control: Any, weighting: str) -> float:
        if exposure.family.kind == "binary":
            levels = level_values(exposure, self.exposure)
            if control not in levels:
                raise OptionError(f"control must be one of the exposure's two values, {levels}.")
            return levels.index(control)
        if weighting == "odds":
            raise OptionError("A continuous exposure has no odds. Use weighting='odds_ratio'.")
        if self.exposure_model.response != Name(self.exposure) or exposure.response.levels:
            raise FormulaError(
                "A linear exposure model needs a numeric column alone on its left side."
            )
        return float(control)

    def _covariate_columns(self, exposure: Model) -> Array:
        """The exposure model's design without the mediators, and always with an intercept."""
        terms = tuple(
            term
            for term in self.exposure_model.terms
            if not any(name in self.mediators for node in term for name in names_in(node))
        )
        formula = replace(self.exposure_model, terms=terms, intercept=True)
        return Design(formula, exposure.design.table).matrix()


def inverse_odds(
    data: Any,
    *,
    outcome: str,
    exposure: str,
    mediators: str | Sequence[str],
    family: str | None = None,
    weighting: str | None = None,
    exposure_family: str | None = None,
    control: Any = None,
    treated: Any = None,
    event: Any = None,
    at: Mapping[str, Any] | None = None,
    inference: Inference | None = None,
    sampling: Sampling = None,
    missing: Missing = "drop",
    level: float = 0.95,
) -> Result:
    """Direct, indirect and total effects by inverse odds weighting (Nguyen et al. 2015).

    >>> inverse_odds(data, outcome="y ~ a + age", exposure="a ~ m1 + m2 + age",
    ...              mediators=["m1", "m2"], family="poisson")

    `outcome` leaves the mediators out, and `exposure` is a formula that includes them. `weighting`
    is "odds", the default for a binary exposure, or "odds_ratio". docs/interface.md has every
    option.
    """
    check_choice("weighting", weighting, (None, *WEIGHTINGS))
    if not as_names("mediators", mediators):
        raise OptionError("mediators must name at least one column.")
    if isinstance(exposure, str) and "~" not in exposure:
        raise FormulaError(f"Here exposure is a formula, as in '{exposure} ~ m1 + m2 + age'.")

    def plan_for(columns: list[str]) -> Plan:
        exposure_model = parse_formula(exposure, columns, "exposure")
        return InverseOddsPlan(
            outcome=parse_formula(outcome, columns, "outcome"),
            exposure_model=exposure_model,
            exposure=modelled_name(exposure_model.response, "exposure"),
            mediators=as_names("mediators", mediators),
            family=family_name("family", family),
            exposure_family=family_name("exposure_family", exposure_family),
            weighting=weighting,
            control=control,
            treated=treated,
            event=event,
            at=at,
        )

    return result_of(prepare(data, plan_for, inference, sampling, missing, level))
