"""The delta method for any function of a fit's coefficients."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, directional_derivatives, lengths
from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import InputError, listing, shown
from growthmodels.estimation.record import Fit
from growthmodels.marginal.estimates import expansion


def require_function(function: object) -> None:
    """Refuse what cannot be called."""
    if not callable(function):
        raise InputError(f"function={shown(function)} must be a function, such as a lambda.")


def by_name(
    function: Callable[[pd.Series], LabelledValues], names: pd.Index
) -> Callable[[Array], LabelledValues]:
    """Let a user's function read its coefficients by name."""
    require_function(function)

    def called(coefficients: Array) -> LabelledValues:
        try:
            return function(pd.Series(coefficients, names, copy=True))
        except KeyError as error:
            raise InputError(
                f"The function asks for {error}, but the coefficients are {listing(names, 12)}."
            ) from error

    return called


def numbers_from(function: Callable[[Array], LabelledValues], x: Array) -> Array:
    """Call a user's function, and give its values in a line, with NaN for any not finite."""
    with np.errstate(all="ignore"):
        result = function(x)
    try:
        values = np.asarray(result, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"The function must return numbers, not {shown(result)}.") from None
    return np.where(np.isfinite(values), values, np.nan)


def differentiated(fit: Fit, function: Callable[[Array], LabelledValues]) -> Array:
    """Give the expansions of a function of the coefficients, by central differences."""
    params, directions = fit.wald.params, _directions(fit)

    def values(move: Array) -> Array:
        return numbers_from(function, params + move)

    identity = np.eye(len(params))
    derivatives = directional_derivatives(lambda w: values(directions @ w), 0 * params, identity)
    sizes = lengths(directions)
    gradient = derivatives @ np.linalg.inv(directions / sizes[:, None]) / sizes
    # A coefficient that is not used must get exactly zero, for the degrees of freedom.
    centre = values(0 * params)
    is_unused = np.column_stack([values(1e-4 * move) == centre for move in sizes * identity])
    is_rounding = np.abs(gradient) * sizes < 1e-6 * lengths(derivatives)[:, None]
    return expansion(centre, np.where(is_unused & is_rounding, 0.0, gradient))


def _directions(fit: Fit) -> Array:
    """Give independent steps of one standard error, so that the units do not matter.

    A sandwich on few subjects gives some directions no error, and a held coefficient has none.
    These get a small step too.
    """
    free, directions = fit.spec.is_estimated, 1e-3 * np.eye(len(fit.names))
    basis = fit.solution.mean.jacobian(fit.solution.lmbda)[free]
    root = np.nan_to_num(np.linalg.solve(basis, fit.wald.root[free]))
    axes, singular_values, _ = np.linalg.svd(
        np.pad(root, ((0, 0), (0, len(root)))), full_matrices=False
    )
    is_real = singular_values > 1e-12 * singular_values[0]
    steps = np.where(is_real, singular_values, singular_values[is_real].min(initial=1.0))
    directions[np.ix_(free, free)] = basis @ axes * steps
    return directions
