"""Figures of measurements against time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from growthmodels.arrays import Array, Runs, run_starts
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import AxisLabel

_MOST_SUBJECTS = 300
_MOST_POINTS = 3000
MOST_PANELS = 24


class Records(NamedTuple):
    """Measurements sorted by subject and time, with the number of each row's group."""

    subject: Array
    time: Array
    y: Array
    group: Array
    line: Array

    @classmethod
    def of(cls, subject: Array, time: Array, y: Array, group: Array, line: Array) -> Records:
        """Sort some rows. A subject gets a line for each value of `line`, such as a response."""
        order = np.lexsort([time, line, subject])
        return cls(subject[order], time[order], y[order], group[order], line[order])


def group_curves(
    records: Records | None,
    curves: Sequence[tuple[str, pd.DataFrame]],
    names: tuple[AxisLabel, str, str],
    marked: bool,
    ax: Axes | None,
    note: str = "",
) -> Figure:
    """Draw each group's ``mean`` and any band, over the `records` or else over a line at zero.

    `names` are of x, y and the groups.
    """
    figure, ax = canvas.panel(ax)
    caption = "" if records is None else _draw_records(ax, records)
    lines, shade = [], {"alpha": 0.22 if len(curves) <= 2 else 0.12, "linewidth": 0}
    for number, (_, curve) in enumerate(curves):
        style = canvas.style(number) if marked else canvas.line_style(number)
        if "lower" in curve:
            ends = curve["lower"], curve["upper"]
            ax.fill_between(curve.index, *ends, color=style["color"], **shade)
        lines += ax.plot(curve.index, curve["mean"], linewidth=2.2, **style)
    if records is None and ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    canvas.label(ax, *names[:2], caption)
    canvas.footnote(ax, note)
    if len(curves) > 1:
        groups = [name for name, _ in curves]
        canvas.legend(ax, lines, groups, names[2], loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _draw_records(ax: Axes, records: Records) -> str:
    """Draw a thin line per subject, or a point per row; say so if only some are drawn."""
    subjects = Runs.of(records.subject)
    starts = np.union1d(subjects.starts, run_starts(records.line))
    ends, single = np.append(starts[1:], len(records.y)), len(subjects) == len(records.y)
    chosen = canvas.evenly_spaced(len(subjects), _MOST_POINTS if single else _MOST_SUBJECTS)
    shown = np.flatnonzero(np.isin(subjects.member[starts], chosen))
    colours = to_rgba_array([canvas.colour(group) for group in records.group[starts[shown]]])
    colours[:, 3] = np.clip((8 if single else 1.8) / np.sqrt(len(shown)), 0.12, 0.7)
    lines = [
        np.column_stack([records.time[a:b], records.y[a:b]])
        for a, b in zip(starts[shown], ends[shown], strict=True)
    ]
    alone = np.array([len(line) == 1 for line in lines])
    points = starts[shown][alone]
    ax.scatter(records.time[points], records.y[points], 16, colours[alone], linewidths=0)
    if not single:
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.8))
    ax.autoscale_view()
    if len(chosen) == len(subjects):
        return ""
    return f"{len(chosen):,} of {len(subjects):,} {'rows' if single else 'subjects'} shown"


def forecasts(
    subjects: Mapping[str, tuple[pd.Series, pd.DataFrame]],
    x: AxisLabel,
    y: str,
    level: float,
    caption: str,
    share_y: bool,
) -> Figure:
    """Draw each subject's history, and its forecast with a prediction interval."""
    columns = min(len(subjects), 4 if len(subjects) > 6 else 3)
    size = max(2.7, 5.4 / columns), 2.5 + 0.9 * (len(subjects) <= 3)
    figure, axes = canvas.panels(
        -(-len(subjects) // columns), columns, *size, sharex=True, sharey=share_y
    )
    for ax, (history, ahead) in zip(axes, subjects.values(), strict=False):
        ends = ahead["obs_ci_lower"], ahead["obs_ci_upper"]
        band = ax.fill_between(ahead.index, *ends, color=canvas.colour(1), alpha=0.2, linewidth=0)
        if len(ahead) <= 12:
            ax.vlines(ahead.index, *ends, color=canvas.colour(1), alpha=0.6)
        style = canvas.style(1) if len(ahead) <= 12 else canvas.line_style(1)
        lines = ax.plot(history.index, history, **canvas.style(0))
        lines += ax.plot(ahead.index, ahead["mean"], **style | {"linestyle": "--"})
    keys = {"observed": lines[0], "forecast": lines[1], f"{100 * level:g}% interval": band}
    return canvas.label_grid(figure, columns, list(subjects), (x, y, caption), keys)
