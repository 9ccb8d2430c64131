"""The fitted mean on a reference grid, averaged over the variables that were not asked for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from growthmodels.arrays import Array
from growthmodels.errors import DataWarning, silenced
from growthmodels.estimation.record import Fit
from growthmodels.marginal.estimates import expansion
from growthmodels.marginal.margins import Margins
from growthmodels.marginal.reference_grid import Grid
from growthmodels.marginal.scales import AnswerScale
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification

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
            variables = [v for v in grid.variables(factors) if grid.varies(v) or grid.nested]
            key = frozenset(variables)
            if key not in matrices:
                table, weights = margins.crossed(grid, by, variables)
                shape = *weights.shape, -1
                A, B = (f.matrix(table, weights.size).reshape(shape) for f in (between, within))
                matrices[key] = A * weights[..., None], B
            A, B = matrices[key]
            rows[:, a, b] = np.einsum("nia,nib->nab", A[:, :, a], B[:, :, b])
    return rows.reshape(count, -1)


def averaged_mean(
    scale: AnswerScale,
    grid: Grid,
    by: Sequence[Hashable],
    margins: Margins,
    segment: Array | int = 0,
) -> Array:
    """Give the expansion of the averaged mean, for each combination of `by`.

    The average is taken on the model's scale, and only then transformed back.
    """
    fit, spec = scale.fit, scale.fit.spec
    if spec.is_linear:
        L = mean_rows(spec, grid, by, margins)
        if not scale.is_linear:
            return curve_at_columns(scale, L, segment)
        # The value only steers the numerical methods, and is clearer without a Box-Cox origin.
        params = fit.wald.params if fit.wald.centred is None else fit.wald.centred
        return expansion((L if spec.aliasing is None else L[:, spec.aliasing.kept]) @ params, L)
    table, weights = margins.crossed(grid, by, grid.variables(grid.design.factors))
    expansions = _nonlinear_expansions(fit, estimable(spec, spec.all_columns(table, weights.size)))
    expansions = np.where(weights[..., None] > 0, expansions.reshape(*weights.shape, -1), 0.0)
    return scale.from_left_side(np.einsum("nik,ni->nk", expansions, weights))


def estimable(spec: Specification, columns: Array) -> Array:
    """Leave out the dropped columns in silence: the user does not see these rows."""
    with silenced(DataWarning):
        return spec.reduced(columns)


def curve_at_columns(scale: AnswerScale, columns: Array, segment: Array | int = 0) -> Array:
    """Evaluate the curve on a scale, from all the columns of the mean."""
    fit, solution = scale.fit, scale.fit.solution
    X = estimable(fit.spec, columns)
    if not fit.spec.is_linear:
        return scale.from_left_side(_nonlinear_expansions(fit, X))
    return scale.from_working(solution.mean.fitted(X, solution.coefficients), X, segment)


def _nonlinear_expansions(fit: Fit, X: Array) -> Array:
    arguments, curve_design = (X[:, 1:], X[:, 0], fit.wald.params), fit.spec.curve_design
    return expansion(curve_design.value(*arguments), curve_design.gradient(*arguments))
