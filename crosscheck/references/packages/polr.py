"""MASS::polr, by Venables and Ripley."""

from crosscheck.cases.ported.fits import PolrCall
from crosscheck.references.reference import (
    Reference,
)

POLR = Reference(
    name="polr",
    label="MASS::polr",
    answers=PolrCall,
    revision=1,
    scripts=("common/fits", "packages/one_fit"),
    packages=("MASS",),
    tolerance=lambda analysis: "optimiser",
)
