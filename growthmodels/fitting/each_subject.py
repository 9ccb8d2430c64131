"""Fits each subject's own curve by least squares, as nlme's lmList and nlsList do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, Runs, chunks, transposed
from growthmodels.curves.self_start import Cells, least_squares
from growthmodels.curves.surface import Surface
from growthmodels.display.progress import progress_bar
from growthmodels.display.summary import noted
from growthmodels.errors import InputError, listing
from growthmodels.fitted.problem import Problem
from growthmodels.fitted.specification import WITHIN
from growthmodels.fitting.curve import cells_of
from growthmodels.fitting.curve_options import start_vector

# A singular value of columns of length one below this is rounding.
_SINGULAR = 1e-13
_TOO_FEW = "have too few rows to determine a curve"


def fit_each(problem: Problem, start_params: Any) -> pd.DataFrame:
    """Give a row of coefficients for each subject."""
    if problem.spec.design.subject is None:
        raise InputError("fit_each needs to know whose each row is. Build the model with subject=.")
    if not problem.spec.is_linear:
        return _each_curve(problem, start_params)
    if start_params is not None:
        raise InputError("A linear model needs no starting values. Leave out start_params.")
    return _each_line(problem)


def _each_line(problem: Problem) -> pd.DataFrame:
    """Regress each subject's responses on the columns of the main formula."""
    rows, spec = problem.rows, problem.spec
    X, y, notes = rows.weighted(problem.matrix(WITHIN)), rows.y, []
    if spec.boxcox:
        scale = problem.mean.scale
        lmbda = problem.maximum.lmbda if scale.names else np.zeros(0)
        working = scale.forward(y, rows.segment, lmbda)
        y = scale.origin(lmbda)[rows.segment] + scale.unit(lmbda) * working
        notes.append("The coefficients are on the Box-Cox scale of the whole model.")
    kept = _own_columns(problem, X)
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
    table = pd.DataFrame(coefficients, problem.subjects, list(names))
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


def _own_columns(problem: Problem, X: Array) -> Array:
    """Leave out the columns, such as sex and sex:age, that within any subject repeat the others."""
    subjects, layout = problem.rows.subjects, problem.layout
    formula = problem.spec.design.formulas[WITHIN]

    def is_constant(name: Any) -> bool:
        values = layout.sample.table[name].values[layout.order]
        return bool((values == values[subjects.starts][subjects.member]).all())

    def total_rank(columns: Array) -> int:
        stacks = (X[:, columns][index] for _, index in _stacks(subjects, X.shape[1]))
        return sum(int(np.linalg.matrix_rank(_normalized(s)[0], _SINGULAR).sum()) for s in stacks)

    kept = np.ones(len(formula.names), dtype=bool)
    for piece, span in formula.spans():
        sources = [formula.factors[name].columns for name in piece.factors]
        kept[span] = not any(all(map(is_constant, columns)) for columns in sources)
    kept = kept[problem.spec.kept(WITHIN)]
    rank = total_rank(kept) if kept.any() and not kept.all() else 0
    for column in np.flatnonzero(~kept):
        kept[column] = True
        rank, before = total_rank(kept), rank
        kept[column] = rank > before
    return kept


def _each_curve(problem: Problem, start_params: Any) -> pd.DataFrame:
    """Fit the curve to each subject, from the curve of all subjects and from its own data."""
    spec, rows = problem.spec, problem.rows
    surface, columns = spec.surface, rows.X[:, 1:]
    if surface.curve.loose:
        raise InputError(
            "The subjects share this curve's shape, so it cannot be fitted to each alone. Fit the "
            "model with random=, and use subject_params."
        )
    start = start_vector(surface, columns, list(spec.names), start_params)
    pooled = least_squares(surface, cells_of(problem), start)
    own = replace(surface, widths=dict.fromkeys(surface.widths, 1))
    starts = np.column_stack(
        [columns[rows.subjects.starts, span] @ pooled[span] for span in surface.spans.values()]
    )
    weights = rows.weighted(rows.weighted(np.ones(len(rows))))
    is_log = spec.nonlinear.error == "multiplicative"
    estimates, too_few = np.full(starts.shape, np.nan), np.zeros(len(starts), dtype=bool)
    with progress_bar(len(starts), "Subjects") as bar:
        for number, index in enumerate(np.split(np.arange(len(rows)), rows.subjects.starts[1:])):
            X = np.hstack([np.ones((len(index), own.size)), columns[index, surface.size :]])
            cells = Cells.of(X, rows.X[index, 0], rows.y[index], weights[index], is_log)
            too_few[number] = len(cells.y) < starts.shape[1]
            if not too_few[number]:
                estimates[number] = _own_curve(own, cells, starts[number])
            bar.update()
    lost = np.isnan(estimates).any(axis=1) & ~too_few
    reasons = {_TOO_FEW: too_few, "have data that do not determine this curve": lost}
    return _counted(pd.DataFrame(estimates, problem.subjects, list(own.widths)), reasons, [])


def _own_curve(surface: Surface, cells: Cells, start: Array) -> Array:
    """Give the best minimum that is reached; NaN if the search runs off along a ridge."""
    found = [(np.inf, start * np.nan)]
    for first in [start, None] if surface.curve.starts_itself else [start]:
        try:
            params = least_squares(surface, cells, first)
        except InputError:
            continue
        with np.errstate(all="ignore"):
            residuals, jacobian = cells.residuals(surface, params), cells.jacobian(surface, params)
        if np.isfinite(jacobian).all() and _is_minimum(cells, residuals, jacobian):
            found.append((float(residuals @ residuals), params))
    return min(found, key=lambda candidate: candidate[0])[1]


def _is_minimum(cells: Cells, residuals: Array, jacobian: Array) -> bool:
    """Tell whether a Gauss-Newton step exists, and would move no parameter's part of the curve."""
    step, _, rank, _ = np.linalg.lstsq(_normalized(jacobian)[0], residuals, rcond=1e-7)
    size = np.sqrt(cells.weights @ (np.ones(len(cells.y)) if cells.log else cells.y**2))
    return bool(rank == len(step) and np.abs(step).max() <= 1e-4 * size)


def _counted(table: pd.DataFrame, reasons: dict[str, Array], notes: list[str]) -> pd.DataFrame:
    """Say beneath the table which subjects have no estimates, and why."""
    notes = notes + [
        f"{marks.sum():,} of {len(table):,} subjects {reason}, and are NaN: "
        f"{listing(table.index[marks])}."
        for reason, marks in reasons.items()
        if marks.any()
    ]
    return noted(table, " ".join(notes)) if notes else table
