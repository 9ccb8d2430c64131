"""The delta method for functions of the covariance parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.record import Fit
from growthmodels.inference.intervals import directional_slopes
from growthmodels.likelihood.solution import Solution


def error_root(fit: Fit, function: Callable[[Solution], Array]) -> Array:
    """Give a root of the covariance of a function's values; NaN if the fit did not converge."""
    solution, k = fit.solution, len(fit.solution.z)

    def at(x: Array) -> Array:
        return function(replace(solution, z=x[:k], lmbda=x[k:][: len(solution.lmbda)]))

    with np.errstate(all="ignore"):
        root = directional_slopes(at, solution.x, fit.x_root)
    return root if fit.converged else root * np.nan
