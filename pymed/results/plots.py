"""Figures. matplotlib is imported only with this module."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymed.common.errors import check_choice
from pymed.results.text import effect_names, shown

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")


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
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: Any) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def ratio_axis(axis: Any) -> None:
    axis.set_major_locator(ticker.AutoLocator())
    low, high = axis.get_view_interval()
    if high / low > 5:
        subs = (1, 1.5, 2, 3, 5) if high / low < 20 else (1, 3) if high / low < 500 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def effects_figure(table: pd.DataFrame, title: str, level: float, scale: str | None) -> Figure:
    scales = list(dict.fromkeys(table["scale"]))
    if scale is not None:
        check_choice("scale", scale, scales)
        scales = [scale]
    is_four_way = "int_med" in set(table["effect"])
    table = table[~table["effect"].str.startswith("prop_")]
    if is_four_way:
        table = table[(table["effect"] != "te") | (table["scale"] == "difference")]
    by_category = table["category"].notna().any()
    if by_category and not is_four_way:
        table = table[table["effect"].isin(["pnde", "tnie", "te"])]
    contrasts = list(dict.fromkeys(table["contrast"]))
    lines = len(table) / len(contrasts) / len(scales)
    height = 3.4 if by_category else 1.0 + 0.36 * lines
    width = (5.2 if by_category else 3.3) * len(scales) + 1.2
    figure, axes = new_figure(len(contrasts), len(scales), (width, 0.4 + height * len(contrasts)))
    for row, contrast in zip(axes, contrasts, strict=True):
        for each, name in zip(row, scales, strict=True):
            part = table[(table["contrast"] == contrast) & (table["scale"] == name)]
            logged = name != "difference" and not is_four_way
            unit = (
                name.replace("_", " ") if logged or name == "difference" else "excess relative risk"
            )
            draw = _by_category if by_category else _forest
            draw(each, part, logged, f"{unit.capitalize()} ({100 * level:g}% interval)")
            each.set_title(literal(contrast), fontsize=10)
    if by_category:
        handles, labels = axes[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(title)
    return figure


def _forest(axes: Axes, part: pd.DataFrame, logged: bool, unit: str) -> None:
    places = np.arange(len(part))[::-1]
    axes.axvline(float(logged), color="0.6", linewidth=0.8)
    axes.hlines(places, part["conf_low"], part["conf_high"], color=COLOURS[0])
    axes.plot(part["estimate"], places, "o", color=COLOURS[0])
    axes.set_yticks(places, [literal(name) for name in effect_names(part)])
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
