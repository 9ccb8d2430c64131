"""The likelihood of a mixture at the user's own parameters."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import InputError
from growthmodels.estimation.optimizer import inverse_information, maximize
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.fitting import search_of
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData


class Evaluation(NamedTuple):
    """The log-likelihood, and its derivatives in `params`."""

    loglike: float
    score: Array
    hessian: Array


def working(coordinates: Coordinates, params: LabelledValues, z: Array) -> Array:
    """Give the x of some coefficients and logits, with a covariance for all classes or for each."""
    x = np.empty(coordinates.size)
    values = parameter_vector(params, coordinates.names, "params")
    x[: len(values)], x[coordinates.places.z] = np.linalg.solve(coordinates.jacobian, values), z
    return x


def evaluate(
    model_data: ModelData, params: LabelledValues, theta: LabelledValues | None
) -> Evaluation:
    """Evaluate, with theta held or profiled out."""
    search = search_of(model_data)
    coordinates, size = search.coordinates, search.coordinates.n_params
    function, covariance = partial(search.subjects.at, coordinates), coordinates.covariance
    if theta is None:
        x = working(coordinates, params, covariance.inside(search.z))
        found = maximize(function, x, 200, np.eye(len(x))[:, size:])
        point = found.point if found and found.converged else None
    else:
        natural = parameter_vector(theta, coordinates.theta_names, "theta")[
            coordinates.theta_places
        ]
        with np.errstate(all="ignore"):
            z = np.array([covariance.free(each, coordinates.scale) for each in natural])
        point = function(working(coordinates, params, z))
    if point is None:
        raise InputError("The likelihood is undefined here. Pass a theta that is inside its range.")
    hessian, inverse = point.hessian[:size, :size], np.linalg.inv(coordinates.jacobian)
    if theta is None:
        coupling = point.hessian[:size, size:] @ inverse_information(-point.hessian[size:, size:])
        hessian = hessian + coupling @ coupling.T
    return Evaluation(point.value, point.gradient[:size] @ inverse, inverse.T @ hessian @ inverse)
