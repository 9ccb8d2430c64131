"""Ties the time of a plan to the columns in which a pilot's covariance is written."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table, read_time
from growthmodels.data.design import Design, Sample
from growthmodels.data.frames import column_names, find_column
from growthmodels.errors import InputError, shown, warn
from growthmodels.estimation.record import Fit
from growthmodels.planning.schedule import Schedule


def in_pilots_terms(schedule: Schedule, fit: Fit, variables: Iterable[Hashable]) -> pd.DataFrame:
    """Give the design those of the pilot's `variables` that follow from the planned times."""
    design, time, frame = fit.spec.design, schedule.time, schedule.frame.copy()
    axis, given, variables = design.axis.name, column_names(frame), list(dict.fromkeys(variables))
    seen = {} if fit.model_data.data is None else fit.model_data.data.sample.table
    source = time if time in design.kinds else axis
    if axis in variables and axis in given and _lacks_unit(design, frame, axis):
        warn(
            f"In the pilot {shown(axis)} holds {design.kinds[axis]}s, so the design's numbers are "
            f"read as {design.axis.clock or 'days'}. Give {design.kinds[axis]}s to be sure."
        )
    if axis in variables and axis not in given and source == axis:
        _warn_of_renaming(design, frame, time)
        frame[axis] = frame[time]
    for name in variables:
        implied = None if name == source else _implied(design, seen, frame, source, name)
        if name in column_names(frame):
            if implied is not None:
                _warn_of_disagreement(fit, frame, source, name, implied)
        elif implied is not None and implied.notna().all():
            frame[name] = implied
        elif name == axis:
            raise _untied(axis, time)
    return frame


def _untied(axis: Hashable, time: Hashable) -> InputError:
    return InputError(
        f"The pilot's covariance runs on {shown(axis)}, and the pilot does not show which "
        f"{shown(axis)} each planned {shown(time)} is. Add the column {shown(axis)} to the design, "
        f"or fit the pilot with time={shown(time)}."
    )


def _lacks_unit(design: Design, frame: pd.DataFrame, name: Hashable) -> bool:
    """Tell whether a planned column has plain numbers, where the pilot's time had a unit."""
    is_plain = read_time(find_column(frame, name)).kind not in ("date", "duration")
    return is_plain and design.kinds[design.axis.name] in ("date", "duration")


def _warn_of_renaming(design: Design, frame: pd.DataFrame, time: Hashable) -> None:
    """Say that the plan's time is taken for the pilot's, unless it cannot be."""
    axis = design.axis.name
    if _lacks_unit(design, frame, time):
        raise _untied(axis, time)
    warn(
        f"The design's {shown(time)} is taken to be the pilot's {shown(axis)}, in the same unit "
        f"and from the same origin. To say so, give the design a column {shown(axis)}."
    )


def _values(column: Column) -> pd.Series:
    return pd.Series(np.asarray(column.labels(), object) if column.is_labels else column.values)


def _planned(design: Design, frame: pd.DataFrame, name: Hashable) -> pd.Series:
    return _values(design.conform(find_column(frame, name), name))


def _implied(
    design: Design, seen: Table, frame: pd.DataFrame, source: Hashable, name: Hashable
) -> pd.Series | None:
    """Find a column at the planned values of `source`, if it is a function of that in the pilot.

    A change of unit or of origin reaches any value. Another function is NaN where it was not seen.
    """
    if source not in seen or source not in column_names(frame):
        return None
    pairs = pd.DataFrame({"x": _values(seen[source]), "y": _values(seen[name])}).dropna()
    table, planned = pairs.drop_duplicates(), _planned(design, frame, source)
    if not (seen[source].is_labels or seen[name].is_labels) and table["x"].nunique() > 2:
        line = np.polynomial.Polynomial.fit(table["x"], table["y"], 1)
        if np.abs(line(table["x"].to_numpy()) - table["y"]).max() < 1e-9 * np.ptp(table["y"]):
            # Undo the line's rounding, since a structure may need whole lags or known occasions.
            decimals = 11 - int(np.log10(table["y"].abs().max()))
            exact = planned.map(table.groupby("x")["y"].first())
            return exact.fillna(pd.Series(line(planned.to_numpy()).round(decimals)))
    # If subjects have times of their own, every column has one value at each.
    if table["x"].is_unique and 2 * len(table) <= len(pairs) and table["y"].nunique() > 1:
        return planned.map(table.set_index("x")["y"])
    return None


def _warn_of_disagreement(
    fit: Fit, frame: pd.DataFrame, source: Hashable, name: Hashable, implied: pd.Series
) -> None:
    """Point out a column that goes with time otherwise than it did in the pilot."""
    spec, is_known = fit.spec, implied.notna()
    own, implied = _planned(spec.design, frame, name)[is_known], implied[is_known]
    if not is_known.any():
        return
    if own.dtype.kind in "iuf":
        gaps = (own - implied).to_numpy(float)
        # A stationary correlation has no origin.
        if name not in spec.covariance_columns and not spec.covariance.needs_occasions:
            gaps = gaps - gaps[0]
        agrees = np.abs(gaps).max() <= 1e-6 * (np.ptp(own) or 1.0)
    else:
        agrees = (own == implied).all()
    if not agrees:
        warn(
            f"The design's {shown(name)} does not go with {shown(source)} as the pilot's does, and "
            "the pilot's covariance is evaluated at the design's values. Count it from the same "
            "origin and in the same unit."
        )


def warn_of_distant_values(fit: Fit, planned: Sample) -> None:
    """Point out variances that would be carried far beyond the pilot, as by a later calendar."""
    axis = fit.spec.design.axis
    seen = {} if fit.model_data.data is None else fit.model_data.data.sample.table
    for name in planned.table.keys() & set(fit.spec.covariance_columns):
        if name == axis.name:
            is_distant = _is_distant(planned.time, axis.occasions)
        else:
            is_numeric = name in seen and not seen[name].is_labels
            is_distant = is_numeric and _is_distant(planned.table[name].values, seen[name].values)
        if is_distant:
            warn(
                f"The pilot's variances change with {shown(name)}, and the planned values lie far "
                "outside its range, so they are extrapolated. Count it in the same way in both, "
                "such as in days since the first visit."
            )


def _is_distant(planned: Array, seen: Array) -> bool:
    """Tell whether all values lie outside a range, or some by more than its length."""
    low, high = np.nanmin(seen), np.nanmax(seen)
    is_apart = planned.min() > high or planned.max() < low
    return bool(is_apart or max(planned.max() - high, low - planned.min()) > high - low)
