"""Autoregressive errors (Prabhala 1995, section 3.2; Lee and Hsu 2003, equation 1.4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.arma import STATIONARY_PRIOR, ARMAKernel, require_lags
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.component import Subspace
from growthmodels.cov_struct.parts.kernel import ChainKernel, Facts, Kernel
from growthmodels.cov_struct.parts.lags import LagKernel, Lags, Step, require_step
from growthmodels.cov_struct.parts.stationary import lag_one_correlation, log_volume, serial_starts
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.dual import tanh_derivatives
from growthmodels.errors import require_count


@structure(ar1={}, arh1={"variances": "distinct"}, ar2={"order": 2})
@dataclass(frozen=True, repr=False)
class AR(CovStruct):
    """A stationary autoregression, with ``rho`` for order 1, else ``phi[1]``, ``phi[2]``, ...

    Parameters
    ----------
    order : int
        The number of lags.
    step : float or "occasion", optional
        The time that makes one lag. By default it is the smallest gap between distinct times,
        so times 1, 2, 4 are one and two lags apart. "occasion" counts the distinct times.
    nugget, variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.AR(2, step=0.5)
    AR(2, step=0.5)
    """

    order: int = 1
    step: Step = None

    _positional = ("order",)

    @property
    def _takes_nugget(self) -> bool:  # type: ignore[override]
        return self.order == 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("order", self.order)
        require_step(self.step)

    def _learn(self, visits: Visits) -> Facts:
        lags = Lags.learn(self.step, visits, f"AR({self.order})")
        if self.order > 1:
            require_lags(lags, self.order)
        return {"step": lags.step}

    def _kernel(self, axis: TimeAxis, step: float | None) -> Kernel:
        lags = Lags(axis, step)
        return AR1Kernel(lags) if self.order == 1 else ARMAKernel(lags, int(self.order), 0)


@dataclass(frozen=True, eq=False)
class AR1Kernel(LagKernel, ChainKernel):
    """rho = tanh(z)."""

    lags: Lags

    def at_gap(self, z: Array, gap: Array) -> Array:
        return np.tanh(z) ** np.rint(gap)

    def gap_derivatives(self, z: Array, gap: Array) -> tuple[Array, Array]:
        rho, d_rho, d2_rho = tanh_derivatives(z)
        lag = np.rint(gap)
        first = lag * rho ** np.maximum(lag - 1, 0)
        second = lag * (lag - 1) * rho ** np.maximum(lag - 2, 0)
        return first * d_rho, second * d_rho**2 + first * d2_rho

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        return [Subspace.point(0 * z)]

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        return serial_starts(lag_one_correlation(self.lags, visits, residuals), 1)

    def has_rival_maxima(self, visits: Visits) -> bool:
        # Across gaps, rho and -rho may fit about equally well.
        return bool(3 * np.count_nonzero(self.lags.steps(visits) > 1) > len(visits.later))

    @property
    def prior(self) -> str:
        return STATIONARY_PRIOR

    def log_prior(self, z: Array) -> float:
        return log_volume(z)
