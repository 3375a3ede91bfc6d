"""The comparison report, laid out as Table 3 of Gasparin, Scarpa and Stanghellini."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from crosscheck.reports.document import (
    Block,
    Document,
    Heading,
    Paragraph,
    Picture,
    Table,
    significant,
)

_ESTIMANDS = (
    "Averaged rows compare population means, averaged over the covariates. Conditional rows hold "
    "the covariates fixed. The two estimate different things, above all for odds ratios, so "
    "compare like with like. Inverse odds weighting has no model for the interaction, and is the "
    "same in both halves. The SE of a ratio is that of its logarithm."
)


def _table(rows: pd.DataFrame, scale: str) -> Table:
    has_categories, cells = bool(rows["category"].notna().any()), dict[tuple[str, ...], list[str]]()
    for row in rows.sort_values(
        "effect", key=lambda x: x.map(["pnde", "tnie", "te"].index), kind="stable"
    ).to_dict("records"):
        category = [
            f"{row['category']:g}" if isinstance(row["category"], float) else str(row["category"])
        ]
        line = cells.setdefault(
            (row["effect"], *category[:has_categories], row["method"], row["estimand"]), [""] * 6
        )
        limits = f"({significant(row['conf_low'], 3)}, {significant(row['conf_high'], 3)})"
        start = 3 * int(row["interaction"])
        line[start : start + 3] = (
            significant(row["estimate"]),
            significant(row["std_error"], 3),
            limits,
        )
    keys = ["Effect", *["Category"] * int(has_categories), "Method", "Estimand"]
    columns = [*keys, "No interaction", "SE", "Interval", "With interaction", "SE", "Interval"]
    lines = sorted(
        ([*key, *line] for key, line in cells.items()), key=_first_seen(list(cells), len(keys) - 2)
    )
    return Table(
        f"Effects on the {scale.replace('_', ' ')} scale.",
        columns,
        lines,
        keys=len(keys),
        grouped=len(keys) - 2,
    )


def _first_seen(keys: list[tuple[str, ...]], width: int) -> Callable[[list[str]], int]:
    order = list(dict.fromkeys(key[:width] for key in keys))
    return lambda line: order.index(tuple(line[:width]))


def document(
    table: pd.DataFrame,
    left_out: Mapping[str, str],
    notes: list[str],
    plot: Callable[[str], Any] | None,
) -> Document:
    blocks: list[Block] = [Paragraph(notes[0]), Paragraph(_ESTIMANDS)]
    for scale, rows in table.groupby("scale", sort=False):
        blocks.append(_table(rows, str(scale)))
        if plot is not None:
            name = str(scale).replace("_", "-")
            blocks.append(
                Picture.of(
                    plot(str(scale)),
                    f"forest-{name}",
                    f"Estimates and intervals, {name.replace('-', ' ')} scale.",
                )
            )
    if left_out:
        caption = "Methods that are absent from some or all of the tables."
        blocks += [
            Heading("Left out"),
            Table(caption, ("Method", "Reason"), list(left_out.items()), keys=2, prose=True),
        ]
    if notes[1:]:
        blocks += [Heading("Notes"), *map(Paragraph, notes[1:])]
    return Document("Mediation methods side by side", blocks)
