"""Takes a random term out of a likelihood, by small matrices for each of its groups.

Before the step the covariance is E, and after it V = E + Z G Z'. For one group, let C = Z' E^-1 Z.
Then K = (G^-1 + C)^-1 is the covariance of its effects given its data, and with S = I - K C,
P = Z' V^-1 Z is C S. G is never inverted (Chi and Reinsel 1989, equation 3.3).
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.likelihood.routes.route import ProductDerivatives, trace_products
from growthmodels.likelihood.stacks import (
    inverse_roots,
    mixed_by,
    outer,
    product,
    subjects_first,
    subjects_last,
)


class Woodbury:
    """The step for the `effects` whose coordinates lie `at` some place in z.

    Public matrices have the groups first. Private ones have them last, which is faster.
    """

    def __init__(self, effects: RandomEffects, z: Array, at: slice, C: Array) -> None:
        self.effects, self.z, self.at, self.C = effects, z[at], at, C
        self.root, self._C = effects.root(self.z), subjects_last(C)
        inner = self.root.T @ mixed_by(self.root.T, self._C) + np.eye(effects.rank)[..., None]
        self._inverse = inverse_roots(inner)
        self.logdet = -2 * float(np.log(self._inverse.diagonal()).sum())
        self._half = mixed_by(self.root, self._inverse)
        self._K = outer(self._half, self._half)

    @property
    def K(self) -> Array:
        """The covariance of each group's effects, given its data."""
        return subjects_first(self._K)

    @property
    def half(self) -> Array:
        """A root of that: K = half' half."""
        return self._half.transpose(2, 1, 0)

    @property
    def gains(self) -> Array:
        """The matrices that turn Z' E^-1 U into spherical effects, which `root` then scales."""
        return subjects_first(outer(self._inverse, self._half))

    def add_derivatives(
        self,
        total: ProductDerivatives,
        scores: Array,
        score: Array,
        changes: Iterable[tuple[Array, Array]],
    ) -> None:
        """Add to the derivatives that were found with the effects held at their estimates.

        `scores` is Z' V^-1 U for each group, and `score` is that times F. `changes` has a pair for
        each earlier coordinate: how it moves C, and how it moves Z' E^-1 (the errors times F).
        """
        score = subjects_last(score)
        precision, observed = map(
            subjects_first, (product(self._C, self._shrink), outer(score, score))
        )
        add_effect_derivatives(total, self.effects, self.dG, self.at, precision, observed, scores)
        self._add_coupling(total, score, changes)

    @cached_property
    def dG(self) -> Array:
        """The derivatives of G."""
        return self.effects.derivatives(self.z)

    @cached_property
    def _shrink(self) -> Array:
        return np.eye(len(self._C))[..., None] - product(self._K, self._C)

    def _add_coupling(
        self, total: ProductDerivatives, score: Array, changes: Iterable[tuple[Array, Array]]
    ) -> None:
        """Add what the earlier coordinates do by way of the effects.

        Given a pair (dC, m), the effects move by K m, P by S' dC S, and s by S' m. So log det V
        gains tr(K dC); two such coordinates gain -2 m' K m - tr(K dC K dC); and one with a change
        dG gains tr(dG S' (dC S - 2 m s')).
        """
        shrink, moves, KdC = self._shrink, [], []
        for index, pair in enumerate(changes):
            dC, m = map(subjects_last, pair)
            total.logdet[index] += np.vdot(self._K, dC)

            mixed = np.einsum("ijn,ikn->jk", shrink, product(dC, shrink) - 2 * outer(m, score))
            total.curvature[index, self.at] = self.dG.reshape(len(self.dG), -1) @ mixed.ravel()
            total.curvature[self.at, index] = total.curvature[index, self.at]

            moves.append(m)
            KdC.append(product(self._K, dC))
            Km = product(self._K, m)
            for other in range(index + 1):
                trace = np.vdot(KdC[index], KdC[other].swapaxes(0, 1))
                total.curvature[index, other] -= 2 * np.vdot(Km, moves[other]) + trace
                total.curvature[other, index] = total.curvature[index, other]


def add_effect_derivatives(
    total: ProductDerivatives,
    effects: RandomEffects,
    dG: Array,
    at: slice,
    precision: Array,
    observed: Array,
    scores: Array,
) -> None:
    """Add the derivatives in the coordinates of G alone, from each group's P and s s'.

    A change dG moves log det V by tr(P dG), and U' V^-1 U by -`scores`' dG `scores`. It moves P
    by -P dG P and s = `scores` F by -P dG s, so the Hessian is
    tr(P dG (2 s s' - P) dG) + tr((P - s s') d2G).
    """
    n, q, width = scores.shape
    products = (scores.reshape(n, -1).T @ scores.reshape(n, -1)).reshape(q, width, q, width)
    total.logdet[at] = dG.reshape(len(dG), q * q) @ precision.sum(0).ravel()
    total.gram[at] = -np.einsum("kij,iajb->kab", dG, products)
    second = trace_products(precision, 2 * observed - precision, dG[:, None])
    second += effects.curvature((precision - observed).sum(0))
    total.curvature[at, at] = (second + second.T) / 2
