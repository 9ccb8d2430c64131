"""The figure of growth velocity against time."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growthmodels.errors import InputError, require_alpha
from growthmodels.estimation.record import Fit
from growthmodels.marginal.held import held_note
from growthmodels.marginal.means import velocity_curves
from growthmodels.marginal.reference_grid import At, Grid
from growthmodels.marginal.scales import AnswerScale
from growthmodels.marginal.timeline import Timeline
from growthmodels.report.curve_plots import MOST_CURVES
from growthmodels.report.drawing.trajectories import group_curves
from growthmodels.report.plotting import time_label
from growthmodels.specification.arguments import Names, as_names
from growthmodels.specification.specification import WITHIN


def plot_velocity(
    fit: Fit, by: Names, at: At, alpha: float, ax: Axes | None, scale: str | None
) -> Figure:
    """Draw the slope of each group's marginal mean."""
    require_alpha(alpha)
    on, timeline = AnswerScale.for_shape(fit, scale), Timeline.of(fit, "A velocity")
    by = _default_groups(on, timeline.grid(at)) if by is None else as_names(by)
    grid = timeline.grid(at, by)
    timeline.require_free(grid, at)
    timeline.require_continuous(grid)
    cells = grid.cross(by)
    if cells.size > MOST_CURVES:
        raise InputError(
            f"by={by} makes {cells.size:,} groups, and at most {MOST_CURVES} are drawn. Choose "
            "some in at=."
        )
    times = np.linspace(*timeline.ends, 200)
    held = held_note(grid, timeline.name, along_time=True)
    bands = velocity_curves(on, timeline, grid, times, alpha)
    names = [", ".join(row) for row in grid.labelled(cells).astype(str).to_numpy()] or [""]
    curves = [
        (name, band.set_axis(times).rename(columns={"estimate": "mean"}))
        for name, band in zip(names, bands, strict=True)
    ]
    labels = time_label(timeline.axis), f"velocity of {on.name}", ", ".join(map(str, by))
    return group_curves(None, curves, labels, False, ax, held)


def _default_groups(scale: AnswerScale, grid: Grid) -> list[Hashable]:
    """Take the factors that can change the velocity, while the curves stay few."""
    spec, time = scale.fit.spec, scale.fit.spec.design.axis.name
    factors = []
    for key, formula in spec.mean_formulas.items():
        for piece in formula.pieces:
            parts = [formula.factors[name] for name in piece.factors]
            # A term of a linear formula that does not involve time only shifts the curve.
            if key != WITHIN or not scale.is_linear or time in grid.variables(parts):
                factors += parts
    by: list[Hashable] = []
    for name in filter(grid.varies, grid.variables(factors)):
        if grid.cross([*by, name]).size <= (8 if by else MOST_CURVES):
            by.append(name)
    return by
