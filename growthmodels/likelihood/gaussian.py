"""The normal likelihood of every model in the library, by ML or REML.

Its parameters are the linear coefficients, which are profiled out; the covariance coordinates z;
and psi, on which the response depends nonlinearly: Box-Cox exponents or a curve's parameters.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from growthmodels.arrays import Array, eigen, inverse_cholesky, solve
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.columns import Columns, bands, beside, picked
from growthmodels.likelihood.crossed.route import CrossedProducts
from growthmodels.likelihood.penalised import PenalisedProducts
from growthmodels.likelihood.routes.route import CrossProducts, Route
from growthmodels.likelihood.routes.routing import choose_route
from growthmodels.likelihood.rows import Rows

_LOG_TAU = math.log(2 * math.pi)


class Response(Protocol):
    """The working response r(psi), which is normal about the linear columns."""

    size: int
    # The log Jacobian from the data to r is linear in psi.
    log_jacobian: float
    jacobian_derivative: Array

    def columns(self, psi: Array) -> Array:
        """Give r beside its derivatives."""

    def curvature(self, psi: Array, weights: Array) -> Array:
        """Give the Hessian of a weighted sum of r."""


class Likelihood:
    """The log-likelihood of some rows, as a function of x = (z, psi)."""

    def __init__(
        self,
        covariance: Covariance,
        rows: Rows,
        X: Columns,
        response: Response,
        route: Route | None = None,
    ) -> None:
        self.covariance, self.rows, self.response = covariance, rows, response
        self.route = route or choose_route(covariance, rows)
        # `_X` has the columns whose coefficients are not penalised.
        self._all = self._X = X if rows.root_weight is None else rows.weighted(X[:])
        if covariance.smooths:
            self._X = picked(self._all, covariance.smooths.fixed)
        self.constant = response.log_jacobian - len(rows) * _LOG_TAU / 2
        if rows.root_weight is not None:
            self.constant += np.log(rows.root_weight).sum()

    @property
    def X(self) -> Array:
        """The weighted linear columns."""
        return self._all[:]

    @cached_property
    def _gram(self) -> Array:
        built = (self._X[band] for band in bands(self._X))
        return np.asarray(sum(X.T @ X for X in built))

    def has_full_rank(self) -> bool:
        """Tell whether these rows determine every linear coefficient."""
        spectrum = np.linalg.eigvalsh(self._gram)
        return bool(not len(spectrum) or spectrum[0] > 1e-12 * spectrum[-1])

    def least_squares(self, psi: Array) -> tuple[Array, Array]:
        """Give the least-squares coefficients, and the weighted residuals beside their derivatives.

        Working with residuals keeps a large mean from drowning the noise in the Gram matrix.
        """
        return self._project(psi) if self.response.size else self._projected_once

    def _project(self, psi: Array) -> tuple[Array, Array]:
        columns = self.rows.weighted(self.response.columns(psi))
        if not self._X.shape[1]:
            return np.zeros(0), columns
        X, columns = self._X, np.array(columns)
        y = columns[:, 0]
        coefficients = solve(self._gram, np.asarray(sum(y[band] @ X[band] for band in bands(X))))
        for band in bands(X):
            y[band] -= X[band] @ coefficients
        return coefficients, columns

    # With no psi the response is the same at every point, and is prepared only once.
    @cached_property
    def _projected_once(self) -> tuple[Array, Array]:
        return self._project(np.zeros(0))

    def _load(self, psi: Array) -> tuple[Array, Any]:
        coefficients, columns = self.least_squares(psi)
        every = beside(self._X, columns)
        if smooths := self.covariance.smooths:
            every = beside(picked(self._all, smooths.columns), every)
        return coefficients, self.route.load(every, compress=not self.response.size)

    def _value(self, x: Array, reml: bool, held: Array | None) -> LikelihoodValue:
        z, psi = x[: self.covariance.size], x[self.covariance.size :]
        offset, loaded = self._load(psi) if len(psi) else self._loaded_once
        if (term := self.covariance.smooth_term) is None:
            return LikelihoodValue(self, x, self.route.products(z, loaded), offset, reml, held)
        products = PenalisedProducts(term, z, self.route.products(z[: term.at.start], loaded))
        return PenalisedValue(self, x, products, offset, reml)

    @cached_property
    def _loaded_once(self) -> tuple[Array, Any]:
        return self._load(np.zeros(0))

    def at(
        self, x: Array, reml: bool = False, coefficients: Array | None = None
    ) -> LikelihoodValue | None:
        """Evaluate, with the coefficients held or profiled out; None where it is undefined."""
        with np.errstate(all="ignore"):
            try:
                point = self._value(x, reml, coefficients)
            except np.linalg.LinAlgError:
                return None
        # Near a singular covariance, rounding can turn the sum of squares far below zero.
        return point if math.isfinite(point.value) and point.rss > -1 else None


class LikelihoodValue:
    """The likelihood at one x. Derivatives are found when first asked for."""

    def __init__(
        self,
        likelihood: Likelihood,
        x: Array,
        products: CrossProducts,
        offset: Array,
        reml: bool,
        held: Array | None,
    ) -> None:
        self.likelihood, self.x, self.products, self.reml = likelihood, x, products, reml
        self.profiled, self._offset = held is None, offset
        gram, c = products.gram, len(offset)
        # cov = cov_root cov_root' is the covariance of the coefficients.
        self.cov_root = self._root = inverse_cholesky(gram[:c, :c]).T
        shift = self.cov_root @ (gram[c, :c] @ self.cov_root) if held is None else held - offset
        self.coefficients = offset + shift
        # The combination of the columns [X, r, dr] that is the residual.
        self.residual = np.zeros(len(gram))
        self.residual[:c], self.residual[c] = -shift, 1
        self.rss = float(self.residual @ gram @ self.residual)
        self.logdet = products.logdet
        if reml:
            self.logdet -= 2 * np.log(self._root.diagonal()).sum() + c * _LOG_TAU
        self.value = float(likelihood.constant - (self.logdet + self.rss) / 2)
        if likelihood.response.size:
            self.value += float(
                likelihood.response.jacobian_derivative @ x[likelihood.covariance.size :]
            )

    @cached_property
    def rough(self) -> LikelihoodValue | None:
        """The same point with an approximate Hessian, if the exact one is far dearer."""
        products = self.products.rough() if isinstance(self.products, CrossedProducts) else None
        if products is None:
            return None
        held = None if self.profiled else self.coefficients
        return LikelihoodValue(self.likelihood, self.x, products, self._offset, self.reml, held)

    @cached_property
    def _expansion(self) -> tuple[Array, Array, Array]:
        gram, u, c = self.products.gram, self.residual, len(self._offset)
        k, response = self.likelihood.covariance.size, self.likelihood.response
        factor = u[:, None]
        if self.reml:
            factor = np.zeros((len(u), 1 + c))
            factor[:, 0], factor[:c, 1:] = u, self._root
        with np.errstate(all="ignore"):
            derivatives = self.products.derivatives(factor)
        # A coefficient moves the residual against its column of X, and psi along its own of dr.
        size, z = c + k + response.size, slice(c, c + k)
        overlap, by_z = gram @ u, derivatives.gram @ u
        gradient, information = np.empty(size), np.empty((size, size))
        gradient[:c], gradient[z] = overlap[:c], (derivatives.logdet + by_z @ u) * -0.5
        information[:c, :c], information[z, z] = gram[:c, :c], derivatives.curvature * 0.5
        information[z, :c] = -by_z[:, :c]
        information[:c, z] = information[z, :c].T
        if self.reml:
            relative = self._root.T @ derivatives.gram[:, :c, :c] @ self._root
            gradient[z] -= relative.trace(axis1=1, axis2=2) / 2
            information[z, z] -= relative.reshape(k, c * c) @ relative.reshape(k, c * c).T / 2
        if response.size:
            psi, dr = slice(c + k, None), slice(c + 1, None)
            weights = self.likelihood.rows.weighted(self.products.solved(u))
            gradient[psi] = response.jacobian_derivative - overlap[dr]
            information[psi, :c], information[psi, z] = -gram[dr, :c], by_z[:, dr].T
            information[: c + k, psi] = information[psi, : c + k].T
            information[psi, psi] = gram[dr, dr] + response.curvature(self.x[k:], weights)
        return gradient, information, derivatives.gram

    @property
    def joint_gradient(self) -> Array:
        """The gradient in the coefficients and x."""
        return self._expansion[0]

    @property
    def joint_information(self) -> Array:
        """The observed information of the coefficients and x."""
        return self._expansion[1]

    @property
    def gram_derivatives(self) -> Array:
        """The derivatives of the Gram matrix of [X, r, dr] in z."""
        return self._expansion[2]

    @property
    def relative_derivatives(self) -> Array:
        """The derivatives of X' V^-1 X in z, for coefficients rescaled to covariance I."""
        c = len(self._offset)
        return self._root.T @ self.gram_derivatives[:, :c, :c] @ self._root

    @property
    def gradient(self) -> Array:
        """The gradient in x."""
        return self.joint_gradient[len(self._offset) :]

    @cached_property
    def hessian(self) -> Array:
        """The Hessian in x, allowing for profiled coefficients."""
        c, joint = len(self._offset), self.joint_information
        if not self.profiled:
            return -joint[c:, c:]
        coupling = joint[c:, :c] @ self._root
        return coupling @ coupling.T - joint[c:, c:]

    @cached_property
    def least_curvature(self) -> float:
        """The curvature in the flattest direction of z."""
        k = self.likelihood.covariance.size
        return float(eigen(-self.hessian[:k, :k])[0][0]) if k else np.inf


class PenalisedValue(LikelihoodValue):
    """The same with smooths, whose wiggles are integrated out.

    The coefficients and their covariance take in the wiggles'. The joint derivatives do not.
    """

    products: PenalisedProducts

    def __init__(
        self,
        likelihood: Likelihood,
        x: Array,
        products: PenalisedProducts,
        offset: Array,
        reml: bool,
    ) -> None:
        super().__init__(likelihood, x, products, offset, reml, None)
        smooths = likelihood.covariance.smooths
        assert smooths
        order = np.argsort(np.concatenate([smooths.columns, smooths.fixed]))
        wiggles, self._whole = products.posterior(self.residual, self._root)
        self.coefficients = np.concatenate([wiggles, self.coefficients])[order]
        self.cov_root = self._whole[order]

    @property
    def relative_derivatives(self) -> Array:
        c = len(self._whole)
        return self._whole.T @ self.products.gram_derivatives()[:, :c, :c] @ self._whole
