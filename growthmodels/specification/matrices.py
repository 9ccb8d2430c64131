"""The matrices of Y = A xi B, for a linear model that has that form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, listing
from growthmodels.gmanova.adjustment import Sufficient
from growthmodels.likelihood.mean.linear import orthonormal_basis
from growthmodels.specification.model_data import Problem
from growthmodels.specification.ordering import require_one_row_per_time
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification


def _occasions(problem: Problem) -> tuple[Array, pd.Index]:
    axis = problem.spec.design.axis
    if axis.name is None:
        raise InputError("This needs the time of each row. Build the model with time=.")
    return np.searchsorted(axis.occasions, problem.rows.time), axis.index(axis.occasions)


def between_matrix(problem: Problem) -> pd.DataFrame:
    """Give A, with a row per subject."""
    A = problem.matrix(BETWEEN)[problem.rows.subjects.starts]
    return pd.DataFrame(A, problem.subjects, problem.spec.kept_names(BETWEEN))


def within_matrix(problem: Problem) -> pd.DataFrame:
    """Give B, with a column per occasion."""
    within, names = problem.matrix(WITHIN), problem.spec.kept_names(WITHIN)
    occasion, columns = _occasions(problem)
    B = np.empty((len(columns), len(names)))
    B[occasion] = within
    varies = np.abs(B[occasion] - within).max(axis=0) > 1e-12 * np.abs(B).max(axis=0)
    if varies.any():
        raise InputError(
            f"There is no matrix B: the column(s) {listing(np.array(names)[varies])} of the "
            "formula depend on more than time. Move what describes the subjects to between=, "
            "or use GrowthCurve with anova()."
        )
    return pd.DataFrame(B.T, names, columns)


def response_matrix(problem: Problem) -> pd.DataFrame:
    """Give Y, with NaN where unobserved."""
    rows, subjects = problem.rows, problem.subjects
    occasion, columns = _occasions(problem)
    require_one_row_per_time(problem.spec.design, subjects, rows.subject, rows.time)
    if len(subjects) * len(columns) > max(1e7, 20 * len(rows)):
        raise InputError(
            f"Y would be {len(subjects):,} x {len(columns):,} and nearly empty, as the "
            "subjects have their own times. Use model.endog."
        )
    Y = np.full((len(subjects), len(columns)), np.nan)
    Y[rows.subjects.member, occasion] = rows.y
    return pd.DataFrame(Y, subjects, columns)


def sufficient(problem: Problem) -> Sufficient:
    """Reduce complete data to their means and sums of products."""
    A, B = between_matrix(problem), within_matrix(problem)
    a_basis = orthonormal_basis(A.to_numpy(), A.columns, "A")
    b_basis = orthonormal_basis(B.to_numpy().T, B.index, "B")
    Y = response_matrix(problem)
    return Sufficient.of(Y.to_numpy(), A.to_numpy(), B.to_numpy(), a_basis, b_basis)


def require_classical(spec: Specification, need: str) -> None:
    """Refuse all but the model of the textbooks, with one unstructured covariance."""
    extras = {
        repr(spec.structure): not spec.covariance.kernel.is_saturated or spec.design.groups,
        "random effects": spec.covariance.effects,
        "clusters": spec.design.cluster is not None,
        "weights": spec.design.weights is not None,
        "sd_formula": spec.covariance.spread.covariates.names,
        "Box-Cox": spec.boxcox,
        "dropped cells": len(spec.names) < spec.kept(BETWEEN).sum() * spec.kept(WITHIN).sum(),
    }
    found = [name for name, present in extras.items() if present]
    if found:
        raise InputError(f"This fit has {' and '.join(found)}, but {need}")
