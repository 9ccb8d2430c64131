"""A nonlinear mean, each of whose curve parameters is linear in some columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.curves.design import CurveDesign
from growthmodels.likelihood.gaussian import Response
from growthmodels.likelihood.mean.transform import Transform
from growthmodels.likelihood.rows import Rows

NO_EXPONENTS = np.zeros(0)


@dataclass(frozen=True, eq=False)
class CurveMean:
    """The user's coefficients are origin + basis @ psi. Both sides pass through the transform.

    The first column of X is the curve's argument, and the others are those of the `curve_design`.
    The basis has a row of zeros, and no column, for a coefficient that is held.
    """

    transform: Transform
    curve_design: CurveDesign
    origin: Array
    basis: Array

    is_linear = False

    @property
    def has_random_parameters(self) -> bool:
        return bool(self.curve_design.random)

    def terms(self, rows: Rows) -> tuple[Array, Response]:
        return np.zeros((len(rows), 0)), CurveResiduals(self, rows)

    def start(self, rows: Rows) -> Array:
        return np.zeros(self.basis.shape[1])

    def fitted(self, X: Array, coefficients: Array) -> Array:
        value = self.curve_design.value(X[:, 1:], X[:, 0], self.params(coefficients, NO_EXPONENTS))
        return self.transform.forward(value, self.transform.segment(X[:, 0]), NO_EXPONENTS)

    def gradient(self, X: Array, coefficients: Array) -> Array:
        params = self.params(coefficients, NO_EXPONENTS)
        gradient = self.curve_design.gradient(X[:, 1:], X[:, 0], params)
        if self.transform.is_plain:
            return gradient
        value = self.curve_design.value(X[:, 1:], X[:, 0], params)
        stretch = self.transform.stretch(value, self.transform.segment(X[:, 0]), NO_EXPONENTS)
        return gradient * (self.transform.scale(NO_EXPONENTS) / stretch)[:, None]

    def params(self, coefficients: Array, lmbda: Array) -> Array:
        return self.origin + self.basis @ coefficients

    def jacobian(self, lmbda: Array) -> Array:
        return self.basis

    @property
    def inverse_basis(self) -> Array:
        """The derivatives of psi in the user's coefficients; zero in those that are held."""
        inverse, is_estimated = np.zeros_like(self.basis.T), self.curve_design.is_estimated
        inverse[:, is_estimated] = np.linalg.inv(self.basis[is_estimated])
        return inverse


class CurveResiduals:
    """The working response less the curve, which is evaluated once per distinct row."""

    def __init__(self, mean: CurveMean, rows: Rows) -> None:
        self.mean, self.size = mean, mean.basis.shape[1]
        self.y = mean.transform.forward(rows.y, rows.segment, NO_EXPONENTS)
        self.log_jacobian = mean.transform.log_jacobian(rows.y, rows.segment)[0]
        self.jacobian_derivative = np.zeros(self.size)
        self.X, self.cell = rows.cells

    def _derivatives(self, psi: Array) -> Array:
        mean = self.mean
        return mean.gradient(self.X, psi) @ mean.basis / -mean.transform.scale(NO_EXPONENTS)

    def columns(self, psi: Array) -> Array:
        """Give the residuals beside their derivatives."""
        fitted = self.mean.fitted(self.X, psi)
        columns = np.column_stack([-fitted, self._derivatives(psi)]).take(self.cell, axis=0)
        columns[:, 0] += self.y
        return columns

    def curvature(self, psi: Array, weights: Array) -> Array:
        """Difference the analytic gradient; this small term only speeds up the last steps."""
        step, totals = 1e-4, np.bincount(self.cell, weights)
        with np.errstate(all="ignore"):
            moves = step * np.eye(self.size)
            second = np.array(
                [totals @ (self._derivatives(psi + m) - self._derivatives(psi - m)) for m in moves]
            )
        return np.nan_to_num(second + second.T, posinf=0, neginf=0) / (4 * step)
