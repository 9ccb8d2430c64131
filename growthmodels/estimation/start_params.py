"""Reads the ``start_params`` of a linear model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import Problem


def linear_start(problem: Problem, given: Any) -> Array | None:
    """Give the optimiser's start. Coefficients are solved for exactly, so they give it none."""
    if given is None:
        return None
    covariance, scale, names = problem.spec.covariance, problem.mean.scale, list(problem.spec.names)
    theta_names = covariance.names + scale.names
    labelled = isinstance(given, (Mapping, pd.Series))
    size = len(given) if labelled else np.size(given)
    if labelled and set(dict(given)) == set(theta_names):
        theta = parameter_vector(given, theta_names, "start_params")
    elif size == len(names):
        parameter_vector(given, names, "start_params")
        return None
    elif size == len(names) + len(theta_names):
        theta = parameter_vector(given, names + theta_names, "start_params")[len(names) :]
    else:
        raise InputError(
            f"start_params needs a value for each coefficient ({listing(names, 12)}), which those "
            f"of theta may follow ({listing(theta_names, 12)}). Or pass theta alone, by name."
        )
    natural, lmbda = np.split(theta, [len(covariance.names)])
    with np.errstate(all="ignore"):
        z = covariance.free(natural, scale.unit(lmbda))
    if np.isnan(z).any():
        raise InputError(
            f"start_params has theta = {theta.tolist()}, which gives no positive definite "
            "covariance. Check its ranges."
        )
    # A value on the very edge of its range has no coordinate, so the usual starts serve.
    return np.concatenate([z, lmbda]) if np.isfinite(z).all() else None
