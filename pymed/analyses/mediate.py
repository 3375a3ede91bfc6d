"""`mediate`: effects from a model for the outcome and one for the mediator."""

from collections.abc import Mapping, Sequence
from typing import Any

from pymed.analyses import exposure as exposures
from pymed.analyses.preparation import prepare
from pymed.analyses.specifications.base import Specification
from pymed.analyses.specifications.mediation import MediationSpecification
from pymed.common.errors import (
    OptionError,
    check_between,
    check_choice,
    check_flag,
)
from pymed.common.options import CaseControl, Inference, Missing, Sampling, as_names
from pymed.estimators.methods import GAYNOR_SCALE, METHODS
from pymed.formulas.formula import parse_formula
from pymed.models.names import family_name
from pymed.results.result import Result


def mediate(
    data: Any,
    *,
    outcome: str,
    mediator: str,
    exposure: str,
    outcome_family: str | None = None,
    mediator_family: str | None = None,
    control: Any = None,
    treated: Any = None,
    event: Any = None,
    method: str = "exact",
    probit_scale: float | str | None = None,
    at: Mapping[str, Any] | None = None,
    conditional: bool = False,
    cde_at: Any = None,
    firth: bool = False,
    nonproportional: bool | str | Sequence[str] = False,
    intermediate: str | None = None,
    intermediate_family: str | None = None,
    inference: Inference | None = None,
    sampling: Sampling = None,
    missing: Missing = "drop",
    level: float = 0.95,
) -> Result:
    """Natural and controlled effects, from a model for the outcome and one for the mediator.

    >>> mediate(data, outcome="y ~ a * m + age", mediator="m ~ a + age", exposure="a")

    `control` and `treated` are the exposure values compared, and `event` is the value of a binary
    outcome whose risk is modelled. `method` is "exact", "rare_outcome", "logistic_normal" or
    "probit_normal". `at` fixes covariates; the others are averaged over the sample, or with
    `conditional` set to their means. `intermediate` is the formula of a confounder that the
    exposure affects, and makes the effects interventional. docs/interface.md has every option.
    """
    exposures.check_one_exposure("exposure", exposure)
    check_choice("method", method, METHODS)
    check_flag("conditional", conditional)
    check_flag("firth", firth)
    if probit_scale is not None and method != "probit_normal":
        raise OptionError("probit_scale belongs to method='probit_normal'. Leave it out.")
    if probit_scale is not None and probit_scale != "estimated":
        check_between("probit_scale (unless 'estimated')", probit_scale, 0, 10)
    if intermediate is None and intermediate_family is not None:
        raise OptionError("intermediate_family needs a formula in intermediate=.")
    among_controls = isinstance(sampling, CaseControl) and sampling.prevalence is None
    if among_controls and method not in ("exact", "rare_outcome"):
        raise OptionError(f"method={method!r} needs absolute risks. Give CaseControl(prevalence=).")
    if among_controls and mediator_family in ("cauchy", "bridge"):
        raise OptionError(
            f"A {mediator_family} mediator needs absolute risks. Give CaseControl(prevalence=)."
        )

    def specification_for(columns: list[str]) -> Specification:
        return MediationSpecification(
            outcome=parse_formula(outcome, columns, "outcome"),
            mediator=parse_formula(mediator, columns, "mediator"),
            intermediate=parse_formula(intermediate, columns, "intermediate")
            if intermediate
            else None,
            exposure=exposure,
            outcome_family=family_name("outcome_family", outcome_family),
            mediator_family=family_name("mediator_family", mediator_family),
            intermediate_family=family_name("intermediate_family", intermediate_family),
            control=control,
            treated=treated,
            event=event,
            method="rare_outcome" if among_controls else method,
            probit_scale=probit_scale or GAYNOR_SCALE,
            at=at,
            conditional=conditional,
            cde_at=cde_at,
            firth=firth,
            nonproportional=(
                nonproportional
                if isinstance(nonproportional, bool)
                else as_names("nonproportional", nonproportional)
            ),
            among_controls=among_controls,
        )

    return prepare(data, specification_for, inference, sampling, missing, level).result()
