"""`neModel`, `neEffdecomp` and `neLht`, on the native estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymed.analyses import exposure as exposures
from pymed.analyses.analysis import analysis_behind
from pymed.analyses.rows import choose_rows
from pymed.analyses.specifications.natural_effects import NaturalEffectSpecification
from pymed.common import size_limits
from pymed.common.errors import (
    FitError,
    OptionError,
    check_between,
    check_choice,
    check_count,
    warn,
)
from pymed.common.numeric import Array, quietly
from pymed.common.options import Bootstrap
from pymed.data.columns import Factor, Table, constant, match_value, two_values
from pymed.estimators.natural_effect_model import NaturalEffectModel
from pymed.formulas.expression import names_in
from pymed.formulas.formula import parse_formula
from pymed.inference import delta, intervals, resampling
from pymed.inference.uncertainty import wald_test
from pymed.models.family import Family
from pymed.models.model import Model
from pymed.models.registry import FAMILIES
from pymed.rcompat import printing
from pymed.rcompat.fits.families import GlmFamily, as_family, gaussian
from pymed.rcompat.fits.irls import Control, irls
from pymed.rcompat.medflex.expansion import ExpData, as_glm
from pymed.rcompat.stream.generator import boot_counts
from pymed.results.hypotheses import parse_hypotheses
from pymed.results.result import Result

_NATIVE = {
    ("constant", "identity"): "linear",
    ("mu(1-mu)", "logit"): "logit",
    ("mu", "log"): "poisson",
}
_NATIVE |= {("mu(1-mu)", link): link for link in ("probit", "cloglog", "cauchit")}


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
        if self._draws is None or type == "norm":
            found = self._wald(
                estimate if self._draws is None else 2 * estimate - self._draws.mean(axis=0), level
            )
        else:
            found = intervals.resampled(estimate, self._draws, level)
        limits = np.column_stack([found["conf_low"], found["conf_high"]])
        limits = 2 * estimate[:, None] - limits[:, ::-1] if type == "basic" else limits
        return pd.DataFrame(
            limits, self.coefficients.index, [f"{100 * level:g}% {x}" for x in ("LCL", "UCL")]
        )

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


def _native(family: GlmFamily, needs_density: bool = False) -> Family:
    name = _NATIVE.get((family.variance, family.link))
    if name is None and needs_density and family.variance != "mu(1-mu)":
        raise OptionError(
            f"Weights need a gaussian, binomial or poisson model with its usual link, not {family}."
        )
    return family.native() if name is None else FAMILIES[name]


def _use_weights_of_glm(model: Model, family: GlmFamily) -> None:
    """R's sandwich has the working weights from before glm's last step, about 1e-5 from these."""
    if model.family.dispersion:
        return
    likelihood, once = model.likelihood, np.ones((1, model.design.rows))
    solution = irls(likelihood, family, Control(), model.weights, once)
    if solution.converged[0]:
        indices = likelihood.evaluate_indices(model.parameters[None])
        exact = model.family.derivatives(indices, likelihood.y, "expected")[1][0, 0]
        model.weights = solution.weights[0] / exact[0]


def _specification(
    formula: str, family: Any, expanded: ExpData, xFit: Any
) -> NaturalEffectSpecification:
    working, model = expanded._working, parse_formula(formula)
    named = [name for node in working.design.formula.mentioned for name in names_in(node)]
    exposure, *others = (
        name for name in dict.fromkeys(named) if name in working.design.formula.predictors
    )
    mediators = (
        working.design.formula.responses
        if expanded._is_weighting
        else others[: expanded._mediator_count]
    )
    if set(mediators) & set(model.predictors) and not expanded._is_weighting:
        taken, mediators = mediators, [name for name in others if name not in model.predictors]
        warn(
            f"medflex takes {taken} as the mediators, by their place in the formula, but the model "
            f"adjusts for them. The effects are those through {mediators}."
        )
    column = exposures.as_modelled(exposure, working.design.table[exposure], [working.design])
    if not isinstance(column, Factor) and two_values(column):
        warn(
            f"medflex gives another answer here, because it treats the two numbers of {exposure!r} "
            f"as continuous. This one treats them as binary, as factor({exposure}) would."
        )
    population = None if xFit is None else as_glm(xFit, "xFit")
    sampler = expanded._exposure_model
    return NaturalEffectSpecification(
        model=model,
        working=working.design.formula,
        exposure_model=population.design.formula if population else None,
        is_weighting=expanded._is_weighting,
        exposure=exposure,
        copy_names=(f"{exposure}0", f"{exposure}1"),
        mediators=tuple(mediators),
        family=_native(as_family(family)),
        working_family=_native(working.glm_family, expanded._is_weighting),
        exposure_family=_native(population.glm_family, True) if population else None,
        control=column.levels[0] if isinstance(column, Factor) else column.min(),
        treated=None if isinstance(column, Factor) else column.max(),
        event=working.response.levels[1]
        if working.response.levels and not expanded._is_weighting
        else None,
        at=None,
        shares=expanded._shares,
        quantile_model=sampler.design.formula if sampler else None,
        follows_medflex=True,
    )


@quietly
def neModel(
    formula: str,
    family: Any = gaussian,
    expData: ExpData | None = None,
    xFit: Any = None,
    se: str = "bootstrap",
    nBoot: int = 1000,
    *,
    progress: bool = True,
) -> NeModel:
    """`medflex::neModel`. The bootstrap follows R's random stream. `progress` has no effect."""
    check_choice("se", se, ("bootstrap", "robust"))
    check_count("nBoot", nBoot, 2, size_limits.DRAWS)
    if not isinstance(expData, ExpData):
        raise OptionError("expData must be the result of neWeight or neImpute.")
    specification, frame = _specification(formula, family, expData, xFit), expData._working.frame
    rows = choose_rows([frame.data[frame.chosen]], specification, None, "drop")
    estimator = specification.build(rows.tables[0], rows.sample)
    cautions, final = [*rows.cautions, *estimator.cautions], estimator.models[0].likelihood
    own = slice(estimator.means.size, estimator.means.size + final.slopes)
    draws = None
    if se == "robust":
        families = [as_family(family), expData._working.glm_family]
        families += [] if xFit is None else [as_glm(xFit, "xFit").glm_family]
        for model, its_family in zip(estimator.models, families, strict=True):
            _use_weights_of_glm(model, its_family)
        deviations = delta.delta_method(estimator, "HC0").root[:, own]
        cautions += estimator.inference_cautions("HC0")
    else:
        counts = boot_counts(len(rows.kept), nBoot)[:, rows.kept]
        resampled = resampling.bootstrap(estimator, Bootstrap(), counts)
        _, draws, is_identified = resampled.replicates(lambda quantities: quantities[:, own])
        draws = draws[is_identified.all(axis=1)]
        if len(draws) < 2:
            raise FitError(
                "Nearly every replicate lacks a level of some factor. Use se='robust', or "
                "pymed.natural_effects, which keeps those replicates for the effects."
            )
        deviations = (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
        failures = resampled.failures | {"a level is not drawn": len(is_identified) - len(draws)}
        cautions += [
            f"{n} of {nBoot} replicates are left out: {why}." for why, n in failures.items() if n
        ]
        cautions += intervals.too_few_draws(len(draws))
    for caution in cautions:
        warn(caution)
    mediators = ", ".join(specification.mediators)
    title = f"Natural effect model\nExposure: {specification.exposure}\nMediator(s): {mediators}"
    coefficients = pd.Series(estimator.estimate[own], final.names[: final.slopes])
    return NeModel(coefficients, deviations, draws, title, _estimator=estimator)


def _require_model(model: Any) -> None:
    if not isinstance(model, NeModel):
        raise OptionError(f"This needs the result of neModel, not a {type(model).__name__}.")


def _reference_covariates(table: Table, names: list[str], given: Mapping[str, Any] | None) -> Table:
    columns = {name: table[name] for name in names}
    values = {name: x.levels[0] if isinstance(x, Factor) else 0 for name, x in columns.items()}
    values |= exposures.fixed_covariates(given, table, names)
    return {name: constant(table[name], value) for name, value in values.items()}


@quietly
def neEffdecomp(
    model: NeModel, xRef: Sequence[Any] | None = None, covLev: Mapping[str, Any] | None = None
) -> NeEstimates:
    """`medflex::neEffdecomp`: the effects on the scale of the linear predictor.

    Covariates that `covLev` leaves out are at zero, or at their first level.
    """
    _require_model(model)
    design, names = model._estimator.models[0].design, model._estimator.expansion.names
    column = design.table[names[0]]
    if tuple(design.formula.predictors[:2]) != tuple(names):
        warn(
            "medflex gives another answer here, because it takes the formula's first two variables "
            f"for {names[0]!r} and {names[1]!r}. This one goes by their names."
        )
    if xRef is None:
        xRef = column.levels[:2] if isinstance(column, Factor) else (0, 1)
    if len(xRef) != 2:
        raise OptionError("xRef must be two exposure values: the reference, then the other.")
    values = [match_value(column, value, names[0], "xRef") for value in xRef]
    observed = model._estimator.expansion
    for caution in exposures.unseen_values(observed.table, observed.exposure, values, {}):
        warn(f"{caution} The exposure values are those of xRef.")
    covariates = [name for name in design.formula.predictors if name not in names]
    at = _reference_covariates(design.table, covariates, covLev)
    moves = [any(set(names) & set(names_in(p.variable)) for p in c.parts) for c in design.columns]

    def row(direct: int, indirect: int) -> Array:
        pair = {
            names[0]: constant(column, values[direct]),
            names[1]: constant(column, values[indirect]),
        }
        return design.matrix(at | pair, [index for index, used in enumerate(moves) if used])[0]

    effects = {
        "pure direct effect": row(1, 0) - row(0, 0),
        "total direct effect": row(1, 1) - row(0, 1),
        "pure indirect effect": row(0, 1) - row(0, 0),
        "total indirect effect": row(1, 1) - row(1, 0),
    }
    crossed = (
        set(names) <= {n for node in term for n in names_in(node)} for term in design.formula.terms
    )
    if not any(crossed):
        effects = {
            f"natural {path} effect": effects[f"pure {path} effect"]
            for path in ("direct", "indirect")
        }
    effects["total effect"] = row(1, 1) - row(0, 0)
    weights = np.zeros((len(effects), len(moves)))
    weights[:, moves] = list(effects.values())
    given = ", ".join(
        f"{name} = {covLev[name]}" if covLev and name in covLev else name for name in covariates
    )
    title = "Effect decomposition on the scale of the linear predictor\n"
    title += f"conditional on: {given}\n" * bool(given) + f"with x* = {values[0]}, x = {values[1]}"
    return model._combined(list(effects), weights, title)


def neLht(model: NeModel, linfct: str | Sequence[str]) -> NeEstimates:
    """`medflex::neLht`, for hypotheses such as "a01 + a01:a11 = 0"."""
    _require_model(model)
    labels = [("model", name) for name in model.coefficients.index]
    texts, weights, constants = parse_hypotheses(linfct, labels, None)
    names = [text.partition("=")[0].strip() for text in texts]
    return model._combined(names, weights, "Linear hypotheses for natural effect models", constants)


def as_medflex(fit: Result) -> Result:
    """A result of `pymed.natural_effects` again, as medflex would compute it.

    The two differ only where medflex is wrong, and a warning then says why.
    """
    origin = analysis_behind(fit, NaturalEffectSpecification)
    if origin is None:
        raise OptionError("as_medflex needs the result of pymed.natural_effects.")
    analysis, specification = origin
    return replace(analysis, specification=replace(specification, follows_medflex=True)).result()
