"""Peaks of velocity, times to reach a size, and functions of a nonlinear curve's parameters."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array, chunks
from growthmodels.curves.base import Sigmoid
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import Values
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, listing, require_alpha, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.marginal import landmarks
from growthmodels.marginal.calculus import Expansions, Resolution
from growthmodels.marginal.curves import Curves, GroupCurves
from growthmodels.marginal.delta import by_name, differentiated, numbers_from, require_function
from growthmodels.marginal.estimates import COLUMNS, Estimates, labelled
from growthmodels.marginal.held import (
    described,
    held_note,
    missing_note,
    typical_note,
    warn_if_determined,
)
from growthmodels.marginal.own_coefficients import OwnCoefficients
from growthmodels.marginal.reference_grid import At, Grid
from growthmodels.marginal.scales import AnswerScale
from growthmodels.marginal.subjects import SubjectCurves, effect_columns, require_mixed
from growthmodels.marginal.timeline import Timeline
from growthmodels.specification.specification import BETWEEN, WITHIN, parameter_of

Found = TypeVar("Found", landmarks.Peak, landmarks.Crossing)

_NOT_FINITE = "The function is not finite"
_NO_INFLECTION = "The curve has no inflection"
_NOT_SMOOTH = "The velocity is highest at a corner or a jump, or along a straight piece"
_FALLS = "For a curve that falls, this is the steepest fall."
_NOT_ESTIMABLE = "The curve cannot be estimated without the dropped columns"


def delta_method(
    fit: Fit, function: Callable[[pd.Series], LabelledValues], alpha: float, subjects: bool
) -> pd.DataFrame:
    """Estimate each value of a function of the coefficients, or its value for each subject."""
    require_alpha(alpha)
    if not require_mixed(fit, subjects):
        expansions = differentiated(fit, by_name(function, fit.names))
        rows = pd.DataFrame({"row": [f"row {row}" for row in range(len(expansions))]})
        note = missing_note(rows, np.isnan(expansions[:, 0]), _NOT_FINITE)
        return labelled(
            rows[[]], Estimates(Evidence.of(fit), expansions).table(alpha)[COLUMNS], [note]
        )
    formulas = (f for key, f in fit.spec.mean_formulas.items() if key.startswith(BETWEEN))
    names = [name for formula in formulas for name in formula.columns]
    curves, notes = SubjectCurves.of(AnswerScale.of(fit, "model"), names, None), []
    if fit.spec.is_linear:
        own = OwnCoefficients.of(fit, curves.table)
        of_one = by_name(function, own.names)
        own = own.for_function(functools.partial(numbers_from, of_one), curves.effects)
        curves, notes = replace(curves, own=own), [own.note]
    else:
        of_one = by_name(function, pd.Index(fit.spec.curve_design.curve.parameters))

    def of_each(*parameters: Array) -> Array:
        values = [numbers_from(of_one, own) for own in np.column_stack(parameters)]
        if any(len(value) != 1 for value in values):
            raise InputError("With subjects=True the function must return one number.")
        return np.concatenate(values)

    expansions = curves.of_parameters(of_each)
    return _answer(curves, expansions, alpha, {_NOT_FINITE: np.isnan(expansions[:, 0])}, notes)


def of_parameters(
    fit: Fit, function: Callable[..., ArrayLike], at: At, alpha: float, subjects: bool
) -> pd.DataFrame:
    """Estimate a function of a nonlinear curve's parameters."""
    require_function(function)
    curves, held = _parameter_curves(AnswerScale.of(fit, "model"), at, subjects, along_time=False)
    return _closed_form(curves, function, alpha, _NOT_FINITE, [held])


def _parameter_curves(
    scale: AnswerScale, at: At, subjects: bool, along_time: bool = True
) -> tuple[Curves, str]:
    """Take a curve for every subject or group that has parameters of its own, and a note."""
    fit = scale.fit
    formulas = [formula for key, formula in fit.spec.mean_formulas.items() if parameter_of(key)]
    grid = Grid.at(fit.model_data.mean_design, at)
    names = grid.variables(factor for formula in formulas for factor in formula.factors.values())
    if unused := [name for name in grid.chosen if name not in names]:
        warn(f"No parameter of the curve depends on {listing(unused)}, so at= changes nothing.")
    if require_mixed(fit, subjects):
        names = [name for formula in formulas for name in formula.columns]
        return SubjectCurves.of(scale, names, grid.chosen), ""
    moved = [*grid.chosen, *filter(grid.varies, names), *[fit.spec.curve_time] * along_time]
    warn_if_determined(grid, names, moved)
    if along_time and (following := [name for name in grid.derived_at_means if name in names]):
        warn(f"{listing(following)} follow(s) time in the data, but this holds each at its mean.")
    held = described(grid, [name for name in names if not grid.varies(name)])
    return GroupCurves.of(scale, grid, names), held


def _closed_form(
    curves: Curves, function: Callable[..., ArrayLike], alpha: float, lack: str, notes: list[str]
) -> pd.DataFrame:
    """Estimate a function of the parameters; `lack` explains a NaN."""
    require_alpha(alpha)
    expansions = curves.of_parameters(function)
    reasons = {
        _NOT_ESTIMABLE: np.isnan(curves.parameter_columns().sum(axis=1)),
        lack: np.isnan(expansions[:, 0]),
    }
    return _answer(curves, expansions, alpha, reasons, notes)


def peak(
    fit: Fit, part: str, at: At, alpha: float, subjects: bool, scale: str | None
) -> pd.DataFrame:
    """Estimate the "time" or the "velocity" of each curve's fastest growth.

    Von Bertalanffy's curve has no inflection, and its velocity is taken at size zero.
    """
    on, curve = AnswerScale.for_shape(fit, scale), _sigmoid(fit)
    if curve is None or on.transform:
        return _searched_peak(on, part, at, alpha, subjects)

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return np.where(curve.has_inflection(*shape), location, np.nan)

    def slope(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        value = asymptote * rate * curve.standard_derivatives(0 * rate, *shape)[0]
        return np.where(curve.has_inflection(*shape), value, np.nan) if shape else value

    curves, held = _parameter_curves(on, at, subjects)
    falls = (curves.of_parameters(slope)[:, 0] < 0).any()
    notes = [on.note, held, _argument_note(fit), _FALLS if falls else ""]
    return _closed_form(curves, time if part == "time" else slope, alpha, _NO_INFLECTION, notes)


def time_at(
    fit: Fit, size: Values, at: At, alpha: float, subjects: bool, scale: str | None
) -> pd.DataFrame:
    """Estimate the time at which each curve first has a size."""
    sizes = as_matrix(size, "size")
    if sizes.size > 1:
        raise InputError("size must be one number. Call time_at once for each.")
    on, curve = AnswerScale.for_shape(fit, scale), _sigmoid(fit)
    if curve is None:
        return _crossing(on, sizes.item(), at, alpha, subjects)
    target = on.to_left_side(sizes.item())

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return location + curve.standard_inverse(target / asymptote, *shape) / rate

    curves, held = _parameter_curves(on, at, subjects)
    lack = f"A curve never reaches {sizes.item():g}"
    return _closed_form(curves, time, alpha, lack, [on.note, held, _argument_note(fit)])


def _sigmoid(fit: Fit) -> Sigmoid | None:
    """Give the curve, if its landmarks have closed forms: not if a parameter moves with time."""
    spec = fit.spec
    if spec.is_linear or not isinstance(spec.curve_design.curve, Sigmoid):
        return None
    formulas = (formula for key, formula in spec.mean_formulas.items() if parameter_of(key))
    return None if any(spec.curve_time in f.columns for f in formulas) else spec.curve_design.curve


def _argument_note(fit: Fit) -> str:
    """Say what a closed form takes for time, if that is not a plain column of numbers."""
    design = fit.spec.design
    (argument,) = design.formulas[WITHIN].factors.values()
    if argument.expression.column is None:
        return f"Time here is the curve's argument, {argument.name}."
    if design.kinds[argument.columns[0]] == "date":
        return f"Time is in {design.clock_of(argument.columns[0])}."
    return ""


def _searched_peak(
    scale: AnswerScale, part: str, at: At, alpha: float, subjects: bool
) -> pd.DataFrame:
    require_alpha(alpha)
    timeline = Timeline.of(scale.fit, "A peak of velocity")
    curves, held = _curves(scale, timeline, at, subjects)
    found = _search(curves, timeline, landmarks.peak)
    expansions = found.time if part == "time" else found.velocity
    reasons = {
        _NOT_ESTIMABLE: ~curves.is_estimable(timeline.name, timeline.ends[1]),
        _NOT_SMOOTH: found.is_corner,
        f"The velocity has no peak {_searched(timeline)}": np.isnan(expansions[:, 0]),
    }
    notes = [scale.note, held, timeline.unit_note, _FALLS if found.is_fall.any() else ""]
    return _answer(curves, expansions, alpha, reasons, notes)


def _crossing(
    scale: AnswerScale, size: float, at: At, alpha: float, subjects: bool
) -> pd.DataFrame:
    require_alpha(alpha)
    timeline = Timeline.of(scale.fit, "The time to reach a size")
    curves, held = _curves(scale, timeline, at, subjects)
    # The left side has its value at the same time, and needs no inverse.
    curves = replace(curves, scale=replace(scale, transform=None))
    crossing = functools.partial(landmarks.crossing, size=scale.to_left_side(size))
    found = _search(curves, timeline, crossing)
    first = f"{timeline.name} = {timeline.ends[0]:g}"
    reasons = {
        _NOT_ESTIMABLE: ~curves.is_estimable(timeline.name, timeline.ends[1]),
        f"A curve is already past {size:g} at the first observed time, {first}": found.is_past,
        f"A curve never reaches {size:g} {_searched(timeline)}": np.isnan(found.time[:, 0]),
    }
    notes = [scale.note, held, timeline.unit_note]
    if found.is_repeated.any():
        notes.append(f"A curve passes {size:g} more than once; this is the first time.")
    return _answer(curves, found.time, alpha, reasons, notes)


def _searched(timeline: Timeline) -> str:
    start, stop = timeline.ends
    return f"within the observed times, {timeline.name} = {start:g} to {stop:g}"


def _curves(scale: AnswerScale, timeline: Timeline, at: At, subjects: bool) -> tuple[Curves, str]:
    """Take a curve for every subject, or every combination of the other variables, and a note."""
    spec, time = timeline.spec, timeline.name
    others = effect_columns(spec) if require_mixed(scale.fit, subjects) else []
    chosen = Grid.at(spec.design, at).chosen if subjects else {}
    if subjects and at:
        # A column of the random effects alone is no variable of the mean's grid.
        at = {k: v for k, v in at.items() if k not in others or k in (*spec.mean_columns, time)}
    grid = timeline.grid(at)
    timeline.require_free(grid, at)
    timeline.require_continuous(grid, [name for name in others if name not in chosen])
    if subjects:
        names = [name for name in (*spec.mean_columns, *others) if name != time]
        return SubjectCurves.of(scale, names, chosen), ""
    names = [name for name in grid.variables(grid.design.factors) if name != time]
    groups = Grid(grid.design, grid.chosen, list(filter(grid.varies, names)))
    return GroupCurves.of(scale, grid, names), held_note(groups, time, along_time=True)


def _search(
    curves: Curves, timeline: Timeline, find: Callable[[Expansions, Resolution], Found]
) -> Found:
    """Search a workable number of curves at a time."""
    parts = []
    for rows in chunks(len(curves), landmarks.STEPS * curves.width):
        expansions = functools.partial(curves.take(rows).along, timeline.name)
        parts.append(find(expansions, Resolution.of(expansions, *timeline.ends)))
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _answer(
    curves: Curves, expansions: Array, alpha: float, reasons: dict[str, Array], notes: list[str]
) -> pd.DataFrame:
    """Tabulate, and explain each missing estimate by the first reason that applies to it."""
    if isinstance(curves, GroupCurves):
        notes = [typical_note(curves.fit), *notes]
    unexplained = np.isnan(expansions[:, 0])
    for reason, applies in reasons.items():
        notes = [*notes, missing_note(curves.labels, unexplained & applies, reason)]
        unexplained &= ~applies
    return labelled(curves.labels, curves.summarized(expansions, alpha)[COLUMNS], notes)
