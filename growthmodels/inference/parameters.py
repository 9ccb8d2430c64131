"""Standard errors and intervals for the coefficients."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, directional_derivatives
from growthmodels.data.alignment import LabelledValues, aligned, aligned_square
from growthmodels.data.frames import Values
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.hypotheses import read_constraints
from growthmodels.inference.reference import t_reference
from growthmodels.inference.wald import Constant, Wald
from growthmodels.specification.arguments import Names


def coefficient_table(
    fit: Fit, alpha: float, use_t: bool, with_smooths: bool = False
) -> pd.DataFrame:
    """Give the coefficients with their tests and intervals, by t or else by the normal."""
    chosen = fit.spec.is_parametric | with_smooths
    L, names = np.eye(len(chosen))[chosen], fit.names if chosen.all() else fit.names[chosen]
    reference = t_reference(Evidence.of(fit), L, list(names), use_t)
    return reference.table(fit.wald.params[chosen], fit.wald.se(L), alpha).set_axis(names)


def _joint_root(fit: Fit) -> Array:
    """Give a root of the coefficients' covariance that allows for estimated Box-Cox exponents."""
    solution, c = fit.solution, len(fit.names)
    fit.spec.require_no_smooth("joint=True", "the likelihood has no wiggles' coefficients in it")
    if fit.lmbda_sensitivity is None:
        warn("joint=True changes nothing, since this fit estimates no Box-Cox exponent.")
        return fit.wald.root
    if fit.cov_type != "nonrobust":
        raise InputError(
            "joint=True is for the model's own covariance. Fit with cov_type='nonrobust'."
        )
    followed = directional_derivatives(
        lambda x: replace(solution, coefficients=x[:c], lmbda=x[c:]).params,
        np.concatenate([solution.coefficients, solution.lmbda]),
        np.vstack([fit.lmbda_sensitivity, fit.x_root[len(solution.z) :]]),
    )
    return np.hstack([fit.wald.root, followed])


def coefficient_cov(
    fit: Fit,
    r_matrix: LabelledValues | None,
    column: Names | Values,
    other: LabelledValues | None,
    joint: bool,
) -> Any:
    """Give the covariance of the coefficients, of some of them, or of combinations."""
    if r_matrix is not None and column is not None:
        raise InputError("Give r_matrix or column, not both.")
    if r_matrix is None and other is not None:
        raise InputError("other= is the right side of r_matrix @ cov @ other.T. Give r_matrix too.")
    root, names = _joint_root(fit) if joint else fit.wald.root, list(fit.names)

    def rows(weights: Any, argument: str) -> Array:
        matrix = as_matrix(aligned(weights, names, argument, weights=True), argument, "row")
        return read_constraints(matrix, names)[0] @ root

    if r_matrix is not None:
        left = rows(r_matrix, "r_matrix")
        return left @ (left if other is None else rows(other, "other")).T
    cov = pd.DataFrame(root @ root.T, fit.names, fit.names)
    if column is None:
        return cov
    return (cov.iloc if np.asarray(column).dtype.kind in "iu" else cov.loc)[column, column]


def wald_with(fit: Fit, cov_p: Values, use_t: bool) -> Wald:
    """Swap in the user's covariance, with the residual degrees of freedom."""
    matrix, count = as_matrix(aligned_square(cov_p, fit.names, "cov_p"), "cov_p"), len(fit.names)
    if matrix.shape != (count, count):
        raise InputError(f"cov_p needs a row and a column for each of the {count} coefficients.")
    spectrum, axes = np.linalg.eigh(matrix)
    rule = Constant(fit.spec.counts.n_rows - count if use_t else np.inf)
    return replace(
        fit.wald, root=axes * np.sqrt(np.maximum(spectrum, 0)), rule=rule, unpenalised=None
    )
