"""`inverse_odds`: mediation through any number of mediators, with no model for them."""

from collections.abc import Mapping, Sequence
from typing import Any

from pymed.analyses.preparation import prepare
from pymed.analyses.specifications.base import Specification
from pymed.analyses.specifications.inverse_odds import WEIGHTINGS, InverseOddsSpecification
from pymed.common.errors import FormulaError, OptionError, check_choice
from pymed.common.options import Inference, Missing, Sampling, as_names
from pymed.estimators.variable import modelled_name
from pymed.formulas.formula import parse_formula
from pymed.models.names import family_name
from pymed.results.result import Result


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

    def specification_for(columns: list[str]) -> Specification:
        exposure_model = parse_formula(exposure, columns, "exposure")
        return InverseOddsSpecification(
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

    return prepare(data, specification_for, inference, sampling, missing, level).result()
