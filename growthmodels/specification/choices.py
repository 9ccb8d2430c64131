"""What the user asked for, apart from the formulas and the data."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.variance_function import TimeGroups, as_time_groups
from growthmodels.curves.base import Curve
from growthmodels.data.alignment import aligned, printed
from growthmodels.data.design import Design
from growthmodels.errors import InputError, checked_constructor, listing, shown
from growthmodels.likelihood.mean.transform import BoxCoxTransform, Transform

_MOST_SEGMENTS = 12


@checked_constructor
@dataclass(frozen=True)
class BoxCox:
    """Transform the response to ``((y + shift) ** lmbda - 1) / lmbda``, or its log at 0.

    Parameters
    ----------
    lmbda : float or list of float, optional
        A fixed exponent, or one for each segment, in order or labelled as in ``theta``. By default
        it is estimated, which needs ML.
    shift : float
        A known constant that makes every response positive.
    segments : list of lists, optional
        Groups of times, each with its own exponent.

    Examples
    --------
    >>> gm.BoxCox(shift=1, segments=[[8, 10], [12, 14]])
    BoxCox(lmbda=None, shift=1, segments=((8, 10), (12, 14)))
    """

    lmbda: Any = None
    shift: float = 0
    segments: Any = None

    def __post_init__(self) -> None:
        if self.segments is not None:
            object.__setattr__(self, "segments", as_time_groups(self.segments, "segments"))
            names = (f"lambda[{', '.join(map(printed, times))}]" for times in self.segments)
            object.__setattr__(self, "lmbda", aligned(self.lmbda, names, "lmbda"))
        count = len(self.segments or "1")
        if count > _MOST_SEGMENTS:
            raise InputError(
                f"Box-Cox takes at most {_MOST_SEGMENTS} segments, not {count}. Merge some."
            )
        for name, shapes in (("shift", [()]), ("lmbda", [(), (count,)])):
            value = np.asarray(0 if name == "lmbda" and self.lmbda is None else getattr(self, name))
            if (
                value.dtype.kind not in "iuf"
                or value.shape not in shapes
                or not np.isfinite(value).all()
            ):
                each = ", or one for each segment" if name == "lmbda" else ""
                raise InputError(
                    f"{name}={shown(getattr(self, name))} must be a finite number{each}."
                )
        if np.ndim(self.lmbda):
            object.__setattr__(self, "lmbda", tuple(map(float, self.lmbda)))


def as_box_cox(given: BoxCox | bool | None) -> BoxCox | None:
    """Read the `boxcox` argument."""
    if given is None or isinstance(given, (bool, np.bool_)):
        return BoxCox() if given else None
    if not isinstance(given, BoxCox):
        raise InputError(f"boxcox={shown(given)} is not known. Use True, or gm.BoxCox(lmbda=...).")
    return given


def box_cox_transform(option: BoxCox, design: Design, y: Array, time: Array) -> BoxCoxTransform:
    """Centre the transform at the geometric mean; its `sd` is still to be set."""
    segments = TimeGroups()
    if option.segments is not None:
        if design.axis.name is None:
            raise InputError("Box-Cox segments are groups of times. Pass time=.")
        segments = TimeGroups.listed(option.segments, design.axis, "segments")
    known = (
        None if option.lmbda is None else np.broadcast_to(option.lmbda, len(segments)).astype(float)
    )
    transform = BoxCoxTransform(1.0, float(option.shift), segments, known, 0.0, False, np.zeros(0))
    require_in_range(transform, y, design.response.name)
    shares = np.bincount(transform.segment(time), minlength=len(segments)) / len(y)
    return replace(transform, log_center=float(np.log(y + option.shift).mean()), shares=shares)


def require_in_range(transform: Transform, y: Array, name: str) -> None:
    """Refuse responses that have no power or logarithm."""
    if isinstance(transform, BoxCoxTransform) and (y + transform.shift <= 0).any():
        bad = y[y + transform.shift <= 0]
        raise InputError(
            f"A Box-Cox or log transform needs {name} + shift to be positive, but {len(bad)} "
            f"row(s) have {listing(np.unique(bad))}. Leave them out, or give gm.BoxCox a shift "
            f"above {-y.min() + 0:g}."
        )


@dataclass(frozen=True)
class Classes:
    """Latent classes, which share the `common` terms, and any covariance that does not `vary`."""

    count: int
    common: tuple[tuple[str, ...], ...]
    vary: tuple[str, ...]


@dataclass(frozen=True)
class Linear:
    """The mean Y = A xi B. With `closed_form` the data are complete, and nothing is optimised."""

    boxcox: BoxCox | None = None
    closed_form: bool = False
    classes: Classes | None = None


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A curve, some of whose parameters are `fixed`, with additive or multiplicative `error`.

    `random` and `cluster_random` hold the parameters in which subjects and clusters differ, in
    independent blocks. Those that are `held` keep their place among the coefficients, at zero, and
    are not estimated.
    """

    curve: Curve
    fixed: dict[str, float]
    error: str
    random: tuple[tuple[str, ...], ...] = ()
    lognormal: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    cluster_random: tuple[tuple[str, ...], ...] = ()

    def holding_idle(self, varying: Collection[str]) -> Nonlinear:
        """Hold each weakly identified parameter that is neither random nor `varying` by group."""
        busy = (*varying, *self.effects, *self.fixed)
        return replace(
            self, held=tuple(name for name in self.curve.weakly_identified if name not in busy)
        )

    @property
    def effects(self) -> tuple[str, ...]:
        """The random parameters of all blocks, each once, with the subjects' first."""
        return tuple(dict.fromkeys(sum(self.random + self.cluster_random, ())))


@dataclass(frozen=True, eq=False)
class Choices:
    """The kind of mean, and the options that every kind shares."""

    mean: Linear | Nonlinear
    structure: CovStruct
    re_struct: str | Sequence[str] = "unstructured"
    re_rank: int | None = None
    aliased: str = "raise"
    cluster_struct: str | tuple[str, ...] = "unstructured"
    # False for a curve whose errors are independent only by default.
    has_structure: bool = True
    # The random effects as the formula wrote them, if it did, and the forms of the crossed ones.
    bars: tuple[str, ...] = ()
    crossed_structs: dict[str, str | tuple[str, ...]] = field(default_factory=dict)
