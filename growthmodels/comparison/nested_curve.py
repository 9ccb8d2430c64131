"""Whether a nonlinear curve can give another model's mean.

No table of curves is kept. The curve is fitted to the other model's fitted values, which it matches
to rounding if that model is a special case of it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from growthmodels.arrays import Array
from growthmodels.comparison.row_matching import Matching, alike, hashed, representatives
from growthmodels.curves.self_start import CellMeans, improved, least_squares
from growthmodels.data.formulas.formula import Formula
from growthmodels.errors import InputError
from growthmodels.estimation.record import Fit
from growthmodels.specification.model_data import has_constant

# Two means are the same if they differ by less than this share of a residual, or by rounding.
# Least squares reaches that for a special case, and no test could see so small a difference.
_TOLERANCE = 1e-6
_ROUNDING = 1e-10
_MOST_ROWS = 3000


def paired_rows(full: Fit, restricted: Fit, matching: Matching) -> tuple[Array, Array]:
    """Choose rows of the full fit, and find the same measurements in the restricted one."""
    ours, theirs = (
        hashed(*fit.model_data.rows.X.T, *fit.model_data.rows.cov_design.Z.T)
        for fit in (full, restricted)
    )
    # A tied row is of use only if it does not matter which row it is matched with.
    is_usable = alike(matching.full, ours) & alike(matching.restricted, theirs)
    rows = np.flatnonzero(is_usable[matching.full])
    partners = representatives(matching.restricted)[matching.full[rows]]
    distinct = np.unique(hashed(ours[rows], theirs[partners]), return_index=True)[1][:_MOST_ROWS]
    return rows[distinct], partners[distinct]


def matching_params(full: Fit, restricted: Fit, matching: Matching) -> Array | None:
    """Find the coefficients with which the full fit's curve is the restricted fit's mean."""
    chosen, partners = paired_rows(full, restricted, matching)
    if not len(chosen):
        return full.solution.params
    solution = restricted.solution
    rows = restricted.model_data.rows
    curve_design = full.spec.curve_design
    means = solution.response(solution.typical(rows), rows.segment)
    X = full.model_data.rows.X[chosen]
    cells = CellMeans(X[:, 1:], X[:, 0], means[partners], np.ones(len(X)), log=False)
    most = _TOLERANCE * np.std(rows.y - means) + _ROUNDING * np.abs(means).max()
    for params in _attempts(full, restricted, cells, partners):
        if params is not None and np.abs(cells.residuals(curve_design, params)).max() <= most:
            return params
    return None


def _attempts(
    full: Fit, restricted: Fit, cells: CellMeans, partners: Array
) -> Iterator[Array | None]:
    """Search from several starts, since one search that stalls proves nothing."""
    curve_design, starts = full.spec.curve_design, [full.solution.params]
    if not restricted.spec.is_linear:
        # Parameters of the same name are only a guess at where to start.
        other, their_X = restricted.spec.curve_design, restricted.model_data.rows.X[partners, 1:]
        ours = curve_design.parameters(cells.X, full.solution.params)
        theirs = other.parameters(their_X, restricted.solution.params)
        values = dict(zip(curve_design.curve.parameters, ours, strict=True))
        values |= zip(other.curve.parameters, theirs, strict=True)
        guess = curve_design.nearest(
            cells.X, np.column_stack([values[k] for k in curve_design.widths])
        )
        starts.insert(0, guess * curve_design.is_estimated)
    for start in starts:
        if curve_design.weakly_identified:
            yield improved(curve_design, cells, [start], curve_design.weakly_identified)
        yield improved(curve_design, cells, [start])
    if curve_design.curve.starts_itself:
        with suppress(InputError):
            yield least_squares(curve_design, cells, None)


def is_same_curve(first: Fit, second: Fit) -> bool:
    """Tell whether two fits have one function of the same parameters, whatever it is called."""
    ours, theirs = first.spec.curve_design, second.spec.curve_design
    if (ours.curve.parameters, ours.curve.columns) != (
        theirs.curve.parameters,
        theirs.curve.columns,
    ):
        return False
    if ours.curve.starts_itself or theirs.curve.starts_itself:
        return ours.curve.name == theirs.curve.name
    occasions = first.spec.design.axis.occasions
    time = np.linspace(occasions[0], occasions[-1], 7)
    X = np.ones((len(time), first.spec.exog_width - 1))
    arguments = ours.arguments(X, first.solution.params)
    with np.errstate(all="ignore"):
        values = [curve_design.curve.value(time, *arguments) for curve_design in (ours, theirs)]
    return np.allclose(values[0], values[1], rtol=1e-9, atol=0, equal_nan=True)


def _terms(formula: Formula) -> set[frozenset[str]]:
    """List the terms, with the constant that a full set of indicators implies."""
    terms = {frozenset(piece.term) for piece in formula.pieces}
    return terms | {frozenset()} if has_constant(formula) else terms


def is_plainly_nested(full: Fit, restricted: Fit) -> bool:
    """Tell without the rows whether one curve is the other, with fewer parameters or columns."""
    if full.spec.is_linear or restricted.spec.is_linear or not is_same_curve(full, restricted):
        return False
    ours, theirs = full.spec.nonlinear, restricted.spec.nonlinear
    held, their_held = (mean.fixed | dict.fromkeys(mean.held, 0.0) for mean in (ours, theirs))
    formulas = full.spec.mean_formulas
    return (
        held.items() <= their_held.items()
        and ours.error == theirs.error
        and set(sum(theirs.random, ())) <= set(sum(ours.random, ()))
        and set(sum(theirs.cluster_random, ())) <= set(sum(ours.cluster_random, ()))
        and restricted.spec.design.cluster in (None, full.spec.design.cluster)
        and set(ours.lognormal) & set(theirs.effects) == set(theirs.lognormal)
        and all(
            key in formulas and _terms(formula) <= _terms(formulas[key])
            for key, formula in restricted.spec.mean_formulas.items()
        )
    )
