"""The working scale of the response: its own, or Box-Cox (Lee and Hsu 2003, equation 1.7)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.variance_function import TimeGroups
from growthmodels.dual import D, Dual, exp


@dataclass(frozen=True, eq=False)
class Transform:
    """The response itself, in units of `sd`.

    On any scale, transformed response = origin + scale * working response. The argument
    `lmbda` always holds the exponents that are estimated: here, none.
    """

    sd: float

    # Whether the response is not transformed.
    is_plain = True

    @property
    def names(self) -> list[str]:
        """The names of the estimated exponents."""
        return []

    def segment(self, time: Array) -> Array:
        """Tell which exponent applies at each time."""
        return np.zeros(len(time), dtype=np.intp)

    def scale(self, lmbda: Array) -> float:
        """Give the size of one working unit."""
        return self.sd

    def origin(self, lmbda: Array) -> Array:
        """Give, for each segment, the transformed response whose working value is zero."""
        return np.zeros(1)

    def forward(self, y: Array, segment: Array, lmbda: Any) -> Any:
        """Give the working response, as a `Dual` if `lmbda` is one."""
        return y / self.sd

    def inverse(self, working: Array, segment: Array, lmbda: Array) -> Array:
        """Undo `forward`."""
        return working * self.sd

    def stretch(self, y: Array, segment: Array, lmbda: Array) -> Array:
        """Give the derivative of `inverse`, at the response `y`."""
        return np.full(np.shape(y), self.sd)

    def log_jacobian(self, y: Array, segment: Array) -> tuple[float, Array]:
        """Give the log Jacobian of `forward` at lmbda = 0, and its gradient in lmbda."""
        return -len(y) * math.log(self.sd), np.zeros(0)


@dataclass(frozen=True, eq=False)
class BoxCoxTransform(Transform):
    """((y + shift)^lambda - 1) / lambda, with an exponent per segment of time.

    Powers are taken of (y + shift) / exp(log_center), which is near one however large y is.
    That changes the transform by a factor, which goes into the scale, and by a constant, which
    goes into the origin if `absorbed` says that the mean has an intercept for each segment.
    """

    shift: float
    segments: TimeGroups
    known: Array | None
    log_center: float
    absorbed: bool
    # Weighs the exponents in the scale; zeros keep the scale constant.
    shares: Array

    is_plain = False

    @property
    def names(self) -> list[str]:
        return [] if self.known is not None else [f"lambda{end}" for end in self.segments.suffixes]

    def segment(self, time: Array) -> Array:
        return self.segments.of(time, "Box-Cox exponent")

    def _all(self, lmbda: Any) -> Any:
        return lmbda if self.known is None else self.known

    def _log_scale(self, exponents: Any) -> Any:
        return (exponents * (self.shares * self.log_center)).sum() + math.log(self.sd)

    def scale(self, lmbda: Array) -> float:
        return float(np.exp(self._log_scale(self._all(lmbda))))

    def origin(self, lmbda: Array) -> Array:
        return _power(np.array(self.log_center), self._all(lmbda)) * self.absorbed

    def _line(self, exponents: D) -> tuple[D, D]:
        """Give each segment's working response as offset + gain * transform of the centred y."""
        log_scale = self._log_scale(exponents)
        gain = exp(exponents * self.log_center - log_scale)
        if self.absorbed:
            return gain * 0.0, gain
        return _power(np.array(self.log_center), exponents) * exp(-log_scale), gain

    def _centred(self, y: Array) -> Array:
        # Dividing first keeps the digits of a response that is far from zero.
        return np.log((y + self.shift) / math.exp(self.log_center))

    def forward(self, y: Array, segment: Array, lmbda: Any) -> Any:
        exponents = self._all(lmbda)
        offset, gain = self._line(exponents)
        which = segment if len(exponents) > 1 else 0
        return offset[which] + gain[which] * _power(self._centred(y), exponents[which])

    def inverse(self, working: Array, segment: Array, lmbda: Array) -> Array:
        """Undo `forward`. Values beyond the transform's range go to -shift or infinity."""
        exponents = self._all(lmbda)
        offset, gain = self._line(exponents)
        centred, power = (working - offset[segment]) / gain[segment], exponents[segment]
        with np.errstate(all="ignore"):
            log = np.where(power == 0, centred, np.log1p(np.maximum(power * centred, -1)) / power)
            return np.exp(log + self.log_center) - self.shift

    def stretch(self, y: Array, segment: Array, lmbda: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.scale(lmbda) * (y + self.shift) ** (1 - self._all(lmbda)[segment])

    def log_jacobian(self, y: Array, segment: Array) -> tuple[float, Array]:
        logs = np.bincount(segment, np.log(y + self.shift), len(self.segments))
        constant = -logs.sum() - len(y) * math.log(self.sd)
        gradient = logs - len(y) * self.log_center * self.shares
        if self.known is None:
            return constant, gradient
        return constant + gradient @ self.known, np.zeros(0)


def _power(log: Array, exponent: D) -> D:
    """Give (exp(exponent * log) - 1) / exponent, which is smooth through an exponent of zero."""
    u = exponent * log
    if not isinstance(u, Dual):
        return log * _exprel(np.asarray(u), 0)[0]
    return u.through(*_exprel(u.value, 2)) * log


def _exprel(u: Array, order: int) -> list[Array]:
    """Give (exp(u) - 1) / u and its derivatives up to `order`."""
    safe = np.where(u == 0, 1.0, u)
    values = [np.where(u == 0, 1.0, np.expm1(safe) / safe)]
    for n in range(1, order + 1):
        # The recurrence cancels near zero, where the series converges fast.
        series = np.polyval([1 / (math.factorial(j) * (n + j + 1)) for j in range(9, -1, -1)], u)
        values.append(np.where(np.abs(u) < 0.1, series, (np.exp(u) - n * values[-1]) / safe))
    return values


class TransformedResponse:
    """The working response of a linear model, as a function of the Box-Cox exponents."""

    def __init__(self, transform: Transform, y: Array, segment: Array) -> None:
        self.transform, self.y, self.segment = transform, y, segment
        self.size = len(transform.names)
        self.log_jacobian, self.jacobian_derivative = transform.log_jacobian(y, segment)
        self._latest: tuple[bytes, Dual] | None = None

    def _dual(self, psi: Array) -> Dual:
        if self._latest is None or self._latest[0] != psi.tobytes():
            dual = self.transform.forward(self.y, self.segment, Dual.variables(psi))
            self._latest = psi.tobytes(), dual
        return self._latest[1]

    def columns(self, psi: Array) -> Array:
        """Give the working response beside its derivatives."""
        if not self.size:
            return self.transform.forward(self.y, self.segment, psi)[:, None]
        return np.column_stack([self._dual(psi).value, self._dual(psi).first])

    def curvature(self, psi: Array, weights: Array) -> Array:
        """Give the Hessian of a weighted sum of the working response."""
        return np.tensordot(weights, self._dual(psi).second, 1)
