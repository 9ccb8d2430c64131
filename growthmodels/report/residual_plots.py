"""Gathers the tables for the figures that check the residuals and the covariance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from growthmodels.arrays import Array, distinct_rows, lengths
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.descriptive import empirical
from growthmodels.errors import InputError, require_alpha, require_choice
from growthmodels.estimation.record import Estimate, Fit
from growthmodels.inference.doubts import one_warning
from growthmodels.inference.reference import covariance_intervals
from growthmodels.inference.small_samples import Linked
from growthmodels.inference.theta import error_root
from growthmodels.likelihood.mean.transform import BoxCoxTransform
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction import effects
from growthmodels.prediction.effects import subject_residuals
from growthmodels.prediction.working_forecast import whitened
from growthmodels.report.drawing import diagnostics
from growthmodels.report.drawing.canvas import evenly_spaced
from growthmodels.report.plotting import drawn_order, time_label

# Pairs of rows are counted in at most about this many rows.
_ENOUGH = 60_000


def _has_lags(axis: TimeAxis) -> bool:
    """Tell whether the rows of the fit are in order of time, so that lags mean something."""
    order = np.zeros(1) if axis.labels is None else axis.evident_order()
    return order is not None and bool((np.diff(order) > 0).all())


def _times(axis: TimeAxis, rows: Rows) -> Array:
    if axis.name is not None:
        return rows.time
    return np.arange(1.0, len(rows) + 1) - rows.subjects.starts[rows.subjects.member]


def _some_subjects(rows: Rows) -> Array:
    kept = evenly_spaced(len(rows.subjects), max(1, len(rows.subjects) * _ENOUGH // len(rows)))
    return np.flatnonzero(np.isin(rows.subjects.member, kept))


def _correlations(bins: Array, a: Array, b: Array) -> Array:
    """Correlate the pairs in each bin about zero. Their own sizes keep it between -1 and 1."""
    return np.bincount(bins, a * b) / np.sqrt(np.bincount(bins, a * a) * np.bincount(bins, b * b))


def plot_residuals(fit: Estimate, kind: str = "normalized") -> Figure:
    """Check the whitened residuals (Prabhala 1995, section 2.5), or the subjects' own."""
    require_choice("kind", kind, ("normalized", "subject"))
    if kind == "subject":
        return _plot_subject_residuals(fit)
    rows, solution, axis = fit.rows, fit.solution, fit.spec.design.axis
    white = whitened(solution, rows, solution.residuals(rows))
    time = _times(axis, rows)
    some = _some_subjects(rows)
    fitted = whitened(
        solution, rows, solution.transformed(solution.fitted(rows), rows.segment) / solution.scale
    )
    # Lags are taken within each response.
    series = rows.subject * (rows.cov_design.outcome.max() + 1) + rows.cov_design.outcome
    some = some[np.argsort(series[some], kind="stable")]
    first, second, lag = empirical.pairs(series[some], time[some])
    distinct = np.unique(lag)
    steps = distinct[distinct > 0][:12]
    regular = len(distinct) <= empirical.MOST_BINS or np.allclose(
        steps, steps[0] * np.arange(1, 13)
    )
    by_lag = None
    if len(lag) and _has_lags(axis):
        near = lag <= (distinct[: empirical.MOST_BINS][-1] if regular else np.inf)
        bins, centres = empirical.binned(lag[near])
        a = white[some][first[near]]
        b = white[some][second[near]]
        columns = {
            "correlation": _correlations(bins, a, b),
            "variogram": empirical.means(bins, (a - b) ** 2 / 2),
        }
        by_lag = pd.DataFrame(columns | {"count": np.bincount(bins)}, centres)
    axis, place = drawn_order(axis, fit.model_data.layout.sample.time)
    return diagnostics.residuals(fitted, white, place(time), by_lag, time_label(axis), regular)


def _plot_subject_residuals(fit: Estimate) -> Figure:
    if not isinstance(fit, Fit):
        raise InputError("kind='subject' needs a fit with random effects, and this one has none.")
    layout, axis = fit.model_data.layout, fit.spec.design.axis
    fitted = effects.fitted_values(fit).to_numpy()[layout.order]
    residuals = subject_residuals(fit).to_numpy()[layout.order]
    drawn, place = drawn_order(axis, layout.sample.time)
    time = place(_times(axis, fit.rows))
    return diagnostics.subject_residuals(fitted, residuals, time, time_label(drawn))


@one_warning()
def plot_covariance(fit: Estimate, alpha: float) -> Figure:
    """Set the fitted covariance beside the residuals' own (Lee and Hsu 2003, Figure 2)."""
    require_alpha(alpha)
    rows, solution, axis = fit.rows, fit.solution, fit.spec.design.axis
    drawn, place = drawn_order(axis, fit.model_data.layout.sample.time)
    time, groups = place(_times(axis, rows)), {}
    for name, members in _groups(solution.covariance, rows):
        by_time, by_lag = _moments(fit, rows.take(members), time[members], alpha)
        groups[name] = by_time, by_lag if _has_lags(axis) else None
    response = fit.spec.design.response.name
    if isinstance(solution.mean.transform, BoxCoxTransform):
        response = f"transformed {response}"
    return diagnostics.covariance(groups, time_label(drawn), response, 1 - alpha)


def _groups(covariance: Covariance, rows: Rows) -> Iterator[tuple[str, Array]]:
    """Name and find each set of rows that has its own correlation, variance or response."""
    variances, cov_design = covariance.variance_function, rows.cov_design
    correlation_group = cov_design.stratum // len(variances.groups)
    keys = np.column_stack([correlation_group, variances.group(cov_design), cov_design.outcome])
    for key in np.unique(keys[distinct_rows(keys)[0]], axis=0):
        prefixes = dict.fromkeys([covariance.correlation.groups[key[0]], variances.groups[key[1]]])
        response = variances.outcomes[key[2]] if variances.outcomes else ""
        name = "".join(prefixes) + response if response else "".join(prefixes)[:-1]
        yield name, np.flatnonzero((keys == key).all(axis=1))


def _moments(
    fit: Estimate, rows: Rows, time: Array, alpha: float
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Tabulate standard deviations by time, for a weight of one, and correlations by lag."""
    solution = fit.solution
    covariance, z = solution.covariance, solution.z
    residuals = rows.weighted(solution.residuals(rows))
    variance = covariance.variance(z, rows.cov_design)
    bins, centres = empirical.binned(time)
    sd, fitted = (np.sqrt(empirical.means(bins, values)) for values in (residuals**2, variance))
    lower, upper = empirical.sd_interval(sd, np.bincount(bins), alpha)
    by_time = solution.scale * pd.DataFrame(
        {"empirical": sd, "lower": lower, "upper": upper, "fitted": fitted}, centres
    )
    if isinstance(fit, Fit):
        by_time[["fitted_lower", "fitted_upper"]] = _sd_band(fit, rows, bins, alpha)

    some = _some_subjects(rows)
    *pair, lag = empirical.pairs(rows.subject[some], time[some])
    if not len(lag):
        return by_time, None
    first, second = (some[side] for side in pair)
    left, right = rows.cov_design.take(first[:, None]), rows.cov_design.take(second[:, None])
    shared = covariance.error_between(z, left, right)[:, 0, 0]
    for term in covariance.terms:
        codes, U = rows.codes(term.grouping), term.loadings(z, rows.cov_design)
        shared += (U[first] * U[second]).sum(axis=1) * (codes[first] == codes[second])
    standard, (bins, centres) = residuals / np.sqrt(variance), empirical.binned(lag)
    observed = _correlations(bins, standard[first], standard[second])
    expected = empirical.means(bins, shared / np.sqrt(variance[first] * variance[second]))
    return by_time, pd.DataFrame({"empirical": observed, "fitted": expected}, centres)


def _sd_band(fit: Fit, rows: Rows, bins: Array, alpha: float) -> Array:
    """Give an interval for the fitted standard deviation in each bin."""

    def log_sd(solution: Solution) -> Array:
        variance = solution.covariance.variance(solution.z, rows.cov_design)
        return np.log(solution.scale * np.sqrt(empirical.means(bins, variance)))

    def measure(solution: Solution, x_root: Array) -> Linked:
        value = log_sd(solution)
        se = np.full(len(value), 1 / np.sqrt(2 * fit.spec.counts.n_subjects))
        if not fit.closed_form:
            se = lengths(error_root(log_sd, solution, x_root))
        return Linked(value, se, np.ones(len(value)))

    return np.exp(covariance_intervals(fit, measure, alpha, "the standard deviations"))
