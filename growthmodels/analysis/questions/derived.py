"""Peaks of velocity, times to reach a size, and functions of a nonlinear curve's parameters."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from growthmodels.analysis.questions import landmarks
from growthmodels.analysis.questions.calculus import Gauge, Jets
from growthmodels.analysis.questions.curves import Curves, GroupCurves
from growthmodels.analysis.questions.delta import (
    by_name,
    differentiated,
    numbers_from,
    require_function,
)
from growthmodels.analysis.questions.estimates import COLUMNS, Estimates, labelled
from growthmodels.analysis.questions.notes import missing_note, scale_note, typical_note
from growthmodels.analysis.questions.subjects import SubjectCurves, effect_columns, require_mixed
from growthmodels.analysis.questions.timeline import Timeline, design_of_mean
from growthmodels.arrays import Array, chunks
from growthmodels.curves.base import Sigmoid
from growthmodels.data.matrices import as_matrix
from growthmodels.data.reference_grid import At, Grid
from growthmodels.errors import InputError, require_alpha
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import BETWEEN, WITHIN, parameter_of

Found = TypeVar("Found", landmarks.Peak, landmarks.Crossing)

_NOT_FINITE = "The function is not finite"
_NO_INFLECTION = "The curve has no inflection"
_NOT_SMOOTH = "The velocity is highest at a corner or a jump, or along a straight piece"
_NOT_ESTIMABLE = "The curve cannot be estimated without the dropped columns"


def delta_method(
    fit: Fit, function: Callable[[pd.Series], Any], alpha: float, subjects: bool
) -> pd.DataFrame:
    """Estimate each value of a function of the coefficients, or its value for each subject."""
    require_alpha(alpha)
    if not require_mixed(fit, subjects):
        jets = differentiated(fit, by_name(function, fit.names))
        rows = pd.DataFrame({"row": [f"row {row}" for row in range(len(jets))]})
        note = missing_note(rows, np.isnan(jets[:, 0]), _NOT_FINITE)
        return labelled(rows[[]], Estimates(fit.wald, jets).table(alpha)[COLUMNS], [note])
    formulas = (f for key, f in fit.spec.mean_formulas.items() if key.startswith(BETWEEN))
    curves = SubjectCurves.of(fit, [name for formula in formulas for name in formula.columns], {})
    of_one = by_name(function, curves.parameter_names)

    def of_each(*parameters: Array) -> Array:
        values = [numbers_from(of_one, own) for own in np.column_stack(parameters)]
        if any(len(value) != 1 for value in values):
            raise InputError("With subjects=True the function must return one number.")
        return np.concatenate(values)

    jets = curves.of_parameters(of_each)
    return _answer(curves, jets, alpha, {_NOT_FINITE: np.isnan(jets[:, 0])}, [])


def of_parameters(
    fit: Fit,
    function: Callable[..., Any],
    at: At,
    alpha: float,
    subjects: bool,
    lack: str = _NOT_FINITE,
    note: str = "",
) -> pd.DataFrame:
    """Estimate a function of a nonlinear curve's parameters; `lack` explains a NaN."""
    require_alpha(alpha)
    require_function(function)
    formulas = [formula for key, formula in fit.spec.mean_formulas.items() if parameter_of(key)]
    grid = Grid.at(design_of_mean(fit.spec), at)
    curves: Curves
    if require_mixed(fit, subjects):
        names = [name for formula in formulas for name in formula.columns]
        curves = SubjectCurves.of(fit, names, grid.chosen)
    else:
        factors = (factor for formula in formulas for factor in formula.factors.values())
        curves = GroupCurves.of(fit, grid, grid.variables(factors))
    jets = curves.of_parameters(function)
    reasons = {
        _NOT_ESTIMABLE: np.isnan(curves.parameter_columns().sum(axis=1)),
        lack: np.isnan(jets[:, 0]),
    }
    return _answer(curves, jets, alpha, reasons, [note])


def inflection(fit: Fit, at: At, alpha: float, subjects: bool) -> pd.DataFrame:
    """Estimate the time at which each curve grows fastest."""
    curve = _sigmoid(fit)
    if curve is None:
        return _peak(fit, "time", at, alpha, subjects)

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return np.where(curve.has_inflection(*shape), location, np.nan)

    return of_parameters(fit, time, at, alpha, subjects, _NO_INFLECTION, _argument_note(fit))


def max_growth_rate(fit: Fit, at: At, alpha: float, subjects: bool) -> pd.DataFrame:
    """Estimate the slope at the inflection, or for von Bertalanffy's curve at size zero."""
    curve = _sigmoid(fit)
    if curve is None:
        return _peak(fit, "velocity", at, alpha, subjects)

    def slope(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        value = asymptote * rate * curve.profile_slopes(0 * rate, *shape)[0]
        return np.where(curve.has_inflection(*shape), value, np.nan) if shape else value

    return of_parameters(fit, slope, at, alpha, subjects, _NO_INFLECTION, _argument_note(fit))


def time_at(fit: Fit, size: Any, at: At, alpha: float, subjects: bool) -> pd.DataFrame:
    """Estimate the time at which each curve first has a size."""
    sizes = as_matrix(size, "size")
    if sizes.size > 1:
        raise InputError("size must be one number. Call time_at once for each.")
    target, curve = sizes.item(), _sigmoid(fit)
    if curve is None:
        return _crossing(fit, target, at, alpha, subjects)

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return location + curve.profile_inverse(target / asymptote, *shape) / rate

    lack = f"A curve never reaches {target:g}"
    return of_parameters(fit, time, at, alpha, subjects, lack, _argument_note(fit))


def _sigmoid(fit: Fit) -> Sigmoid | None:
    """Give the curve, if its landmarks have closed forms."""
    curve = None if fit.spec.is_linear else fit.spec.surface.curve
    return curve if isinstance(curve, Sigmoid) else None


def _argument_note(fit: Fit) -> str:
    """Say what a closed form takes for time, if that is not a plain column of numbers."""
    design = fit.spec.design
    (argument,) = design.formulas[WITHIN].factors.values()
    if argument.expression.column is None:
        return f"Time here is the curve's argument, {argument.name}."
    return (
        f"Time is in {design.clock_of(argument.columns[0])}."
        if design.kinds[argument.columns[0]] == "date"
        else ""
    )


def _peak(fit: Fit, part: str, at: At, alpha: float, subjects: bool) -> pd.DataFrame:
    require_alpha(alpha)
    timeline = Timeline.of(fit, "A peak of velocity")
    curves = _curves(fit, timeline, at, subjects)
    found = _search(curves, timeline, landmarks.peak)
    jets = found.time if part == "time" else found.velocity
    reasons = {
        _NOT_ESTIMABLE: ~curves.is_estimable(timeline.name, timeline.ends[1]),
        _NOT_SMOOTH: found.is_corner,
        f"The velocity has no peak {_searched(timeline)}": np.isnan(jets[:, 0]),
    }
    return _answer(curves, jets, alpha, reasons, [scale_note(fit, "response"), timeline.unit_note])


def _crossing(fit: Fit, size: float, at: At, alpha: float, subjects: bool) -> pd.DataFrame:
    require_alpha(alpha)
    timeline = Timeline.of(fit, "The time to reach a size")
    curves = _curves(fit, timeline, at, subjects)
    found = _search(curves, timeline, functools.partial(landmarks.crossing, size=size))
    reasons = {
        _NOT_ESTIMABLE: ~curves.is_estimable(timeline.name, timeline.ends[1]),
        f"A curve never reaches {size:g} {_searched(timeline)}": np.isnan(found.time[:, 0]),
    }
    notes = [scale_note(fit, "response"), timeline.unit_note]
    if found.is_repeated.any():
        notes.append(f"A curve passes {size:g} more than once; this is the first time.")
    return _answer(curves, found.time, alpha, reasons, notes)


def _searched(timeline: Timeline) -> str:
    start, stop = timeline.ends
    return f"within the observed times, {timeline.name} = {start:g} to {stop:g}"


def _curves(fit: Fit, timeline: Timeline, at: At, subjects: bool) -> Curves:
    """Take a curve for every subject, or for every combination of the mean's other variables."""
    spec, time = fit.spec, timeline.name
    others = effect_columns(spec) if require_mixed(fit, subjects) else []
    grid = timeline.grid(at)
    timeline.require_free(grid, at)
    timeline.require_continuous(grid, others)
    if subjects:
        chosen = {name: column for name, column in grid.chosen.items() if name != time}
        return SubjectCurves.of(
            fit, [v for v in (*spec.mean_columns, *others) if v != time], chosen
        )
    factors = (f for formula in spec.mean_formulas.values() for f in formula.factors.values())
    return GroupCurves.of(fit, grid, [v for v in grid.variables(factors) if v != time])


def _search(curves: Curves, timeline: Timeline, find: Callable[[Jets, Gauge], Found]) -> Found:
    """Search a workable number of curves at a time."""
    parts = []
    for rows in chunks(len(curves), landmarks.STEPS * curves.width):
        jets = functools.partial(curves.take(rows).along, timeline.name)
        parts.append(find(jets, Gauge.of(jets, *timeline.ends)))
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _answer(
    curves: Curves, jets: Array, alpha: float, reasons: dict[str, Array], notes: list[str]
) -> pd.DataFrame:
    """Tabulate, and explain each missing estimate by the first reason that applies to it."""
    if isinstance(curves, GroupCurves):
        notes = [typical_note(curves.fit), *notes]
    unexplained = np.isnan(jets[:, 0])
    for reason, applies in reasons.items():
        notes = [*notes, missing_note(curves.labels, unexplained & applies, reason)]
        unexplained &= ~applies
    return labelled(curves.labels, curves.summarized(jets, alpha)[COLUMNS], notes)
