"""Finds the directions in which the data say nothing about the covariance.

The judge is always the restricted likelihood. It sees only what the mean leaves over, so it is
flat in the variance of rows that the mean fits exactly. The full likelihood takes their residuals
of zero for evidence, and drives that variance to zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.estimation.optimizer import FLAT, maximize
from growthmodels.likelihood.gaussian import Likelihood, Point
from growthmodels.likelihood.mean.scale import Scale, TransformedResponse

_MOST_STEPS = 50
_NEARLY_FLAT = 1000 * FLAT


class Ridge(NamedTuple):
    """A maximum, and columns along which it is flat; they change the parameters in `names`."""

    point: Point
    directions: Array
    names: tuple[str, ...]

    def exact_times(self) -> Array:
        """Find the times at which the mean fits every row, whatever the response."""
        likelihood = self.point.likelihood
        leverage = (np.linalg.qr(likelihood.X)[0] ** 2).sum(axis=1)
        return np.setdiff1d(likelihood.rows.time, likelihood.rows.time[leverage < 1 - 1e-8])


def held_at_edge(point: Point) -> Array:
    """Mark the coordinates that have gone so far that they no longer matter."""
    covariance = point.likelihood.covariance
    is_flat = np.abs(point.hessian.diagonal()[: covariance.size]) < 100 * FLAT
    return is_flat & covariance.near_edge(point.x) if np.count_nonzero(is_flat) else is_flat


def ridge_at(point: Point) -> Ridge | None:
    """Look for flat directions at a maximum, other than those that lead out to an edge."""
    covariance = point.likelihood.covariance
    if point.least_curvature > _NEARLY_FLAT:
        return None
    free = np.flatnonzero(~held_at_edge(point))
    spectrum, axes = np.linalg.eigh(-point.hessian[free[:, None], free])
    is_steep = spectrum > _NEARLY_FLAT
    if not is_steep.all() and spectrum[0] >= FLAT and point.profiled:
        # Just beside a ridge that bends, the slope across it shows as curvature along it.
        x, across = point.x.copy(), axes[:, is_steep]
        x[free] += across @ (point.gradient[free] @ across / spectrum[is_steep])
        crest = point.likelihood.at(x, point.reml)
        if crest is not None and np.isfinite(crest.hessian).all():
            spectrum, axes = np.linalg.eigh(-crest.hessian[free[:, None], free])
    if not (spectrum < FLAT).any():
        return None
    flat = np.eye(covariance.size)[:, free] @ axes[:, spectrum < FLAT]
    names = covariance.moved_by(point.x[: covariance.size], flat)
    return Ridge(point, flat, tuple(names)) if names else None


def may_hide_ridge(point: Point) -> bool:
    """Tell, without a search, whether `ridge_inside` could find what `ridge_at` does not."""
    covariance = point.likelihood.covariance
    z = point.x[: covariance.size]
    if covariance.near_edge(z).any():
        return True
    if not _has_singular_effects(covariance, z):
        return False
    # Where the data put a random effect at zero, the likelihood is curved.
    restricted = point if point.reml else _tangent(point).at(z, reml=True)
    if restricted is None or not np.isfinite(restricted.hessian).all():
        return False
    return bool(np.abs(np.linalg.eigvalsh(restricted.hessian)).min() < FLAT)


def ridge_inside(point: Point) -> Ridge | None:
    """Look for a ridge of the restricted likelihood, starting well inside the edges.

    Every coordinate flattens out toward its edge. A search from inside returns to a true
    boundary, but on a ridge it has no reason to.
    """
    likelihood = point.likelihood if point.reml else _tangent(point)
    start = likelihood.covariance.inside(point.x)
    found = maximize(lambda z: likelihood.at(z, reml=True), start, _MOST_STEPS)
    if found is None or not found[0].converged:
        return None
    return ridge_at(found[1])


def _has_singular_effects(covariance: Covariance, z: Array) -> bool:
    return any(effects.singular(z[at]).any() for effects, at in covariance.levels)


def _tangent(point: Point) -> Likelihood:
    """Make a linear model of the residuals: hold the exponents, or linearise the curve."""
    likelihood, rows = point.likelihood, point.likelihood.rows
    columns = rows.unweighted(likelihood.least_squares(point.x[likelihood.covariance.size :])[1])
    X = rows.unweighted(likelihood.X) if len(point.coefficients) else columns[:, 1:]
    response = TransformedResponse(Scale(1.0), columns[:, 0], rows.segment)
    return Likelihood(likelihood.covariance, rows, X, response, likelihood.route)
