"""mediation's functions for other designs than one pair of models."""

from crosscheck.cases.ported.designs import DesignCall, IvmediateCall
from crosscheck.references.reference import Reference


def _tolerance(call: DesignCall) -> str:
    return "quadrature" if isinstance(call, IvmediateCall) and call.integrates else "seeded"


DESIGNS = Reference(
    name="mediation",
    label="mediation",
    answers=DesignCall,  # type: ignore[type-abstract]
    revision=1,
    scripts=("common/fits", "packages/repairs", "packages/mediation_designs"),
    packages=("mediation", "MASS"),
    tolerance=_tolerance,
)
