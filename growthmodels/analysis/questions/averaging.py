"""The fitted mean on a reference grid, averaged over the variables that were not asked for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from growthmodels.analysis.questions.estimates import jets_of
from growthmodels.analysis.questions.margins import Margins
from growthmodels.arrays import Array
from growthmodels.data.reference_grid import Grid
from growthmodels.errors import DataWarning, silenced
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import BETWEEN, WITHIN, Specification

_EQUAL = Margins()


def mean_rows(
    spec: Specification, grid: Grid, by: Sequence[Hashable], margins: Margins = _EQUAL
) -> Array:
    """Average a linear mean's columns over all other variables, for each combination of `by`.

    Each pair of pieces is averaged over its own variables only, so many factors cost little.
    """
    between, within = (spec.design.formulas[key] for key in (BETWEEN, WITHIN))
    count = grid.cross(by).size
    rows = np.empty((count, len(between.names), len(within.names)))
    matrices: dict[frozenset[Hashable], tuple[Array, ...]] = {}
    for first, a in between.spans():
        for second, b in within.spans():
            factors = [between.factors[name] for name in first.factors]
            factors += [within.factors[name] for name in second.factors]
            others = [v for v in grid.variables(factors) if grid.varies(v) and v not in by]
            key = frozenset(others)
            if key not in matrices:
                table, _, size = grid.cross([*by, *others])
                shape = count, size // count, -1
                A, B = (f.matrix(table, size).reshape(shape) for f in (between, within))
                matrices[key] = A * margins.shares(grid, others)[:, None], B
            A, B = matrices[key]
            rows[:, a, b] = np.einsum("nia,nib->nab", A[:, :, a], B[:, :, b])
    return rows.reshape(count, -1)


def is_linear(fit: Fit, scale: str) -> bool:
    """Tell whether the mean on a scale is linear in the coefficients."""
    return fit.spec.is_linear and (scale == "model" or fit.spec.boxcox is None)


def mean_jets(
    fit: Fit,
    grid: Grid,
    by: Sequence[Hashable],
    margins: Margins,
    scale: str,
    segment: Array | int = 0,
) -> Array:
    """Give the jet of the averaged mean, for each combination of `by`."""
    spec = fit.spec
    if spec.is_linear:
        L = mean_rows(spec, grid, by, margins)
        if not is_linear(fit, scale):
            return response_jets(fit, L, segment)
        # The value only steers the numerical methods, and is clearer without a Box-Cox origin.
        params = fit.wald.params if fit.wald.centred is None else fit.wald.centred
        return jets_of((L if spec.aliasing is None else L[:, spec.aliasing.kept]) @ params, L)
    factors = (f for formula in spec.mean_formulas.values() for f in formula.factors.values())
    others = [name for name in grid.variables(factors) if grid.varies(name) and name not in by]
    table, _, size = grid.cross([*by, *others])
    jets, shares = response_jets(fit, spec.all_columns(table, size)), margins.shares(grid, others)
    jets = jets.reshape(-1, len(shares), jets.shape[1])
    return np.einsum("nik,i->nk", jets[:, shares > 0], shares[shares > 0])


def estimable(spec: Specification, columns: Array) -> Array:
    """Leave out the dropped columns in silence: the user does not see these rows."""
    with silenced(DataWarning):
        return spec.reduced(columns)


def response_jets(fit: Fit, columns: Array, segment: Array | int = 0) -> Array:
    """Evaluate the curve on the response's scale, from all the columns of the mean."""
    spec, params = fit.spec, fit.wald.params
    X = estimable(spec, columns)
    if spec.is_linear:
        return untransformed(
            fit, fit.solution.mean.fitted(X, fit.solution.coefficients), X, segment
        )
    arguments = X[:, 1:], X[:, 0], params
    return jets_of(spec.surface.value(*arguments), spec.surface.gradient(*arguments))


def untransformed(fit: Fit, working: Array, gradient: Array, segment: Array | int = 0) -> Array:
    """Take working values, with their gradients on the transformed scale, to the response's."""
    solution, segments = fit.solution, np.broadcast_to(segment, working.shape)
    value = solution.response(working, segments)
    stretch = solution.mean.scale.stretch(value, segments, solution.lmbda) / solution.unit
    # Beyond the range of a Box-Cox transform there is no response.
    is_inside = np.isfinite(value) & (value > solution.response(working - np.inf, segments))
    with np.errstate(invalid="ignore"):
        jets = jets_of(value, gradient * stretch[:, None])
    return np.where(is_inside[:, None], jets, np.nan)
