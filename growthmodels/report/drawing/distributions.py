"""Figures of likelihood profiles, chains and densities."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growthmodels.arrays import Array
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import GREY


def profiles(
    curves: Mapping[str, tuple[pd.Series, Array]], floor: float, level: float, ax: Axes | None
) -> Figure:
    """Draw profile log-likelihoods, each with the ends of its interval."""
    figure, ax = canvas.panel(ax)
    lines = []
    for number, (curve, ends) in enumerate(curves.values()):
        lines += ax.plot(curve.index, curve, color=canvas.colour(number), linewidth=2)
        ax.vlines(
            ends[np.isfinite(ends)], curve.min(), floor, color=canvas.colour(number), linestyle=":"
        )
    lines.append(ax.axhline(floor, color=GREY, linestyle="--", linewidth=1))
    canvas.label(ax, "Box-Cox lambda", "profile log-likelihood")
    canvas.legend(ax, lines, [*curves, f"{100 * level:g}% limit"], loc="lower center")
    return figure


def traces(chains: Mapping[str, Array]) -> Figure:
    """Draw a row per parameter: its chains, and their histogram."""
    figure, axes = canvas.panels(
        len(chains), 2, 4.2, 1.5 + 0.6 / len(chains), sharey="row", width_ratios=[4, 1]
    )
    for (name, draws), left, right in zip(chains.items(), axes[::2], axes[1::2], strict=True):
        shown = canvas.evenly_spaced(draws.shape[1], 1000)
        for number, chain in enumerate(draws):
            left.plot(
                shown + 1, chain[shown], color=canvas.colour(number), linewidth=0.5, alpha=0.6
            )
        right.hist(
            draws.ravel(),
            bins=40,
            density=True,
            orientation="horizontal",
            color=canvas.colour(0),
            alpha=0.7,
        )
        canvas.label(left, "draw" if left is axes[-2] else "", "", name)
        canvas.label(right, "density" if right is axes[-1] else "", "")
        right.set_xticks([])
    return figure


def densities(table: pd.DataFrame, x: str, ax: Axes | None) -> Figure:
    """Draw a predictive density for each column."""
    figure, ax = canvas.panel(ax)
    lines = []
    for number, (_, density) in enumerate(table.items()):
        lines += ax.plot(
            table.index,
            density,
            color=canvas.colour(number),
            linestyle=("-", "--", "-.", ":")[number % 4],
            linewidth=2,
        )
    # Unlike a fixed limit, this lets the axis grow with whatever the caller adds.
    ax.update_datalim([(table.index[0], 0)])
    lines[0].sticky_edges.y.append(0)
    canvas.label(ax, x, "predictive density")
    canvas.legend(ax, lines, list(table.columns), loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
