"""Draws responses from a mixture."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.rows import Rows
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.record import by_covariance, curves_at, priors_at


def draw(
    coordinates: Coordinates,
    x: Array,
    rows: Rows,
    membership: Array,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Give each subject a new class and then new responses, with a column for each replicate."""
    edges = np.exp(priors_at(coordinates, x, membership)).cumsum(axis=0)[:-1, :, None]
    chosen = (rng.random((len(membership), count)) > edges).sum(axis=0)[rows.subjects.member]
    white = rng.standard_normal(chosen.shape)
    y = np.take_along_axis(curves_at(coordinates, x, rows.X), chosen, axis=1)
    for z, classes in by_covariance(coordinates, x):
        noise = rows.unweighted(factored(coordinates.covariance, z, rows).colour(white))
        y += noise * np.isin(chosen, np.arange(coordinates.count)[classes])
    return coordinates.scale * y
