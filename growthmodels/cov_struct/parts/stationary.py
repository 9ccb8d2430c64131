"""Correlations that depend on the lag alone, built from partial autocorrelations."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import Curvature
from growthmodels.cov_struct.parts.lags import LagKernel, Lags, whole_lags
from growthmodels.cov_struct.parts.visits import Visits, neighbour_correlation
from growthmodels.dual import Dual, join
from growthmodels.errors import InputError

# The autocorrelations are found by a recursion over every lag up to the longest.
MAX_SPAN = 20_000
# Plain numbers, or those that carry their derivatives.
Numbers = TypeVar("Numbers", Array, Dual)


class StationaryKernel(LagKernel):
    """A correlation given by its autocorrelation function."""

    @abstractmethod
    def autocorrelations(self, z: Numbers, last: int) -> Numbers:
        """Give the correlations at lags 0 to `last` or further, for plain or dual numbers."""

    def require_defined(self, s: Array, t: Array) -> None:
        """Refuse fractional and huge lags."""
        super().require_defined(s, t)
        far = np.abs(s - t) > MAX_SPAN
        if far.any():
            raise InputError(
                f"{self.lags.first_pair(s, t, far)} are more than {MAX_SPAN:,} steps apart. "
                "AR(1) and Markov() have no such limit."
            )

    def require_identified(self, visits: Visits, whose: str) -> None:
        """Check also the longest lag of each subject."""
        super().require_identified(visits, whose)
        position, last = self.locate(visits.time), np.cumsum(visits.sizes) - 1
        self.require_defined(position[last - visits.sizes + 1], position[last])

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """List independence, the first order alone, and every order but the last."""
        orders = sorted({0, 1, len(z) - 1} - {len(z)})
        return [Subspace.spanned(z, np.eye(len(z), order)) for order in orders]

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        """Look the lags up."""
        lag = np.minimum(whole_lags(s, t), MAX_SPAN)
        return self.autocorrelations(z, lag.max(initial=0))[lag]

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        """Differentiate the autocorrelations, then look the lags up."""
        lag = np.minimum(whole_lags(s, t), MAX_SPAN)
        table = self.autocorrelations(Dual.variables(z), lag.max())

        def curvature(weights: Array) -> Array:
            return np.tensordot(
                np.bincount(lag.ravel(), weights.ravel(), len(table)), table.second, 1
            )

        return table.first.T[:, lag], curvature


def durbin_levinson(partial: Any, last: int = 0) -> tuple[Any, Any]:
    """Turn partial autocorrelations into autoregressive coefficients and autocorrelations.

    Any values in (-1, 1) give a stationary process. The autocorrelations run from lag 0 to
    `last` or to the order, whichever is greater.
    """
    order = len(partial)
    if not order:
        return np.zeros(0), np.eye(1, last + 1)[0]
    phi = partial[:1]
    acf = join([np.ones(1), partial[:1]])
    unexplained = 1 - partial[0] * partial[0]
    for k in range(1, order):
        acf = join([acf, (phi * acf[:0:-1]).sum() + partial[k : k + 1] * unexplained])
        phi = join([phi - phi[::-1] * partial[k], partial[k : k + 1]])
        unexplained = unexplained * (1 - partial[k] * partial[k])
    further, recent = [], acf[:0:-1]
    for _ in range(order, last):
        further.append((phi * recent).sum()[None])
        recent = join([further[-1], recent[:-1]])
    return phi, join([acf, *further])


def partials_of_coefficients(phi: Array) -> Array:
    """Undo `durbin_levinson`, from the autoregressive coefficients."""
    partial = np.empty(len(phi))
    for k in reversed(range(len(phi))):
        partial[k] = phi[k]
        phi = (phi[:k] + phi[k] * phi[:k][::-1]) / (1 - phi[k] ** 2)
    return partial


def partials_of_correlations(rho: Array) -> Array:
    """Undo `durbin_levinson`, from the autocorrelations at lags 1 and up."""
    partial, phi = np.empty(len(rho)), np.zeros(0)
    for k in range(len(rho)):
        partial[k] = (rho[k] - phi @ rho[:k][::-1]) / (1 - phi @ rho[:k])
        phi = np.append(phi - partial[k] * phi[::-1], partial[k])
    return partial


def log_volume(z: Array) -> float:
    """Give the log Jacobian from z = atanh(partial autocorrelations) to the autocorrelations.

    The map is triangular: lag k moves with its own partial autocorrelation times the variance
    that the earlier lags leave unexplained.
    """
    return float(np.arange(len(z), 0, -1) @ np.log1p(-(np.tanh(z) ** 2)))


def lag_one_correlation(lags: Lags, visits: Visits, residuals: Array) -> float:
    """Estimate the correlation one step apart, from neighbouring rows at any lags."""
    if not len(visits.later):
        return 0.0
    lag = lags.steps(visits)
    usual = np.sort(lag)[len(lag) // 2]
    if usual == 1:
        return neighbour_correlation(residuals, visits.later[lag == 1])
    # Even lags hide the sign. And with no lag of one, zero is stationary whatever the data.
    size = max(abs(neighbour_correlation(residuals, visits.later[lag == usual])), 0.05)
    sign = neighbour_correlation(residuals, visits.later[lag % 2 == 1])
    return float(np.copysign(size ** (1 / usual), sign))


def serial_starts(first: float, size: int) -> list[Array]:
    """Start from an AR(1) process with this correlation, then from three unlike it."""
    return [np.array([math.atanh(rho)] + [0.0] * (size - 1)) for rho in (first, -first, 0.1, 0.8)]
