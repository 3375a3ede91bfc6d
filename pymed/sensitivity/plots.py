"""Figures of sensitivity analyses."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pymed.common.errors import OptionError
from pymed.results.names import effect_name
from pymed.results.plots import COLOURS, literal, new_figure


def curves(title: str, table: pd.DataFrame, tipping: pd.DataFrame) -> Figure:
    """The direct and indirect effects with their bands, against the table's first column."""
    parameter, null = table.columns[0], float(table["scale"].iloc[0] != "difference")
    keys = [key for key in ("contrast", "category", "time", "at") if key in table]
    panels = list(table.groupby(keys, sort=False))
    figure, axes = new_figure(len(panels), 1, (6.4, 0.6 + 3.4 * len(panels)))
    for panel_axes, (key, panel) in zip(axes[:, 0], panels, strict=True):
        panel_axes.axhline(null, color="0.5", linewidth=0.8)
        points = tipping[(tipping[keys] == list(key)).all(axis=1)].set_index("effect")["estimate"]
        for effect, colour in zip(("pnde", "tnie"), COLOURS, strict=False):
            rows = panel[panel["effect"] == effect]
            x = rows[parameter]
            panel_axes.fill_between(
                x, rows["conf_low"], rows["conf_high"], color=colour, alpha=0.18, linewidth=0
            )
            panel_axes.plot(x, rows["estimate"], color=colour, label=effect_name(effect))
            if x.min() <= points[effect] <= x.max():
                panel_axes.plot(points[effect], null, "o", color=colour, markerfacecolor="white")
        panel_axes.set(xlabel=parameter, ylabel="Risk ratio" if null else "Difference")
        panel_axes.set_title(literal(", ".join(map(str, key))), fontsize=10)
    axes[0, 0].legend(frameon=False)
    figure.suptitle(title)
    return figure


def contours(title: str, table: pd.DataFrame, tipping: pd.DataFrame) -> Figure:
    """The corrected coefficient, and where its sign changes: Figure 3 of Gasparin et al."""
    surface = table.pivot(index="rho", columns="beta_w", values="estimate")
    if min(surface.shape) < 2:
        raise OptionError("Contours need at least two values each of beta_w and rho.")
    figure, axes = new_figure(1, 2, (9.0, 4.0), sharey=True)
    left, right = axes[0]
    x, y, z = surface.columns, surface.index, surface.to_numpy()
    left.clabel(left.contour(x, y, z, levels=10, colors=COLOURS[0], linewidths=0.9), fontsize=8)
    left.set(xlabel="beta_w", ylabel="rho", title="Corrected log odds ratio")
    kept = z * np.sign(z[np.abs(y).argmin(), np.abs(x).argmin()])
    if kept.min() < 0:
        right.contourf(x, y, kept, levels=[kept.min(), 0], colors=[COLOURS[1]], alpha=0.25)
        right.contour(x, y, kept, levels=[0], colors=[COLOURS[1]])
    right.set(xlabel="beta_w", xlim=(x.min(), x.max()), title="Shaded: the sign changes")
    figure.suptitle(literal(title))
    return figure
