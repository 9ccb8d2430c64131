"""Puts the closed-form estimate in the form that every other fit has."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.data.frames import Values
from growthmodels.data.matrices import as_covariance
from growthmodels.errors import InputError
from growthmodels.estimation.kleinbaum import between_of, unstructured_coordinates
from growthmodels.estimation.record import ClosedForm, Fit
from growthmodels.gmanova.adjustment import Adjustment, Hotelling, Sufficient
from growthmodels.gmanova.covariates import Estimation, by_occasion
from growthmodels.inference.term_contrasts import differences, term_contrasts
from growthmodels.inference.wald import Wald
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import LinearMean, orthonormal_basis
from growthmodels.likelihood.mean.transform import Transform
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.marginal.reference_grid import Grid
from growthmodels.specification.matrices import between_matrix, response_matrix, within_matrix
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN, WITHIN


def _solution(covariance: Covariance, adjustment: Adjustment) -> Solution:
    """Pair the curves with the covariance that maximises the likelihood about them."""
    data, matrix = adjustment.data, adjustment.covariance()
    scale = float(np.sqrt(matrix.diagonal().mean()))
    llf = -data.n / 2 * (np.linalg.slogdet(matrix)[1] + len(matrix) * np.log(2 * np.pi * np.e))
    mean = LinearMean(Transform(scale), np.kron(data.a_basis, data.b_basis))
    z = unstructured_coordinates(covariance, matrix / scale**2)
    return Solution(
        covariance, mean, z, np.zeros(0), adjustment.coefficients.ravel() / scale, float(llf)
    )


def closed_form_wald(adjustment: Adjustment) -> Wald:
    """Give the coefficients with their covariance, conditional on the covariates."""
    root = np.kron(adjustment.row_root, adjustment.error_root) / np.sqrt(adjustment.df)
    return Wald(adjustment.xi.ravel(), root, Hotelling(adjustment.df, adjustment.xi.shape, root))


def sufficient(model_data: ModelData) -> Sufficient:
    """Reduce complete data to their means and sums of products."""
    A, B = between_matrix(model_data), within_matrix(model_data)
    a_basis = orthonormal_basis(A.to_numpy(), A.columns, "A")
    b_basis = orthonormal_basis(B.to_numpy().T, B.index, "B")
    Y = response_matrix(model_data)
    return Sufficient.of(Y.to_numpy(), A.to_numpy(), B.to_numpy(), a_basis, b_basis)


def reduce_data(model_data: ModelData) -> Sufficient:
    """Give the sufficient statistics, refusing data with too few subjects."""
    spec = model_data.spec
    n, p, g = spec.counts.n_subjects, len(spec.design.axis.occasions), len(spec.kept_names(BETWEEN))
    if n - g < p:
        raise InputError(
            f"GMANOVA needs {p + g} subjects for {p} occasions and {g} between-subject "
            f"column(s); there are {n} subjects. Use GrowthCurve with a structure such as AR(1)."
        )
    return sufficient(model_data)


def fit_closed_form(
    model_data: ModelData, data: Sufficient, covariates: Any, weight_matrix: Values | None
) -> Fit:
    """Estimate, with standard errors that are conditional on the covariates."""
    axis = model_data.spec.design.axis
    if weight_matrix is not None:
        weight_matrix = by_occasion(weight_matrix, axis, "weight_matrix", is_square=True)
        weight_matrix = as_covariance(weight_matrix, "weight_matrix")
        if len(weight_matrix) != len(axis.occasions):
            raise InputError(
                "weight_matrix needs a row and a column for each of the "
                f"{len(axis.occasions)} occasions."
            )
        covariates = "none" if isinstance(covariates, str) and covariates == "all" else covariates
    adjustment, description = Estimation(axis, covariates, weight_matrix).apply(data)
    solution = _solution(model_data.spec.covariance, adjustment)
    wald = replace(closed_form_wald(adjustment), params=solution.params)
    details = ClosedForm(
        adjustment, description, _terms(model_data), copy.deepcopy(covariates), weight_matrix
    )
    method = "covariance adjustment" if len(adjustment.regression) else "least squares"
    if len(adjustment.regression) == data.curves.shape[0] - data.curves.shape[1]:
        method = "ML"
    none = np.zeros((len(solution.z), 0))
    return Fit(model_data, solution, method, wald, "exact", "nonrobust", none, none, details)


def _terms(model_data: ModelData) -> dict[str, Array]:
    """Give the contrasts of the rows of xi for each between-subject term."""
    design, sample = model_data.spec.design, model_data.layout.sample
    between = design.formulas[BETWEEN]
    if "~" not in design.formulas[WITHIN].text:
        # The columns of a matrix belong to no terms, so ask whether A matters at all.
        terms = {"A": differences(between_matrix(model_data).to_numpy())}
    else:
        terms = term_contrasts(Grid(model_data.mean_design, {}), [between])
        whole = between.matrix(sample.table, len(sample)) if model_data.spec.aliasing else None
        if whole is not None and (aliasing := Aliasing.of(whole, between.names, [slice(None)])):
            terms = {name: aliasing.estimable_part(L) for name, L in terms.items()}
    return {name: L for name, L in terms.items() if len(L)}


@dataclass(frozen=True, eq=False)
class ClosedFormRefit:
    """Applies one estimator to other complete rows."""

    estimation: Estimation
    B: Array
    b_basis: Array

    def __call__(self, rows: Rows, start: Solution) -> Solution:
        """Fit other rows; a closed form takes only its covariance structure from `start`."""
        return _solution(start.covariance, self.adjustment(rows))

    def adjustment(self, rows: Rows) -> Adjustment:
        """Estimate, keeping the matrices that tests need."""
        p = self.B.shape[1]
        A = between_of(rows, self.B, rows.cov_design.position)
        if len(A) - A.shape[1] < p:
            raise InputError(f"{len(A)} subjects are too few for {p} occasions.")
        a_basis = orthonormal_basis(
            A, [f"column {i + 1}" for i in range(A.shape[1])], "In this refit, A"
        )
        data = Sufficient.of(rows.y.reshape(-1, p), A, self.B, a_basis, self.b_basis)
        return self.estimation.apply(data)[0]
