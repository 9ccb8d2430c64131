"""Integrates the smooths' wiggles out, by the step for clusters with all rows as one cluster."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.likelihood.routes.clusters import ClusterProducts
from growthmodels.likelihood.routes.route import CrossProducts, ProductDerivatives


class _OneCluster:
    """Any route's products, whose first `width` columns are the wiggles."""

    def __init__(self, products: CrossProducts, width: int) -> None:
        self.products, self.width = products, width
        self.logdet, self.gram = products.logdet, products.gram

    def by_cluster(self) -> Array:
        return self.gram[None, : self.width]

    def derivatives(self, factor: Array) -> ProductDerivatives:
        return self.products.derivatives(factor)

    def cluster_derivatives(self, factor: Array, own: Array) -> tuple[ProductDerivatives, Array]:
        found = self.derivatives(np.vstack([own[0], factor]))
        return found, found.gram[:, None, : self.width]

    def solved(self, combination: Array, own: Array | None = None) -> Array:
        assert own is not None
        return self.products.solved(np.concatenate([own.ravel(), combination]))


class PenalisedProducts(ClusterProducts):
    """The products of [X, r, dr], from those of [W, X, r, dr] given the wiggles' coefficients."""

    def __init__(self, term: RandomTerm, z: Array, given: CrossProducts) -> None:
        super().__init__(term, z, _OneCluster(given, len(term.effects.columns)))

    def posterior(self, residual: Array, cov_root: Array) -> tuple[Array, Array]:
        """Predict the wiggles' coefficients, and give a root of Vp for them and then the fixed.

        Vp is the covariance of Wahba and of Nychka, whose intervals allow for smoothing's bias.
        """
        (effects,), (half,), c = self.effects, self.step.half, len(cov_root)
        root = np.block([[half.T, -effects[:, :c] @ cov_root], [np.zeros((c, self.q)), cov_root]])
        return effects @ residual, root

    def gram_derivatives(self) -> Array:
        """Differentiate the Gram matrix of [W, X, r, dr], with the smoothness held."""
        found = self.within.derivatives(np.zeros((len(self.within.gram), 1))).gram
        return np.pad(found, [(0, self.size - len(found)), (0, 0), (0, 0)])
