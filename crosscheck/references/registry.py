"""Every reference. Cases, `crosscheck doctor` and the set-up all work from this list."""

from typing import Any

from crosscheck.references import independent
from crosscheck.references.packages import (
    cmaverse,
    exactmed,
    medflex,
    mediation,
    polr,
    regmedint,
    survey,
)
from crosscheck.references.reference import Reference

REFERENCES: tuple[Reference[Any], ...] = (
    mediation.PORTED,
    mediation.NATIVE,
    medflex.PORTED,
    medflex.NATIVE,
    exactmed.EXACTMED,
    regmedint.REGMEDINT,
    cmaverse.REGRESSION,
    cmaverse.INVERSE_ODDS,
    polr.POLR,
    survey.SVYGLM,
    independent.INTEGRATED,
    independent.NATURAL_EFFECT_MODEL,
    independent.INVERSE_ODDS,
)
