"""What statsmodels' ``k_constant`` and ``scale`` mean for a growth curve."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.formulas.formula import Formula
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.specification import Specification


def count_constants(spec: Specification, exog: Array | None) -> int:
    """Give 1 if a linear mean can be constant, even with no column of ones; otherwise 0."""
    if not spec.is_linear:
        return 0
    if all(map(has_constant, spec.mean_formulas.values())):
        return 1
    if exog is None:
        # Only in the oldest saved files, which did not keep the count.
        return int("Intercept" in spec.names)
    columns = exog / np.maximum(np.abs(exog).max(axis=0), 1e-300)
    nearest = columns @ np.linalg.lstsq(columns, np.ones(len(exog)), rcond=None)[0]
    return int(np.abs(nearest - 1).max() < 1e-8)


def has_constant(formula: Formula) -> bool:
    """Find an intercept, or a full set of indicators."""
    return any(
        all(name in piece.codings and _is_identity(piece.codings[name]) for name in piece.factors)
        for piece in formula.pieces
    )


def _is_identity(coding: Array) -> bool:
    size = len(coding)
    return (
        coding.shape[1] == np.count_nonzero(coding) == size
        and coding.diagonal().tolist() == [1] * size
    )


def error_variance(solution: Solution, theta: Array) -> float:
    """Average the variances of the error, with any covariates of the spread at their means."""
    spread = solution.covariance.spread
    if spread.is_known or spread.covariates.names:
        sd = solution.unit * spread.levels(solution.z)
    else:
        sd = theta[: spread.size]
    return float(sd @ sd) / len(sd)
