"""Takes a level of random effects out of a likelihood, by small matrices for each of its owners.

Before the step the covariance is E, and after it V = E + Z G Z'. For one owner, let C = Z' E^-1 Z.
Then K = (G^-1 + C)^-1 is the covariance of its effects given its data, and with S = I - K C,
P = Z' V^-1 Z is C S. G is never inverted (Chi and Reinsel 1989, equation 3.3).
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.likelihood.routes.route import Slopes, trace_products


class Woodbury:
    """The step for the `effects` whose coordinates lie `at` some place in z."""

    def __init__(self, effects: RandomEffects, z: Array, at: slice, C: Array) -> None:
        self.effects, self.z, self.at, self.C = effects, z[at], at, C
        self.root = effects.root(self.z)
        inner = self.root.T @ np.tensordot(self.root, C.transpose(1, 2, 0), (0, 0))
        pivots, inverse = inverse_roots(inner + np.eye(effects.rank)[..., None])
        self.inverse = np.ascontiguousarray(inverse.transpose(2, 0, 1))
        self.logdet = 2 * float(np.log(pivots).sum())
        # K = half' half.
        half = self.root @ inverse
        self.half = np.ascontiguousarray(half.transpose(2, 0, 1))
        self.K = np.ascontiguousarray(np.einsum("kan,kbn->abn", half, half).transpose(2, 0, 1))

    def add_slopes(
        self, total: Slopes, scores: Array, score: Array, changes: Iterable[tuple[Array, Array]]
    ) -> None:
        """Add to the derivatives that were found with the effects held at their estimates.

        `scores` is Z' V^-1 U for each owner, and `score` is that times F. `changes` has a pair for
        each earlier coordinate: how it moves C, and how it moves Z' E^-1 (the errors times F).
        """
        precision, observed = self.C @ self._shrink, score @ transposed(score)
        add_effect_slopes(total, self.effects, self.dG, self.at, precision, observed, scores)
        self._add_coupling(total, score, changes)

    @cached_property
    def dG(self) -> Array:
        """The derivatives of G."""
        return self.effects.derivatives(self.z)

    @cached_property
    def _shrink(self) -> Array:
        return np.eye(self.C.shape[1]) - self.K @ self.C

    def _add_coupling(
        self, total: Slopes, score: Array, changes: Iterable[tuple[Array, Array]]
    ) -> None:
        """Add what the earlier coordinates do by way of the effects.

        Given a pair (dC, m), the effects move by K m, P by S' dC S, and s by S' m. So log det V
        gains tr(K dC); two such coordinates gain -2 m' K m - tr(K dC K dC); and one with a change
        dG gains tr(dG S' (dC S - 2 m s')).
        """
        shrink, moves, bends = self._shrink, [], []
        for index, (dC, m) in enumerate(changes):
            total.logdet[index] += np.vdot(self.K, dC)

            mixed = np.tensordot(shrink, dC @ shrink - 2 * m @ transposed(score), ((0, 1), (0, 1)))
            total.curvature[index, self.at] = self.dG.reshape(len(self.dG), -1) @ mixed.ravel()
            total.curvature[self.at, index] = total.curvature[index, self.at]

            moves.append(m)
            bends.append(self.K @ dC)
            pulled = self.K @ m
            for other in range(index + 1):
                squeeze = np.vdot(bends[index], transposed(bends[other]))
                total.curvature[index, other] -= 2 * np.vdot(pulled, moves[other]) + squeeze
                total.curvature[other, index] = total.curvature[index, other]


def add_effect_slopes(
    total: Slopes,
    effects: RandomEffects,
    dG: Array,
    at: slice,
    precision: Array,
    observed: Array,
    scores: Array,
) -> None:
    """Add the derivatives in the coordinates of G alone, from each owner's P and s s'.

    A change dG moves log det V by tr(P dG), and U' V^-1 U by -`scores`' dG `scores`. It moves P
    by -P dG P and s = `scores` F by -P dG s, so the Hessian is
    tr(P dG (2 s s' - P) dG) + tr((P - s s') d2G).
    """
    n, q, width = scores.shape
    moments = (scores.reshape(n, -1).T @ scores.reshape(n, -1)).reshape(q, width, q, width)
    total.logdet[at] = dG.reshape(len(dG), q * q) @ precision.sum(0).ravel()
    total.gram[at] = -np.einsum("kij,iajb->kab", dG, moments)
    second = trace_products(precision, 2 * observed - precision, dG[:, None])
    second += effects.curvature((precision - observed).sum(0))
    total.curvature[at, at] = (second + second.T) / 2


def inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Give the diagonals and inverses of the Cholesky factors of a stack along the last axis."""
    # Gaussian elimination across the stack is several times faster than LAPACK on each.
    q, _, n = matrices.shape
    work = np.zeros((q, 2 * q, n))
    work[:, :q] = matrices
    work[np.arange(q), q + np.arange(q)] = 1
    pivots = np.empty((q, n))
    for j in range(q):
        pivots[j] = np.sqrt(work[j, j])
        work[j] /= pivots[j]
        work[j + 1 :] -= work[j, j + 1 : q, None] * work[j]
    return pivots, work[:, q:]
