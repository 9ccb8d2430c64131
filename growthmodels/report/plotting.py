"""Gathers from a fit the tables that its figures show. Imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from growthmodels.arrays import Array
from growthmodels.data.frames import FrameLike, as_frame
from growthmodels.data.labels import DECLARE_ORDER
from growthmodels.data.subjects import has_key
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, require_choice, shown, warn
from growthmodels.estimation.record import BayesFit, Estimate
from growthmodels.prediction.forecasts import get_prediction
from growthmodels.prediction.intervals import forecast_frame
from growthmodels.prediction.posterior import BayesPrediction
from growthmodels.report.drawing import distributions, trajectories
from growthmodels.report.drawing.canvas import AxisLabel, evenly_spaced
from growthmodels.resampling.profiling import Profile
from growthmodels.specification.arguments import Names, as_names


def time_label(axis: TimeAxis, times: Array | None = None) -> AxisLabel:
    """Title the time axis, and put its ticks at the times if they are few or have labels."""
    if axis.name is None:
        return AxisLabel("row of the subject")
    times = np.unique(axis.occasions if times is None else times)
    title = str(axis.name) + (f" ({axis.clock})" if axis.clock and axis.labels is None else "")
    if axis.labels is not None:
        times = times[evenly_spaced(len(times), 20)]
    elif (
        len(times) > 8
        or (len(times) > 1 and np.diff(times).min() < np.ptp(times) / 14)
        or any(len(axis.label(t)) > 6 for t in times)
    ):
        return AxisLabel(title)
    return AxisLabel(title, times, [axis.label(time) for time in times])


def drawn_order(axis: TimeAxis, time: Array) -> tuple[TimeAxis, Callable[[Array], Array]]:
    """Give the axis to draw, and the place of each time on it.

    Unordered labels go by their numbers, or else in the order in which `time` first has them.
    """
    if axis.labels is None or axis.ordered:
        return axis, lambda times: times
    order = axis.evident_order()
    if order is None:
        warn(
            f"The labels of {shown(axis.name)} have no order, so they are drawn as they first "
            f"occur in the data. Declare their order with {DECLARE_ORDER}."
        )
        order = np.argsort(pd.unique(np.concatenate([time, axis.occasions])))
    places = order.astype(float)
    drawn = replace(axis, labels=axis.labels[np.argsort(order)])
    return drawn, lambda times: places[np.asarray(times, dtype=np.intp)]


def _placed_rows(fit: Estimate, frame: pd.DataFrame, response: bool, argument: str) -> pd.DataFrame:
    """Read the subject, the time and perhaps the response, indexed by position in the frame."""
    spec, design = fit.spec, fit.spec.design
    if design.axis.name is None:
        raise InputError("This figure needs the time of each row. Build the model with time=.")
    named, across = has_key(design.subject, frame), spec.structure.across
    sample = design.read(
        frame,
        [design.axis.name, *(design.response_columns if response else [])],
        [*([design.subject] if named else []), *([] if across is None else [across])],
        argument,
    )
    columns = {
        "time": sample.time,
        "subject": sample.labels[design.subject].labels().to_flat_index() if named else "",
        "response": "" if across is None else sample.labels[across].labels().astype(str),
    }
    table = pd.DataFrame(
        columns | ({"y": spec.endog(sample)} if response and len(sample) else {"y": np.nan})
    )
    return table.set_axis(sample.positions)


def _row_titles(fit: Estimate, rows: pd.DataFrame) -> list[str]:
    """Say whose each row is, and which of several responses."""
    key = fit.spec.design.subject
    return [
        ", ".join(filter(None, ["" if subject == "" else f"{key} {subject}", response]))
        for subject, response in zip(rows["subject"], rows["response"], strict=True)
    ]


def plot_forecast(
    fit: Estimate, new: pd.DataFrame, given: FrameLike | None, alpha: float
) -> Figure:
    """Draw the first subjects of `new`, with a panel for each response."""
    design, wanted = fit.spec.design, _placed_rows(fit, new, False, "new")
    subjects = wanted["subject"].unique()
    if not len(subjects):
        raise InputError("`new` has no complete row to draw.")
    history = wanted[:0]
    if given is not None:
        history = _placed_rows(fit, as_frame(given, "given"), True, "given")
    axis, place = drawn_order(design.axis, np.concatenate([history["time"], wanted["time"]]))
    responses = wanted["response"].unique()
    drawn = subjects[: max(1, trajectories.MOST_PANELS // len(responses))]
    wanted, history = (
        rows[rows["subject"].isin(drawn)].assign(time=lambda rows: place(rows["time"]))
        for rows in (wanted, history)
    )
    ahead = forecast_frame(get_prediction(fit, new.iloc[wanted.index], given), alpha)
    ahead, known = ahead.set_axis(wanted["time"]), history.set_index("time")["y"]
    ours, theirs = (np.array(_row_titles(fit, rows), dtype=object) for rows in (wanted, history))
    panels = {
        title: (
            known[theirs == title].sort_index(kind="stable"),
            ahead[ours == title].sort_index(kind="stable"),
        )
        for title in dict.fromkeys(ours)
    }
    x = time_label(axis, np.concatenate([wanted["time"], history["time"]]))
    caption = (
        f"The first {len(drawn)} of {len(subjects):,} subjects"
        if len(drawn) < len(subjects)
        else ""
    )
    return trajectories.forecasts(
        panels, x, design.response.name, 1 - alpha, caption, share_y=len(responses) == 1
    )


def plot_boxcox(profiles: Mapping[str, Profile], alpha: float, ax: Axes | None) -> Figure:
    """Trace each profile over its interval, and a little beyond."""
    cutoff, curves = special.chdtri(1, alpha), {}
    for name, profile in profiles.items():
        ends = profile.interval(cutoff, name)
        margin = np.where(np.isfinite(ends), 1.5 * (ends - profile.center), [-3, 3])
        grid = profile.center + np.concatenate([side * np.linspace(0, 1, 20) for side in margin])
        curves[name] = pd.Series([profile(value)[0] for value in grid], grid).sort_index(), ends
    return distributions.profiles(curves, profile.llf - cutoff / 2, 1 - alpha, ax)


def plot_trace(draws: pd.DataFrame, chains: int, names: Names) -> Figure:
    """Draw the named parameters."""
    chosen: list[Hashable] = as_names(names) or list(draws.columns[:12])
    for name in chosen:
        require_choice("names", name, list(draws.columns))
    return distributions.traces(
        {str(name): draws[name].to_numpy().reshape(chains, -1) for name in chosen}
    )


def plot_predictive(
    fit: BayesFit, new: FrameLike, given: FrameLike | None, ax: Axes | None
) -> Figure:
    """Draw the predictive densities over the range that holds nearly all of each."""
    frame, design = as_frame(new, "new"), fit.spec.design
    rows = _placed_rows(fit, frame, False, "new")
    if not 0 < len(rows) <= 8:
        raise InputError(f"plot_predictive draws from 1 to 8 rows, not {len(rows)}. Choose some.")
    prediction = get_prediction(fit, frame.iloc[rows.index], given)
    assert isinstance(prediction, BayesPrediction)
    ends = forecast_frame(prediction, 0.001)
    table = prediction.density(
        np.linspace(ends["obs_ci_lower"].min(), ends["obs_ci_upper"].max(), 200)
    )
    names = [
        ("" if subject == "" else f"{design.subject} {subject}, ")
        + design.axis.describe(np.array([time]))
        for subject, time in zip(rows["subject"], rows["time"], strict=True)
    ]
    return distributions.densities(table.set_axis(names, axis=1), design.response.name, ax)
