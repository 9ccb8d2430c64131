"""The map of p-values over two arms' deltas."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from growthmodels.dropout.ancova import Ancova
from growthmodels.errors import DataWarning, InputError, shown, silenced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 41


def plot_tipping(
    ancova: Ancova, arm: int, alpha: float, reach: float | None, ax: Axes | None
) -> Figure:
    """Shade the p-value at the last visit, and draw the line on which it is alpha."""
    from matplotlib.colors import to_rgba

    from growthmodels.report.drawing import canvas

    record, axis = ancova.record, ancova.record.model_data.spec.design.axis
    with silenced(DataWarning):
        tip = ancova.tipping_point(arm, alpha)
    if reach is None:
        reach = float(np.fmax(1.5 * abs(tip), np.nanstd(record.grid.y[:, -1])))
    elif not (isinstance(reach, Real) and 0 < float(reach) < np.inf):
        raise InputError(f"reach={shown(reach)} must be a positive number.")
    record.check_size()
    deltas = np.linspace(-reach, reach, _POINTS)
    p = np.array([[ancova.pvalue(arm, own, other) for own in deltas] for other in deltas])
    figure, ax = canvas.panel(ax)
    levels = sorted({0, 0.001, 0.01, 0.05, alpha, 0.1, 0.5, 1})
    # Blue is significant and orange is not, each darker the farther from alpha.
    steps = np.arange(1, len(levels)) - levels.index(alpha) - 0.5
    colours = [
        to_rgba(canvas.colour(int(step > 0)), min(0.1 + 0.2 * abs(step), 1)) for step in steps
    ]
    shading = ax.contourf(deltas, deltas, p, levels, colors=colours)
    if p.min() < alpha < p.max():
        ax.contour(deltas, deltas, p, [alpha], colors="black", linewidths=1.5)
    ax.plot(0, 0, "k+", markersize=10)
    figure.colorbar(shading, ax=ax, label="p-value", format="%g")
    own, other = record.labels[arm], record.labels[0]
    title = f"{own} against {other}, at {axis.describe(axis.occasions[-1:])}"
    canvas.label(ax, f"delta in {own}", f"delta in {other}", title)
    canvas.footnote(ax, f"The line marks p = {alpha:g}. {record.description}")
    return figure
