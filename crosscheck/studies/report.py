"""A study's report, with tables laid out as the papers lay them out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crosscheck.reports import figures
from crosscheck.reports.document import (
    Block,
    Document,
    Heading,
    Paragraph,
    Picture,
    Table,
    fixed,
    small,
)
from crosscheck.studies.published import CRITICAL_Z
from crosscheck.studies.spec import Study
from crosscheck.studies.summary import DECOMPOSITION_KEYS, KEYS

Tables = Mapping[str, pd.DataFrame]
# Each measure's heading and decimals.
_MEASURES = {
    "truth": ("True value", 3),
    "mean": ("Mean", 3),
    "bias": ("Bias", 3),
    "relative_bias_pct": ("Rel. bias %", 2),
    "sd": ("SD", 3),
    "rmse": ("RMSE", 3),
    "coverage_pct": ("Coverage %", 1),
    "coverage_delta_pct": ("Delta coverage %", 1),
    "coverage_bootstrap_pct": ("Bootstrap coverage %", 1),
    "difference_mean": ("Difference, mean", 4),
    "difference_sd": ("Difference, SD", 4),
    "relative_pct_mean": ("Relative %, mean", 3),
    "relative_pct_sd": ("Relative %, SD", 3),
}


def _table(
    caption: str,
    rows: pd.DataFrame,
    shown: list[str],
    measures: list[str],
    beside: pd.DataFrame | None,
    keys: list[str],
) -> Table:
    """Each cell is ours, then any published figure in brackets, starred if the two differ."""
    published = (
        {}
        if beside is None
        else {
            tuple(row[key] for key in (*keys, "measure")): row for row in beside.to_dict("records")
        }
    )
    cells, flagged = [], set()
    for index, row in enumerate(rows.to_dict("records")):
        line = [str(row[key]) for key in shown]
        for measure in measures:
            other, decimals = (
                published.get((*(row[key] for key in keys), measure)),
                _MEASURES[measure][1],
            )
            line.append(
                fixed(row[measure], decimals)
                + (f" ({fixed(other['published'], decimals)})" if other else "")
            )
            if other and other["verdict"] == "differs":
                line[-1] += "*"
                flagged.add((index, len(line) - 1))
        cells.append([*line, str(row["failed"])] if "failed" in row else line)
    columns = [
        *(key if key == "n" else key.capitalize() for key in shown),
        *(_MEASURES[m][0] for m in measures),
    ]
    columns += ["Failed"] * ("failed" in rows)
    return Table(
        caption, columns, cells, keys=len(shown), grouped=len(shown) - 1, flagged=frozenset(flagged)
    )


def _result_tables(study: Study, tables: Tables) -> list[Block]:
    results = tables["results"]
    has_both = results["coverage_bootstrap_pct"].notna().any()
    measures = ["truth", "mean", "bias", "relative_bias_pct", "sd", "rmse", "coverage_pct"]
    if has_both:
        measures = ["truth", "bias", "sd", "rmse", "coverage_delta_pct", "coverage_bootstrap_pct"]
        measures += ["coverage_pct"] * bool(
            (results["coverage_pct"].notna() & results[measures[-2:]].isna().all(axis=1)).any()
        )
    split = ["scale", "effect"] if len(study.sizes) > 1 else ["scale"]
    shown = [
        key
        for key in ("scenario", "n", "effect", "category")
        if key not in split and results[key].nunique() > 1
    ]
    blocks: list[Block] = []
    for key, rows in results.groupby(split, sort=False):
        what = (
            figures.EFFECT_TITLES.get(key[1], key[1]) + " effect"
            if len(key) > 1
            else f"Effects at n = {study.sizes[0]:,}"
        )
        caption = f"{what}, on the {key[0].replace('_', ' ')} scale."
        blocks.append(
            _table(
                caption, rows, [*shown, "method"], measures, tables.get("results-published"), KEYS
            )
        )
    return blocks


def _decomposition_tables(tables: Tables) -> list[Block]:
    found, blocks = tables.get("decompositions", pd.DataFrame()), list[Block]()
    for covariates, rows in found.groupby("covariates") if len(found) else ():
        caption = (
            f"The product of pnde and tnie less the total effect of a logistic model without the "
            f"mediator, {'with' if covariates else 'without'} covariates."
        )
        shown = ["scenario", *["n"] * (found["n"].nunique() > 1), "method", "scale"]
        blocks.append(
            _table(
                caption,
                rows,
                shown,
                list(_MEASURES)[-4:],
                tables.get("decompositions-published"),
                DECOMPOSITION_KEYS,
            )
        )
    return [Heading("Decomposition of the total effect"), *blocks] if blocks else []


def _reproduced(study: Study, tables: Tables) -> list[Block]:
    parts = [
        tables[name]
        for name in ("results-published", "decompositions-published")
        if len(tables.get(name, ()))
    ]
    if not parts:
        return []
    cells = pd.concat(parts).assign(agrees=lambda table: table["verdict"] == "agrees")
    counts = cells.groupby(["measure", "n"], sort=False)["agrees"].agg(["sum", "size"])
    rows = [
        [
            heading,
            *(
                " of ".join(map(str, counts.loc[name, n])) if (name, n) in counts.index else ""
                for n in study.sizes
            ),
        ]
        for name, (heading, _) in _MEASURES.items()
        if name in set(cells["measure"])
    ]
    text = (
        f"{cells['agrees'].sum():,} of {len(cells):,} published cells are reproduced "
        f"({study.published.get('source', 'see the study file')}). A cell is reproduced if, "
        f"allowing for rounding, the two figures are within {CRITICAL_Z:g} Monte Carlo errors of "
        "their difference. In the tables, the published figure is in brackets, with a star where "
        "it differs."
    )
    table = Table(
        "Published cells reproduced, by measure.",
        ["Measure", *(f"n = {n:,}" for n in study.sizes)],
        rows,
    )
    return [Heading("Against the published figures"), Paragraph(text), table]


def _plain(caption: str, table: pd.DataFrame, keys: int, **layout: Any) -> Table:
    rows = [
        [small(x) if isinstance(x, float) and k >= keys else str(x) for k, x in enumerate(row)]
        for row in table.astype(object).to_numpy()
    ]
    return Table(
        caption,
        [name if name == "n" else name.capitalize() for name in table],
        rows,
        keys=keys,
        **layout,
    )


def _with_r(table: pd.DataFrame) -> list[Block]:
    flags = {
        name: table["verdict"] == verdict
        for name, verdict in (("agree", "agrees"), ("differ", "differs"))
    }
    groups = table.assign(**flags).groupby(["method", "scales", "reference"], sort=False)
    summary = groups.agg(
        samples=("agree", "size"),
        agree=("agree", "sum"),
        differ=("differ", "sum"),
        error=("error", "max"),
        tolerance=("tolerance", "max"),
    )
    caption = (
        "Live R on the same samples: coefficients, effects, errors and limits. The error is the "
        "largest."
    )
    return [Heading("Agreement with R"), _plain(caption, summary.reset_index(), 3)]


def _pictures(results: pd.DataFrame) -> list[Block]:
    plots = [
        ("bias", "Bias", 0.0),
        ("coverage_pct", "Coverage %", 95.0),
        ("coverage_bootstrap_pct", "Bootstrap coverage %", 95.0),
    ]
    return [
        Picture.of(
            figures.performance(results, measure, label, target),
            measure.removesuffix("_pct").replace("_", "-"),
            f"{label.removesuffix(' %')}, with two Monte Carlo errors each way.",
        )
        for measure, label, target in plots
        if results[measure].notna().any()
    ]


def _opening(study: Study, tables: Tables) -> list[Block]:
    draws = f"{study.draws:,} draws for resampling" if study.draws else "no resampling"
    failed = int(np.sum(tables["failures"]["count"]))
    run = (
        f"{study.replicates:,} replicates, {draws}, seed {study.seed}. {failed:,} fits failed; "
        "each measure leaves them out."
    )
    return [
        *[Paragraph(" ".join(study.description.split()))] * bool(study.description),
        Paragraph(run),
        *_reproduced(study, tables),
        *map(Paragraph, study.notes),
    ]


def document(study: Study, tables: Tables) -> Document:
    blocks = [*_opening(study, tables), Heading("Results"), *_result_tables(study, tables)]
    blocks += [*_pictures(tables["results"]), *_decomposition_tables(tables)]
    if len(tables["failures"]):
        blocks += [
            Heading("Failed fits"),
            _plain(
                "Failed fits by cause.",
                tables["failures"],
                4,
                grouped=2,
                folded=len(tables["failures"]) > 12,
            ),
        ]
    if "agreement-with-r" in tables:
        blocks += _with_r(tables["agreement-with-r"])
    return Document(study.title, blocks)
