"""`natural_effects`: natural effect models, by weighting or by imputation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymed.analyses import exposure as exposures
from pymed.analyses.preparation import prepare
from pymed.analyses.specifications.base import Specification
from pymed.analyses.specifications.natural_effects import NaturalEffectSpecification
from pymed.common.errors import OptionError, check_count
from pymed.common.options import Inference, Missing, Sampling, as_names
from pymed.formulas.formula import Formula, parse_formula
from pymed.models.names import family_name
from pymed.results.result import Result


def _copy_names(exposure: str, model: Formula) -> tuple[str, str]:
    own = (f"{exposure}0", f"{exposure}1")
    uses_generic = {"a0", "a1"} <= set(model.predictors) and not set(own) & set(model.predictors)
    return ("a0", "a1") if uses_generic else own


def natural_effects(
    data: Any,
    *,
    model: str,
    exposure: str,
    mediators: str | Sequence[str],
    weighting: str | None = None,
    imputation: str | None = None,
    family: str | None = None,
    mediator_family: str | None = None,
    outcome_family: str | None = None,
    exposure_model: str | None = None,
    exposure_family: str | None = None,
    control: Any = None,
    treated: Any = None,
    event: Any = None,
    at: Mapping[str, Any] | None = None,
    quantiles: int | None = None,
    inference: Inference | None = None,
    sampling: Sampling = None,
    missing: Missing = "drop",
    level: float = 0.95,
) -> Result:
    """Fit a model for the nested counterfactuals, whose coefficients are natural effects.

    >>> natural_effects(data, model="y ~ a0 * a1 + age", exposure="a", mediators="m",
    ...                 weighting="m ~ a + age")

    In `model`, the exposure's name with 0 acts directly and with 1 through the mediators. Give
    either `weighting`, a formula for the mediator, or `imputation`, one for the outcome.
    `exposure_model` weights to the population. docs/interface.md has every option.
    """
    exposures.check_one_exposure("exposure", exposure)
    if (weighting is None) == (imputation is None):
        raise OptionError("Give one of weighting='m ~ a + ...' and imputation='y ~ a * m + ...'.")
    for option, value, needs, given in [
        ("mediator_family", mediator_family, "weighting", weighting),
        ("outcome_family", outcome_family, "imputation", imputation),
        ("exposure_family", exposure_family, "exposure_model", exposure_model),
    ]:
        if value is not None and given is None:
            raise OptionError(f"{option} belongs to the formula in {needs}=. Leave it out.")
    if quantiles is not None:
        check_count("quantiles", quantiles, 2, 100)
    if not as_names("mediators", mediators):
        raise OptionError("mediators must name at least one column.")

    def specification_for(columns: list[str]) -> Specification:
        formula = parse_formula(model, (), "model")
        return NaturalEffectSpecification(
            model=formula,
            working=parse_formula(imputation if weighting is None else weighting, columns),
            exposure_model=parse_formula(exposure_model, columns) if exposure_model else None,
            is_weighting=weighting is not None,
            exposure=exposure,
            copy_names=_copy_names(exposure, formula),
            mediators=as_names("mediators", mediators),
            family=family_name("family", family),
            working_family=family_name("mediator_family", mediator_family)
            or family_name("outcome_family", outcome_family),
            exposure_family=family_name("exposure_family", exposure_family),
            control=control,
            treated=treated,
            event=event,
            at=at,
            shares=np.linspace(0.05, 0.95, quantiles or 5),
            needs_continuous=quantiles is not None,
        )

    return prepare(data, specification_for, inference, sampling, missing, level).result()
