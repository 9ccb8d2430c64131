"""Kleinbaum's estimator: generalised least squares at the pairwise covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import Unstructured
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.cov_struct.unstructured import UnstructuredKernel
from growthmodels.errors import InputError
from growthmodels.fitted.specification import BETWEEN, WITHIN, Specification
from growthmodels.likelihood.gaussian import Point
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.search.estimation import Estimator
from growthmodels.likelihood.search.kleinbaum import pairwise_covariance
from growthmodels.likelihood.solution import Solution
from growthmodels.models.linear_model import LinearModel


def require_classical(spec: Specification, need: str) -> None:
    """Refuse all but the model of the textbooks, with one unstructured covariance."""
    extras = {
        repr(spec.structure): spec.structure != Unstructured(),
        "random effects": spec.covariance.effects is not None,
        "weights": spec.design.weights is not None,
        "Box-Cox": spec.options["boxcox"] is not None,
        "dropped cells": len(spec.names) < spec.kept(BETWEEN).sum() * spec.kept(WITHIN).sum(),
    }
    found = [name for name, present in extras.items() if present]
    if found:
        raise InputError(f"This fit has {' and '.join(found)}, but {need}")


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
    def of(cls, model: LinearModel) -> Kleinbaum:
        """Check that the model has the form Y = A xi B."""
        require_classical(
            model._spec, "Kleinbaum's method is for one plain Unstructured() covariance. Use ML."
        )
        return cls(model._estimator(model._mean), model.B.to_numpy(), model._bases()[0])

    def fit(self, rows: Rows) -> tuple[Solution, Point]:
        """Estimate."""
        estimator, mean = self.estimator, self.estimator.mean
        visits, none = Visits(estimator.axis, rows.subjects.member, rows.time), np.zeros(0)
        Y = np.where(visits.wide(1.0) > 0, visits.wide(rows.y / mean.scale.spread), np.nan)
        A = (
            between_of(rows, self.B, np.searchsorted(estimator.axis.occasions, rows.time))
            @ self.a_basis
        )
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
