"""`compare`: every method that applies, side by side, on one data set."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pymed
from crosscheck.cases.calls import native, without
from crosscheck.common.checks import one_of
from crosscheck.common.errors import CrosscheckError
from crosscheck.common.files import write_files
from crosscheck.comparison import peers
from crosscheck.oracles.live import LiveOracle
from crosscheck.reports import formats

_COLUMNS = [
    "effect",
    "scale",
    "category",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "p_value",
]
_APPROXIMATIONS = ("rare_outcome", "logistic_normal", "probit_normal")
_FAMILY_FOR_SCALE = {"odds_ratio": "logit", "ratio": "poisson", "difference": "linear"}
_NAME = re.compile(r"`([^`]+)`|((?:[^\W\d]|\.)[\w.]*)")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. `left_out` gives the reason for each method that is absent."""

    _table: pd.DataFrame
    left_out: dict[str, str]
    notes: list[str]

    def tidy(self) -> pd.DataFrame:
        """One row for each method, interaction, scale and effect."""
        return self._table.copy()

    def plot(self, scale: str | None = None) -> Any:
        """A forest plot, by default on the first scale."""
        from crosscheck.reports.figures import forest

        scales = list(dict.fromkeys(self._table["scale"]))
        chosen = one_of("The scale", scale or scales[0], scales)
        return forest(self._table[self._table["scale"] == chosen], chosen)

    def _document(self, pictures: bool) -> Any:
        from crosscheck.comparison.report import document

        return document(self._table, self.left_out, self.notes, self.plot if pictures else None)

    def summary(self) -> str:
        return formats.as_text(self._document(False))

    def __repr__(self) -> str:
        return self.summary()

    def write(self, out: str | os.PathLike[str]) -> None:
        """comparison.html, .md, .csv and .tex, and the plots."""
        files = formats.files_of(self._document(True), Path(out), "comparison")
        write_files(files | {Path(out, "comparison.csv"): pymed.io.to_csv(self._table)})


def _names(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _NAME.findall(text)]


def _quoted(name: str) -> str:
    return (
        name
        if re.fullmatch(r"[A-Za-z][\w.]*", name) and name not in ("TRUE", "FALSE", "True", "False")
        else f"`{name}`"
    )


def _terms(text: str, columns: Sequence[str]) -> list[str]:
    """A sum, split at each + or comma that is outside brackets and backticks."""
    if text in columns:
        return [_quoted(text)]
    terms, depth = [""], 0
    for piece in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth += (piece == "(") - (piece == ")")
        terms += [""] * (piece in "+," and not depth)
        terms[-1] += piece * (piece not in "+," or depth > 0)
    return [term.strip() for term in terms if term.strip() not in ("", "1")]


@dataclass
class _Question:
    """The roles, and the formulas that each method needs for them."""

    outcome: str
    mediator: str
    exposure: str
    covariates: list[str]

    @classmethod
    def of(
        cls,
        columns: list[str],
        outcome: str,
        mediator: str,
        exposure: str,
        covariates: Sequence[str],
    ) -> "_Question":
        sides = [
            (text, "") if text in columns else text.partition("~")[::2]
            for text in (outcome, mediator)
        ]
        y, m, a = (
            one_of("The column", name.strip().strip("`"), columns)
            for name in (sides[0][0], sides[1][0], exposure)
        )
        terms = []
        for term in (
            t for text in (sides[0][1], sides[1][1], *covariates) for t in _terms(text, columns)
        ):
            names = set(_names(term))
            if names & {a, m} and (names - {a, m} or "(" in term):
                raise CrosscheckError(
                    f"Not every method can take the term {term!r}. compare adds the exposure, the "
                    "mediator and their interaction itself. For other terms in those two, use "
                    "pymed.mediate. To transform one throughout, replace its column."
                )
            terms += [term] * (not names & {a, m})
        return cls(y, m, a, list(dict.fromkeys(terms)))

    def formula(self, response: str, *terms: str) -> str:
        return f"{_quoted(response)} ~ {' + '.join([*terms, *self.covariates])}"

    def both(self, first: str, second: str, interaction: bool) -> str:
        return f"{_quoted(first)} {'*' if interaction else '+'} {_quoted(second)}"


@dataclass
class _Collector:
    tables: list[pd.DataFrame] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(
        self,
        method: str,
        estimand: str,
        interaction: bool,
        work: Callable[[], Any],
        scales: Sequence[str],
    ) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", pymed.PymedWarning)
            try:
                found = work()
            except pymed.PymedError as error:
                self.left_out.setdefault(method, str(error).removesuffix(" Use method='exact'."))
                return
        self.notes += [
            f"{method}: {each.message}" for each in caught if each.category is pymed.PymedWarning
        ]
        table = (found.tidy() if isinstance(found, pymed.Result) else found).reindex(
            columns=_COLUMNS
        )
        table = table[table["effect"].isin(["pnde", "tnie", "te"]) & table["scale"].isin(scales)]
        if table.empty:
            self.left_out.setdefault(method, "It gives no effect on the scale asked for.")
        else:
            self.tables.append(
                table.assign(method=method, estimand=estimand, interaction=interaction)
            )


def _typed(value: Any, column: "pd.Series[Any]") -> Any:
    is_number = pd.api.types.is_numeric_dtype(column) and re.fullmatch(
        r"[-+]?\d*\.?\d+", str(value)
    )
    return float(value) if is_number else value


def _complete_rows(data: Any, question: _Question) -> tuple[pd.DataFrame, list[str]]:
    mentioned = {
        question.outcome,
        question.mediator,
        question.exposure,
        *_names(" ".join(question.covariates)),
    }
    frame = data[[name for name in data.columns if name in mentioned]]
    kept = frame.dropna().reset_index(drop=True)
    dropped = len(frame) - len(kept)
    return kept, [
        f"{dropped:,} rows with missing values are dropped, for every method alike."
    ] * bool(dropped)


def compare(
    data: Any,
    *,
    outcome: str,
    mediator: str,
    exposure: str,
    covariates: str | Sequence[str] = (),
    control: Any = None,
    treated: Any = None,
    event: Any = None,
    outcome_family: str | None = None,
    mediator_family: str | None = None,
    scale: str | None = None,
    conditional: bool = False,
    draws: int = 1000,
    seed: int = 1,
    level: float = 0.95,
    r: bool = True,
    statsmodels: bool = False,
) -> Comparison:
    """Every method that applies, with and without the exposure-mediator interaction.

    `outcome`, `mediator` and `exposure` are columns, and `covariates` are columns or formula terms.
    The first two may be formulas instead, whose covariates then join the others. R's `mediation`
    and `medflex` take part if they are installed, unless `r` is False.
    """
    data = data.to_pandas() if hasattr(data, "to_pandas") else data
    if not isinstance(data, pd.DataFrame):
        raise CrosscheckError(
            f"data must be a data frame, not {type(data).__name__}. See pymed.read_data."
        )
    q = _Question.of(
        list(map(str, data.columns)),
        outcome,
        mediator,
        exposure,
        [covariates] if isinstance(covariates, str) else covariates,
    )
    frame, notes = _complete_rows(data, q)
    given = {
        "control": _typed(control, frame[q.exposure]),
        "treated": _typed(treated, frame[q.exposure]),
        "event": _typed(event, frame[q.outcome]),
    }
    shared = {key: value for key, value in given.items() if value is not None} | {
        "level": level,
        "exposure": q.exposure,
    }
    base = shared | {
        "mediator": q.formula(q.mediator, _quoted(q.exposure)),
        "conditional": conditional,
    }
    plain = {"outcome": q.formula(q.outcome, q.both(q.exposure, q.mediator, False))}
    first = native(
        "mediate",
        frame,
        base | plain | {"outcome_family": outcome_family, "mediator_family": mediator_family},
    )
    if first.rows_dropped:
        raise CrosscheckError(
            f"{first.rows_dropped:,} rows hold rpy2's codes for R's NA, which the other packages "
            "would take for values. Set them to missing, or drop those rows."
        )
    base |= {f"{role}_family": first.families[role] for role in ("outcome", "mediator")}
    table = first.tidy()
    if table["contrast"].nunique() > 1:
        raise CrosscheckError(
            "compare takes one contrast of the exposure. Choose it with control and treated."
        )
    scales = list(dict.fromkeys(table["scale"]))[::-1]
    scales = [one_of("For this outcome, the scale", scale, scales)] if scale else scales
    found = _Collector(
        notes=[
            f"{q.exposure}: {table['contrast'][0]}; {len(frame):,} rows; "
            f"{first.families['outcome']} outcome {q.outcome}, {first.families['mediator']} "
            f"mediator {q.mediator}; {100 * level:g}% intervals.",
            *notes,
        ]
    )
    with LiveOracle() as live:
        for interaction in (False, True):
            regression = base | {
                "outcome": q.formula(q.outcome, q.both(q.exposure, q.mediator, interaction))
            }
            add = partial(found.add, interaction=interaction)
            _regression_methods(
                add, frame, regression, scales, draws, seed, live if r else None, statsmodels
            )
            _weighting_methods(
                add, frame, q, regression, shared, interaction, scales, live if r else None
            )
    table = pd.concat(found.tables, ignore_index=True)[
        ["method", "estimand", "interaction", *_COLUMNS]
    ]
    table = table.sort_values(
        "scale", key=lambda column: column.map(scales.index), kind="stable", ignore_index=True
    )
    return Comparison(table, found.left_out, list(dict.fromkeys(found.notes)))


def _regression_methods(
    add: Callable[..., None],
    frame: pd.DataFrame,
    options: dict[str, Any],
    scales: list[str],
    draws: int,
    seed: int,
    live: LiveOracle | None,
    statsmodels: bool,
) -> None:
    estimand = "conditional" if options["conditional"] else "averaged"
    for method in ("exact", *_APPROXIMATIONS):
        # The rare-outcome approximation is one for ratios.
        suited = [each for each in scales if (method, each) != ("rare_outcome", "difference")]
        add(
            method,
            estimand,
            work=partial(native, "mediate", frame, options | {"method": method}),
            scales=suited,
        )
    simulated = options | {"inference": {"kind": "quasi_bayes", "draws": draws, "seed": seed}}
    add("quasi_bayes", estimand, work=partial(native, "mediate", frame, simulated), scales=scales)
    if live:
        add(
            "R mediation",
            "averaged",
            work=partial(peers.r_mediation, live, frame, simulated),
            scales=scales,
        )
    if statsmodels:
        add(
            "statsmodels",
            "averaged",
            work=partial(peers.statsmodels_mediation, frame, simulated),
            scales=scales,
        )


def _weighting_methods(
    add: Callable[..., None],
    frame: pd.DataFrame,
    q: _Question,
    regression: dict[str, Any],
    shared: dict[str, Any],
    interaction: bool,
    scales: list[str],
    live: LiveOracle | None,
) -> None:
    estimand = "conditional" if q.covariates else "averaged"
    model = q.formula(q.outcome, q.both(f"{q.exposure}0", f"{q.exposure}1", interaction))
    ways = {
        "weighting": {
            "weighting": regression["mediator"],
            "mediator_family": regression["mediator_family"],
        },
        "imputation": {
            "imputation": regression["outcome"],
            "outcome_family": regression["outcome_family"],
        },
    }
    odds = {
        "outcome": q.formula(q.outcome, _quoted(q.exposure)),
        "exposure": q.formula(q.exposure, _quoted(q.mediator)),
    }
    for scale in scales:
        common = shared | {"mediators": q.mediator, "family": _FAMILY_FOR_SCALE[scale]}
        run = partial(_for_glm_outcomes, regression["outcome_family"])
        for way, own in ways.items():
            options = common | own | {"model": model}
            add(
                f"natural_effects_{way}",
                estimand,
                work=partial(run, native, "natural_effects", frame, options),
                scales=[scale],
            )
            if live:
                add(
                    f"R medflex {way}",
                    estimand,
                    work=partial(run, peers.r_medflex, live, frame, options),
                    scales=[scale],
                )
        add(
            "inverse_odds",
            estimand,
            work=partial(run, native, "inverse_odds", frame, without(common, "exposure") | odds),
            scales=[scale],
        )


def _for_glm_outcomes(family: str, work: Callable[..., Any], *arguments: Any) -> Any:
    if family.startswith(("ordinal", "multinomial")):
        raise CrosscheckError(f"It has no form for an outcome of the {family} family.")
    return work(*arguments)
