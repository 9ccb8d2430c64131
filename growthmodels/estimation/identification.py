"""Tells a true maximum from a boundary, a ridge and an unbounded likelihood."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, eigen
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import listing
from growthmodels.estimation.optimizer import FLAT, Optimum
from growthmodels.estimation.ridge import Ridge, held_at_edge
from growthmodels.likelihood.gaussian import Point
from growthmodels.likelihood.routes.clusters import ClusterRoute
from growthmodels.likelihood.routes.dense import DenseRoute
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.solution import Solution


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


def exponent_problem(solution: Solution, point: Point) -> str:
    """Say what is wrong with the Box-Cox exponents at a maximum, if anything."""
    if not len(solution.lmbda):
        return ""
    size, names = len(solution.z), listing(solution.mean.scale.names, show=str)
    if np.linalg.eigvalsh(-point.hessian[size:, size:])[0] < FLAT:
        return (
            f"the data do not identify {names}, as the response varies too little beside its "
            "size. Drop boxcox, or give gm.BoxCox a shift that brings the response near zero"
        )
    with np.errstate(over="ignore"):
        if not 1e-290 < solution.unit < 1e290:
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
        index, first, _ = covariance.derivatives(z, block.slots)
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
