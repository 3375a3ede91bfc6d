"""The figure of a time to an event: survival curves, and effects over time."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymed.data.columns import label
from pymed.effects.scales import ADDITIVE_SCALES
from pymed.results.names import MAIN_EFFECTS, effect_name
from pymed.results.plots import COLOURS, literal, new_figure, ratio_axis

_AXIS_LABELS = {
    "difference": "Difference in risk",
    "ratio": "Risk ratio",
    "odds_ratio": "Odds ratio",
    "rmst": "Difference in time free of the event",
}


def curves_figure(
    effects: pd.DataFrame, survival: pd.DataFrame, asked: Sequence[float], title: str, level: float
) -> Figure:
    """A row for each contrast. `survival` has a column for each exposure and mediator's source."""
    control, *others = dict.fromkeys(exposure for exposure, _ in survival.columns)
    figure, panels = new_figure(len(others), 2, (10.5, 0.4 + 4.0 * len(others)), sharex=True)
    by_contrast = effects.groupby("contrast", sort=False)
    for (left, right), treated, (contrast, rows) in zip(panels, others, by_contrast, strict=True):
        _survival_curves(left, survival, control, treated)
        _effect_bands(right, rows, asked, level)
        right.set_title(literal(f"Effects, {contrast}"), fontsize=10)
    figure.suptitle(title)
    return figure


def _survival_curves(axes: Axes, survival: pd.DataFrame, control: Any, treated: Any) -> None:
    styles = [(control, control, "-", "0.55"), (treated, control, "--", "0.1")]
    for exposure, source, line, colour in [*styles, (treated, treated, "-", "0.1")]:
        name = f"Exposure {label(exposure)}"
        if source != exposure:
            name += f", mediator as under {label(source)}"
        axes.plot(survival[exposure, source], line, color=colour, label=literal(name))
    axes.set(xlabel="Time", ylabel="Probability of no event yet", ylim=(None, 1))
    axes.set_title("Counterfactual survival", fontsize=10)
    axes.legend(frameon=False)


def _effect_bands(axes: Axes, effects: pd.DataFrame, asked: Sequence[float], level: float) -> None:
    """A dot marks each time that the analysis was asked for."""
    scale = effects["scale"].iloc[0]
    is_logged = scale not in ADDITIVE_SCALES
    axes.axhline(float(is_logged), color="0.6", linewidth=0.8)
    for effect, colour in zip(MAIN_EFFECTS, COLOURS, strict=False):
        rows = effects[effects["effect"] == effect]
        band = (rows["time"], rows["conf_low"], rows["conf_high"])
        axes.fill_between(*band, color=colour, alpha=0.15, linewidth=0)
        dots = {"marker": "o", "markevery": rows["time"].isin(asked).tolist()}
        axes.plot(rows["time"], rows["estimate"], color=colour, label=effect_name(effect), **dots)
    through = effects[effects["effect"] == "indirect"]
    # Their bands would hide each other, and the forest plot has their intervals.
    for index, (path, rows) in enumerate(
        through.groupby("path", sort=False) if len(through) else ()
    ):
        style: dict[str, Any] = {
            "color": COLOURS[3 + index % 4],
            "linestyle": ("--", ":", "-.")[index // 4],
        }
        name = literal(effect_name(f"indirect {path}"))
        axes.plot(rows["time"], rows["estimate"], label=name, **style)
    axes.set(xlabel="Time", ylabel=f"{_AXIS_LABELS[scale]} ({100 * level:g}% band)")
    if is_logged:
        axes.set_yscale("log")
        ratio_axis(axes.yaxis)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2}
    axes.legend(frameon=False, **(below if len(through) else {}))
