"""Structures that users write, with no derivatives."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.parts.kernel import Curvature, Facts, Kernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError

# Fourth-order central differences are good to about 1e-12 at this step.
_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a `Custom` structure.

    Parameters
    ----------
    name : str
        Its name in ``theta``.
    start : float
        A plausible value, strictly between the limits.
    lower, upper : float, optional
        The limits of its range.

    Examples
    --------
    >>> cs.Parameter("range", start=2.0, lower=0)
    Parameter(name='range', start=2.0, lower=0, upper=inf)
    """

    name: str
    start: float
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if not self.lower < self.start < self.upper:
            raise InputError(
                f"The start of {self.name!r}, {self.start}, must lie strictly between "
                f"{self.lower} and {self.upper}."
            )


class Custom(CovStruct):
    """The base class for a correlation of your own: define `parameters` and `correlation`.

    The subclass takes the options of `CovStruct`, and combines with random effects, weights,
    Box-Cox and prediction. Its derivatives are found numerically.

    Examples
    --------
    >>> class Cauchy(cs.Custom):
    ...     def parameters(self, gap):
    ...         return [cs.Parameter("range", start=gap, lower=0)]
    ...     def correlation(self, theta, s, t):
    ...         return 1 / (1 + ((s - t) / theta["range"]) ** 2)
    >>> Cauchy(variances="distinct")
    Cauchy(variances='distinct')
    """

    _takes_nugget = True

    @abstractmethod
    def parameters(self, gap: float) -> Sequence[Parameter]:
        """List the parameters, given the median time between two visits of a subject."""

    @abstractmethod
    def correlation(self, theta: Mapping[str, float], s: Array, t: Array) -> Array:
        """Correlate two rows of a subject, at arrays of times that broadcast together."""

    def _learn(self, visits: Visits) -> Facts:
        visits.require_order(type(self).__name__)
        parameters = tuple(self.parameters(visits.median_gap()))
        names = [parameter.name for parameter in parameters]
        taken = [
            "sigma",
            "lambda",
            *["nugget"] * self.nugget,
            *["power"] * (self.variances == "mean"),
        ]
        if len({*names, *taken}) < len(names) + len(taken):
            raise InputError(f"The names {names} must differ, and not be any of {taken}.")
        return {"parameters": [astuple(parameter) for parameter in parameters]}

    def _kernel(self, axis: TimeAxis, parameters: list[tuple[str, float, float, float]]) -> Kernel:
        return CustomKernel(self, tuple(Parameter(*fields) for fields in parameters))


@dataclass(frozen=True, eq=False)
class CustomKernel(Kernel):
    """Maps each parameter's range to the real line, and differentiates numerically."""

    structure: Custom
    parameters: tuple[Parameter, ...]

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(parameter.lower, parameter.upper) for parameter in self.parameters]

    def correlation(self, z: Array, s: Array, t: Array) -> Array:
        theta = dict(zip(self.names, self.natural(z), strict=True))
        s, t = np.broadcast_arrays(s, t)
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self.structure.correlation(theta, s, t), s.shape)
        # A row with itself is not asked for, and a formula may well give 0/0 there.
        return np.where((s == t) & ~np.isfinite(values), 1.0, values)

    def require_identified(self, visits: Visits, whose: str) -> None:
        super().require_identified(visits, whose)
        s, t = visits.time[visits.later - 1], visits.time[visits.later]
        z = self.starts(visits, s)[0]
        forth, back = self.correlation(z, s, t), self.correlation(z, t, s)
        if not (np.allclose(forth, back) and (np.abs(forth) <= 1).all()):
            raise InputError(
                f"{type(self.structure).__name__}.correlation must be symmetric in s and t and lie "
                "between -1 and 1, but does not at its start. Use abs(s - t) for the gap."
            )

    def derivatives(self, z: Array, s: Array, t: Array) -> tuple[Array, Curvature]:
        steps = _STEP * np.eye(len(z))
        first = np.zeros((len(z), *np.broadcast(s, t).shape))
        for (i, step), (k, weight) in itertools.product(enumerate(steps), _STENCIL.items()):
            first[i] += weight / _STEP * self.correlation(z + k * step, s, t)

        def curvature(weights: Array) -> Array:
            centre = self.correlation(z, s, t)

            def along(step: Array) -> float:
                moved = ((k, w, self.correlation(z + k * step, s, t)) for k, w in _STENCIL.items())
                return sum(2 * w / k * np.vdot(weights, r - centre) for k, w, r in moved) / _STEP**2

            own = np.array([along(step) for step in steps])
            hessian = np.diag(own)
            for i, j in itertools.combinations(range(len(z)), 2):
                hessian[i, j] = hessian[j, i] = (along(steps[i] + steps[j]) - own[i] - own[j]) / 2
            return hessian

        return first, curvature

    def natural(self, z: Array) -> Array:
        return np.array([_bounded(p, x) for p, x in zip(self.parameters, z, strict=True)])

    def free(self, values: Array) -> Array:
        return np.array([_unbounded(p, x) for p, x in zip(self.parameters, values, strict=True)])

    def has_rival_maxima(self, visits: Visits) -> bool:
        return True

    def starts(self, visits: Visits, residuals: Array) -> list[Array]:
        z = self.free(np.array([parameter.start for parameter in self.parameters]))
        return [z, z - 1, z + 1]


def _bounded(parameter: Parameter, z: float) -> float:
    start, lower, upper = parameter.start, parameter.lower, parameter.upper
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * special.expit(z)
    if np.isfinite(lower) or np.isfinite(upper):
        end = lower if np.isfinite(lower) else upper
        return end + (start - end) * np.exp(z)
    return z * (abs(start) or 1.0)


def _unbounded(parameter: Parameter, value: float) -> float:
    start, lower, upper = parameter.start, parameter.lower, parameter.upper
    if np.isfinite(lower) and np.isfinite(upper):
        return special.logit((value - lower) / (upper - lower))
    if np.isfinite(lower) or np.isfinite(upper):
        end = lower if np.isfinite(lower) else upper
        return np.log((value - end) / (start - end))
    return value / (abs(start) or 1.0)
