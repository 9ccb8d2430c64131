"""The likelihood of a mixture, and its exact derivatives by Louis's (1982) identity.

A subject enters through the Gram matrix of its [X y] under V^-1. The routes give that, and its
derivatives, if each subject is taken for a cluster of its own.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.likelihood.routes.dense import DenseProducts
from growthmodels.likelihood.routes.route import Leading, SubjectProducts, SubjectRoute
from growthmodels.likelihood.routes.routing import dense_route, subject_route
from growthmodels.likelihood.rows import Rows
from growthmodels.mixture.coordinates import Coordinates


def normalised(logs: Array) -> tuple[Array, Array]:
    """Turn log weights by class and subject into probabilities, and give the log of their sum."""
    top = logs.max(axis=-2, keepdims=True)
    weights = np.exp(logs - top)
    total = weights.sum(axis=-2, keepdims=True)
    weights /= total
    return weights, (top + np.log(total))[..., 0, :]


def log_priors(logits: Array, W: Array) -> Array:
    """Give the log probability of each class, with a column for each row of W."""
    linear = logits @ W.T
    return linear - normalised(linear)[1][..., None, :]


class Subjects:
    """The rows of a mixture, in working units. The response is taken about its least squares."""

    def __init__(self, coordinates: Coordinates, rows: Rows, membership: Array) -> None:
        self.rows, self.W = rows, membership @ coordinates.logit_basis
        X = rows.weighted(rows.X) @ coordinates.mean.basis
        y = rows.weighted(rows.y) / coordinates.scale
        self.origin = y @ X / len(y)
        self.columns = np.column_stack([X, y - X @ self.origin])
        self.constant = -len(y) * (math.log(coordinates.scale) + math.log(2 * math.pi) / 2)
        if rows.root_weight is not None:
            self.constant += np.log(rows.root_weight).sum()
        self._covariance = coordinates.covariance

    def __len__(self) -> int:
        return len(self.W)

    def _loaded(self, route: SubjectRoute[Any]) -> tuple[SubjectRoute[Any], Any]:
        leading = Leading(self.columns.shape[1], self.rows.subjects.member)
        return route, route.load(self.columns, False, leading)

    @cached_property
    def _fastest(self) -> tuple[SubjectRoute[Any], Any]:
        return self._loaded(subject_route(self._covariance, self.rows, False))

    @cached_property
    def _dense(self) -> tuple[SubjectRoute[Any], Any]:
        return self._loaded(dense_route(self._covariance, self.rows))

    def products(self, z: Array, by_subject: bool = False) -> SubjectProducts:
        """Evaluate a route. Only the dense one keeps the determinants apart `by_subject`."""
        route, loaded = self._dense if by_subject else self._fastest
        return route.products(z, loaded)

    def residuals(self, coefficients: Array) -> Array:
        """Give the combinations of the columns that are some curves' residuals."""
        ones = np.ones((*coefficients.shape[:-1], 1))
        return np.concatenate([self.origin - coefficients, ones], axis=-1)

    def at(self, coordinates: Coordinates, x: Array) -> MixtureValue | None:
        """Evaluate the log-likelihood; None where it is undefined."""
        with np.errstate(all="ignore"):
            try:
                point = MixtureValue(self, coordinates, x)
            except np.linalg.LinAlgError:
                return None
        return point if math.isfinite(point.value) and point.squares.min() > -1e-3 else None


class _Moved(NamedTuple):
    """Derivatives in one covariance's coordinates."""

    gram: Array
    # For each coordinate, and each subject if the classes' determinants differ.
    logdet: Array
    curvature: Array


class MixtureValue:
    """The log-likelihood at one x. `posterior` and `prior` have a row for each class."""

    def __init__(self, subjects: Subjects, coordinates: Coordinates, x: Array) -> None:
        self.subjects, self.coordinates, self.x = subjects, coordinates, x
        self.parts = parts = coordinates.split(x)
        self._is_shared = not coordinates.vary
        self._u = subjects.residuals(parts.coefficients)
        if self._is_shared:
            self._products = [subjects.products(parts.z[0])]
            self._grams = [self._products[0].by_cluster()] * coordinates.count
            logdets: Any = self._products[0].logdet / len(subjects)
        else:
            self._products = [subjects.products(z, by_subject=True) for z in parts.z]
            self._grams = [products.by_cluster() for products in self._products]
            logdets = np.array([self._dense(g).logdets() for g in range(coordinates.count)])
        self._overlaps = np.array(
            [_times(*pair) for pair in zip(self._grams, self._u, strict=True)]
        )
        self.squares = (self._overlaps @ self._u[:, :, None])[..., 0]
        logs = log_priors(parts.logits, subjects.W)
        self.prior = np.exp(logs)
        self.posterior, self.by_subject = normalised(logs - (self.squares + logdets) / 2)
        self.value = float(subjects.constant + self.by_subject.sum())

    def _dense(self, g: int) -> DenseProducts:
        products = self._products[g]
        assert isinstance(products, DenseProducts)
        return products

    def _moved(self) -> list[_Moved]:
        """Differentiate each covariance, with the posterior held."""
        n = len(self.subjects)
        factors = np.sqrt(self.posterior.T)[:, None] * self._u.T
        if self._is_shared:
            none = np.zeros((0, len(self._u)))
            total, gram = self._products[0].cluster_derivatives(none, factors)
            return [_Moved(gram, total.logdet[:, None] / n, total.curvature)]
        moved = []
        for g, weights in enumerate(self.posterior):
            products = self._dense(g).weighted(weights)
            total, gram = products.cluster_derivatives(np.zeros((0, 1)), factors[..., [g]])
            moved.append(_Moved(gram, products.logdet_derivatives(), total.curvature))
        return moved

    @cached_property
    def _expansion(self) -> tuple[Array, Array]:
        """Add the spread of the classes' scores to the Hessian that known classes would give."""
        at, W, size = self.coordinates.places, self.subjects.W, self.coordinates.size
        mean, hessian = np.zeros((size, len(W))), np.zeros((size, size))
        with np.errstate(all="ignore"):
            each = self._moved()
        for moved, z in zip(each, at.z, strict=False):
            hessian[z[:, None], z] -= moved.curvature / 2
        c, k = at.coefficients.shape[1], at.z.shape[1]
        for g, (p, u, gram) in enumerate(zip(self.posterior, self._u, self._grams, strict=True)):
            moved = each[0 if self._is_shared else g]
            by_z = _times(moved.gram, u)
            scores = [self._overlaps[g, :, :c].T, (by_z @ u + moved.logdet) / -2]
            # The part of a logit's score that all classes have adds nothing to the spread.
            score = np.concatenate([*scores, W.T] if g else scores)
            own = np.concatenate([at.coefficients[g], at.z[g], *at.logits[g - 1 : g]])
            weighted = score * p
            mean[own] += weighted
            block, coupling = weighted @ score.T, (p @ by_z)[:, :c]
            block[:c, :c] -= (p @ gram.reshape(len(p), -1)).reshape(c + 1, c + 1)[:c, :c]
            block[c : c + k, :c] += coupling
            block[:c, c : c + k] += coupling.T
            hessian[own[:, None], own] += block
        hessian -= mean @ mean.T
        gradient, logits = mean.sum(axis=1), at.logits.ravel()
        expected = (self.prior[1:, None] * W.T).reshape(len(logits), len(W))
        gradient[logits] -= expected.sum(axis=1)
        hessian[logits[:, None], logits] += expected @ expected.T
        for own, prior in zip(at.logits, self.prior[1:], strict=True):
            hessian[own[:, None], own] -= (prior * W.T) @ W
        return gradient, hessian

    @property
    def gradient(self) -> Array:
        """The first derivatives in x."""
        return self._expansion[0]

    @property
    def hessian(self) -> Array:
        """The second derivatives in x."""
        return self._expansion[1]


def _times(stack: Array, vector: Array) -> Array:
    """Multiply many small matrices by a vector, in one call of BLAS."""
    return (stack.reshape(-1, len(vector)) @ vector).reshape(stack.shape[:-1])
