"""Whitens Markov errors: each row, less what the row before predicts, over what is left.

With x the standardised errors and a the correlation with the row before, the innovation is
g x[j] - h x[j-1], where g = (1 - a^2)^-1/2 and h = a g.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance, Slots
from growthmodels.cov_struct.parts.kernel import ChainKernel
from growthmodels.likelihood.routes.route import SINGULAR


class Links(NamedTuple):
    """How each row hangs on the one before. Independent errors have no `gap`."""

    sd_index: Array
    # The number of measurements with each standard deviation.
    counts: Array
    starts: Array
    gap: Any
    kernel_index: Any

    @classmethod
    def of(cls, covariance: Covariance, slots: Slots, starts: Array) -> Links:
        """Link sorted rows, of which `starts` begin a subject."""
        sd_index = covariance.sd_index(slots)
        counts = np.bincount(sd_index, minlength=len(covariance.sd_names))
        if not covariance.n_kernel:
            return cls(sd_index, counts, starts, None, None)
        gap = np.diff(slots.position, prepend=0)
        gap[starts] = 1
        return cls(sd_index, counts, starts, gap, covariance.kernel_start(slots.stratum))


class Innovations:
    """The whitening operator at one value of the covariance coordinates."""

    def __init__(self, covariance: Covariance, z: Array, links: Links) -> None:
        self.covariance, self.z, self.links = covariance, z, links
        self.kernel = cast(ChainKernel, covariance.kernel)
        log_sd = covariance.log_sd(z)
        self.precision = np.exp(-log_sd)[links.sd_index]
        self.logdet = 2 * float(links.counts @ log_sd)
        self.own, self.before = self.precision, None
        if links.gap is not None:
            one_group = len(covariance.correlation_groups) == 1
            self.z_rows = z[links.kernel_index[0] if one_group else links.kernel_index]
            self.a = self.kernel.at_gap(self.z_rows, links.gap)
            self.a[links.starts] = 0
            left = (1 - self.a) * (1 + self.a)
            if not left.min() > SINGULAR:
                raise np.linalg.LinAlgError
            self.g = 1 / np.sqrt(left)
            self.logdet += np.log(left).sum()
            self.own, self.before = self._coefficients(self.g, self.a * self.g)

    def _coefficients(self, g: Array, h: Array) -> tuple[Array, Array]:
        return g * self.precision, h[1:] * self.precision[:-1]

    @cached_property
    def _slopes(self) -> tuple[Array, Array, Array, Array]:
        """The first and second derivatives of g, then of h, in the row's kernel coordinate."""
        first, second = self.kernel.slopes(self.z_rows, self.links.gap)
        first[self.links.starts] = second[self.links.starts] = 0
        square = self.g * self.g
        cube = square * self.g
        dh, d2h = cube * first, cube * (second + 3 * self.a * square * first**2)
        return self.a * dh, first * dh + self.a * d2h, dh, d2h

    def whiten(self, values: Array, coordinate: int | None = None) -> Array:
        """Apply the operator to each column, or apply its derivative in one coordinate."""
        own, before = self.own, self.before
        if coordinate is not None and coordinate < len(self.links.counts):
            member = self.links.sd_index == coordinate
            own, before = -own * member, None if before is None else -before * member[:-1]
        elif coordinate is not None:
            member = self.links.kernel_index == coordinate
            own, before = self._coefficients(self._slopes[0] * member, self._slopes[2] * member)
        white = own[:, None] * values
        if before is not None:
            white[1:] -= before[:, None] * values[:-1]
        return white

    def whiten_transposed(self, values: Array) -> Array:
        """Apply the transpose of the operator to each column."""
        result = self.own[:, None] * values
        if self.before is not None:
            result[:-1] -= self.before[:, None] * values[1:]
        return result

    def colour(self, white: Array) -> Array:
        """Undo `whiten`."""
        if self.before is None:
            return white / self.own[:, None]
        return linalg.solve_banded((1, 0), np.array([self.own, np.append(-self.before, 0)]), white)

    def slopes(self, pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Give the gradient of log det, and the Hessian of log det + sum of <whiten A, whiten B>.

        Each term of the sum involves three coordinates at most: the standard deviations of a row
        and of the row before, and their correlation.
        """
        k, links, precision = self.covariance.n_error, self.links, self.precision
        gradient, half = np.zeros(k), np.zeros(k * k)
        gradient[: len(links.counts)] = 2 * links.counts

        def add(first: Array, second: Array, terms: Array) -> None:
            half[:] += np.bincount(first * k + second, terms, k * k)

        square = sum(np.einsum("ij,ij->i", a, b) for a, b in pairs) * precision**2
        if links.gap is None:
            add(links.sd_index, links.sd_index, 2 * square)
            return gradient, 2 * half.reshape(k, k)
        g, h = self.g, self.a * self.g
        dg, d2g, dh, d2h = self._slopes
        add(links.sd_index, links.sd_index, 2 * g * g * square)
        own, before, rho = links.sd_index[1:], links.sd_index[:-1], links.kernel_index[1:]
        g, h, dg, d2g, dh, d2h = (part[1:] for part in (g, h, dg, d2g, dh, d2h))
        now, then = square[1:], square[:-1]
        both = (
            sum(np.einsum("ij,ij->i", a[1:], b[:-1]) for a, b in pairs)
            * precision[1:]
            * precision[:-1]
        )
        # The term is g^2 now + h^2 then - 2 g h both, and g^2 - h^2 = 1.
        cross, d_cross = g * h * both, (dg * h + g * dh) * both
        add(own, own, -cross)
        add(before, before, 2 * h * h * then - cross)
        add(own, before, -2 * cross)
        add(own, rho, 2 * d_cross - 4 * g * dg * now)
        add(before, rho, 2 * d_cross - 4 * g * dg * then)
        bend = (dg * dg + g * d2g) * (now + then) - (d2g * h + 2 * dg * dh + g * d2h) * both
        add(rho, rho, bend - d2g / g + (dg / g) ** 2)
        gradient -= 2 * np.bincount(rho, dg / g, k)
        return gradient, half.reshape(k, k) + half.reshape(k, k).T
