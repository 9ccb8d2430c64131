"""The growth chart."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growthmodels.arrays import Array
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import AxisLabel

_MOST_POINTS = 3000
_MOST_IN_LEGEND = 8
_INK = "#333333"


class Panel(NamedTuple):
    """One group's centiles by time, its measurements, and the records of the chosen subjects."""

    title: str
    centiles: pd.DataFrame
    time: Array
    y: Array
    records: Mapping[str, pd.Series]


def chart(
    panels: Sequence[Panel], subjects: Sequence[str], x: AxisLabel, y: str, note: str, share_y: bool
) -> Figure:
    """Draw a panel for each group. Each of `subjects` keeps its colour in all of them."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    size = (6.4, 4.8) if len(panels) == 1 else (4.4, 4.2)
    rows = -(-len(panels) // columns)
    figure, axes = canvas.panels(rows, columns, *size, sharex=True, sharey=share_y)
    keys: dict[str, Artist] = {}
    for ax, panel in zip(axes, panels, strict=False):
        shown = canvas.evenly_spaced(len(panel.y), _MOST_POINTS)
        alpha = float(np.clip(8 / np.sqrt(len(shown)), 0.2, 0.5))
        ax.scatter(panel.time[shown], panel.y[shown], 7, canvas.GREY, alpha=alpha, linewidths=0)
        lines = [
            ax.plot(line.index, line, color=_INK, linewidth=1.8 if q == 50 else 0.8)[0]
            for q, line in panel.centiles.items()
        ]
        keys.setdefault("centiles", lines[0])
        for name, record in panel.records.items():
            style = canvas.style(subjects.index(name)) | {"markersize": 4, "linewidth": 1.2}
            (line,) = ax.plot(record.index, record, **style)
            if len(subjects) <= _MOST_IN_LEGEND:
                keys[name] = line
        ax.margins(x=0.07)
    for ax, panel in zip(axes, panels, strict=False):
        _label_lines(ax, panel.centiles, size[1])
    caption = textwrap.fill(note, int(11 * columns * size[0]))
    canvas.label_grid(figure, columns, [panel.title for panel in panels], (x, y, caption), keys)
    for text in figure.texts:
        text.set_parse_math(False)
    return figure


def _label_lines(ax: Axes, centiles: pd.DataFrame, inches: float) -> None:
    """Write each percentage at the end of its line, moved apart where the lines are close."""
    drawn = centiles[np.isfinite(centiles).all(axis=1)]
    if not len(drawn):
        return
    gap, heights = np.ptp(ax.get_ylim()) * 0.16 / inches, drawn.iloc[-1].to_numpy().copy()
    middle = len(heights) // 2
    for k in range(middle + 1, len(heights)):
        heights[k] = max(heights[k], heights[k - 1] + gap)
    for k in range(middle - 1, -1, -1):
        heights[k] = min(heights[k], heights[k + 1] - gap)
    for q, height in zip(drawn.columns, heights, strict=True):
        options = {"textcoords": "offset points", "va": "center", "annotation_clip": False}
        ax.annotate(f"{q:g}", (drawn.index[-1], height), (5, 0), size=8, color=_INK, **options)
