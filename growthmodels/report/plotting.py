"""Gathers from a fit the tables that its figures show. Imported only when something is drawn."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from growthmodels.analysis.variance.uncertainty import error_root
from growthmodels.arrays import Array
from growthmodels.data.frames import as_frame
from growthmodels.data.labels import DECLARE_ORDER
from growthmodels.data.subjects import has_key
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, require_alpha, require_choice, shown, warn
from growthmodels.fitted.record import BayesFit, Estimate, Fit
from growthmodels.fitting.arguments import as_names
from growthmodels.inference import empirical
from growthmodels.likelihood.conditional.forecast import whitened
from growthmodels.likelihood.mean.scale import BoxCoxScale
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction import effects
from growthmodels.prediction.forecasts import get_prediction
from growthmodels.prediction.posterior import BayesPrediction
from growthmodels.prediction.subject_residuals import subject_residuals
from growthmodels.report.drawing import diagnostics, distributions, trajectories
from growthmodels.report.drawing.canvas import Scale, spread_evenly
from growthmodels.resampling.profiling import Profile

# Pairs of rows are counted in at most about this many rows.
_ENOUGH = 60_000


def time_scale(axis: TimeAxis, times: Array | None = None) -> Scale:
    """Title the time axis, and put its ticks at the times if they are few or have labels."""
    if axis.name is None:
        return Scale("row of the subject")
    times = np.unique(axis.occasions if times is None else times)
    title = str(axis.name) + (f" ({axis.clock})" if axis.clock and axis.labels is None else "")
    if axis.labels is not None:
        times = times[spread_evenly(len(times), 20)]
    elif (
        len(times) > 8
        or (len(times) > 1 and np.diff(times).min() < np.ptp(times) / 14)
        or any(len(axis.label(t)) > 6 for t in times)
    ):
        return Scale(title)
    return Scale(title, times, [axis.label(time) for time in times])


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


def _has_lags(axis: TimeAxis) -> bool:
    """Tell whether the rows of the fit are in order of time, so that lags mean something."""
    order = np.zeros(1) if axis.labels is None else axis.evident_order()
    return order is not None and bool((np.diff(order) > 0).all())


def _times(axis: TimeAxis, rows: Rows) -> Array:
    return (
        rows.time
        if axis.name is not None
        else np.arange(1.0, len(rows) + 1) - rows.subjects.starts[rows.subjects.member]
    )


def _some_subjects(rows: Rows) -> Array:
    kept = spread_evenly(len(rows.subjects), max(1, len(rows.subjects) * _ENOUGH // len(rows)))
    return np.flatnonzero(np.isin(rows.subjects.member, kept))


def plot_residuals(fit: Estimate, kind: str = "normalized") -> Figure:
    """Check the whitened residuals (Prabhala 1995, section 2.5), or the subjects' own."""
    require_choice("kind", kind, ("normalized", "subject"))
    if kind == "subject":
        return _plot_subject_residuals(fit)
    rows, solution, axis = fit.rows, fit.solution, fit.spec.design.axis
    white, time, some = (
        whitened(solution, rows, solution.residuals(rows)),
        _times(axis, rows),
        _some_subjects(rows),
    )
    fitted = whitened(
        solution, rows, solution.transformed(solution.fitted(rows), rows.segment) / solution.unit
    )
    first, second, lag = empirical.pairs(rows.subject[some], time[some])
    distinct = np.unique(lag)
    regular = len(distinct) <= empirical.MOST_BINS or np.allclose(
        distinct[:12], distinct[0] * np.arange(1, 13)
    )
    by_lag = None
    if len(lag) and _has_lags(axis):
        near = lag <= (distinct[: empirical.MOST_BINS][-1] if regular else np.inf)
        (bins, centres), a, b = (
            empirical.binned(lag[near]),
            white[some][first[near]],
            white[some][second[near]],
        )
        columns = {
            "product": empirical.means(bins, a * b),
            "variogram": empirical.means(bins, (a - b) ** 2 / 2),
        }
        by_lag = pd.DataFrame(columns | {"count": np.bincount(bins)}, centres)
    axis, place = drawn_order(axis, fit.problem.layout.sample.time)
    return diagnostics.residuals(fitted, white, place(time), by_lag, time_scale(axis), regular)


def _plot_subject_residuals(fit: Estimate) -> Figure:
    if not isinstance(fit, Fit):
        raise InputError("kind='subject' needs a fit with random effects, and this one has none.")
    layout, axis = fit.problem.layout, fit.spec.design.axis
    fitted = effects.fitted_values(fit).to_numpy()[layout.order]
    residuals = subject_residuals(fit).to_numpy()[layout.order]
    drawn, place = drawn_order(axis, layout.sample.time)
    time = place(_times(axis, fit.rows))
    return diagnostics.subject_residuals(fitted, residuals, time, time_scale(drawn))


def plot_covariance(fit: Estimate, alpha: float) -> Figure:
    """Set the fitted covariance beside the residuals' own (Lee and Hsu 2003, Figure 2)."""
    require_alpha(alpha)
    rows, solution, axis = fit.rows, fit.solution, fit.spec.design.axis
    covariance, groups = solution.covariance, {}
    drawn, place = drawn_order(axis, fit.problem.layout.sample.time)
    for stratum in np.unique(rows.slots.stratum):
        correlation_group, variance_group = divmod(stratum, len(covariance.spread.groups))
        prefixes = (
            covariance.correlation.groups[correlation_group],
            covariance.spread.groups[variance_group],
        )
        members = rows.take(rows.slots.stratum == stratum)
        by_time, by_lag = _moments(fit, members, place(_times(axis, members)), alpha)
        groups["".join(dict.fromkeys(prefixes))[:-1]] = by_time, by_lag if _has_lags(axis) else None
    response = fit.spec.design.response.name
    if isinstance(solution.mean.scale, BoxCoxScale):
        response = f"transformed {response}"
    return diagnostics.covariance(groups, time_scale(drawn), response, 1 - alpha)


def _moments(
    fit: Estimate, rows: Rows, time: Array, alpha: float
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Tabulate standard deviations by time, for a weight of one, and correlations by lag."""
    solution = fit.solution
    covariance, z = solution.covariance, solution.z
    residuals, variance = (
        rows.weighted(solution.residuals(rows)),
        covariance.variance(z, rows.slots),
    )
    bins, centres = empirical.binned(time)
    sd, fitted = (np.sqrt(empirical.means(bins, values)) for values in (residuals**2, variance))
    lower, upper = empirical.sd_interval(sd, np.bincount(bins), alpha)
    by_time = solution.unit * pd.DataFrame(
        {"empirical": sd, "lower": lower, "upper": upper, "fitted": fitted}, centres
    )
    if isinstance(fit, Fit):
        reach = np.outer(_log_sd_error(fit, rows, bins), special.ndtri([alpha / 2, 1 - alpha / 2]))
        by_time[["fitted_lower", "fitted_upper"]] = by_time[["fitted"]].to_numpy() * np.exp(reach)

    some = _some_subjects(rows)
    *pair, lag = empirical.pairs(rows.subject[some], time[some])
    if not len(lag):
        return by_time, None
    first, second = (some[side] for side in pair)
    shared = covariance.between(
        z, rows.slots.take(first[:, None]), rows.slots.take(second[:, None])
    )[:, 0, 0]
    standard, (bins, centres) = residuals / np.sqrt(variance), empirical.binned(lag)
    a, b = standard[first], standard[second]
    observed = np.bincount(bins, a * b) / np.sqrt(
        np.bincount(bins, a * a) * np.bincount(bins, b * b)
    )
    expected = empirical.means(bins, shared / np.sqrt(variance[first] * variance[second]))
    return by_time, pd.DataFrame({"empirical": observed, "fitted": expected}, centres)


def _log_sd_error(fit: Fit, rows: Rows, bins: Array) -> Array:
    """Give the standard error of the log of the fitted standard deviation in each bin."""
    if fit.closed_form:
        return np.full(bins.max() + 1, 1 / np.sqrt(2 * fit.spec.census.n_subjects))

    def log_sd(solution: Solution) -> Array:
        variance = solution.covariance.variance(solution.z, rows.slots)
        return np.log(solution.unit * np.sqrt(empirical.means(bins, variance)))

    return np.linalg.norm(error_root(fit, log_sd), axis=1)


def _placed_rows(fit: Estimate, frame: pd.DataFrame, response: bool, argument: str) -> pd.DataFrame:
    """Read the subject, the time and perhaps the response, indexed by position in the frame."""
    spec, design = fit.spec, fit.spec.design
    if design.axis.name is None:
        raise InputError("This figure needs the time of each row. Build the model with time=.")
    named = has_key(design.subject, frame)
    sample = design.read(
        frame,
        [design.axis.name, *(design.response_columns if response else [])],
        [design.subject] if named else [],
        argument,
    )
    columns = {
        "time": sample.time,
        "subject": sample.labels[design.subject].labels().to_flat_index() if named else "",
    }
    table = pd.DataFrame(
        columns | ({"y": spec.endog(sample)} if response and len(sample) else {"y": np.nan})
    )
    return table.set_axis(sample.positions)


def plot_forecast(fit: Estimate, new: pd.DataFrame, given: Any, alpha: float) -> Figure:
    """Draw the first subjects of `new`."""
    design, wanted = fit.spec.design, _placed_rows(fit, new, False, "new")
    subjects = wanted["subject"].unique()
    if not len(subjects):
        raise InputError("`new` has no complete row to draw.")
    history = wanted[:0]
    if given is not None:
        history = _placed_rows(fit, as_frame(given, "given"), True, "given")
    axis, place = drawn_order(design.axis, np.concatenate([history["time"], wanted["time"]]))
    wanted, history = (
        rows[rows["subject"].isin(subjects[: trajectories.MOST_PANELS])]
        .assign(time=lambda rows: place(rows["time"]))
        .sort_values("time", kind="stable")
        for rows in (wanted, history)
    )
    prediction = get_prediction(fit, new.iloc[wanted.index], given)
    ahead = prediction.summary_frame(alpha).set_axis(wanted["time"])
    panels = {
        "" if subject == "" else f"{design.subject} {subject}": (
            history[history["subject"].isin([subject])].set_index("time")["y"],
            ahead[wanted["subject"].isin([subject]).to_numpy()],
        )
        for subject in subjects[: trajectories.MOST_PANELS]
    }
    x = time_scale(axis, np.concatenate([wanted["time"], history["time"]]))
    return trajectories.forecasts(panels, x, design.response.name, 1 - alpha, len(subjects))


def plot_boxcox(profiles: Mapping[str, Profile], alpha: float, ax: Axes | None) -> Figure:
    """Trace each profile over its interval, and a little beyond."""
    cutoff, curves = special.chdtri(1, alpha), {}
    for name, profile in profiles.items():
        ends = profile.interval(cutoff, name)
        reach = np.where(np.isfinite(ends), 1.5 * (ends - profile.center), [-3, 3])
        grid = profile.center + np.concatenate([side * np.linspace(0, 1, 20) for side in reach])
        curves[name] = pd.Series([profile(value)[0] for value in grid], grid).sort_index(), ends
    return distributions.profiles(curves, profile.llf - cutoff / 2, 1 - alpha, ax)


def plot_trace(draws: pd.DataFrame, chains: int, names: Any) -> Figure:
    """Draw the named parameters."""
    chosen: list[Hashable] = as_names(names) or list(draws.columns[:12])
    for name in chosen:
        require_choice("names", name, list(draws.columns))
    return distributions.traces(
        {str(name): draws[name].to_numpy().reshape(chains, -1) for name in chosen}
    )


def plot_predictive(fit: BayesFit, new: Any, given: Any, ax: Axes | None) -> Figure:
    """Draw the predictive densities over the range that holds nearly all of each."""
    frame, design = as_frame(new, "new"), fit.spec.design
    rows = _placed_rows(fit, frame, False, "new")
    if not 0 < len(rows) <= 8:
        raise InputError(f"plot_predictive draws from 1 to 8 rows, not {len(rows)}. Choose some.")
    prediction = get_prediction(fit, frame.iloc[rows.index], given)
    assert isinstance(prediction, BayesPrediction)
    ends = prediction.summary_frame(0.001)
    table = prediction.density(
        np.linspace(ends["obs_ci_lower"].min(), ends["obs_ci_upper"].max(), 200)
    )
    names = [
        ("" if subject == "" else f"{design.subject} {subject}, ")
        + design.axis.describe(np.array([time]))
        for subject, time in zip(rows["subject"], rows["time"], strict=True)
    ]
    return distributions.densities(table.set_axis(names, axis=1), design.response.name, ax)
