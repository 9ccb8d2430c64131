"""Figures that check a fitted covariance."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import special

from growthmodels.arrays import Array
from growthmodels.report.drawing import canvas
from growthmodels.report.drawing.canvas import GREY, Scale

_MOST_POINTS = 4000


def _scatter(ax: Axes, x: Array, y: Array, faintest: float = 0.15) -> None:
    shown = canvas.spread_evenly(len(x), _MOST_POINTS)
    ax.scatter(
        x[shown],
        y[shown],
        14,
        canvas.colour(0),
        alpha=float(np.clip(10 / np.sqrt(len(shown)), faintest, 0.7)),
        linewidths=0,
    )


def residuals(
    fitted: Array, white: Array, time: Array, by_lag: pd.DataFrame | None, x: Scale, regular: bool
) -> Figure:
    """Draw whitened residuals against whitened fits, normal quantiles, and lag or else time."""
    figure, (first, second, third) = canvas.panels(1, 3, 3.7, 3.4)
    _scatter(first, fitted, white)
    first.axhline(0, color=GREY, linewidth=1)
    canvas.label(first, "whitened fitted value", "whitened residual", "Residuals against fits")

    quantiles = special.ndtri((np.arange(len(white)) + 0.5) / len(white))
    ranks = np.union1d(canvas.spread_evenly(len(white), 1000), np.r_[:200, -200:0] % len(white))
    _scatter(second, quantiles[ranks], np.sort(white)[ranks], faintest=0.7)
    second.axline((0, 0), slope=1, color=GREY, linewidth=1)
    canvas.label(second, "normal quantile", "whitened residual", "Normal Q-Q")

    if by_lag is None:
        _scatter(third, time, white)
        third.axhline(0, color=GREY, linewidth=1)
        canvas.label(third, x, "whitened residual", "Residuals against time")
        return figure
    # Under the model, both statistics have these standard errors about their null value.
    null, column = (0, "product") if regular else (1, "variogram")
    reach = 1.96 * np.sqrt((1 if regular else 2) / by_lag["count"])
    third.fill_between(by_lag.index, null - reach, null + reach, color=GREY, alpha=0.2, linewidth=0)
    third.axhline(null, color=GREY, linewidth=1)
    third.vlines(by_lag.index, null, by_lag[column], color=canvas.colour(0))
    third.plot(by_lag.index, by_lag[column], linestyle="", **canvas.style(0))
    name = "autocorrelation" if regular else "variogram"
    canvas.label(third, _lag_scale(x, by_lag.index), name, f"Residual {name}, 95% band")
    return figure


def _lag_scale(x: Scale, lags: pd.Index) -> Scale:
    few = len(lags) <= 8 and all(len(f"{lag:g}") < 5 for lag in lags)
    return Scale(f"lag in {x.title}", *((lags, [f"{lag:g}" for lag in lags]) if few else ()))


def covariance(
    groups: Mapping[str, tuple[pd.DataFrame, pd.DataFrame | None]], x: Scale, y: str, level: float
) -> Figure:
    """Draw, for each group, standard deviations by time and correlations by lag."""
    lagged = [by_lag for _, by_lag in groups.values() if by_lag is not None]
    figure, axes = canvas.panels(1, 2 if lagged else 1, 4.8, 3.9)
    for number, (by_time, by_lag) in enumerate(groups.values()):
        points, line = (
            canvas.style(number) | {"linestyle": ""},
            {"color": canvas.colour(number), "linewidth": 2},
        )
        time = by_time.index + (number - (len(groups) - 1) / 2) * 0.015 * np.ptp(by_time.index)
        axes[0].vlines(time, by_time["lower"], by_time["upper"], color=points["color"], alpha=0.6)
        for ax, at, table in zip(
            axes, (time, None if by_lag is None else by_lag.index), (by_time, by_lag), strict=False
        ):
            if table is not None:
                ax.plot(at, table["empirical"], **points)
                ax.plot(
                    at,
                    table["fitted"],
                    marker="_" if len(table) == 1 else None,
                    markersize=20,
                    **line,
                )
    axes[0].set_ylim(bottom=0)
    canvas.label(
        axes[0], x, f"standard deviation of {y}", f"Spread, with {100 * level:g}% intervals"
    )
    if lagged:
        axes[1].axhline(0, color=GREY, linewidth=1)
        axes[1].set_ylim(top=1.02)
        canvas.label(
            axes[1], _lag_scale(x, max(lagged, key=len).index), "correlation", "Correlation"
        )
    named = list(groups) if len(groups) > 1 else []
    keys = [
        Line2D([], [], color=GREY, **options)
        for options in ({"marker": "o", "linestyle": ""}, {"linewidth": 2})
    ]
    keys += [Line2D([], [], **canvas.style(number)) for number in range(len(named))]
    canvas.legend(
        figure, keys, ["empirical", "fitted", *named], loc="outside lower center", ncols=4
    )
    return figure
