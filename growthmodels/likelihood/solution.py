"""A fitted model, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.rows import LinearisedRows, Rows


@dataclass(frozen=True, eq=False)
class Solution:
    """Estimates in working coordinates, with the verdict on them.

    `message` is empty if a maximum was reached. `boundary` names the natural parameters that lie
    on the edge of their range, and `unidentified` those that the data leave open.
    """

    covariance: Covariance
    mean: Mean
    z: Array
    lmbda: Array
    coefficients: Array
    llf: float
    iterations: int = 0
    message: str = ""
    boundary: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()

    @property
    def x(self) -> Array:
        """The optimiser's coordinates."""
        return np.concatenate([self.z, self.lmbda if self.mean.is_linear else self.coefficients])

    def at(self, x: Array) -> Solution:
        """Move theta to other coordinates, with which `x` begins."""
        return replace(self, z=x[: len(self.z)], lmbda=x[len(self.z) :][: len(self.lmbda)])

    @property
    def scale(self) -> float:
        """The size of one working unit on the transformed scale."""
        return self.mean.transform.scale(self.lmbda)

    @property
    def params(self) -> Array:
        """The user's coefficients."""
        return self.mean.params(self.coefficients, self.lmbda)

    @property
    def theta(self) -> Array:
        """The natural covariance parameters, then the Box-Cox exponents; NaN if unidentified."""
        natural = self.covariance.natural(self.z, self.scale)
        if self.unidentified:
            natural[np.isin(self.covariance.names, self.unidentified)] = np.nan
        return np.concatenate([natural, self.lmbda])

    def typical(self, rows: Rows) -> Array:
        """Give the curve of a subject whose random effects are zero, on the working scale."""
        return self.mean.fitted(rows.X, self.coefficients)

    def fitted(self, rows: Rows) -> Array:
        """Give the mean to which the random effects add, on the working scale."""
        return rows.fitted if isinstance(rows, LinearisedRows) else self.typical(rows)

    def gradient(self, rows: Rows) -> Array:
        """Differentiate the mean on the transformed scale, in the user's coefficients."""
        if isinstance(rows, LinearisedRows):
            return rows.gradient
        return self.mean.gradient(rows.X, self.coefficients)

    def residuals(self, rows: Rows) -> Array:
        """Give the population residuals on the working scale."""
        return self.mean.transform.forward(rows.y, rows.segment, self.lmbda) - self.fitted(rows)

    def transformed(self, working: Array, segment: Array) -> Array:
        """Take working values to the transformed scale."""
        return self.mean.transform.origin(self.lmbda)[segment] + self.scale * working

    def response(self, working: Array, segment: Array) -> Array:
        """Take working values to the scale of the response."""
        return self.mean.transform.inverse(working, segment, self.lmbda)
