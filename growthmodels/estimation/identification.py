"""Tells a true maximum from a boundary, a ridge and an unbounded likelihood.

The judge is always the restricted likelihood. It sees only what the mean leaves over, so it is
flat in the variance of rows that the mean fits exactly. The full likelihood takes their residuals
of zero for evidence, and drives that variance to zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, eigen
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import listing
from growthmodels.estimation.optimizer import FLAT, Optimum, maximize
from growthmodels.likelihood.gaussian import Likelihood, Point
from growthmodels.likelihood.mean.transform import Transform, TransformedResponse
from growthmodels.likelihood.routes.clusters import ClusterRoute
from growthmodels.likelihood.routes.dense import DenseRoute
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.solution import Solution

_MOST_STEPS = 50
_NEARLY_FLAT = 1000 * FLAT


def unfinished(point: Point, optimum: Optimum, maxiter: int) -> str:
    """Say why a search reached no maximum."""
    covariance = point.likelihood.covariance
    edge = covariance.near_edge(point.x)
    if edge.any():
        names = listing(covariance.marked(edge), show=str)
        return (
            f"the likelihood keeps rising toward a singular covariance ({names}). "
            "Use a structure with fewer parameters, or more subjects"
        )
    if optimum.iterations >= maxiter:
        return (
            f"no maximum was reached in {maxiter} iteration(s). Raise maxiter or simplify the model"
        )
    return "no step improves the likelihood, yet this is no maximum. Simplify the model"


def on_boundary(point: Point) -> tuple[str, ...]:
    """Name the parameters of a maximum that lie on the edge of their range."""
    return tuple(point.likelihood.covariance.on_boundary(point.x, held_at_edge(point)))


def unidentified(ridge: Ridge, axis: TimeAxis) -> str:
    """Say what the data leave open, and why if a visit is to blame."""
    times = ridge.exact_times()
    cause, remedy = "", "Drop a part of the covariance"
    if len(times) and axis.name is not None:
        cause = f", as the mean fits every row at {axis.describe(times)} exactly"
        remedy = "Leave those rows out, or use a structure with fewer parameters"
    return (
        f"the data do not identify {listing(ridge.names, 12, str)}{cause}. Whatever depends "
        f"on this is unknown. {remedy}"
    )


def exponent_failure(solution: Solution, point: Point) -> str:
    """Say what is wrong with the Box-Cox exponents at a maximum, if anything."""
    if not len(solution.lmbda):
        return ""
    size, names = len(solution.z), listing(solution.mean.transform.names, show=str)
    if np.linalg.eigvalsh(-point.hessian[size:, size:])[0] < FLAT:
        return (
            f"the data do not identify {names}, as the response varies too little beside its "
            "size. Drop boxcox, or give gm.BoxCox a shift that brings the response near zero"
        )
    with np.errstate(over="ignore"):
        if not 1e-290 < solution.scale < 1e290:
            return (
                f"at {names} = {listing(solution.lmbda.round(1))} the transformed response is "
                "beyond floating point. Divide the response by a typical value"
            )
    return ""


def redundant_parameters(covariance: Covariance, route: Route) -> list[str]:
    """Name the parameters that no data on these times could tell apart, if they share a grid."""
    if isinstance(route, ClusterRoute):
        return redundant_parameters(covariance.within, route.within)
    simple = covariance.size <= 2 and not covariance.effects
    if simple or not isinstance(route, DenseRoute) or route.blocks[0].seen is None:
        return []
    # At an irregular point, a dependence among the derivatives of V is structural.
    z = 0.45 + 0.2 * np.cos(1 + np.arange(covariance.size))
    z[covariance.at.correlation] /= np.sqrt(max(covariance.correlation.each, 1))
    gram = np.zeros((len(z), len(z)))
    for block in route.blocks:
        index, first, _ = covariance.derivatives(z, block.cov_design)
        observed = first[:, 0, block.seen.T @ block.seen]
        gram[index[:, None], index] += observed @ observed.T
    if not np.isfinite(gram).all():
        return []
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    spectrum, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return covariance.moved_by(z, axes[:, spectrum < 1e-13])


def inverse_information(information: Array) -> Array:
    """Give a root of the inverse, with the flat directions, such as boundaries, held fixed."""
    if not np.isfinite(information).all():
        return np.zeros((len(information), 0))
    spectrum, axes = eigen(information)
    flat = np.count_nonzero(spectrum <= FLAT)
    return axes[:, flat:] / np.sqrt(spectrum[flat:])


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
    return any(term.effects.singular(z[term.at]).any() for term in covariance.terms)


def _tangent(point: Point) -> Likelihood:
    """Make a linear model of the residuals: hold the exponents, or linearise the curve."""
    likelihood, rows = point.likelihood, point.likelihood.rows
    columns = rows.unweighted(likelihood.least_squares(point.x[likelihood.covariance.size :])[1])
    X = rows.unweighted(likelihood.X) if len(point.coefficients) else columns[:, 1:]
    response = TransformedResponse(Transform(1.0), columns[:, 0], rows.segment)
    return Likelihood(likelihood.covariance, rows, X, response, likelihood.route)
