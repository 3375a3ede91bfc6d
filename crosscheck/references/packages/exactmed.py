"""ExactMed, by the authors of the exact estimator for a binary outcome."""

from crosscheck.cases.native import Mediate
from crosscheck.cases.values import first_part
from crosscheck.references.reference import Reference


def _covers(stage: str, name: str, analysis: Mediate) -> bool:
    return stage in ("effects", "limits") and first_part(name) in ("pnde", "tnie", "te", "cde")


EXACTMED = Reference(
    name="ExactMed",
    label="ExactMed",
    answers=Mediate,
    revision=1,
    scripts=("packages/exactmed",),
    packages=("ExactMed",),
    tolerance=lambda analysis: "rounded",
    covers=_covers,
    honours="conditional firth",
)
