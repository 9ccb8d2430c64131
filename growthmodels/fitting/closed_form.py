"""Puts the closed-form estimate in the form that every other fit has."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from growthmodels.analysis.profile_contrasts import differences
from growthmodels.analysis.type_three import term_contrasts
from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import BETWEEN, WITHIN
from growthmodels.fitting.covariates import Estimation
from growthmodels.fitting.kleinbaum import between_of, unstructured_coordinates
from growthmodels.inference.adjustment import Adjustment, Hotelling, Sufficient
from growthmodels.inference.wald import Wald
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.basis import orthonormal_basis
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.mean.scale import Scale
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.models.linear_model import LinearModel


def _solution(covariance: Covariance, adjustment: Adjustment) -> Solution:
    """Pair the curves with the covariance that maximises the likelihood about them."""
    data, matrix = adjustment.data, adjustment.covariance()
    unit = float(np.sqrt(matrix.diagonal().mean()))
    llf = -data.n / 2 * (np.linalg.slogdet(matrix)[1] + len(matrix) * np.log(2 * np.pi * np.e))
    mean = LinearMean(Scale(unit), np.kron(data.a_basis, data.b_basis))
    z = unstructured_coordinates(covariance, matrix / unit**2)
    return Solution(
        covariance, mean, z, np.zeros(0), adjustment.coefficients.ravel() / unit, float(llf)
    )


def closed_form_fit(
    model: LinearModel, data: Sufficient, covariates: object, weight_matrix: Array | None
) -> Fit:
    """Estimate, with standard errors that are conditional on the covariates."""
    design = model._spec.design
    adjustment, description = Estimation(design.axis, covariates, weight_matrix).apply(data)
    solution = _solution(model._spec.covariance, adjustment)
    root = np.kron(adjustment.row_root, adjustment.error_root) / np.sqrt(adjustment.df)
    wald = Wald(solution.params, root, Hotelling(adjustment.df, adjustment.xi.shape, root))
    if "~" in design.formulas[WITHIN].text:
        terms = term_contrasts(design, [design.formulas[BETWEEN]], None)
        if model._spec.aliasing:
            whole = design.formulas[BETWEEN].matrix(model._layout.sample.table, model.nobs)
            aliasing = Aliasing.of(whole, design.formulas[BETWEEN].names, [slice(None)])
            parts = {k: aliasing.estimable_part(L) if aliasing else L for k, L in terms.items()}
            terms = {name: L for name, L in parts.items() if len(L)}
    else:
        # The columns of a matrix belong to no terms, so ask whether A matters at all.
        terms = {name: L for name, L in [("A", differences(model.A.to_numpy()))] if len(L)}
    details = {"adjustment": adjustment, "description": description, "terms": terms}
    details |= {"covariates": copy.deepcopy(covariates), "weight_matrix": weight_matrix}
    is_ml = len(adjustment.regression) == data.curves.shape[0] - data.curves.shape[1]
    method = "covariance adjustment" if len(adjustment.regression) else "least squares"
    none = np.zeros((len(solution.z), 0))
    return Fit(solution, wald, "ML" if is_ml else method, "exact", "nonrobust", none, none, details)


@dataclass(frozen=True, eq=False)
class ClosedFormRefit:
    """Applies one estimator to other complete rows."""

    estimation: Estimation
    B: Array
    b_basis: Array

    def __call__(self, rows: Rows, start: Solution) -> Solution:
        """Estimate."""
        p = self.B.shape[1]
        A = between_of(rows, self.B, rows.slots.position)
        if len(A) - A.shape[1] < p:
            raise InputError(f"{len(A)} subjects are too few for {p} occasions.")
        a_basis = orthonormal_basis(
            A, [f"column {i + 1}" for i in range(A.shape[1])], "In this refit, A"
        )
        data = Sufficient.of(rows.y.reshape(-1, p), A, self.B, a_basis, self.b_basis)
        return _solution(start.covariance, self.estimation.apply(data)[0])
