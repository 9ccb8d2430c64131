"""One correlation per lag (Lee and Chang 2000, equation 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct, structure
from growthmodels.cov_struct.parts.kernel import FORECASTING_STRUCTURES, Facts, Kernel
from growthmodels.cov_struct.parts.lags import Lags, Step, require_step, whole_lags
from growthmodels.cov_struct.parts.stationary import (
    Numbers,
    StationaryKernel,
    durbin_levinson,
    lag_one_correlation,
    log_volume,
    partials_of_correlations,
    serial_starts,
)
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.dual import join, tanh
from growthmodels.errors import InputError, listing, require_count

MAX_LAGS = 100


@structure(toeplitz={}, toep={}, toeph={"variances": "distinct"})
@dataclass(frozen=True, repr=False)
class Toeplitz(CovStruct):
    """A free correlation at each lag: ``rho[1]``, ``rho[2]``, ...

    Parameters
    ----------
    bands : int, optional
        The last lag with a correlation; beyond it there is none. By default every lag that a
        subject spans has one. SAS's ``TOEP(q)`` is ``bands=q - 1``.
    step : float or "occasion", optional
        See `AR`.
    variances, variance_by, correlation_by, by, across
        See `CovStruct`.

    Examples
    --------
    >>> cs.Toeplitz(bands=2)
    Toeplitz(bands=2)
    """

    bands: int | None = None
    step: Step = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands is not None:
            require_count("bands", self.bands)
        require_step(self.step)

    def _learn(self, visits: Visits) -> Facts:
        lags = Lags.learn(self.step, visits, "Toeplitz")
        position, last = lags.locate(visits.time), np.cumsum(visits.sizes) - 1
        span = int(whole_lags(position[last], position[last - visits.sizes + 1]).max())
        size = int(self.bands or max(span, 1))
        if size > MAX_LAGS:
            raise InputError(
                f"Toeplitz would need {size:,} correlations, and takes at most {MAX_LAGS}. "
                "Give fewer bands, or use AR() or Markov()."
            )
        return {"step": lags.step, "size": size, "span": span}

    def _kernel(self, axis: TimeAxis, step: float | None, size: int, span: int) -> Kernel:
        return ToeplitzKernel(Lags(axis, step), size, span, banded=self.bands is not None)


@dataclass(frozen=True, eq=False)
class ToeplitzKernel(StationaryKernel):
    """tanh(z) holds the first `size` partial autocorrelations.

    If the later correlations are cut to zero, not every `z` gives a positive definite matrix. As
    in SAS, the likelihood asks this only of the subjects' own matrices.
    """

    lags: Lags
    size: int
    span: int
    banded: bool

    @property
    def names(self) -> list[str]:
        return [f"rho[{lag + 1}]" for lag in range(self.size)]

    def require_defined(self, s: Array, t: Array) -> None:
        super().require_defined(s, t)
        beyond = whole_lags(s, t) > self.size
        if not self.banded and beyond.any():
            raise InputError(
                f"Toeplitz has correlations up to lag {self.size}, but "
                f"{self.lags.first_pair(s, t, beyond)} are further apart. {FORECASTING_STRUCTURES}"
            )

    def require_identified(self, visits: Visits, whose: str) -> None:
        super().require_identified(visits, whose)
        position, unseen = self.locate(visits.time), np.arange(1, self.size + 1)
        for apart in range(1, self.size + 1):
            same = visits.subject[apart:] == visits.subject[:-apart]
            unseen = np.setdiff1d(unseen, whole_lags(position[apart:], position[:-apart])[same])
            if not len(unseen):
                return
        raise InputError(
            f"No subject{whose} has two rows at lag {listing(unseen)}, so Toeplitz cannot estimate "
            'that correlation. Use fewer bands, step="occasion", AR() or Markov().'
        )

    def autocorrelations(self, z: Numbers, last: int) -> Numbers:
        acf = durbin_levinson(tanh(z))[1]
        return join([acf, np.zeros(last - self.size)]) if last > self.size else acf

    def natural(self, z: Array) -> Array:
        return durbin_levinson(np.tanh(z))[1][1:]

    def free(self, values: Array) -> Array:
        return np.arctanh(partials_of_correlations(values))

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        rho = lag_one_correlation(self.lags, visits, residuals)
        if self.size >= self.span:
            return serial_starts(rho, self.size)
        # A triangular taper keeps the banded matrix positive definite.
        lag = np.arange(1, self.size + 1)
        return [self.free(guess**lag * (1 - lag / (self.size + 1))) for guess in (rho, 0.0)]

    @property
    def prior(self) -> str:
        return "uniform on the positive definite correlations"

    def log_prior(self, z: Array) -> float:
        if self.size < self.span:
            bands = np.tile(self.autocorrelations(z, 0)[:, None], self.span + 1)
            try:
                linalg.cholesky_banded(bands, lower=True)
            except linalg.LinAlgError:
                return -np.inf
        return log_volume(z)
