"""Uncorrelated errors."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Curvature, Kernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError


@structure(independence={}, ind={})
@dataclass(frozen=True, repr=False)
class Independence(CovStruct):
    """No correlation. A subject may have several rows at one time.

    Parameters
    ----------
    variances, variance_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Independence(variance_by="sex")
    Independence(variance_by='sex')
    """

    _timeless = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correlation_by is not None and self.across is None:
            raise InputError("Independence has no correlation to group. Use variance_by.")

    @property
    def _groupings(self) -> tuple[Hashable | None, Hashable | None]:
        variance_by, correlation_by = super()._groupings
        return variance_by, None if self.across is None else correlation_by

    def _kernel(self, axis: TimeAxis) -> Kernel:
        return IndependenceKernel()


@dataclass(frozen=True, eq=False)
class IndependenceKernel(Kernel):
    """The identity matrix."""

    is_chain = True
    is_timeless = True

    @property
    def names(self) -> list[str]:
        return []

    def locate(self, time: Array) -> Array:
        return np.zeros(len(time))

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        return np.zeros(np.broadcast(s, t).shape)

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        return np.zeros((0, *np.broadcast(s, t).shape)), lambda weights: np.zeros((0, 0))

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        return [np.zeros(0)]

    @property
    def prior(self) -> str:
        return "no correlation"

    def log_prior(self, z: Array) -> float:
        return 0.0
