"""Functions of a fitted curve's parameters, by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.hypotheses import estimate_table
from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid
from growthmodels.data.matrices import as_matrix
from growthmodels.data.reference_grid import At, Grid
from growthmodels.errors import InputError, warn
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import WITHIN
from growthmodels.inference.intervals import directional_slopes
from growthmodels.inference.wald import Wald


def delta_table(wald: Wald, function: Callable[[Array], Any], alpha: float) -> pd.DataFrame:
    """Estimate a function of the coefficients, with its linearised standard error."""

    def values(params: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(function(params), dtype=float).ravel()

    # Steps are measured in standard errors, so the units of the coefficients do not matter.
    slopes = directional_slopes(
        lambda w: values(wald.params + wald.root @ w),
        np.zeros(len(wald.params)),
        np.eye(len(wald.params)),
    )
    estimate, se = values(wald.params), np.sqrt((slopes**2).sum(axis=1))
    table = estimate_table(estimate, se, wald.rule.single(slopes), alpha)
    return table[["estimate", "se", "df", "lower", "upper"]]


def by_group(
    fit: Fit, function: Callable[..., Any], at: At, alpha: float, lack: str
) -> pd.DataFrame:
    """Estimate a function of the curve's parameters in each group; `lack` explains a NaN."""
    spec, surface, wald = fit.spec, fit.spec.surface, fit.wald
    formulas = [formula for key, formula in spec.mean_formulas.items() if key != WITHIN]
    grid = Grid.at(spec.design, at)
    cells = grid.cross(grid.variables(f for formula in formulas for f in formula.factors.values()))
    table, _, size = cells
    X = np.hstack([np.zeros((size, 1)), *(formula.matrix(table, size) for formula in formulas)])
    X = spec.reduced(X)[:, 1:]
    estimates = delta_table(
        wald, lambda params: np.broadcast_to(function(*surface.parameters(X, params)), size), alpha
    )
    if not np.isfinite(estimates["estimate"]).all():
        warn(f"{lack}, so the estimate is NaN.")
    return pd.concat([grid.labelled(cells), estimates], axis=1)


def _sigmoid(fit: Fit) -> Sigmoid:
    """Refuse a curve whose form is not known."""
    curve = fit.spec.surface.curve
    if not isinstance(curve, Sigmoid):
        raise InputError(
            "This is known only for the built-in curves. Give its formula to derived()."
        )
    return curve


def inflection(fit: Fit, at: At, alpha: float) -> pd.DataFrame:
    """Estimate the time at which each group's curve is steepest."""
    curve = _sigmoid(fit)

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return np.where(curve.has_inflection(*shape), location, np.nan)

    return by_group(fit, time, at, alpha, "The curve has no inflection")


def max_growth_rate(fit: Fit, at: At, alpha: float) -> pd.DataFrame:
    """Estimate the slope at the inflection, or for von Bertalanffy's curve at size zero."""
    curve = _sigmoid(fit)

    def slope(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        value = asymptote * rate * curve.profile_slopes(0 * rate, *shape)[0]
        return np.where(curve.has_inflection(*shape), value, np.nan) if shape else value

    return by_group(fit, slope, at, alpha, "The curve has no inflection")


def time_at(fit: Fit, size: Any, at: At, alpha: float) -> pd.DataFrame:
    """Estimate the time at which each group's curve has a size."""
    target = as_matrix(size, "size")
    if target.size > 1:
        raise InputError("size must be one number. Call time_at once for each.")
    curve = _sigmoid(fit)

    def time(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        return location + curve.profile_inverse(target.item() / asymptote, *shape) / rate

    return by_group(fit, time, at, alpha, f"A curve never reaches {target.item():g}")
