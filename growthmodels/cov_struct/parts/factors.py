"""The factors of a correlation. Two rows' correlation is the product of them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import Curvature, Kernel
from growthmodels.cov_struct.parts.visits import Visits


class Factor(NamedTuple):
    """A stack of matrices, with its derivatives in its own coordinates."""

    value: Array
    first: Array
    curvature: Curvature


def product(factors: Sequence[Factor]) -> Factor:
    """Multiply entry by entry. The coordinates are those of each factor in turn."""
    left, *others = factors
    if not others:
        return left
    right = product(others)

    def curvature(weights: Array) -> Array:
        mixed = np.tensordot(left.first * weights, right.first, ((1, 2, 3), (1, 2, 3)))
        own = left.curvature(weights * right.value), right.curvature(weights * left.value)
        return np.block([[own[0], mixed], [mixed.T, own[1]]])

    first = np.concatenate([left.first * right.value, right.first * left.value])
    return Factor(left.value * right.value, first, curvature)


@dataclass(frozen=True, eq=False)
class NuggetKernel(Kernel):
    """One minus the share of the variance that is noise, z^2 / (1 + z^2), between any two rows.

    No noise is then an ordinary stationary point, as a random effect's variance of zero is.
    """

    @property
    def names(self) -> list[str]:
        return ["nugget"]

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

    @staticmethod
    def share(z: Array) -> tuple[Array, Array, Array]:
        """Give the share of noise, with its first two derivatives."""
        rest = 1 / (1 + z**2)
        return z**2 * rest, 2 * z * rest**2, (2 - 6 * z**2) * rest**3

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        return np.full(np.broadcast(s, t).shape, 1 / (1 + z[0] ** 2))

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        _, d_share, d2_share = self.share(z[0])
        first = np.full((1, *np.broadcast(s, t).shape), -d_share)
        return first, lambda weights: np.array([[-d2_share * weights.sum()]])

    def natural(self, z: Array) -> Array:
        return self.share(z)[0]

    def free(self, values: Array) -> Array:
        return np.sqrt(values / (1 - values))

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        return [self.free(np.array([share])) for share in (0.25, 0.03, 0.6)]

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        return [Subspace.point(0 * z)]

    def near_edge(self, z: Array) -> Array:
        # Noise is then over 99% of the variance.
        return np.abs(z) > 10

    def at_edge(self, z: Array) -> Array:
        return z == 0

    def inside(self, z: Array) -> Array:
        return np.where(self.near_edge(z) | self.at_edge(z), 0.6, z)

    def settled(self, z: Array) -> Array:
        return np.where(np.abs(z) < 1e-5, 0.0, z)
