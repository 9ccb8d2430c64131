"""Kleinbaum's estimator: least squares at the pairwise covariance (Prabhala 1995, section 1.4)."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.cov_struct.unstructured import UnstructuredKernel
from growthmodels.errors import InputError
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.linear import with_errors
from growthmodels.estimation.record import Fit
from growthmodels.likelihood.gaussian import LikelihoodValue
from growthmodels.likelihood.mean.linear import orthonormal_basis
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.matrices import between_matrix, require_classical, within_matrix
from growthmodels.specification.model_data import ModelData


def unstructured_coordinates(covariance: Covariance, matrix: Array) -> Array:
    """Give the z of a working covariance matrix; NaN unless it is positive definite."""
    assert isinstance(covariance.kernel, UnstructuredKernel)
    with np.errstate(all="ignore"):
        return np.concatenate(
            [np.log(matrix.diagonal()) / 2, covariance.kernel.free_of_matrix(matrix)]
        )


def between_of(rows: Rows, B: Array, occasion: Array) -> Array:
    """Recover each subject's row of A from its rows of the product with B."""
    within = B.T[occasion]
    sums = np.einsum("ngk,nk->ng", rows.X.reshape(len(rows), -1, len(B)), within)
    sizes = rows.subjects.sum((within**2).sum(axis=1))
    return rows.subjects.sum(sums) / np.where(sizes > 0, sizes, 1.0)[:, None]


@dataclass(frozen=True, eq=False)
class Kleinbaum:
    """The one-step estimator, for any rows with the model's design."""

    estimator: Estimator
    B: Array
    a_basis: Array

    @classmethod
    def of(cls, model_data: ModelData) -> Kleinbaum:
        """Check that the model has the form Y = A xi B."""
        need = "Kleinbaum's method is for one plain Unstructured() covariance. Use ML."
        require_classical(model_data.spec, need)
        A, B = between_matrix(model_data), within_matrix(model_data)
        a_basis = orthonormal_basis(A.to_numpy(), A.columns, "A")
        return cls(Estimator.of(model_data, model_data.mean), B.to_numpy(), a_basis)

    def fit(self, rows: Rows) -> tuple[Solution, LikelihoodValue]:
        """Estimate."""
        estimator, mean = self.estimator, self.estimator.mean
        visits, none = Visits(estimator.axis, rows.subjects.member, rows.time), np.zeros(0)
        Y = np.where(visits.wide(1.0) > 0, visits.wide(rows.y / mean.transform.sd), np.nan)
        occasion = np.searchsorted(estimator.axis.occasions, rows.time)
        A = between_of(rows, self.B, occasion) @ self.a_basis
        z = unstructured_coordinates(estimator.covariance, pairwise_covariance(Y, A))
        likelihood = estimator.likelihood(rows)
        point = likelihood.at(z) if np.isfinite(z).all() and likelihood.has_full_rank() else None
        if point is None:
            raise InputError(
                "The pairwise covariance is not positive definite, as can happen when few subjects "
                "share a pair of occasions. Use method='newton', which maximises the likelihood."
            )
        return Solution(estimator.covariance, mean, z, none, point.coefficients, point.value), point

    def refit(self, rows: Rows, start: Solution) -> Solution:
        """Estimate again, for a bootstrap or a cross-validation."""
        return self.fit(rows)[0]


def fit_kleinbaum(model_data: ModelData, ddf: str, cov_type: str) -> Fit:
    """Take the one step. It has only large-sample theory, so its default tests are asymptotic."""
    solution, point = Kleinbaum.of(model_data).fit(model_data.rows)
    ddf = "asymptotic" if (ddf, cov_type) == ("satterthwaite", "nonrobust") else ddf
    return with_errors(model_data, solution, point, "Kleinbaum", ddf, cov_type)


def pairwise_covariance(Y: Array, A: Array) -> Array:
    """Pool each covariance over the subjects seen on both occasions; NaN if there are too few."""
    p, seen = Y.shape[1], ~np.isnan(Y)
    covariance = np.full((p, p), np.nan)
    for r, s in itertools.combinations_with_replacement(range(p), 2):
        both = seen[:, r] & seen[:, s]
        pair = Y[:, [r, s]][both]
        coefficients, _, rank, _ = np.linalg.lstsq(A[both], pair, rcond=1e-10)
        residuals = pair - A[both] @ coefficients
        # Where the mean fits an occasion exactly, rounding must not pass for a variance.
        residuals *= (residuals**2).sum(axis=0) > 1e-26 * (pair**2).sum(axis=0)
        if len(pair) > rank:
            covariance[r, s] = covariance[s, r] = (
                residuals[:, 0] @ residuals[:, 1] / (len(pair) - rank)
            )
    return covariance
