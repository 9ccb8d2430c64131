"""Whitens Markov errors that are seen through noise, in time linear in the rows.

Take the standardised errors x, the correlation a of each row's signal with the one before, and the
share v of noise. Then u[j] = x[j] - a x[j-1] has a tridiagonal covariance M, with 1 - a^2 (1 - 2 v)
on the diagonal and -v a beside it. Factoring M is the Kalman filter, and LAPACK does it for all
series at once, since a = 0 where a series begins.
"""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg import lapack

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.factors import NuggetKernel
from growthmodels.cov_struct.parts.kernel import ChainKernel
from growthmodels.likelihood.routes.route import SINGULAR, Links


class _Change(NamedTuple):
    """A derivative of a, and of M's diagonal and the entries that link each row to the last."""

    a: Array
    diagonal: Array
    link: Array

    def times(self, values: Array) -> Array:
        """Multiply columns by this derivative of M."""
        result = self.diagonal * values
        result[..., 1:] += self.link[1:] * values[..., :-1]
        result[..., :-1] += self.link[1:] * values[..., 1:]
        return result


def _recurrence(factor: Array, values: Array, backward: bool = False) -> Array:
    """Solve r[j] + factor[j] r[j-1] = values[j], or its transpose, for each row of values."""
    bands = np.zeros((len(factor), 2))
    bands[:-1, 1] = factor[1:]
    return lapack.dtbtrs(bands.T, values.T, uplo="L", trans="T" if backward else "N", diag="U")[0].T


def _lagged(values: Array) -> Array:
    """Move each series on by one row."""
    return np.concatenate([values[..., :1], values[..., :-1]], axis=-1)


class NoisyInnovations:
    """The operations of `MarkovInnovations`. Inside, columns are kept as rows, for LAPACK."""

    def __init__(self, covariance: Covariance, z: Array, links: Links) -> None:
        self.covariance, self.links = covariance, links
        self.kernel = cast(ChainKernel, covariance.kernel)
        log_sd = z[covariance.at.variance_function]
        one_group = len(covariance.correlation.groups) == 1
        self.precision = np.exp(-links.design @ log_sd)
        index = links.kernel_index[0] if one_group else links.kernel_index
        self.z_rho, self.noise = z[index], NuggetKernel.share(z[index + 1])
        self.a = self.kernel.at_gap(self.z_rho, links.gap)
        self.a[links.starts] = 0
        v = self.noise[0]
        diagonal, link = (1 - self.a) * (1 + self.a) + 2 * v * self.a**2, -v * self.a
        # M = L diag(pivots) L', where L has ones on its diagonal and the gains below.
        self.pivots, gains, failed = lapack.dpttrf(diagonal, link[1:] if len(link) > 1 else link)
        if failed or not self.pivots.min() > SINGULAR:
            raise np.linalg.LinAlgError
        self.gains = np.append(0.0, gains)[: len(link)]
        self.sd = np.sqrt(self.pivots)
        self.own = self.precision / self.sd
        self.logdet = 2 * float(links.totals @ log_sd) + np.log(self.pivots).sum()
        self._latest: tuple[Array, Array, Array] | None = None

    def _differenced(self, x: Array) -> Array:
        return x - self.a * _lagged(x)

    def _undifferenced(self, values: Array) -> Array:
        """Apply the transpose of `_differenced`."""
        result = values.copy()
        result[..., :-1] -= self.a[1:] * values[..., 1:]
        return result

    def _white(self, u: Array) -> Array:
        return _recurrence(self.gains, u) / self.sd

    def _standard(self, values: Array) -> Array:
        return np.multiply(values.T, self.precision, order="C")

    def _solution(self, values: Array) -> tuple[Array, Array]:
        """Give x and M^-1 u. The same columns are asked for once in each coordinate."""
        if self._latest is None or self._latest[0] is not values:
            x = self._standard(values)
            white = self._white(self._differenced(x))
            self._latest = values, x, _recurrence(self.gains, white / self.sd, backward=True)
        return self._latest[1:]

    @cached_property
    def _changes(self) -> dict[tuple[int, ...], _Change]:
        """The first and second derivatives in a row's correlation (0) and in its nugget (1)."""
        da, d2a = self.kernel.gap_derivatives(self.z_rho, self.links.gap)
        da[self.links.starts] = d2a[self.links.starts] = 0
        a, (v, dv, d2v), none = self.a, self.noise, np.zeros(len(da))
        return {
            (0,): _Change(da, (4 * v - 2) * a * da, -v * da),
            (1,): _Change(none, 2 * dv * a**2, -dv * a),
            (0, 0): _Change(d2a, (4 * v - 2) * (da**2 + a * d2a), -v * d2a),
            (0, 1): _Change(none, 4 * dv * a * da, -dv * da),
            (1, 1): _Change(none, 2 * d2v * a**2, -d2v * a),
        }

    def _moved(self, x: Array, solved: Array, coordinate: int, share: float) -> Array:
        """Give du - share * dM M^-1 u."""
        at = self.covariance.at.correlation
        if coordinate < at.start:
            return -self._differenced(self.links.design[:, coordinate] * x)
        which = (coordinate - at.start) % 2
        change = self._changes[which,]
        moved = -share * change.times(solved)
        if which == 0:
            moved -= change.a * _lagged(x)
        if at.stop - at.start == 2:
            return moved
        return moved * (self.links.kernel_index == coordinate - which)

    def whiten(self, values: Array, coordinate: int | None = None) -> Array:
        """Apply the operator W to each column, or a stand-in S for its derivative.

        S' W + W' S is the derivative of W' W, which is all that the route needs.
        """
        if not values.shape[1]:
            return values
        if coordinate is None:
            return self._white(self._differenced(self._standard(values))).T
        return self._white(self._moved(*self._solution(values), coordinate, 0.5)).T

    def whiten_transposed(self, values: Array) -> Array:
        """Apply the transpose of the operator to each column."""
        solved = _recurrence(self.gains, values.T / self.sd, backward=True)
        return (self._undifferenced(solved) * self.precision).T

    def colour(self, white: Array) -> Array:
        """Undo `whiten`."""
        scaled = white.T * self.sd
        return (_recurrence(-self.a, scaled + self.gains * _lagged(scaled)) / self.precision).T

    def derivatives(self, pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Give the gradient of log det, and the Hessian of log det + sum of <whiten A, whiten B>.

        Each sum is u' M^-1 u for a symmetric product. With s = M^-1 u and r = du - dM s, its
        second derivative is 2 r' M^-1 r + 2 s' d2u - s' d2M s.
        """
        at, design = self.covariance.at, self.links.design
        sds = at.variance_function
        rho = np.arange(at.correlation.start, at.correlation.stop, 2)
        member = (self.links.kernel_index[:, None] == rho).astype(float)
        gradient, hessian = np.zeros(at.error.stop), np.zeros((at.error.stop,) * 2)
        gradient[sds] = 2 * self.links.totals
        first, second = self._log_pivot_derivatives()
        for left, right in pairs:
            (x, s), moves = self._solution(left), self._white_moves(left)
            t, others = (
                (s, moves)
                if right is left
                else (self._solution(right)[1], self._white_moves(right))
            )
            hessian += moves @ others.T + others @ moves.T
            hessian[sds, sds] += 2 * (design.T * (x * self._undifferenced(t)).sum(0)) @ design
            carried = (_lagged(x) * t).sum(0)
            mixed = 2 * (_lagged(design.T) * (self._changes[0,].a * carried)) @ member
            hessian[sds, rho] += mixed
            hessian[rho, sds] += mixed.T
            own, linked = (s * t).sum(0), (s * _lagged(t) + t * _lagged(s)).sum(0)
            for pair in second:
                change = self._changes[pair]
                second[pair] -= (
                    2 * change.a * carried + change.diagonal * own + change.link * linked
                )
        for p, terms in enumerate(first):
            gradient[rho + p] = terms @ member
        for (p, q), terms in second.items():
            hessian[rho + p, rho + q] += terms @ member
            hessian[rho + q, rho + p] = hessian[rho + p, rho + q]
        return gradient, hessian

    def _white_moves(self, values: Array) -> Array:
        """Give the whitened r of each coordinate, flattened."""
        x, solved = self._solution(values)
        coordinates = range(self.covariance.at.error.stop)
        return np.array([self._white(self._moved(x, solved, k, 1.0)).ravel() for k in coordinates])

    def _log_pivot_derivatives(self) -> tuple[Array, dict[tuple[int, int], Array]]:
        """Differentiate each row's log pivot once and twice.

        A pivot is the diagonal minus link^2 / (the pivot before), so each of its derivatives
        follows the one before it, times the square of the gain.
        """
        gains, before, carry = self.gains, _lagged(self.pivots), -(self.gains**2)

        def direct(key: tuple[int, ...]) -> Array:
            return self._changes[key].diagonal - 2 * gains * self._changes[key].link

        first = _recurrence(carry, np.array([direct((0,)), direct((1,))]))
        moves = [self._changes[p,].link - gains * _lagged(first[p]) for p in (0, 1)]
        pairs = list(itertools.combinations_with_replacement((0, 1), 2))
        sources = np.array([direct((p, q)) - 2 * moves[p] * moves[q] / before for p, q in pairs])
        first, second = first / self.pivots, _recurrence(carry, sources) / self.pivots
        return first, {
            (p, q): row - first[p] * first[q] for (p, q), row in zip(pairs, second, strict=True)
        }
