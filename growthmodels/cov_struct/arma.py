"""Autoregressive moving-average errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import Facts, Kernel
from growthmodels.cov_struct.parts.lags import Lags, Step, require_step
from growthmodels.cov_struct.parts.stationary import (
    Numbers,
    StationaryKernel,
    durbin_levinson,
    lag_one_correlation,
    log_volume,
    partials_of_coefficients,
    serial_starts,
)
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.dual import join, tanh
from growthmodels.errors import InputError, require_count

MAX_ORDER = 50
STATIONARY_PRIOR = "uniform on the stationary autocorrelations up to the order"


@structure(arma11={"p": 1, "q": 1})
@dataclass(frozen=True, repr=False)
class ARMA(CovStruct):
    """A stationary, invertible ARMA process, with ``phi[1]``, ... and ``ma[1]``, ...

    The signs are those of statsmodels and nlme: ``e[t] = phi[1] e[t-1] + u[t] + ma[1] u[t-1]``.

    Parameters
    ----------
    p, q : int
        The autoregressive and the moving-average order.
    step : float or "occasion", optional
        See `AR`.
    variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.ARMA(1, 1)
    ARMA(1, 1)
    """

    p: int
    q: int
    step: Step = None

    _positional = ("p", "q")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("p", self.p, 0)
        require_count("q", self.q, 0 if self.p else 1)
        require_step(self.step)

    def _learn(self, visits: Visits) -> Facts:
        lags = Lags.learn(self.step, visits, "ARMA")
        require_lags(lags, self.p + self.q)
        return {"step": lags.step}

    def _kernel(self, axis: TimeAxis, step: float | None) -> Kernel:
        return ARMAKernel(Lags(axis, step), int(self.p), int(self.q))


def require_lags(lags: Lags, order: int) -> None:
    """Refuse more parameters than there are lags."""
    span = round(float(np.ptp(lags.locate(lags.axis.occasions))))
    if order > min(span, MAX_ORDER):
        raise InputError(
            f"An order of {order} is too high: the times span {span} lag(s), and the limit "
            f"is {MAX_ORDER}. Lower the order."
        )


@dataclass(frozen=True, eq=False)
class ARMAKernel(StationaryKernel):
    """tanh(z) holds the partial autocorrelations of the two polynomials."""

    lags: Lags
    p: int
    q: int

    @property
    def names(self) -> list[str]:
        orders = {"phi": self.p, "ma": self.q}
        return [f"{name}[{i + 1}]" for name, order in orders.items() for i in range(order)]

    @property
    def limits(self) -> list[tuple[float, float]]:
        ends = [
            1.0 if i == order - 1 else np.inf for order in (self.p, self.q) for i in range(order)
        ]
        return [(-end, end) for end in ends]

    def autocorrelations(self, z: Numbers, last: int) -> Numbers:
        _, pure = durbin_levinson(tanh(z[: self.p]), last + self.q)
        if not self.q:
            return pure
        # The process is a moving average of the pure autoregression.
        weights = join([np.ones(1), -durbin_levinson(tanh(z[self.p :]))[0]])
        lag = np.arange(last + 1)
        covariance = (weights * weights).sum() * pure[lag]
        for shift in range(1, self.q + 1):
            overlap = (weights[shift:] * weights[:-shift]).sum()
            covariance = covariance + overlap * (pure[np.abs(lag - shift)] + pure[lag + shift])
        return covariance / covariance[0]

    def natural(self, z: Array) -> Array:
        phi, ma = (durbin_levinson(np.tanh(part))[0] for part in (z[: self.p], z[self.p :]))
        return np.concatenate([phi, -ma])

    def free(self, values: Array) -> Array:
        parts = (values[: self.p], -values[self.p :])
        return np.arctanh(np.concatenate([partials_of_coefficients(part) for part in parts]))

    def has_rival_maxima(self, visits: Visits) -> bool:
        return True

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        rho, size = lag_one_correlation(self.lags, visits, residuals), self.p + self.q
        if not self.p:
            return [-start for start in serial_starts(0.8 * rho, size)]
        starts = serial_starts(rho, size)
        if self.q:
            # The two polynomials cancel along a ridge, which may have a maximum near each end.
            starts += [end * (np.eye(size)[0] + 0.6 * np.eye(size)[self.p]) for end in (1.5, -1.0)]
        return starts

    @property
    def prior(self) -> str:
        return "" if self.q else STATIONARY_PRIOR

    def log_prior(self, z: Array) -> float:
        return log_volume(z)
