"""One block of replicates: simulate, and run every method. This is what a worker does."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import pymed
from crosscheck.cases.native import Mediate
from crosscheck.cases.options import Inference
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import digest
from crosscheck.studies.design import SCALES, Design
from crosscheck.studies.event_times import EventTime
from crosscheck.studies.methods import Method, NativeMethod, OwnMethod
from crosscheck.studies.spec import Decomposition, Study
from pymed import rcompat
from pymed.formulas.expression import quote_name
from pymed.results.names import with_path

BLOCK_SIZE = 10
# Mistakes in the study file, which no sample can mend.
_MISTAKES = (pymed.OptionError, pymed.FormulaError, pymed.LimitError, CrosscheckError)


class Block(NamedTuple):
    scenario: int
    n: int
    start: int
    stop: int


class Records(NamedTuple):
    """Rows of plain values, as a checkpoint stores them."""

    # replicate, method, inference, scale, effect, category, estimate, low, high
    estimates: list[list[Any]]
    # replicate, method, cause
    failures: list[list[Any]]
    # replicate, covariates, method, scale, the product of the parts, the conventional total
    totals: list[list[Any]]


def sample(study: Study, scenario: int, n: int, replicate: int) -> tuple[pd.DataFrame, int]:
    """A replicate's data, and a seed for its resampling. Both depend on nothing else."""
    chosen = study.scenarios[scenario]
    key = (int(digest(str(chosen.name))[:8], 16), n, replicate)
    random = np.random.default_rng(np.random.SeedSequence(study.seed, spawn_key=key))
    return chosen.design.simulate(n, random), int(random.integers(2**31 - 1))


def inferences_of(study: Study, method: Method) -> list[str]:
    """Without draws, a bootstrapped method keeps its estimate, and quasi-Bayes is left out."""
    if study.draws or isinstance(method, OwnMethod):
        return list(method.inference)
    return [] if method.inference == ("quasi_bayes",) else ["delta"]


@cache
def _users_function(source: str, name: str) -> Callable[..., Any]:
    namespace: dict[str, Any] = {"__name__": "estimator"}
    try:
        exec(compile(source, "<your estimator>", "exec"), namespace)
        return namespace[name]
    except Exception as error:
        raise CrosscheckError(
            f"Cannot load the estimator {name!r} ({type(error).__name__}: {error}). Check "
            "callable=."
        ) from None


class _Fits:
    """The fits on one sample. Those that differ only in `method` share their replicates."""

    def __init__(self, study: Study, design: Design, data: pd.DataFrame, seed: int) -> None:
        self.study, self.design, self.data, self.seed = study, design, data, seed
        self._earlier: dict[str, pymed.Result] = {}

    def table(self, method: Method, kind: str) -> pd.DataFrame:
        if isinstance(method, OwnMethod):
            return self._own_table(method)
        inference = self._inference(method, kind)
        analysis = replace(method.analysis_in(self.design), inference=inference)
        if not isinstance(analysis, Mediate):
            return analysis.fit(self.data).tidy()
        models = repr(replace(analysis, method=None))
        if models in self._earlier:
            return self._earlier[models].with_method(analysis.method or "exact").tidy()
        self._earlier[models] = analysis.fit(self.data)
        return self._earlier[models].tidy()

    def _inference(self, method: NativeMethod, kind: str) -> Inference:
        if kind == "delta":
            return Inference(kind="delta", cov=method.cov)
        draws = Inference(kind="bootstrap", draws=self.study.draws, seed=self.seed, workers=1)
        return draws if kind == "bootstrap" else replace(draws, kind="quasi_bayes", cov=method.cov)

    def _own_table(self, method: OwnMethod) -> pd.DataFrame:
        function = method.function
        if isinstance(function, str):
            function = _users_function(method.source or "", function)
        answer = function(self.data.copy(), **method.options)
        table = answer.tidy() if isinstance(answer, pymed.Result) else pd.DataFrame(answer)
        outcome = self.design.variables[self.design.outcome]
        if not (isinstance(outcome, EventTime) and "time" in table):
            return table
        is_on_time = table["time"].isna() | (table["time"] == outcome.horizon)
        if not is_on_time.all() and outcome.horizon not in set(table["time"]):
            raise CrosscheckError(
                f"It gives no risks by the design's time, {outcome.horizon:g}. Pass that in times."
            )
        return table[is_on_time]


def _wanted_rows(table: pd.DataFrame, method: Method, effects: list[str]) -> Iterator[list[Any]]:
    if not {"effect", "scale", "estimate"} <= set(table.columns):
        raise CrosscheckError(
            f"The estimator {method.name!r} must return a pymed Result, or a table with effect, "
            "scale and estimate."
        )
    if "at" in table and table["at"].nunique() > 1:
        raise CrosscheckError(
            "A study has one truth for each effect. Give at one value for each name."
        )
    rows = table.to_dict("records")
    rows = [row | {"effect": with_path(row["effect"], row.get("path"))} for row in rows]
    for scale in method.scales:
        source = scale if any(row["scale"] == scale for row in rows) else scale.removeprefix("log_")
        wanted = [row for row in rows if row["scale"] == source and row["effect"] in effects]
        if not wanted:
            raise CrosscheckError(
                f"The method {method.name!r} gives no effect on the scale {scale}. Set its scales."
            )
        for row in wanted:
            given = [row.get(name, math.nan) for name in ("estimate", "conf_low", "conf_high")]
            numbers = np.array(given, dtype=float)
            if source != scale:
                numbers = np.log(numbers)
            category = "" if pd.isna(row.get("category")) else f"{float(row['category']):g}"
            yield [scale, row["effect"], category, *numbers.tolist()]


def _totals(check: Decomposition, design: Design, data: pd.DataFrame) -> Iterator[list[Any]]:
    """Samoilenko and Lefebvre's check, at the covariates' means."""
    a, m, y = map(quote_name, (design.exposure, *design.mediators, design.outcome))
    rest = "".join(f" + {quote_name(name)}" for name in check.covariates)
    slopes = rcompat.glm(f"{y} ~ {a}{rest}", rcompat.binomial, data).coefficients.to_numpy()
    means = data[list(check.covariates)].mean().to_numpy()
    risks = [
        special.expit(slopes @ [1, value, *means]) for value in (design.treated, design.control)
    ]
    fit = pymed.mediate(
        data,
        outcome=f"{y} ~ {a} * {m}{rest}",
        mediator=f"{m} ~ {a}{rest}",
        exposure=design.exposure,
        control=design.control,
        treated=design.treated,
        conditional=True,
    )
    for method in check.methods:
        table = (fit if method == "exact" else fit.with_method(method)).tidy()
        estimates = table.set_index(["scale", "effect"])["estimate"].to_dict()
        for scale in ("odds_ratio", "ratio"):
            product = estimates[scale, "pnde"] * estimates[scale, "tnie"]
            yield [bool(check.covariates), method, scale, product, float(SCALES[scale](*risks))]


def _attempt(
    work: Callable[[], Any], name: str, replicate: int, records: Records
) -> list[list[Any]]:
    try:
        return list(work())
    except _MISTAKES as error:
        raise CrosscheckError(f"In the method {name!r}: {error}") from None
    except Exception as error:
        cause = (
            str(error).partition(". ")[0] if isinstance(error, pymed.PymedError) else repr(error)
        )
        records.failures.append([replicate, name, cause[:200]])
        return []


def run_block(study: Study, block: Block) -> tuple[Block, Records]:
    records, design = Records([], [], []), study.scenarios[block.scenario].design

    def rows(fits: _Fits, method: Method) -> Iterator[list[Any]]:
        for kind in inferences_of(study, method):
            yield from (
                [method.name, kind, *row]
                for row in _wanted_rows(fits.table(method, kind), method, study.effects)
            )

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for replicate in range(block.start, block.stop):
            data, seed = sample(study, block.scenario, block.n, replicate)
            fits = _Fits(study, design, data, seed)
            for method in study.methods:
                new_rows = _attempt(partial(rows, fits, method), method.name, replicate, records)
                records.estimates.extend([replicate, *row] for row in new_rows)
            for check in study.decompositions:
                new_rows = _attempt(
                    partial(_totals, check, design, data), "decomposition", replicate, records
                )
                records.totals.extend([replicate, *row] for row in new_rows)
    return block, records
