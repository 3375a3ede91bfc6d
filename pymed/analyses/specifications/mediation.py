"""The models of `mediate`, and the warnings that their fits call for."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pymed.analyses import exposure as exposures
from pymed.analyses.specifications.base import Specification, specify
from pymed.common import size_limits
from pymed.common.errors import (
    FormulaError,
    LimitError,
    OptionError,
    check_choice,
)
from pymed.common.numeric import Array
from pymed.data.columns import Factor, Table, match_value, plain, two_values
from pymed.data.sample import Sample
from pymed.effects.means import Means, controlled_cells, natural_cells
from pymed.effects.scales import suitable_scales
from pymed.estimators.counterfactual import Predictor
from pymed.estimators.distribution import Levels, Numbers, distribution_of
from pymed.estimators.integration import Integration
from pymed.estimators.mediation_formula import MediationFormula
from pymed.estimators.methods import GAYNOR_SCALE, METHODS
from pymed.estimators.variable import modelled_name
from pymed.formulas.design import Design
from pymed.formulas.formula import Formula
from pymed.models.categorical import Ordinal
from pymed.models.family import Family
from pymed.models.model import Model
from pymed.models.registry import FAMILIES, MEDIATOR_FAMILIES

RARE = 0.10


class Fits(NamedTuple):
    """The outcome's model comes first. `population` weights the rows in an average."""

    models: list[Model]
    outcome: Predictor
    distributions: list[Levels | Numbers]
    population: Array


@dataclass(frozen=True, kw_only=True)
class MediationSpecification(Specification):
    outcome: Formula
    mediator: Formula
    intermediate: Formula | None
    exposure: str
    outcome_family: str | None
    mediator_family: str | None
    intermediate_family: str | None
    control: Any
    treated: Any
    event: Any
    method: str
    probit_scale: float | str
    at: Any
    conditional: bool
    cde_at: Any
    firth: bool
    nonproportional: bool | tuple[str, ...]
    among_controls: bool
    mediator_mean: float | None = None
    fits_among_controls = True

    def __post_init__(self) -> None:
        outcome, mediator = self.outcome, self.mediator
        exposures.require_term(self.mediator_name, "mediator", outcome.predictors, "outcome")
        exposures.require_term(self.exposure, "exposure", mediator.predictors, "mediator")
        exposures.forbid_terms(outcome.responses, "outcome", mediator.predictors, "mediator")
        for role, formula in (("outcome", outcome), ("mediator", mediator)):
            exposures.forbid_terms(formula.responses[:1], role, formula.predictors, role)
        if self.intermediate is not None:
            name, role = modelled_name(self.intermediate.response, "intermediate"), "confounder"
            later = [name, self.mediator_name, *outcome.responses]
            exposures.require_term(name, role, outcome.predictors, "outcome")
            exposures.require_term(self.exposure, "exposure", self.intermediate.predictors, role)
            exposures.forbid_terms(later, "variable", self.intermediate.predictors, role)
            if name in mediator.predictors:
                raise FormulaError(
                    f"Interventional effects draw the mediator given the exposure and baseline "
                    f"covariates alone. Take {name!r} out of the mediator formula."
                )

    @property
    def mediator_name(self) -> str:
        return modelled_name(self.mediator.response, "mediator")

    @property
    def title(self) -> str:  # type: ignore[override]
        return "Randomised interventional effects" if self.intermediate else "Natural effects"

    @property
    def estimand(self) -> str:  # type: ignore[override]
        return "interventional" if self.intermediate else "natural"

    @property
    def formulas(self) -> list[Formula]:
        return [f for f in (self.outcome, self.mediator, self.intermediate) if f is not None]

    @property
    def moving(self) -> list[str]:
        return [self.exposure, *(formula.responses[0] for formula in self.formulas[1:])]

    def with_method(self, method: str) -> "MediationSpecification":
        check_choice("method", method, ["rare_outcome"] if self.among_controls else METHODS)
        scale = self.probit_scale if method == "probit_normal" else GAYNOR_SCALE
        return replace(self, method=method, probit_scale=scale)

    def settled(self, table: Table, sample: Sample) -> "MediationSpecification":
        column = table[self.mediator_name]
        if isinstance(column, Factor) or np.isnan(column).all():
            return self
        known = ~np.isnan(column)
        mean = np.average(column[known], weights=sample.row_weights[known])
        return replace(self, mediator_mean=float(mean))

    def build(self, table: Table, sample: Sample) -> MediationFormula:
        outcome = self._outcome_model(table, sample)
        population = 1 - outcome.response.values if self.among_controls else sample.row_weights
        weights = population if self.among_controls else sample.weights
        models = [self._upstream_model("mediator", table, weights)]
        if self.intermediate is not None:
            models.append(self._upstream_model("intermediate", table, weights))
        if self.firth and not any(model.firth for model in (outcome, *models)):
            raise OptionError("firth=True penalises logit models, and there is none. Leave it out.")
        designs = [model.design for model in (outcome, *models)]
        names = [modelled_name(model.design.formula.response, model.role) for model in models]
        varying = [self.exposure, *names]
        at = self._fixed(table)
        predictors = [
            Predictor(model, varying, at, population if self.conditional else None)
            for model in (outcome, *models)
        ]
        distributions = [distribution_of(*pair) for pair in zip(names, predictors[1:], strict=True)]
        means = self._means(table, designs, outcome, distributions[0])
        fits = Fits([outcome, *models], predictors[0], distributions, population)
        estimator = self._estimator(fits, means, sample)
        if self.among_controls:
            estimator.needs_sandwich = "the outcome chooses the rows of the mediator's model"
            estimator.allows_model_covariance = True
        self._describe(estimator, table, at)
        return estimator

    def _fixed(self, table: Table) -> dict[str, Any]:
        predictors = [name for formula in self.formulas for name in formula.predictors]
        covariates = [name for name in predictors if name not in self.moving]
        return exposures.fixed_covariates(self.at, table, covariates)

    def _estimator(self, fits: Fits, means: Means, sample: Sample) -> MediationFormula:
        method = METHODS[self.method]
        integration = Integration(self.exposure, means, method, fits.outcome, *fits.distributions)
        probit = self._probit(fits.models[0], sample)
        return MediationFormula(integration, sample, fits.models, fits.population, probit)

    def _is_penalised(self, family: Family) -> bool:
        return self.firth and family.name == "logit"

    def _outcome_model(self, table: Table, sample: Sample) -> Model:
        design, family, response = specify(
            self.outcome, table, "outcome_family", self.outcome_family, FAMILIES, self.event, True
        )
        if self.nonproportional:
            if family.kind != "ordinal":
                raise OptionError(f"nonproportional needs an ordinal outcome, not {family.name}.")
            family = Ordinal(family.name, family.link, self.nonproportional)
        if self.among_controls and family.name != "logit":
            raise OptionError("Without a prevalence, CaseControl needs outcome_family='logit'.")
        return Model(
            "outcome", design, family, response, sample.weights, self._is_penalised(family)
        )

    def _upstream_model(self, role: str, table: Table, weights: Array | None) -> Model:
        formula, name = getattr(self, role), getattr(self, f"{role}_family")
        allowed = MEDIATOR_FAMILIES if role == "mediator" else FAMILIES
        design, family, response = specify(formula, table, f"{role}_family", name, allowed)
        if family.kind == "count" and (response.values % 1).any():
            raise OptionError(
                f"A {family.name} {role} must hold whole numbers. Use the gamma or linear family."
            )
        model = Model(role, design, family, response, weights, self._is_penalised(family))
        model.require_noise()
        return model

    def _probit(self, outcome: Model, sample: Sample) -> float | Model:
        if not isinstance(self.probit_scale, str):
            return self.probit_scale
        if outcome.family.name != "logit":
            return GAYNOR_SCALE
        return Model("probit", outcome.design, FAMILIES["probit"], outcome.response, sample.weights)

    def _means(
        self, table: Table, designs: list[Design], outcome: Model, mediator: Levels | Numbers
    ) -> Means:
        column = exposures.as_modelled(self.exposure, table[self.exposure], designs)
        values = exposures.exposure_values(self.exposure, column, self.control, self.treated)
        held = self._held_values(table, mediator)
        cells = (*natural_cells(len(values)), *controlled_cells(len(values), len(held)))
        kind, rare = outcome.family.kind, self.method == "rare_outcome"
        scales = suitable_scales(kind, rare)
        if self.among_controls:
            scales = tuple(scale for scale in scales if scale != "difference")
        return Means(values, cells, kind, scales, outcome.response.levels, held, rare)

    def _held_values(self, table: Table, mediator: Levels | Numbers) -> tuple[Any, ...]:
        name = self.mediator_name
        if self.cde_at is None:
            return mediator.values if isinstance(mediator, Levels) else (plain(self.mediator_mean),)
        wanted = exposures.several(self.cde_at)
        if not 0 < len(wanted) <= size_limits.RESPONSE_LEVELS:
            raise LimitError(f"cde_at takes from 1 to {size_limits.RESPONSE_LEVELS} values.")
        return tuple(dict.fromkeys(match_value(table[name], v, name, "cde_at") for v in wanted))

    def _describe(self, estimator: MediationFormula, table: Table, at: dict[str, Any]) -> None:
        facts, cautions, means = estimator.facts, estimator.cautions, estimator.means
        for model in estimator.models[: len(self.formulas)]:
            facts[f"{model.role.capitalize()} model"] = estimator.describe(model)
        facts["Method"] = self.method
        if self.method == "probit_normal":
            facts["Method"] += f", scale {estimator.probit_scale:.4g}"
        others = "at their means" if self.conditional else "averaged over the sample"
        facts["Covariates"] = exposures.describe_covariates(at, others)
        cautions += exposures.unseen_values(table, self.exposure, means.exposures, at)
        cautions += exposures.extrapolations(table, {self.mediator_name: means.mediator_values})
        if self.exposure not in self.outcome.predictors:
            cautions.append(
                f"The exposure {self.exposure!r} is not in the outcome formula, "
                "which forces every direct effect to zero."
            )
        for distribution in estimator.integration.distributions:
            if isinstance(distribution, Numbers) and distribution.lost > 1e-9:
                cautions.append(
                    f"The model for {distribution.name!r} puts {distribution.lost:.2g} of its "
                    "probability where the outcome formula is undefined; that part is left out. "
                    f"Consider log({distribution.name}) on the left side, or the gamma family."
                )
        # An outcome that is linear in the mediator needs only the mediator's mean.
        first_density = 2 if estimator.integration.closed_form else 1
        for model in estimator.models[first_density : len(self.formulas)]:
            cautions += model.density_cautions()
        outcome = estimator.models[0]
        if self.among_controls:
            facts["Note"] = (
                "Without a prevalence, risks are not identified, so differences are left out. The "
                "mediator is fitted among controls, and the outcome is taken to be rare."
            )
        elif means.rare:
            cautions += self._not_rare(outcome)
        column = table[self.mediator_name]
        is_binary = not isinstance(column, Factor) and two_values(column)
        if (
            is_binary
            and estimator.models[1].family.kind == "continuous"
            and outcome.family.name != "linear"
        ):
            cautions.append(
                f"{self.mediator_name!r} has two values but is integrated as continuous. "
                "Use mediator_family='logit'."
            )

    def _not_rare(self, outcome: Model) -> list[str]:
        share = np.average(outcome.response.values > 0, weights=outcome.weights)
        if share <= RARE:
            return []
        return [
            f"The outcome is not rare ({share:.0%} of the sample), so method='rare_outcome' is "
            "biased. Use method='exact'."
        ]
