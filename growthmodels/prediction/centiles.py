"""Centiles and z-scores: the quantiles of a prediction's distribution, and their inverse."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.frames import FrameLike, view_frame
from growthmodels.errors import InputError, listing, shown, warn
from growthmodels.estimation.record import Estimate
from growthmodels.nonlinear.marginal_distribution import QuantileMap, quantile_map
from growthmodels.prediction.forecasts import answer
from growthmodels.prediction.query import Query, read_query
from growthmodels.specification.choices import require_in_range

USUAL = (3, 10, 25, 50, 75, 90, 97)


def centiles(
    fit: Estimate, new: FrameLike, q: float | Iterable[float], given: FrameLike | None
) -> pd.DataFrame:
    """Give a column of quantiles for each percentage in `q`."""
    percentages = _percentages(q)
    return centiles_of(fit, rows_to_chart(fit, new, given), percentages)


def rows_to_chart(
    fit: Estimate, frame: FrameLike, given: FrameLike | None, argument: str = "new"
) -> Query:
    """Read rows as a prediction does, but refuse those that have only a mean."""
    transform = fit.solution.mean.transform
    query = read_query(fit.spec, transform, None, view_frame(frame, argument), given)
    if query.unreachable:
        raise InputError(f"The spread of these rows is unknown. {query.unreachable}")
    return query


def centiles_of(fit: Estimate, query: Query, q: Iterable[float]) -> pd.DataFrame:
    """Do the same as `centiles`, for rows that were already read."""
    table = pd.DataFrame(np.nan, query.index.copy(deep=True), list(q))
    if len(query.wanted):
        prediction = answer(fit, query)
        distribution, skew = prediction._distribution(), _skew(fit, prediction._query)
        for percentage in table.columns:
            working = skew.to_true(distribution.quantile(percentage / 100))
            table[percentage] = query.placed(prediction._response(working))
    return table


def z_scores(fit: Estimate, data: FrameLike, given: FrameLike | None) -> pd.Series:
    """Give the normal score of each row's response."""
    spec, solution, frame = fit.spec, fit.solution, view_frame(data, "data")
    measured = spec.design.read(frame, spec.design.response_columns, (), "data")
    query, y = rows_to_chart(fit, data, given, "data"), np.full(len(frame), np.nan)
    scores = np.full(len(query.wanted), np.nan)
    if len(measured) and len(query.wanted):
        y[measured.positions] = spec.endog(measured)
        y, transform = y[query.positions], solution.mean.transform
        require_in_range(transform, y[~np.isnan(y)], spec.design.response.name)
        prediction = answer(fit, query)
        working = transform.forward(y, query.wanted.segment, solution.lmbda)
        linearised = _skew(fit, prediction._query).to_linearised(working)
        scores = prediction._distribution().normal_score(linearised)
        if query.given is not None:
            _warn_of_given_rows(query, y, prediction._working_se(True) == 0)
    return pd.Series(query.placed(scores), query.index.copy(deep=True), name="z")


def _percentages(q: float | Iterable[float]) -> list[float]:
    values: list[float] = list(q) if pd.api.types.is_list_like(q) else [q]  # type: ignore[arg-type,list-item]
    are_numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in values)
    if not (values and are_numbers and all(0 < v < 100 for v in values)):
        raise InputError(
            f"q must hold percentages between 0 and 100, such as [3, 50, 97], not {shown(q)}."
        )
    if len(set(values)) < len(values):
        raise InputError(f"q repeats a value: {listing(values, 12)}. Give each once.")
    if max(values) < 1:
        warn(f"q is in percent, so {listing(values)} lie below the 1st centile. The median is 50.")
    return values


def _skew(fit: Estimate, query: Query) -> QuantileMap:
    """Correct a curve's linearisation, in the rows on whose effects nothing is given."""
    wanted, given, solution = query.wanted, query.given, fit.solution
    if solution.mean.has_random_parameters:
        unit = solution.covariance.terms[-1].grouping
        is_new = np.ones(len(wanted), dtype=bool)
        if given is not None:
            is_new = ~np.isin(wanted.codes(unit), given.codes(unit))
        if is_new.any():
            return quantile_map(solution, wanted, is_new)
    return QuantileMap(np.zeros(0, dtype=np.intp), np.zeros((0, 2)), np.zeros((0, 2)))


def _warn_of_given_rows(query: Query, y: Array, is_known: Array) -> None:
    """Point out rows that are scored against themselves."""
    assert query.given is not None
    keys = [
        np.column_stack([rows.subject, rows.time, rows.X, values])
        for rows, values in ((query.wanted, y), (query.given, query.given.y))
    ]
    which = distinct_rows(np.nan_to_num(np.vstack(keys), nan=np.inf))[1]
    is_given = np.isin(which[: len(y)], which[len(y) :]) | (is_known & ~np.isnan(y))
    if is_given.any():
        outcome = "NaN" if is_known[is_given].all() else "too near zero"
        warn(
            f"{np.count_nonzero(is_given):,} row(s) of `data` are also in `given`, so they help to "
            f"predict themselves, and their z-scores are {outcome}. Give only the other rows."
        )
