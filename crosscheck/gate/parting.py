"""The first stage of an analysis at which Python and R part. Later stages follow from it."""

import math
from typing import NamedTuple

from crosscheck.cases.values import RANDOM_STREAM, ROWS_USED, Values
from crosscheck.gate.differences import Row

_FACTOR_CODING = "factor coding"
_ADVICE = {
    ROWS_USED: "Check the missing values, and any weights of zero.",
    _FACTOR_CODING: "The coefficients have other names. Check the order of levels, and contrasts.",
    "coefficients": "The models were fitted differently.",
    "covariance": "The coefficients agree, so check how their variance is estimated.",
    RANDOM_STREAM: "The fits agree, but the two sides drew other random numbers.",
}


class Parting(NamedTuple):
    """`rows` are the numbers that differ at that stage, the worst first."""

    stage: str
    rows: list[Row]

    @property
    def text(self) -> str:
        return (
            f"The two sides first part at the {self.stage}. {_ADVICE.get(self.stage, '')}".strip()
        )


def unlike_traces(ours: Values, theirs: Values) -> list[Row]:
    return [
        Row(*key, ours[key], theirs[key], math.nan, math.nan, "differs")
        for key in ours
        if ours[key] != theirs.get(key, ours[key])
    ]


def first_parting(failures: list[Row], traces: list[Row]) -> Parting:
    """`failures` are in the order of their stages, and `traces` are from `unlike_traces`."""

    def stage_of(row: Row) -> str:
        is_unmatched = row.stage == "coefficients" and row.verdict.startswith("missing")
        return _FACTOR_CODING if is_unmatched else row.stage

    rows = [*traces, *failures]
    stages = {stage_of(row) for row in rows}
    stage = next((own for own in _ADVICE if own in stages), failures[0].stage)
    own = [row for row in rows if stage_of(row) == stage]
    own.sort(key=lambda row: -math.inf if math.isnan(row.error) else -row.error)
    return Parting(stage, own)
