"""Whitens Markov errors: each row, less what the row before predicts, over what is left.

With x the standardised errors and a the correlation with the row before, the innovation is
g x[j] - h x[j-1], where g = (1 - a^2)^-1/2 and h = a g.
"""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.kernel import ChainKernel
from growthmodels.likelihood.routes.noisy import NoisyInnovations
from growthmodels.likelihood.routes.route import SINGULAR, Links


class MarkovInnovations:
    """The whitening operator at one value of the covariance coordinates."""

    def __init__(self, covariance: Covariance, z: Array, links: Links) -> None:
        self.covariance, self.z, self.links = covariance, z, links
        self.kernel = cast(ChainKernel, covariance.kernel)
        self.precision = np.exp(-links.design @ z[covariance.at.variance_function])
        self.logdet = 2 * float(links.totals @ z[covariance.at.variance_function])
        self.own, self.before = self.precision, None
        if links.gap is not None:
            one_group = len(covariance.correlation.groups) == 1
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
    def _derivatives(self) -> tuple[Array, Array, Array, Array]:
        """The first and second derivatives of g, then of h, in the row's kernel coordinate."""
        first, second = self.kernel.gap_derivatives(self.z_rows, self.links.gap)
        first[self.links.starts] = second[self.links.starts] = 0
        square = self.g * self.g
        cube = square * self.g
        dh, d2h = cube * first, cube * (second + 3 * self.a * square * first**2)
        return self.a * dh, first * dh + self.a * d2h, dh, d2h

    def whiten(self, values: Array, coordinate: int | None = None) -> Array:
        """Apply the operator to each column, or apply its derivative in one coordinate."""
        own, before = self.own, self.before
        if coordinate is not None and coordinate < len(self.links.totals):
            member = self.links.design[:, coordinate]
            own, before = -own * member, None if before is None else -before * member[:-1]
        elif coordinate is not None:
            member = self.links.kernel_index == coordinate
            own, before = self._coefficients(
                self._derivatives[0] * member, self._derivatives[2] * member
            )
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

    def derivatives(self, pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Give the gradient of log det, and the Hessian of log det + sum of <whiten A, whiten B>.

        With A and B standardised, row j adds g^2 now + h^2 then - 2 g h both. These are the
        products of A and B in row j, in row j - 1, and across the two. Raising a row's log standard
        deviation by s multiplies each product by exp(-s) for every time that the row is in it.
        """
        at, links, precision = self.covariance.at, self.links, self.precision
        sds = at.variance_function
        gradient, hessian = np.zeros(at.error.stop), np.zeros((at.error.stop,) * 2)
        gradient[sds] = 2 * links.totals
        square = sum(np.einsum("ij,ij->i", a, b) for a, b in pairs) * precision**2
        if links.gap is None:
            hessian[sds, sds] = 4 * (links.design.T * square) @ links.design
            return gradient, hessian
        both = sum(np.einsum("ij,ij->i", a[1:], b[:-1]) for a, b in pairs)
        both = both * precision[1:] * precision[:-1]
        now, then = square[1:], square[:-1]
        g, h = self.g[1:], (self.a * self.g)[1:]
        dg, d2g, dh, d2h = (part[1:] for part in self._derivatives)
        own, before = links.design[1:], links.design[:-1]
        pair = own + before

        squares = self.g**2 * square
        squares[:-1] += h * h * then
        hessian[sds, sds] = 4 * (links.design.T * squares) @ links.design
        hessian[sds, sds] -= 2 * (pair.T * (g * h * both)) @ pair

        # Since g^2 - h^2 = 1, the derivatives of g^2 and h^2 are equal.
        rho = np.arange(at.error.stop)[at.correlation]
        member = (links.kernel_index[1:, None] == rho).astype(float)
        mixed = 2 * pair.T * ((dg * h + g * dh) * both) - 4 * g * dg * (
            own.T * now + before.T * then
        )
        hessian[sds, at.correlation] = mixed @ member
        hessian[at.correlation, sds] = hessian[sds, at.correlation].T

        # The log determinant adds -2 log g for each row.
        second = (dg * dg + g * d2g) * (now + then) - (d2g * h + 2 * dg * dh + g * d2h) * both
        hessian[rho, rho] = 2 * (second - d2g / g + (dg / g) ** 2) @ member
        gradient[rho] = -2 * (dg / g) @ member
        return gradient, hessian


def innovations_of(
    covariance: Covariance, z: Array, links: Links
) -> MarkovInnovations | NoisyInnovations:
    """Give the whitening operator of a covariance that `is_chain`."""
    kind = NoisyInnovations if covariance.correlation.nugget else MarkovInnovations
    return kind(covariance, z, links)
