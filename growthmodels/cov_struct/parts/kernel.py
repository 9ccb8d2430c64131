"""A correlation laid out on the times of one data set: what the likelihood works with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError

# Maps weights on the entries of a matrix to the Hessian of their weighted sum.
Curvature = Callable[[Array], Array]
# What a structure notes about a data set: numbers, or the fields of a custom one's parameters.
Facts = Mapping[str, float | list[tuple[str, float, float, float]] | None]

FORECASTING_STRUCTURES = (
    "Independence, Exchangeable and Markov reach any time, and AR and ARMA any whole lag, "
    "if their variances are equal."
)


class Kernel(ABC):
    """A family of correlations, in free coordinates `z` where every value is valid.

    Times are first turned into *positions*: occasions, lags or the times themselves. The
    arguments `s` and `t` are positions that broadcast against each other.
    """

    # Whether the one natural parameter is also reported as a range, in units of time.
    has_range = False
    # Whether each row depends on the one before alone, so that errors whiten in one pass.
    is_chain = False
    # Whether it ignores time.
    is_timeless = False
    # Whether it can give any correlation matrix over the occasions.
    is_saturated = False
    # Whether it holds a correlation common to all pairs of rows, as a random intercept would.
    holds_constant = False
    # Whether independence lies on the edge of its range, and not inside.
    ends_at_independence = False

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The names of the natural parameters."""

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The range of each natural parameter."""
        return [(-1.0, 1.0)] * len(self.names)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two occasions that each natural parameter correlates, if the kernel is saturated."""
        return []

    @property
    def needs_occasions(self) -> bool:
        """Whether `locate` looks times up among those of the fit."""
        return False

    def locate(self, time: Array) -> Array:
        """Turn times into positions, refusing those at which the correlation is not defined."""
        return time

    def require_defined(self, s: Array, t: Array) -> None:  # noqa: B027
        """Refuse pairs of positions whose correlation is not defined."""

    def require_identified(self, visits: Visits, whose: str) -> None:
        """Refuse a group of subjects that cannot determine the parameters."""
        if self.names and not len(visits.later):
            raise InputError(
                f"No subject{whose} has two rows, so no correlation can be estimated. "
                "Check the subject column, or use Independence()."
            )

    @abstractmethod
    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        """Correlate two different rows of a subject."""

    @abstractmethod
    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        """Differentiate `correlation`: once along a new first axis, and twice."""

    def natural(self, z: Array) -> Array:
        """Map free coordinates to the natural parameters. As a rule each is a correlation."""
        return np.tanh(z)

    def free(self, values: Array) -> Array:
        """Map natural parameters to free coordinates; invalid ones give NaN."""
        return np.arctanh(values)

    def ranges(self, z: Array) -> Array:
        """Give the range at each of some values of the one coordinate, if `has_range`."""
        raise NotImplementedError

    def free_of_ranges(self, values: Array, ranges: Array) -> Array:
        """Find the coordinate for each pair of a natural parameter and its range."""
        raise NotImplementedError

    def shift(self, z: Array, direction: Array) -> Array:
        """Say how fast each natural parameter moves along a direction, on a scale free of units."""
        if len(z) > 1 and set(self.limits) == {(-1.0, 1.0)}:
            # A correlation may depend on several coordinates, whose moves can cancel.
            up, down = (self.natural(z + step * direction) for step in (1e-5, -1e-5))
            return (up - down) / 2e-5
        return direction

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List the simpler correlations within this one, with starts near `z`."""
        return []

    @abstractmethod
    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        """Propose starting points from standardised residuals, the likeliest first."""

    def has_rival_maxima(self, visits: Visits) -> bool:
        """Tell whether the likelihood often has several maxima, so that every start is needed."""
        return False

    def near_edge(self, z: Array) -> Array:
        """Mark the coordinates that are far on their way to a boundary."""
        # As a rule z is the atanh of a correlation, and tanh(3) is 0.995.
        return np.abs(z) > 3

    def at_edge(self, z: Array) -> Array:
        """Mark the coordinates that lie on a boundary which is not at infinity."""
        return np.zeros(len(z), dtype=bool)

    def inside(self, z: Array) -> Array:
        """Bring the coordinates that are at an edge back to typical values."""
        return np.where(self.near_edge(z), 0.0, z)

    def settled(self, z: Array) -> Array:
        """Round the coordinates of a maximum onto a boundary that they have all but reached."""
        return z

    @property
    def prior(self) -> str:
        """What `log_prior` says, in words; empty if there is no posterior under this kernel."""
        return ""

    def log_prior(self, z: Array) -> float:
        """Give the log density of `z`, up to a constant, under uniform correlations."""
        raise NotImplementedError


class OneParameterKernel(Kernel):
    """A correlation that depends on one coordinate and on the gap between two positions."""

    @property
    def names(self) -> list[str]:
        """The one correlation."""
        return ["rho"]

    @abstractmethod
    def at_gap(self, z: Array, gap: Array) -> Array:
        """Give the correlation across a gap; `z` broadcasts against `gap`."""

    @abstractmethod
    def gap_derivatives(self, z: Array, gap: Array) -> tuple[Array, Array]:
        """Give the first and second derivatives of `at_gap`."""

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        """Correlate two different rows of a subject."""
        return self.at_gap(z[0], np.abs(s - t))

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        """Differentiate `correlation`."""
        first, second = self.gap_derivatives(z[0], np.abs(s - t))
        return first[None], lambda weights: np.array([[np.vdot(weights, second)]])


class ChainKernel(OneParameterKernel):
    """A Markov process: given a row, the rows before it say nothing about those after it."""

    is_chain = True


class OccasionKernel(Kernel):
    """A correlation that is a matrix over the occasions of the fit, and reaches no other time."""

    axis: TimeAxis
    needs_occasions = True

    @abstractmethod
    def matrix(self, z: Array) -> Array:
        """Build the correlation matrix of all the occasions."""

    @abstractmethod
    def matrix_derivatives(self, z: Array) -> tuple[Array, Curvature]:
        """Differentiate `matrix`."""

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List independence."""
        return [Subspace.point(0 * z)]

    def locate(self, time: Array) -> Array:
        """Find the occasions."""
        return locate_occasions(self.axis, time, "This structure has no correlation")

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        """Look the pairs up."""
        return self.matrix(z)[s, t]

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        """Differentiate `correlation`."""
        first, curvature = self.matrix_derivatives(z)
        p = first.shape[-1]

        def gathered(weights: Array) -> Array:
            return curvature(np.bincount((s * p + t).ravel(), weights.ravel(), p * p).reshape(p, p))

        return first[:, s, t], gathered


def locate_occasions(axis: TimeAxis, time: Array, lack: str) -> Array:
    """Find each time among the occasions, or say which structures could reach it."""
    occasion = axis.find(time)
    if (occasion < 0).any():
        raise InputError(
            f"{lack} for {axis.describe(time[occasion < 0])}, which the fit did not have. "
            + FORECASTING_STRUCTURES
        )
    return occasion


def rechained(
    first: Array, curvature: Curvature, d_inner: Array, d2_inner: Array
) -> tuple[Array, Curvature]:
    """Carry derivatives through an elementwise change of coordinates."""

    def outer(weights: Array) -> Array:
        gradient = first.reshape(len(first), weights.size) @ weights.ravel()
        return curvature(weights) * np.outer(d_inner, d_inner) + np.diag(gradient * d2_inner)

    return first * d_inner[:, None, None], outer
