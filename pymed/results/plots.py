"""Figures. matplotlib is imported only with this module."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymed.common.errors import check_choice
from pymed.effects.means import TIMELESS_SCALES
from pymed.effects.scales import ADDITIVE_SCALES
from pymed.results.names import MAIN_EFFECTS
from pymed.results.text import effect_names, main_effects_first, shown

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
# The wider the range of an axis, the fewer ticks it has in each power of ten.
_LOG_TICKS = ((20, (1, 1.5, 2, 3, 5)), (500, (1, 3)), (np.inf, (1,)))
_UNITS = {"rmst": "restricted mean time"}


class _ShowableFigure(Figure):
    """A figure that is not registered with pyplot, yet shows in a notebook."""

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        buffer = BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    figure = _ShowableFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: Any) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def ratio_axis(axis: Any) -> None:
    axis.set_major_locator(ticker.AutoLocator())
    low, high = axis.get_view_interval()
    if high / low > 5:
        multiples = next(ticks for widest, ticks in _LOG_TICKS if not high / low > widest)
        axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def _plotted_rows(table: pd.DataFrame, is_four_way: bool, by_category: bool) -> pd.DataFrame:
    """Those that can share an axis. Proportions cannot, and nor can a ratio among excess risks."""
    table = table[~table["effect"].str.startswith("prop_")]
    if is_four_way:
        return table[(table["effect"] != "te") | table["scale"].isin(ADDITIVE_SCALES)]
    if by_category:
        return table[table["effect"].isin((*MAIN_EFFECTS, "indirect"))]
    return main_effects_first(table)


def effects_figure(table: pd.DataFrame, title: str, level: float, scale: str | None) -> Figure:
    """A panel for each contrast and scale."""
    scales = list(dict.fromkeys(table["scale"]))
    if scale is not None:
        check_choice("scale", scale, scales)
        scales = [scale]
    elif len(scales) > 1:
        # The panels share their rows, and a ratio of mean times has no row for each time.
        scales = [name for name in scales if name not in TIMELESS_SCALES]
    is_four_way = "int_med" in set(table["effect"])
    by_category = bool(table["category"].notna().any())
    table = _plotted_rows(table[table["scale"].isin(scales)], is_four_way, by_category)
    if "at" in table and by_category:
        at = table["at"].map(shown).fillna("")
        table = table.assign(contrast=table["contrast"] + ", at " + at).drop(columns="at")
    contrasts = list(dict.fromkeys(table["contrast"]))
    lines = len(table) / len(contrasts) / len(scales)
    height = 3.4 if by_category else 1.0 + 0.36 * lines
    width = (5.2 if by_category else 3.0) * len(scales) + 2.6
    figure, panels = new_figure(len(contrasts), len(scales), (width, 0.4 + height * len(contrasts)))
    draw = _by_category if by_category else _forest
    for row, contrast in zip(panels, contrasts, strict=True):
        for axes, name in zip(row, scales, strict=True):
            part = table[(table["contrast"] == contrast) & (table["scale"] == name)]
            is_excess = is_four_way and name not in ADDITIVE_SCALES
            unit = _UNITS.get(name, name.replace("_", " "))
            if is_excess:
                unit = f"excess {unit if name in TIMELESS_SCALES else 'relative risk'}"
            unit = unit.capitalize()
            logged = name not in ADDITIVE_SCALES and not is_excess
            draw(axes, part, logged, f"{unit} ({100 * level:g}% interval)")
            axes.set_title(literal(contrast), fontsize=10)
        if not by_category:
            # Every scale has the same effects, so one column of names serves the row.
            for axes in row[1:]:
                axes.tick_params(labelleft=False)
    if by_category:
        handles, labels = panels[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title)
    return figure


def _forest(axes: Axes, part: pd.DataFrame, logged: bool, unit: str) -> None:
    if "at" in part:
        # One effect's values lie side by side, since they are what a reader compares.
        effect = pd.factorize(np.array(effect_names(part)))[0]
        part = part.iloc[np.argsort(effect, kind="stable")]
    places = np.arange(len(part))[::-1]
    axes.axvline(float(logged), color="0.6", linewidth=0.8)
    axes.hlines(places, part["conf_low"], part["conf_high"], color=COLOURS[0])
    axes.plot(part["estimate"], places, "o", color=COLOURS[0])
    names = effect_names(part)
    if "time" in part and part["time"].notna().any():
        names = [
            f"{name}, by {shown(time)}" for name, time in zip(names, part["time"], strict=True)
        ]
    if "at" in part:
        names = [f"{name}, at {shown(at)}" for name, at in zip(names, part["at"], strict=True)]
    axes.set_yticks(places, [literal(name) for name in names])
    axes.set(xlabel=unit, ylim=(-0.6, len(part) - 0.4))
    if logged:
        axes.set_xscale("log")
        ratio_axis(axes.xaxis)


def _by_category(axes: Axes, part: pd.DataFrame, logged: bool, unit: str) -> None:
    names = np.array(effect_names(part))
    effects = list(dict.fromkeys(names))
    axes.axhline(float(logged), color="0.6", linewidth=0.8)
    for index, effect in enumerate(effects):
        rows, colour = part[names == effect], COLOURS[index % len(COLOURS)]
        places = np.arange(len(rows)) + 0.6 * ((index + 0.5) / len(effects) - 0.5)
        axes.vlines(places, rows["conf_low"], rows["conf_high"], color=colour)
        axes.plot(places, rows["estimate"], "os^Dv"[index % 5], color=colour, label=literal(effect))
    axes.set_xticks(range(len(rows)), [literal(shown(value)) for value in rows["category"]])
    axes.set(xlabel="Outcome category", ylabel=unit)
    if logged:
        axes.set_yscale("log")
        ratio_axis(axes.yaxis)
