"""A special case of a covariance, as a part of its coordinates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array


class Subspace(NamedTuple):
    """The points that are reached from `start` along some orthonormal columns."""

    start: Array
    directions: Array

    @classmethod
    def whole(cls, z: Array) -> Subspace:
        """Leave every coordinate free."""
        return cls(z, np.eye(len(z)))

    @classmethod
    def point(cls, z: Array) -> Subspace:
        """Hold every coordinate."""
        return cls(z, np.zeros((len(z), 0)))

    @classmethod
    def joined(cls, parts: list[Subspace]) -> Subspace:
        """Lay several end to end."""
        starts, directions = zip(*parts, strict=True)
        return cls(np.concatenate(starts), linalg.block_diag(*directions))

    @classmethod
    def spanned(cls, z: Array, columns: Array) -> Subspace:
        """Allow the combinations of some orthogonal columns, starting at the one nearest to `z`."""
        directions = columns / np.linalg.norm(columns, axis=0)
        return cls(directions @ (z @ directions), directions)
