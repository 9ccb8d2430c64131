"""Functions of a fitted curve's parameters, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.hypotheses import estimate_table
from growthmodels.arrays import Array
from growthmodels.curves.base import Sigmoid
from growthmodels.curves.surface import Surface
from growthmodels.data.reference_grid import Grid
from growthmodels.errors import InputError, warn
from growthmodels.fitted.specification import WITHIN, Specification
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
    spec: Specification,
    surface: Surface,
    wald: Wald,
    function: Callable[..., Any],
    at: Mapping[Hashable, Any] | None,
    alpha: float,
    lack: str,
) -> pd.DataFrame:
    """Estimate a function of the curve's parameters in each group; `lack` explains a NaN."""
    formulas = [formula for key, formula in spec.design.formulas.items() if key != WITHIN]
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


def built_in(surface: Surface) -> Sigmoid:
    """Refuse a curve whose form is not known."""
    if not isinstance(surface.curve, Sigmoid):
        raise InputError(
            "This is known only for the built-in curves. Give its formula to derived()."
        )
    return surface.curve


def inflection(curve: Sigmoid) -> Callable[..., Any]:
    """Give the time at which the curve is steepest."""
    return lambda asymptote, rate, location, *shape: np.where(
        curve.has_inflection(*shape), location, np.nan
    )


def greatest_rate(curve: Sigmoid) -> Callable[..., Any]:
    """Give the slope at the location: the inflection, or for von Bertalanffy's curve size zero."""

    def slope(asymptote: Array, rate: Array, location: Array, *shape: Array) -> Array:
        value = asymptote * rate * curve.profile_slopes(0 * rate, *shape)[0]
        return np.where(curve.has_inflection(*shape), value, np.nan) if shape else value

    return slope


def time_at(curve: Sigmoid, size: float) -> Callable[..., Any]:
    """Give the time at which the curve has a size."""
    return lambda asymptote, rate, location, *shape: (
        location + curve.profile_inverse(size / asymptote, *shape) / rate
    )
