"""survey::svyglm, by Lumley. It gives the two models' coefficients, and no effects."""

from crosscheck.cases.native import Mediate
from crosscheck.cases.values import first_part
from crosscheck.references.reference import Reference


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    return first_part(name) in ("outcome", "mediator") and "log(sigma)" not in name


SVYGLM = Reference(
    name="survey",
    label="survey::svyglm",
    answers=Mediate,
    revision=1,
    scripts=("packages/svyglm",),
    packages=("survey",),
    tolerance=lambda analysis: "converged",
    covers=_covers,
    honours="level conditional cde_at sampling.survey coefficient_tests",
)
