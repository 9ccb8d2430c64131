"""The standard deviations of the error: the D of V = D R D + Z G Z'.

Classes of times may each have their own (Lee and Hsu 2003, equation 1.2), and covariates scale it.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Final, Literal

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, rowwise_product
from growthmodels.cov_struct.parts.component import (
    OTHER,
    Component,
    CovarianceDesign,
    Role,
    Subspace,
)
from growthmodels.cov_struct.parts.kernel import locate_occasions
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, listing, shown

MAX_VARIANCES = 500
VariancesOption = Literal["equal", "distinct", "mean"] | Sequence[Iterable[Hashable]]


def as_time_groups(
    groups: Iterable[Iterable[Hashable]], argument: str
) -> tuple[tuple[Hashable, ...], ...]:
    """Freeze a list of lists of times."""
    try:
        if not any(isinstance(group, str) for group in groups):
            frozen = tuple(tuple(np.asarray(group, dtype=object).tolist()) for group in groups)
            if frozen and all(frozen):
                return frozen
    except TypeError:
        pass
    raise InputError(
        f"{argument}={shown(groups)} cannot be read. Give groups of times, as in [[3], [6], [9, "
        "12]]."
    )


@dataclass(frozen=True, eq=False)
class TimeGroups:
    """A division of time into classes. With no `axis` there is one class, for any time."""

    suffixes: tuple[str, ...] = ("",)
    axis: TimeAxis | None = None
    classes: Array | None = None

    @classmethod
    def each(cls, axis: TimeAxis) -> TimeGroups:
        """Give every occasion a class of its own."""
        suffixes = tuple(f"[{axis.label(time)}]" for time in axis.occasions)
        return cls(suffixes, axis, np.arange(len(suffixes)))

    @classmethod
    def listed(
        cls, groups: Iterable[Iterable[Hashable]], axis: TimeAxis, argument: str
    ) -> TimeGroups:
        """Use the user's groups, which may also name times to be forecast."""
        members = [axis.times_of(group) for group in groups]
        times, first, counts = np.unique(np.concatenate(members), True, False, True)
        listed = replace(axis, occasions=times)
        if (counts > 1).any():
            raise InputError(
                f"{argument} lists {axis.describe(times[counts > 1])} twice. Keep one."
            )
        left_out = axis.occasions[listed.find(axis.occasions) < 0]
        if len(left_out):
            raise InputError(f"{argument} leaves out {axis.describe(left_out)}. List every time.")
        for group in members:
            if (axis.find(group) < 0).all():
                raise InputError(
                    f"No row has {axis.describe(group)}. Remove that group from {argument}."
                )
        suffixes = tuple(f"[{', '.join(map(axis.label, group))}]" for group in members)
        classes = np.repeat(np.arange(len(members)), [len(group) for group in members])
        return cls(suffixes, listed, classes[first])

    def __len__(self) -> int:
        return len(self.suffixes)

    @property
    def labels(self) -> list[str]:
        """The suffixes without their brackets."""
        return [suffix[1:-1] for suffix in self.suffixes]

    def of(self, time: Array, what: str) -> Array:
        """Find the class of each time."""
        if self.axis is None or self.classes is None:
            return np.zeros(len(time), dtype=np.intp)
        return self.classes[locate_occasions(self.axis, time, f"There is no {what}")]


@dataclass(frozen=True, eq=False)
class Variances:
    """The classes of times with one standard deviation, and those deviations if they are known."""

    groups: TimeGroups
    known: Array | None = None

    @classmethod
    def learn(cls, option: VariancesOption, axis: TimeAxis) -> Variances:
        """Read a structure's `variances` option."""
        if option in ("equal", "mean"):
            return cls(TimeGroups())
        if option != "distinct":
            return cls(TimeGroups.listed(option, axis, "variances"))
        if len(axis.occasions) > MAX_VARIANCES:
            raise InputError(
                f"variances='distinct' takes at most {MAX_VARIANCES} occasions, but "
                f"{shown(axis.name)} has {len(axis.occasions):,} distinct values. Use Markov() "
                "with equal variances, and a random slope (re_formula) if the spread grows."
            )
        return cls(TimeGroups.each(axis))

    @property
    def scale(self) -> float:
        """A typical known standard deviation, in which the likelihood measures the response."""
        assert self.known is not None
        return float(np.exp(np.log(self.known).mean()))


@dataclass(frozen=True, eq=False)
class VarianceCovariates:
    """The working columns are (columns - `center`) @ `basis`, which are of size one.

    With a `sign`, the last column is the log of the size of the fitted mean, which has that sign.
    """

    names: tuple[str, ...]
    center: Array
    basis: Array
    sign: int = 0

    @classmethod
    def none(cls) -> VarianceCovariates:
        """Stand for no columns."""
        return cls((), np.zeros(0), np.zeros((0, 0)))

    def working(self, columns: Array) -> Array:
        """Centre and scale the columns of the formula. That of the mean starts at its centre."""
        width = columns.shape[1]
        return rowwise_product(columns - self.center[:width], self.basis[:width])

    def with_mean(self, H: Array, mean: Array, floor: float = 1e-8) -> Array:
        """Put the mean in its working column, keeping it above a share of its typical size."""
        log = np.log(np.maximum(np.abs(mean) / np.exp(self.center[-1]), floor))
        return np.column_stack([H[:, :-1], log * self.basis[-1, -1]])


@dataclass(frozen=True, eq=False)
class VarianceFunction(Component):
    """z holds the log standard deviation of each level, then the slopes of the `covariates`.

    There is a level for each of the `groups`, each of the `outcomes` and each class of times. The
    groups are given as the prefixes of their names, and the outcomes are the responses of `across`.
    """

    variances: Variances
    groups: tuple[str, ...] = ("",)
    outcomes: tuple[str, ...] = ()
    covariates: VarianceCovariates = field(default_factory=VarianceCovariates.none)

    @cached_property
    def _labels(self) -> list[str]:
        """How each of one group's levels prints; empty if there is one for all rows."""
        times = [] if self.is_known else self.variances.groups.labels
        pairs = ((outcome, time) for outcome in self.outcomes or [""] for time in times)
        return [", ".join(filter(None, pair)) for pair in pairs]

    @cached_property
    def names(self) -> list[str]:
        own = [f"sigma[{label}]" if label else "sigma" for label in self._labels]
        return [group + name for group in self.groups for name in own] + [*self.covariates.names]

    @property
    def roles(self) -> list[Role]:
        is_timed = len(self.variances.groups) > 1
        family: Final = "time" if not self.outcomes else "both" if is_timed else "response"
        return [
            Role("error", "sd", family, (level,), group, label)
            for group in self.groups
            for level, label in enumerate(self._labels)
        ] + [OTHER] * len(self.covariates.names)

    @cached_property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def n_levels(self) -> int:
        """The number of standard deviations that are estimated."""
        return self.size - len(self.covariates.names)

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, np.inf)] * self.n_levels + [(-np.inf, np.inf)] * len(self.covariates.names)

    @property
    def is_known(self) -> bool:
        """Whether the standard deviations were given, so that even their scale is not estimated."""
        return self.variances.known is not None

    @property
    def follows_mean(self) -> bool:
        """Whether the standard deviation is a power of the fitted mean."""
        return bool(self.covariates.sign)

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.groups), max(len(self.outcomes), 1), len(self.variances.groups)

    def level(self, group: Array, outcome: Array, time: Array) -> Array:
        """Give the number of each row's standard deviation."""
        _, outcomes, classes = self._shape
        own = self.variances.groups.of(time, "standard deviation")
        return own if self.n_levels <= classes else (group * outcomes + outcome) * classes + own

    def group(self, cov_design: CovarianceDesign) -> Array:
        """Give the number of each row's group."""
        return cov_design.level // (self._shape[1] * self._shape[2])

    def require_identified(self, cov_design: CovarianceDesign) -> None:
        """Refuse a standard deviation that no row has, and a column that the levels explain."""
        counts = np.bincount(cov_design.level, minlength=self.n_levels)
        if self.n_levels > len(self.variances.groups) and not counts.all():
            empty = np.array(self.names[: self.n_levels])[counts == 0]
            raise InputError(
                f"No row determines {listing(empty, show=str)}. "
                "Join that time to another with variances=[[...], [...]]."
            )
        width = len(self.covariates.names) - self.follows_mean
        if width and self.n_levels > 1:
            within = self._within_levels(cov_design)[:, :width]
            if np.linalg.eigvalsh(within.T @ within / len(within))[0] < 1e-12:
                raise InputError(
                    "sd_formula is not identified beside "
                    f"{listing(self.names[: self.n_levels], 3, str)}, which already give each of "
                    "its values a standard deviation. Drop one of the two."
                )

    def _within_levels(self, cov_design: CovarianceDesign) -> Array:
        counts = np.maximum(np.bincount(cov_design.level), 1)
        means = np.array(
            [np.bincount(cov_design.level, column) / counts for column in cov_design.H.T]
        )
        return cov_design.H - means.T[cov_design.level]

    def levels(self, z: Array) -> Array:
        """Give the standard deviation of each level, with the covariates at their means."""
        known = self.variances.known
        return np.exp(z[: self.n_levels]) if known is None else known / self.variances.scale

    def sd(self, z: Array, cov_design: CovarianceDesign) -> Array:
        """Give each row's standard deviation."""
        sd = self.levels(z)[cov_design.level]
        return sd * np.exp(cov_design.H @ z[self.n_levels :]) if self.covariates.names else sd

    def design(self, cov_design: CovarianceDesign) -> Array:
        """Differentiate each row's log standard deviation, along a new last axis."""
        member = cov_design.level[..., None] == np.arange(self.n_levels)
        return np.concatenate([member, cov_design.H], axis=-1, dtype=float)

    def start(self, cov_design: CovarianceDesign, errors: Array) -> Array:
        """Estimate z by moments, after regressing the log squares on the covariates."""
        overall, slopes = max(float(errors @ errors) / len(errors), 1e-12), np.zeros(0)
        if self.covariates.names:
            logs = np.log(errors**2 + overall / 100) / 2
            centred = self._within_levels(cov_design)
            slopes = np.linalg.lstsq(centred, logs, rcond=1e-6)[0].clip(-2, 2)
            errors = errors * np.exp(-cov_design.H @ slopes)
        counts = np.maximum(np.bincount(cov_design.level, None, self.n_levels), 1)
        own = (np.bincount(cov_design.level, errors**2, self.n_levels) / counts)[: self.n_levels]
        # Rows that the mean fits exactly leave only rounding, which says nothing of their variance.
        own[~(own > 1e-16 * overall)] = overall
        return np.concatenate([np.log(own) / 2, slopes])

    def natural(self, z: Array, scale: float) -> Array:
        slopes = self.covariates.basis @ z[self.n_levels :]
        with np.errstate(over="ignore"):
            at_zero = scale * np.exp(z[: self.n_levels] - self.covariates.center @ slopes)
        return np.concatenate([at_zero, slopes])

    def free(self, values: Array, scale: float) -> Array:
        at_zero, slopes = np.split(values, [self.n_levels])
        logs = np.log(at_zero / scale) + self.covariates.center @ slopes
        return np.concatenate([logs, np.linalg.solve(self.covariates.basis, slopes)])

    def near_edge(self, z: Array) -> Array:
        # exp(-4) is 2% of a typical deviation. But responses may be in units of their own, so one
        # of them may well be tiny beside another.
        lowest = -30 if self.outcomes else -4
        return np.concatenate([z[: self.n_levels] < lowest, np.abs(z[self.n_levels :]) > 4])

    def shift(self, z: Array, direction: Array) -> Array:
        basis = self.covariates.basis
        slopes = basis @ direction[self.n_levels :] / np.sqrt((basis**2).sum(axis=1))
        return np.append(direction[: self.n_levels], slopes)

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """Let the times share their standard deviations, or the groups; or drop the covariates."""
        if self.is_known:
            return []
        groups, outcomes, times = self._shape
        shared = [np.kron(np.eye(groups * outcomes), np.ones((times, 1)))] if times > 1 else []
        shared += [np.kron(np.ones((groups, 1)), np.eye(outcomes * times))] if groups > 1 else []
        spans = [
            linalg.block_diag(columns, np.eye(len(self.covariates.names))) for columns in shared
        ]
        spans += [np.eye(self.size, self.n_levels)] if self.covariates.names else []
        return [Subspace.spanned(z, columns) for columns in spans]
