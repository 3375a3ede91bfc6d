"""R on a study's own samples, for agreement replicate by replicate."""

import math
from itertools import product

import pandas as pd

import pymed
from crosscheck.cases.calls import without
from crosscheck.cases.case import Check
from crosscheck.common.errors import OracleUnavailable
from crosscheck.common.progress import track
from crosscheck.gate.differences import compare_values
from crosscheck.gate.pymed_side import our_values
from crosscheck.oracles.live import LiveOracle
from crosscheck.references.tolerances import TOLERANCES
from crosscheck.studies.design import Design
from crosscheck.studies.replicate import options_of, sample
from crosscheck.studies.spec import Method, Study

_REFERENCES = {
    "mediate": "integrated",
    "natural_effects": "medflex",
    "inverse_odds": "weighted-glm",
}
_COLUMNS = [
    "scenario",
    "n",
    "replicate",
    "method",
    "scales",
    "reference",
    "numbers",
    "error",
    "tolerance",
    "verdict",
]


def _check(method: Method, design: Design) -> Check:
    function = str(method.function)
    options = without(options_of(method, design), "cov")
    if function == "natural_effects" and design.variables[design.exposure].family in (
        "logit",
        "probit",
    ):
        options = without(options, "control", "treated")
    return Check(function, options, _REFERENCES[function])


def agreement_with_r(study: Study, replicates: int, live: LiveOracle) -> pd.DataFrame:
    """Each of pymed's methods, under the delta method, on the first replicates of each cell."""
    cells = list(
        product(range(len(study.scenarios)), study.sizes, range(min(replicates, study.replicates)))
    )
    records = []
    for scenario, n, replicate in track(cells, "R on the same samples", len(cells)):
        data, _ = sample(study, scenario, n, replicate)
        for method in (each for each in study.methods if each.is_native):
            check = _check(method, study.scenarios[scenario].design)
            try:
                ours, _ = our_values(check, data)
                rows = compare_values(
                    ours, live.ask(check.scripts, data, check.analysis, {}).values, check.tolerance
                )
                verdict = "agrees" if all(row.verdict == "agrees" for row in rows) else "differs"
            except OracleUnavailable:
                raise
            except pymed.PymedError as error:
                rows, verdict = [], f"not compared: {str(error).partition('. ')[0]}"
            worst = max((row.error for row in rows), default=math.nan)
            key = [
                study.scenarios[scenario].name,
                n,
                replicate,
                method.name,
                " ".join(method.scales),
            ]
            records.append(
                [
                    *key,
                    check.reference.label,
                    len(rows),
                    worst,
                    TOLERANCES[check.tolerance].value,
                    verdict,
                ]
            )
    return pd.DataFrame(records, columns=_COLUMNS)
