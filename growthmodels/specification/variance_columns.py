"""Sets up the columns on which the error's standard deviation depends."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct import Fixed
from growthmodels.cov_struct.parts.variance_function import VarianceCovariates
from growthmodels.data.reading import Reading
from growthmodels.errors import InputError
from growthmodels.likelihood.mean.linear import orthonormal_basis
from growthmodels.specification.choices import Choices, Linear
from growthmodels.specification.specification import SD_FORMULA

MAX_COVARIATES = 200


def variance_covariates(reading: Reading, choices: Choices) -> VarianceCovariates:
    """Standardise the columns of sd_formula, and then the log of the absolute mean."""
    covariates = VarianceCovariates.none()
    if SD_FORMULA in reading.matrices:
        if isinstance(choices.structure, Fixed):
            raise InputError("A Fixed covariance has no spread to estimate. Drop sd_formula.")
        covariates = _of_formula(
            reading.matrices[SD_FORMULA], reading.design.formulas[SD_FORMULA].names
        )
    if choices.structure.variances != "mean":
        return covariates
    mean = choices.mean
    if mean.boxcox if isinstance(mean, Linear) else mean.error == "multiplicative":
        raise InputError(
            'variances="mean" and a transform of the response both let the spread grow with the '
            "mean, so the two cannot be told apart. Keep one."
        )
    y = reading.response
    logs = np.log(np.abs(y[y != 0]))
    return VarianceCovariates(
        (*covariates.names, "power"),
        np.append(covariates.center, logs.mean()),
        linalg.block_diag(covariates.basis, 1 / (logs.std() or 1.0)),
        sign=1 if y.mean() >= 0 else -1,
    )


def _of_formula(matrix: Array, names: tuple[str, ...]) -> VarianceCovariates:
    """Take the columns after the intercept, whose part sigma plays."""
    if len(names) > MAX_COVARIATES:
        raise InputError(
            f"sd_formula gives {len(names):,} columns, and the limit is {MAX_COVARIATES}. Treat "
            "numbers as numbers, or merge levels."
        )
    try:
        basis = orthonormal_basis(matrix, names, "sd_formula")
    except InputError:
        raise InputError(
            f"The columns of sd_formula, {list(names[1:])}, are constant or linearly dependent. "
            "Drop a term."
        ) from None
    labels = tuple(f"log_sd[{name}]" for name in names[1:])
    return VarianceCovariates(labels, matrix[:, 1:].mean(axis=0), basis[1:, 1:])
