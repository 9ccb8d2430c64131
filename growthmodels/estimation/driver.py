"""The driver that every model shares: the best search of several starts, and the verdict on it.

A model gives `multistart` its searches, lazily, with a `Rank` for each and a rule for stopping.
The verdict tells a true maximum from an unfinished search, a boundary and a ridge.

Ridges are sought in the restricted likelihood. It sees only what the mean leaves over, so it is
flat in the variance of rows that the mean fits exactly. The full likelihood takes their residuals
of zero for evidence, and drives that variance to zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing
from growthmodels.estimation.optimizer import FLAT, Optimum, P, maximize
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.transform import Transform, TransformedResponse
from growthmodels.likelihood.solution import Solution

# Rival maxima are a feature of small samples; beyond this many rows one clean maximum is trusted.
SMALL = 10_000
# Log-likelihoods this close are equal: `maximize` accepts so much error as rounding.
TIE = 1e-6
_MOST_STEPS = 50
# A search ends only near a ridge, so curvature up to this is measured again on the ridge itself.
_NEARLY_FLAT = 1000 * FLAT
# `FLAT` for a working model, whose Hessian is only approximate: a standard error of 100.
_WORKING_FLAT = 1e-4

R = TypeVar("R")


class Rank(NamedTuple):
    """The merit of one search. To displace it, a later one must be higher by more than `tie`."""

    is_maximum: bool
    llf: float
    tie: float = 0.0

    def beats(self, earlier: Rank) -> bool:
        """Prefer a maximum to a search that found none, and then the higher log-likelihood."""
        return (self.is_maximum, self.llf) > (earlier.is_maximum, earlier.llf + earlier.tie)


def multistart(
    searches: Iterable[R | None],
    rank: Callable[[R], Rank],
    is_enough: Callable[[R], bool] | None = None,
    remedy: str = "",
    best: R | None = None,
) -> R:
    """Run searches until the best so far `is_enough`, or else all of them, and give the best.

    A search is None if the likelihood is undefined at its start. If all are, suggest the `remedy`.
    `best` is an earlier result that they have to beat.
    """
    for found in searches:
        if found is not None and (best is None or rank(found).beats(rank(best))):
            best = found
        if best is not None and is_enough and is_enough(best):
            break
    if best is None:
        raise InputError(f"The likelihood cannot be evaluated at any starting point{remedy}.")
    return best


class Messages(NamedTuple):
    """A model's words for each way in which a search can fail to reach a maximum."""

    singular: str
    out_of_steps: str
    stalled: str


def unfinished(covariance: Covariance, optimum: Optimum[P], maxiter: int, words: Messages) -> str:
    """Say why a search reached no maximum."""
    edge = covariance.near_edge(optimum.x[: covariance.size])
    if edge.any():
        names = listing(covariance.marked(edge), show=str)
        return (
            f"the likelihood keeps rising toward a singular covariance ({names}). {words.singular}"
        )
    return words.out_of_steps.format(maxiter) if optimum.iterations >= maxiter else words.stalled


def on_boundary(point: LikelihoodValue) -> tuple[str, ...]:
    """Name the parameters of a maximum that lie on the edge of their range."""
    return tuple(point.likelihood.covariance.on_boundary(point.x, held_at_edge(point)))


def on_ridge(solution: Solution, ridge: Ridge | None, axis: TimeAxis) -> Solution:
    """Record which parameters a ridge leaves unidentified, and why if a visit is to blame."""
    if ridge is None:
        return solution
    times = ridge.exact_times()
    cause, remedy = "", "Drop a part of the covariance"
    if len(times) and axis.name is not None:
        cause = f", as the mean fits every row at {axis.describe(times)} exactly"
        remedy = "Leave those rows out, or use a structure with fewer parameters"
    message = (
        f"the data do not identify {listing(ridge.names, 12, str)}{cause}. Whatever depends "
        f"on this is unknown. {remedy}"
    )
    boundary = tuple(name for name in solution.boundary if name not in ridge.names)
    return replace(solution, message=message, boundary=boundary, unidentified=ridge.names)


def exponent_failure(solution: Solution, point: LikelihoodValue) -> str:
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


class Ridge(NamedTuple):
    """A maximum, and columns along which it is flat; they change the parameters in `names`."""

    point: LikelihoodValue
    directions: Array
    names: tuple[str, ...]

    def exact_times(self) -> Array:
        """Find the times at which the mean fits every row, whatever the response."""
        likelihood = self.point.likelihood
        leverage = (np.linalg.qr(likelihood.X)[0] ** 2).sum(axis=1)
        return np.setdiff1d(likelihood.rows.time, likelihood.rows.time[leverage < 1 - 1e-8])


def held_at_edge(point: LikelihoodValue) -> Array:
    """Mark the coordinates near an edge that no longer matter: their standard error is over 100."""
    covariance = point.likelihood.covariance
    is_flat = np.abs(point.hessian.diagonal()[: covariance.size]) < 100 * FLAT
    return is_flat & covariance.near_edge(point.x) if np.count_nonzero(is_flat) else is_flat


def ridge_at(point: LikelihoodValue) -> Ridge | None:
    """Look for flat directions at a maximum, other than those that lead out to an edge."""
    if point.least_curvature > _NEARLY_FLAT:
        return None
    free = np.flatnonzero(~held_at_edge(point))
    spectrum, axes = np.linalg.eigh(-point.hessian[free[:, None], free])
    is_steep = spectrum > _NEARLY_FLAT
    if not is_steep.all() and spectrum[0] >= FLAT and point.profiled:
        # Just beside a curved ridge, the gradient across it shows as curvature along it.
        x, across = point.x.copy(), axes[:, is_steep]
        x[free] += across @ (point.gradient[free] @ across / spectrum[is_steep])
        crest = point.likelihood.at(x, point.reml)
        if crest is not None and np.isfinite(crest.hessian).all():
            spectrum, axes = np.linalg.eigh(-crest.hessian[free[:, None], free])
    return _ridge(point, free, axes[:, spectrum < FLAT])


def working_ridge(point: LikelihoodValue, boundary: tuple[str, ...]) -> Ridge | None:
    """Do the same for a curve's working model, whose own maximum may lie a little elsewhere."""
    free = np.flatnonzero(~point.likelihood.covariance.near_edge(point.x))
    spectrum, axes = np.linalg.eigh(np.nan_to_num(point.hessian[free[:, None], free]))
    return _ridge(point, free, axes[:, np.abs(spectrum) < _WORKING_FLAT], boundary)


def _ridge(
    point: LikelihoodValue, free: Array, axes: Array, skip: tuple[str, ...] = ()
) -> Ridge | None:
    """Name the parameters that change along some flat `axes` of the `free` coordinates."""
    if not axes.size:
        return None
    covariance = point.likelihood.covariance
    flat = np.eye(covariance.size)[:, free] @ axes
    moved = covariance.moved_by(point.x[: covariance.size], flat)
    names = tuple(name for name in moved if name not in skip)
    return Ridge(point, flat, names) if names else None


def may_hide_ridge(point: LikelihoodValue) -> bool:
    """Tell, without a search, whether `ridge_inside` could find what `ridge_at` does not."""
    covariance = point.likelihood.covariance
    z = point.x[: covariance.size]
    if covariance.near_edge(z).any():
        return True
    if not any(term.effects.singular(z[term.at]).any() for term in covariance.terms):
        return False
    # Where the data put a random effect at zero, the likelihood is curved.
    restricted = point if point.reml else _linearised(point).at(z, reml=True)
    if restricted is None or not np.isfinite(restricted.hessian).all():
        return False
    return bool(np.abs(np.linalg.eigvalsh(restricted.hessian)).min() < FLAT)


def ridge_inside(point: LikelihoodValue) -> Ridge | None:
    """Look for a ridge of the restricted likelihood, starting well inside the edges.

    Every coordinate flattens out toward its edge. A search from inside returns to a true
    boundary, but on a ridge it has no reason to.
    """
    likelihood = point.likelihood if point.reml else _linearised(point)
    start = likelihood.covariance.inside(point.x)
    found = maximize(lambda z: likelihood.at(z, reml=True), start, _MOST_STEPS)
    if found is None or not found.converged:
        return None
    return ridge_at(found.point)


def _linearised(point: LikelihoodValue) -> Likelihood:
    """Make a linear model of the residuals: hold the exponents, or linearise the curve."""
    likelihood, rows = point.likelihood, point.likelihood.rows
    columns = rows.unweighted(likelihood.least_squares(point.x[likelihood.covariance.size :])[1])
    X = rows.unweighted(likelihood.X) if len(point.coefficients) else columns[:, 1:]
    response = TransformedResponse(Transform(1.0), columns[:, 0], rows.segment)
    return Likelihood(likelihood.covariance, rows, X, response, likelihood.route)
