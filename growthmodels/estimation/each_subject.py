"""Fits each subject's own curve by least squares, as nlme's lmList and nlsList do."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array, Runs, chunks, distinct_rows, transposed, unit_rows
from growthmodels.curves.design import CurveDesign
from growthmodels.curves.determination import diagnose, negative_asymptotes
from growthmodels.curves.self_start import CellMeans, least_squares
from growthmodels.data.alignment import LabelledValues
from growthmodels.display.progress import progress_bar
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, warn
from growthmodels.estimation.curve import cell_means, inverse_root, row_weights
from growthmodels.estimation.estimator import ml_solution
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.specification.curve_options import start_vector
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import WITHIN

# A singular value of columns of length one below this is rounding.
_SINGULAR = 1e-13
_TOO_FEW = "have too few rows to determine a curve"


def fit_each(model_data: ModelData, start_params: LabelledValues | None) -> pd.DataFrame:
    """Give a row of coefficients for each subject."""
    if model_data.spec.design.subject is None:
        raise InputError("fit_each needs to know whose each row is. Build the model with subject=.")
    model_data.spec.require_no_smooth("fit_each", "least squares would ignore the penalty")
    if not model_data.spec.is_linear:
        return _each_curve(model_data, start_params)
    if start_params is not None:
        raise InputError("A linear model needs no starting values. Leave out start_params.")
    return _each_line(model_data)


def _each_line(model_data: ModelData) -> pd.DataFrame:
    """Regress each subject's responses on the columns of the main formula."""
    rows, spec = model_data.rows, model_data.spec
    X, y, notes = rows.weighted(model_data.matrix(WITHIN)), rows.y, []
    if spec.boxcox:
        transform = model_data.mean.transform
        lmbda = ml_solution(model_data).lmbda if transform.names else np.zeros(0)
        working = transform.forward(y, rows.segment, lmbda)
        y = transform.origin(lmbda)[rows.segment] + transform.scale(lmbda) * working
        notes.append("The coefficients are on the Box-Cox scale of the whole model.")
    kept = _own_columns(model_data, X)
    X, y = X[:, kept], rows.weighted(y)
    # A column that is zero for a subject, as another group's is, takes no part in its fit.
    present = rows.subjects.sum(np.abs(X)) > 0
    coefficients = np.full(present.shape, np.nan)
    for members, index in _stacks(rows.subjects, X.shape[1]):
        unit_columns, lengths = _normalized(X[index])
        left, singular, right = np.linalg.svd(unit_columns, full_matrices=False)
        nonzero = singular > _SINGULAR
        inverse = np.divide(1, singular, out=np.zeros_like(singular), where=nonzero)
        rotated = inverse[..., None] * (transposed(left) @ y[index][..., None])
        solved = (transposed(right) @ rotated)[..., 0] / lengths
        is_determined = nonzero.sum(axis=1) == present[members].sum(axis=1)
        coefficients[members[is_determined]] = solved[is_determined]
    coefficients[~present] = np.nan
    coefficients[rows.subjects.sizes < present.sum(axis=1).max()] = np.nan
    names = np.array(spec.kept_names(WITHIN), dtype=object)[kept]
    table = pd.DataFrame(coefficients, model_data.subjects, list(names))
    return _counted(table, {_TOO_FEW: np.isnan(coefficients).all(axis=1)}, notes)


def _stacks(subjects: Runs, width: int) -> Iterator[tuple[Array, Array]]:
    """Give subjects of one size, with their rows side by side."""
    for size in np.unique(subjects.sizes):
        members = np.flatnonzero(subjects.sizes == size)
        for part in chunks(len(members), size * width):
            yield members[part], subjects.starts[members[part], None] + np.arange(size)


def _normalized(stack: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(stack, axis=-2)
    lengths[lengths == 0] = 1
    return stack / lengths[..., None, :], lengths


def _total_rank(subjects: Runs, X: Array) -> int:
    stacks = (X[index] for _, index in _stacks(subjects, X.shape[1]))
    return sum(int(np.linalg.matrix_rank(_normalized(s)[0], _SINGULAR).sum()) for s in stacks)


def _own_columns(model_data: ModelData, X: Array) -> Array:
    """Leave out the columns, such as sex and sex:age, that within any subject repeat the others."""
    subjects, layout = model_data.rows.subjects, model_data.layout
    formula = model_data.spec.design.formulas[WITHIN]

    def is_constant(name: Hashable) -> bool:
        values = layout.sample.table[name].values[layout.order]
        return bool((values == values[subjects.starts][subjects.member]).all())

    kept = np.ones(len(formula.names), dtype=bool)
    for piece, span in formula.spans():
        sources = [formula.factors[name].columns for name in piece.factors]
        kept[span] = not any(all(map(is_constant, columns)) for columns in sources)
    kept = kept[model_data.spec.kept(WITHIN)]
    rank = _total_rank(subjects, X[:, kept]) if kept.any() and not kept.all() else 0
    for column in np.flatnonzero(~kept):
        kept[column] = True
        rank, before = _total_rank(subjects, X[:, kept]), rank
        kept[column] = rank > before
    return kept


def _each_curve(model_data: ModelData, start_params: LabelledValues | None) -> pd.DataFrame:
    """Fit the curve to each subject, from the curve of all subjects and from its own data."""
    spec, rows = model_data.spec, model_data.rows
    curve_design, columns = spec.curve_design, rows.X[:, 1:]
    if curve_design.curve.weakly_identified:
        raise InputError(
            "The subjects share this curve's shape, so it cannot be fitted to each alone. Fit the "
            "model with random=, and use subject_params."
        )
    start = start_vector(curve_design, columns, list(spec.names), start_params)
    pooled = least_squares(curve_design, cell_means(model_data), start)
    free = curve_design.places(curve_design.widths)
    firsts = [pooled] if start is None else [pooled, start]
    starts = [np.transpose(curve_design.parameters(columns, params))[:, free] for params in firsts]
    designs = {name: _own_design(model_data, name) for name in curve_design.widths}
    names = [label for design in designs.values() for label in design]
    X = np.column_stack([column for design in designs.values() for column in design.values()])
    owner = np.repeat(list(designs), [len(design) for design in designs.values()])
    weights = row_weights(rows)
    is_log = spec.nonlinear.error == "multiplicative"
    y = np.log(rows.y) if is_log else rows.y
    estimates = np.full((len(rows.subjects), len(names)), np.nan)
    too_few, fits = np.zeros(len(estimates), dtype=bool), {}
    with progress_bar(len(estimates), "Subjects") as bar:
        for number, index in enumerate(np.split(np.arange(len(rows)), rows.subjects.starts[1:])):
            present, is_known = _own_columns_of(X[index], owner)
            own = replace(curve_design, widths={k: int(present[owner == k].sum()) for k in designs})
            design = np.hstack([X[index][:, present], columns[index, curve_design.size :]])
            cells = CellMeans(design, rows.X[index, 0], y[index], weights[index], is_log)
            too_few[number] = len(distinct_rows(rows.X[index])[0]) < own.size
            near = [own.nearest(design, values[index]) for values in starts]
            if not too_few[number] and (curve := SubjectFit.best(own, cells, near)):
                estimates[number, present], fits[number] = curve.params, curve
                estimates[number, ~is_known] = np.nan
            bar.update()
    lost = ~np.isin(np.arange(len(estimates)), list(fits)) & ~too_few
    reasons = {_TOO_FEW: too_few, "have data that do not determine this curve": lost}
    table = pd.DataFrame(estimates, model_data.subjects, names)
    return _counted(table, reasons, _doubts(model_data, fits))


def _own_columns_of(X: Array, owner: Array) -> tuple[Array, Array]:
    """Mark the columns that one subject needs, and the coefficients that it determines.

    A diet that it never had takes no part. One that it always had is confounded with the constant.
    """
    spans = [slice(at[0], at[-1] + 1) for at in (np.flatnonzero(owner == k) for k in set(owner))]
    aliasing = Aliasing.of(X, [""] * len(owner), spans) if len(spans) < len(owner) else None
    if aliasing is None:
        return np.ones(len(owner), dtype=bool), np.ones(len(owner), dtype=bool)
    return aliasing.kept, aliasing.is_estimable(np.eye(len(owner)))


def _own_design(model_data: ModelData, parameter: str) -> dict[str, Array]:
    """Keep a parameter's columns that change within subjects, and a constant for the rest."""
    spec, subjects = model_data.spec, model_data.rows.subjects
    span, ones = spec.curve_design.spans[parameter], np.ones(len(model_data.rows))
    X = model_data.rows.X[:, 1:][:, span]
    changes = (X[subjects.starts][subjects.member] != X).any(axis=0)
    if not changes.any():
        return {parameter: ones}
    offered = dict(itertools.compress(zip(spec.names[span], X.T, strict=True), changes))
    if not changes.all():
        offered = {f"{parameter}:Intercept": ones} | offered
    kept: dict[str, Array] = {}
    rank = 0
    for name, column in offered.items():
        rank, before = _total_rank(subjects, np.column_stack([*kept.values(), column])), rank
        if rank > before:
            kept[name] = column
    return kept


def _doubts(model_data: ModelData, fits: dict[int, SubjectFit]) -> list[str]:
    """Warn of estimates that the fit of a whole model would remark on. They share one variance."""
    rows = model_data.rows
    df = sum(len(curve.cells.y) - len(curve.params) for curve in fits.values())
    sd = np.sqrt(sum(curve.rss for curve in fits.values()) / df) if df else 0.0
    sizes = np.array([rows.y.min(), rows.y.max()])
    whose: dict[str, list[int]] = {}
    for number, curve in fits.items():
        for doubt in curve.doubts(sd, sizes):
            whose.setdefault(doubt, []).append(number)
    notes = [
        f"For {len(numbers):,} of {len(rows.subjects):,} subjects {doubt}: "
        f"{listing(model_data.subjects[numbers])}."
        for doubt, numbers in whose.items()
    ]
    if notes:
        notes.append("Those estimates mean little. Hold a parameter with fixed=, or use random=.")
        warn(" ".join(notes), ConvergenceWarning)
    return notes


def _counted(table: pd.DataFrame, reasons: dict[str, Array], notes: list[str]) -> pd.DataFrame:
    """Say beneath the table which subjects have no estimates, and why."""
    notes = notes + [
        f"{marks.sum():,} of {len(table):,} subjects {reason}, and are NaN: "
        f"{listing(table.index[marks])}."
        for reason, marks in reasons.items()
        if marks.any()
    ]
    return with_notes(table, notes)


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """One subject's least-squares fit, with the derivatives of the residuals there."""

    curve_design: CurveDesign
    cells: CellMeans
    params: Array
    rss: float
    jacobian: Array

    @classmethod
    def best(
        cls, curve_design: CurveDesign, cells: CellMeans, starts: list[Array]
    ) -> SubjectFit | None:
        """Give the best minimum that is reached; None if every search runs off along a ridge."""
        found = []
        for first in [*starts, None] if curve_design.curve.starts_itself else starts:
            try:
                params = least_squares(curve_design, cells, first)
            except InputError:
                continue
            with np.errstate(all="ignore"):
                residuals = cells.residuals(curve_design, params)
                jacobian = cells.jacobian(curve_design, params)
            if np.isfinite(jacobian).all() and _is_minimum(cells, residuals, jacobian):
                rss = float(residuals @ residuals)
                found.append(cls(curve_design, cells, params, rss, jacobian))
        return min(found, key=lambda curve: curve.rss, default=None)

    def doubts(self, sd: float, y: Array) -> list[str]:
        """Word what is wrong with the estimates, given the errors' `sd` and the range of `y`."""
        design, cells, params = self.curve_design, self.cells, self.params
        root = sd * inverse_root(self.jacobian.T @ self.jacobian)
        if sd:
            marks, negative = diagnose(design, cells, params, root, y)
        else:
            # An exact fit has no errors by which to judge.
            marks = np.zeros(len(params), dtype=bool)
            negative = negative_asymptotes(design, cells.X, y, params, root)
        lost = (name for name, span in design.spans.items() if marks[span].any())
        doubts = [f"the asymptotic size {name} is negative" for name in negative]
        return [*doubts, *(f"the data barely determine {name}" for name in lost)]


def _is_minimum(cells: CellMeans, residuals: Array, jacobian: Array) -> bool:
    """Tell whether a Gauss-Newton step exists, and would move no parameter's part of the curve."""
    step, _, rank, _ = np.linalg.lstsq(unit_rows(jacobian.T).T, residuals, rcond=1e-7)
    size = np.sqrt(cells.weights @ (np.ones(len(cells.y)) if cells.log else cells.y**2))
    return bool(rank == len(step) and np.abs(step).max() <= 1e-4 * size)
