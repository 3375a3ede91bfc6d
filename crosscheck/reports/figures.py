"""The figures of studies and comparisons."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

_STYLES = list(
    zip(
        ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444"),
        "os^Dv<>",
        strict=True,
    )
)
_LEGEND_ENTRY_INCHES = 1.9
EFFECT_TITLES = {"pnde": "Direct (pnde)", "tnie": "Indirect (tnie)", "te": "Total (te)"}


def _text(value: Any) -> str:
    return str(value).replace("$", r"\$")


def _panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(1.2 + 3.0 * columns, 0.8 + height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        ncols=min(len(entries), max(1, int(figure.get_figwidth() / _LEGEND_ENTRY_INCHES))),
        frameon=False,
    )


def performance(results: pd.DataFrame, measure: str, label: str, target: float) -> Figure:
    """A measure with two Monte Carlo errors each way: a row for each scale and n, a column for each
    effect.
    """
    has_categories = bool((results["category"] != "").any())
    across, down = (
        ("category", ["scale", "n", "scenario"]) if has_categories else ("scenario", ["scale", "n"])
    )
    rows = list(results.groupby(down, sort=False))[:12]
    effects, methods, places = (
        list(dict.fromkeys(results[key])) for key in ("effect", "method", across)
    )
    figure, axes = _panels(len(rows), len(effects), 2.1)
    for line, (key, part) in zip(axes, rows, strict=True):
        for each, effect in zip(line, effects, strict=True):
            each.axhline(target, color="0.6", linewidth=0.8)
            for index, method in enumerate(methods):
                own = part[(part["effect"] == effect) & (part["method"] == method)].dropna(
                    subset=measure
                )
                x = np.array([places.index(value) for value in own[across]]) + 0.6 * (
                    (index + 0.5) / len(methods) - 0.5
                )
                colour, marker = _STYLES[index % len(_STYLES)]
                if len(own):
                    each.errorbar(
                        x,
                        own[measure],
                        2 * own[f"{measure}_mcse"],
                        fmt=marker,
                        color=colour,
                        markersize=4,
                        linewidth=1,
                        label=_text(method),
                    )
            each.set_xticks(range(len(places)), [_text(place) for place in places])
            each.set_title(f"{EFFECT_TITLES.get(effect, effect)}, n = {key[1]:,}", fontsize=9)
        scenario = (
            f", scenario {_text(key[2])}"
            if has_categories and results["scenario"].nunique() > 1
            else ""
        )
        line[0].set_ylabel(f"{label}\n{key[0].replace('_', ' ')}{scenario}", fontsize=9)
    for each in axes[-1]:
        each.set_xlabel(across.capitalize())
    _legend(figure)
    return figure


def forest(table: pd.DataFrame, scale: str) -> Figure:
    """Every method's estimate and interval, with and without the interaction."""
    categories = [
        "" if pd.isna(x) else f", {x:g}" if isinstance(x, float) else f", {x}"
        for x in table["category"]
    ]
    table = table.assign(
        label=table["method"] + " (" + table["estimand"] + ")" + np.array(categories, dtype=object)
    )
    labels, effects = list(dict.fromkeys(table["label"])), list(dict.fromkeys(table["effect"]))
    figure, axes = _panels(1, len(effects), 0.5 + 0.42 * len(labels), sharey=True)
    figure.set_figwidth(figure.get_figwidth() + 1.8)
    for each, effect in zip(axes[0], effects, strict=True):
        each.axvline(float(scale != "difference"), color="0.6", linewidth=0.8)
        for (colour, marker), interaction, shift in zip(
            _STYLES, (False, True), (-0.16, 0.16), strict=False
        ):
            own = table[(table["effect"] == effect) & (table["interaction"] == interaction)]
            y = np.array([labels.index(label) for label in own["label"]]) + shift
            each.hlines(y, own["conf_low"], own["conf_high"], color=colour, linewidth=1.2)
            each.plot(
                own["estimate"],
                y,
                marker,
                color=colour,
                markersize=5,
                label=("No interaction", "With interaction")[interaction],
            )
        each.set(title=EFFECT_TITLES[effect], xlabel=scale.replace("_", " ").capitalize())
        if scale != "difference":
            each.set_xscale("log")
            each.xaxis.set(
                major_locator=ticker.MaxNLocator(4),
                major_formatter="{x:g}",
                minor_locator=ticker.NullLocator(),
            )
    axes[0, 0].set_yticks(range(len(labels)), [_text(label) for label in labels])
    axes[0, 0].invert_yaxis()
    _legend(figure)
    return figure


def coverage_by_cell(table: pd.DataFrame, passing: str) -> Figure:
    """A line for each cell. A point below the axis is drawn at its end."""
    cells = table.drop_duplicates("cell")
    place = table["cell"].map({name: index for index, name in enumerate(cells["cell"])})
    figure, axes = _panels(1, 1, 0.6 + 0.17 * len(cells))
    figure.set_figwidth(9.5)
    each, lines = axes[0, 0], np.arange(len(cells))
    reach = 196 * np.sqrt(0.95 * 0.05 / cells["replicates"].to_numpy())
    each.barh(lines, 2 * reach, 0.8, 95 - reach, color="0.9")
    each.axvline(95, color="0.5", linewidth=0.8)
    coverage, passes = table["coverage_pct"].fillna(0).clip(lower=80), table["verdict"] == passing
    for chosen, (colour, _), marker, label in zip(
        (passes, ~passes), _STYLES, "oX", ("Passes", "Fails"), strict=False
    ):
        style = {"color": colour, "markersize": 3.5 if marker == "o" else 6, "label": label}
        each.plot(coverage[chosen], place[chosen], marker, **style)
    each.set_yticks(lines, [_text(name) for name in cells["cell"]], fontsize=7)
    each.set(xlim=(79.5, 100.5), ylim=(len(cells) - 0.3, -0.7), xlabel="Coverage %")
    each.set_xticks([80, 85, 90, 95, 100], ["80 or less", "85", "90", "95", "100"])
    _legend(figure)
    return figure
