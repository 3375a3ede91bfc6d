"""`neModel`: pymed's natural effect model, with medflex's conventions."""

from dataclasses import replace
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
    check_choice,
    check_count,
    warn,
)
from pymed.common.numeric import quietly
from pymed.common.options import Bootstrap
from pymed.data.columns import Factor, two_values
from pymed.formulas.expression import names_in
from pymed.formulas.formula import parse_formula
from pymed.inference import delta, intervals, resampling
from pymed.models.family import Family
from pymed.models.model import Model
from pymed.models.registry import FAMILIES
from pymed.rcompat.fits.families import GlmFamily, as_family, gaussian
from pymed.rcompat.fits.irls import Control, irls
from pymed.rcompat.medflex.estimates import NeModel
from pymed.rcompat.medflex.expansion import ExpData, as_glm
from pymed.rcompat.stream.functions import boot_counts
from pymed.results.result import Result

_NATIVE = {
    ("constant", "identity"): "linear",
    ("mu(1-mu)", "logit"): "logit",
    ("mu", "log"): "poisson",
}
_NATIVE |= {("mu(1-mu)", link): link for link in ("probit", "cloglog", "cauchit")}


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
    if isinstance(column, Factor) and column.ordered:
        warn(
            f"medflex gives another answer here, because it keeps the order of {exposure!r} in "
            "only one of its two copies. These effects are those of an unordered factor."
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
    """Fit a natural effect model, as ``medflex::neModel`` does.

    For new work use `pymed.natural_effects`.

    Parameters
    ----------
    formula : str
        The model, in which the exposure's name followed by 0 acts directly, and followed by 1
        through the mediators.
    family : family, default gaussian
        Its family.
    expData : expanded data
        From `neWeight` or `neImpute`.
    xFit : fit, optional
        A model of the exposure, which weights the rows to the whole population.
    se : "bootstrap" or "robust", default "bootstrap"
        The source of the standard errors. The bootstrap follows R's random stream.
    nBoot : int, default 1000
        The number of resamples.
    progress : bool, default True
        It has no effect.

    Returns
    -------
    estimates
        Give them to `coef`, `vcov`, `confint` or `summary`.

    Examples
    --------
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> expanded = r.neImpute("vote ~ factor(college) + income + age", r.binomial, data)
    >>> fit = r.neModel("vote ~ college0 + college1 + age", r.binomial, expanded, se="robust")
    >>> r.coef(fit).round(3).to_dict()
    {'(Intercept)': -0.845, 'college01': 0.058, 'college11': 0.239, 'age': 0.008}
    """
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


def as_medflex(fit: Result) -> Result:
    """Repeat a result of `pymed.natural_effects` as medflex would compute it.

    The two differ only where medflex is wrong, and a warning then says why.

    Parameters
    ----------
    fit : Result
        From `pymed.natural_effects`.

    Returns
    -------
    Result
        The same analysis under medflex's conventions.

    Examples
    --------
    >>> import pymed
    >>> from pymed import rcompat as r
    >>> from statsmodels.datasets import anes96
    >>> data = anes96.load_pandas().data
    >>> data["college"] = (data["educ"] >= 5).astype(int)
    >>> models = {"model": "vote ~ a0 + a1 + age", "weighting": "income ~ college + age"}
    >>> fit = pymed.natural_effects(data, exposure="college", mediators="income", **models)
    >>> [round(x.tidy()["std_error"][1].item(), 4) for x in (fit, r.as_medflex(fit))]
    [0.0487, 0.0509]
    """
    origin = analysis_behind(fit, NaturalEffectSpecification)
    if origin is None:
        raise OptionError("as_medflex needs the result of pymed.natural_effects.")
    analysis, specification = origin
    return replace(analysis, specification=replace(specification, follows_medflex=True)).result()
