"""The figure of a planned study's power against its size."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, require_count
from growthmodels.planning.power import PlannedTest
from growthmodels.report.drawing import canvas

_USUAL_POWER = 0.8


def plot_power(
    test: PlannedTest,
    effect: float | Iterable[float],
    n: int | Iterable[int] | None,
    ax: Axes | None,
) -> Figure:
    """Draw a curve for each effect."""
    effects = as_matrix(effect, "effect").ravel()
    sizes = _sizes(test, effects.tolist(), n)
    powers = [[test.power(value, size) for size in sizes] for value in effects]
    figure, ax = canvas.panel(ax)
    lines = []
    for number, power in enumerate(powers):
        style = canvas.line_style(number) if len(sizes) > 12 else canvas.style(number)
        lines += ax.plot(sizes, power, linewidth=2.2, **style)
    ax.axhline(_USUAL_POWER, color=canvas.GREY, linewidth=0.8, zorder=0)
    ax.set_ylim(0, 1.02)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    canvas.label(ax, "subjects in each arm", f"power at alpha = {test.alpha:g}")
    canvas.legend(ax, lines, [f"{value:g}" for value in effects], "effect", loc="lower right")
    return figure


def _sizes(test: PlannedTest, effects: list[float], n: int | Iterable[int] | None) -> list[int]:
    """Take the sizes that were listed, or else run up to one that is given or that is ample."""
    if isinstance(n, Iterable):
        sizes = list(n)
        if not sizes:
            raise InputError("n is empty. Give the sizes to draw, or leave it out.")
        for size in sizes:
            require_count("n", size, test.least)
        return sorted(sizes)
    if n is None:
        others = [effect for effect in effects if effect != test.null] or effects
        n = max(10, *(test.sample_size(effect, 1 - (1 - test.alpha) / 20) for effect in others))
    require_count("n", n, test.least)
    # The curve is steepest at small sizes, so the points are closer there.
    return np.unique(np.rint(np.linspace(test.least**0.5, n**0.5, 80) ** 2).astype(int)).tolist()
