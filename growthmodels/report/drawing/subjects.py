"""Figures with a panel, a point or an interval for each subject."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from growthmodels.arrays import Array
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import GREY, AxisLabel

_MOST_TICKS = 40
_MOST_INTERVALS = 500
_NAMED = 3
_LINES: dict[str, dict[str, object]] = {
    "observed": {"color": "black", "marker": "o", "markersize": 3.5, "linestyle": "", "zorder": 3},
    "population": {"color": GREY, "linewidth": 1.6},
    "subject": {"color": canvas.colour(0), "linewidth": 1.8},
    "one step ahead": {"color": canvas.colour(1), "linewidth": 1.4, "linestyle": "--"},
}


def panels(
    subjects: Sequence[tuple[str, pd.DataFrame]], x: AxisLabel, y: str, caption: str, responses: int
) -> Figure:
    """Draw a titled panel for each frame, which is indexed by time. The responses take turns."""
    count = len(subjects)
    columns = count if count <= 3 else min(6, int(np.ceil(np.sqrt(1.2 * count))))
    columns = max(1, columns // responses) * responses
    width = max(1.75, 6.6 / columns if count > 1 else 5.4)
    height = min(3.4, 0.95 * width) + 0.6 * (count <= 3)
    figure, axes = canvas.panels(
        -(-count // columns), columns, width, height, sharex=True, sharey=responses == 1
    )
    for number, ax in enumerate(axes[responses:] if responses > 1 else []):
        ax.sharey(axes[number % responses])
    lines = {}
    for ax, (_, table) in zip(axes, subjects, strict=False):
        # A line through a single row would not show.
        dash = {"marker": "_", "markersize": 12} if len(table) == 1 else {}
        for kind, values in table.sort_index(kind="stable").items():
            (lines[kind],) = ax.plot(values.index, values, **dash | _LINES[kind])
    titles = [name for name, _ in subjects]
    return canvas.label_grid(figure, columns, titles, (x, y, caption), lines)


def influence(table: pd.DataFrame, unit: str) -> Figure:
    """Draw ``cooks_d`` above ``mahalanobis`` and its ``limit``, in the order of the rows."""
    figure, (upper, lower) = canvas.panels(2, 1, 7.5, 2.6, sharex=True)
    places, few = np.arange(1, len(table) + 1), len(table) <= _MOST_TICKS
    for ax, values in ((upper, table["cooks_d"]), (lower, table["mahalanobis"])):
        ax.vlines(places, 0, values, color=canvas.colour(0), linewidth=1 if few else 0.4)
        ax.plot(places, values, "o", color=canvas.colour(0), markersize=4 if few else 2)
        ax.margins(y=0.12)
        ax.set_ylim(bottom=0)
    keys = {}
    # The limit depends on the number of rows, and for many subjects a line of it would be a blur.
    if few or table["limit"].nunique() == 1:
        dashes = {"color": GREY, "linestyle": "--", "linewidth": 1, "drawstyle": "steps-mid"}
        (keys["5% limit for the whole sample"],) = lower.plot(places, table["limit"], **dashes)
    beyond = (table["mahalanobis"] > table["limit"]).to_numpy()
    (keys["beyond its limit"],) = lower.plot(
        places[beyond], table["mahalanobis"][beyond], linestyle="", **canvas.style(1)
    )
    lower.set_ylim(top=1.12 * max(table["limit"].max(), table["mahalanobis"].max()))
    _name_largest(upper, places, table["cooks_d"], table["cooks_d"].to_numpy())
    _name_largest(
        lower, places, table["mahalanobis"], (table["mahalanobis"] / table["limit"]).to_numpy()
    )
    canvas.label(upper, "", "Cook's distance")
    x = (
        AxisLabel(unit, places, list(table.index))
        if few
        else AxisLabel(f"{unit}, numbered in order")
    )
    canvas.label(lower, x, "squared Mahalanobis distance")
    lower.yaxis.label.set_fontsize("small")
    canvas.legend(figure, list(keys.values()), list(keys), loc="outside lower center", ncols=2)
    return figure


def _name_largest(ax: Axes, places: Array, values: pd.Series, importance: Array) -> None:
    known = np.flatnonzero(np.isfinite(importance))
    for row in known[np.argsort(-importance[known])[:_NAMED]]:
        ax.annotate(
            values.index[row],
            (places[row], values.iloc[row]),
            xytext=(0, 4),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            parse_math=False,
        )


def effects(tables: Mapping[str, tuple[str, pd.DataFrame]], level: float) -> Figure:
    """Draw a row for each effect: its sorted estimates with intervals, and their normal plot.

    Each table comes with the name of its units, and has ``estimate lower upper`` for each.
    """
    figure, axes = canvas.panels(len(tables), 2, 4.8, 3.0, width_ratios=[2.2, 1])
    for (name, (unit, table)), left, right in zip(
        tables.items(), axes[::2], axes[1::2], strict=True
    ):
        count = len(table)
        ranks = canvas.evenly_spaced(count, _MOST_INTERVALS)
        table, few = table.sort_values("estimate", kind="stable").iloc[ranks], count <= _MOST_TICKS
        bars = {"color": canvas.colour(0), "linewidth": 1.2 if few else 0.5, "alpha": 0.5}
        points = {"color": canvas.colour(0), "markersize": 4 if few else 2}
        left.vlines(ranks + 1, table["lower"], table["upper"], **bars)
        left.plot(ranks + 1, table["estimate"], "o", **points)
        left.axhline(0, color=GREY, linewidth=1)
        x = AxisLabel(unit, ranks + 1, list(table.index)) if few else AxisLabel(f"{unit}, by rank")
        some = "" if len(ranks) == count else f"; {len(ranks)} of {count:,} shown"
        canvas.label(left, x, name, f"Estimates, with {100 * level:g}% intervals{some}")
        left.tick_params(axis="x", labelsize="small" if count > 15 and few else None)
        right.plot(special.ndtri((ranks + 0.5) / count), table["estimate"], "o", **points)
        centre, sd = table["estimate"].mean(), table["estimate"].std()
        right.axline((0, centre), slope=sd, color=GREY, linewidth=1)
        canvas.label(right, "normal quantile", name, "Normal Q-Q")
    return figure
