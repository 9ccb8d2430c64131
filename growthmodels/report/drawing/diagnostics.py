"""Figures that check a fitted covariance."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from growthmodels.arrays import Array
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import GREY, AxisLabel

_MOST_POINTS = 4000


def _scatter(ax: Axes, x: Array, y: Array, faintest: float = 0.15) -> None:
    shown = canvas.evenly_spaced(len(x), _MOST_POINTS)
    opacity = float(np.clip(10 / np.sqrt(len(shown)), faintest, 0.7))
    ax.scatter(x[shown], y[shown], 14, canvas.colour(0), alpha=opacity, linewidths=0)


def _against(ax: Axes, x: Array, y: Array, x_label: AxisLabel | str, name: str, what: str) -> None:
    _scatter(ax, x, y)
    ax.axhline(0, color=GREY, linewidth=1)
    canvas.label(ax, x_label, name, f"Residuals against {what}")


def _normal_plot(ax: Axes, values: Array, sd: float, name: str) -> None:
    count = len(values)
    quantiles = special.ndtri((np.arange(count) + 0.5) / count)
    ranks = np.union1d(canvas.evenly_spaced(count, 1000), np.r_[:200, -200:0] % count)
    _scatter(ax, quantiles[ranks], np.sort(values)[ranks], faintest=0.7)
    ax.axline((0, 0), slope=sd, color=GREY, linewidth=1)
    canvas.label(ax, "normal quantile", name, "Normal Q-Q")


def subject_residuals(fitted: Array, values: Array, time: Array, x: AxisLabel) -> Figure:
    """Draw residuals from the subjects' own curves against fits, normal quantiles and time."""
    figure, (first, second, third) = canvas.panels(1, 3, 3.7, 3.4)
    name = "residual from the subject's curve"
    _against(first, fitted, values, "subject's fitted value", name, "fits")
    _normal_plot(second, values, float(values.std()), name)
    _against(third, time, values, x, name, "time")
    return figure


def residuals(
    fitted: Array,
    white: Array,
    time: Array,
    by_lag: pd.DataFrame | None,
    x: AxisLabel,
    regular: bool,
) -> Figure:
    """Draw whitened residuals against whitened fits, normal quantiles, and lag or else time."""
    figure, (first, second, third) = canvas.panels(1, 3, 3.7, 3.4)
    _against(first, fitted, white, "whitened fitted value", "whitened residual", "fits")
    _normal_plot(second, white, 1.0, "whitened residual")
    if by_lag is None:
        _against(third, time, white, x, "whitened residual", "time")
        return figure
    # Under the model, both statistics have these standard errors about their null value.
    null, column = (0, "correlation") if regular else (1, "variogram")
    margin = 1.96 * np.sqrt((1 if regular else 2) / by_lag["count"])
    margin = np.minimum(margin, 1) if regular else margin
    third.fill_between(
        by_lag.index, null - margin, null + margin, color=GREY, alpha=0.2, linewidth=0
    )
    third.axhline(null, color=GREY, linewidth=1)
    third.vlines(by_lag.index, null, by_lag[column], color=canvas.colour(0))
    third.plot(by_lag.index, by_lag[column], linestyle="", **canvas.style(0))
    name = "autocorrelation" if regular else "variogram"
    canvas.label(third, _lag_label(x, by_lag.index), name, f"Residual {name}, 95% band")
    return figure


def _lag_label(x: AxisLabel, lags: pd.Index) -> AxisLabel:
    few = len(lags) <= 8 and all(len(f"{lag:g}") < 5 for lag in lags)
    return AxisLabel(f"lag in {x.title}", *((lags, [f"{lag:g}" for lag in lags]) if few else ()))


def covariance(
    groups: Mapping[str, tuple[pd.DataFrame, pd.DataFrame | None]],
    x: AxisLabel,
    y: str,
    level: float,
) -> Figure:
    """Draw, for each group, standard deviations by time and correlations by lag."""
    lagged = [by_lag for _, by_lag in groups.values() if by_lag is not None]
    figure, axes = canvas.panels(1, 2 if lagged else 1, 4.8, 3.9)
    for number, (by_time, by_lag) in enumerate(groups.values()):
        points = canvas.style(number) | {"linestyle": ""}
        line = {"color": canvas.colour(number), "linewidth": 2, "markersize": 20}
        time = by_time.index + (number - (len(groups) - 1) / 2) * 0.015 * np.ptp(by_time.index)
        axes[0].vlines(time, by_time["lower"], by_time["upper"], color=points["color"], alpha=0.6)
        drawn = [(time, by_time)] + ([] if by_lag is None else [(by_lag.index, by_lag)])
        for ax, (at, table) in zip(axes, drawn, strict=False):
            ax.plot(at, table["empirical"], **points)
            ax.plot(at, table["fitted"], marker="_" if len(table) == 1 else None, **line)
    banded = [by_time for by_time, _ in groups.values() if "fitted_lower" in by_time]
    for number, by_time in enumerate(banded):
        _band(axes[0], by_time, canvas.colour(number))
    axes[0].set_ylim(bottom=0)
    canvas.label(
        axes[0], x, f"standard deviation of {y}", f"Spread, with {100 * level:g}% intervals"
    )
    if lagged:
        axes[1].axhline(0, color=GREY, linewidth=1)
        axes[1].set_ylim(top=1.02)
        canvas.label(
            axes[1], _lag_label(x, max(lagged, key=len).index), "correlation", "Correlation"
        )
    named = list(groups) if len(groups) > 1 else []
    keys = [
        Line2D([], [], color=GREY, **options)
        for options in ({"marker": "o", "linestyle": ""}, {"linewidth": 2})
    ]
    names = ["empirical", "fitted"]
    if banded:
        keys.append(Patch(color=GREY, alpha=0.25, linewidth=0))
        names.append("model's interval")
    keys += [Line2D([], [], **canvas.style(number)) for number in range(len(named))]
    canvas.legend(figure, keys, [*names, *named], loc="outside lower center", ncols=5)
    return figure


def _band(ax: Axes, by_time: pd.DataFrame, colour: str) -> None:
    """Shade the model's own intervals for the standard deviations."""
    ends = by_time["fitted_lower"], by_time["fitted_upper"]
    if len(by_time) == 1:
        ax.vlines(by_time.index, *ends, color=colour, alpha=0.15, linewidth=20)
    else:
        ax.fill_between(by_time.index, *ends, color=colour, alpha=0.15, linewidth=0)
