"""Composes a subject's covariance, V = D R D + Z G Z', from its parts.

Everything here is in working units: the response is divided by a typical standard deviation,
and each row is multiplied by the root of its weight. Weights then act on Z alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.independence import IndependenceKernel
from growthmodels.cov_struct.parts.kernel import ChainKernel, Curvature, Kernel
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.variances import Variances


class Slots(NamedTuple):
    """All that the covariance needs to know about some rows, in arrays of one shape.

    A stratum is a pair of a correlation group and a variance group. `level` is the class of
    times that share a standard deviation. `Z` has one more axis, for the random effects.
    """

    stratum: Array
    position: Array
    level: Array
    Z: Array

    def take(self, index: Any) -> Slots:
        """Index the leading axes."""
        return Slots(self.stratum[index], self.position[index], self.level[index], self.Z[index])


class Derivatives(NamedTuple):
    """The derivatives of a stack of matrices in the `coordinates`, and in no others."""

    coordinates: Array
    first: Array
    curvature: Curvature


@dataclass(frozen=True, eq=False)
class Covariance:
    """The coordinates z are the log standard deviations, the kernel's, then the random effects'.

    The first two repeat for each group of subjects; the groups are given as name prefixes.
    Methods that build matrices take slots of shape (stack, rows), all in one stratum.
    """

    kernel: Kernel
    variances: Variances
    effects: RandomEffects | None = None
    variance_groups: tuple[str, ...] = ("",)
    correlation_groups: tuple[str, ...] = ("",)

    @cached_property
    def sd_names(self) -> list[str]:
        """The names of the standard deviations of the error."""
        return [group + name for group in self.variance_groups for name in self.variances.names]

    @cached_property
    def n_kernel(self) -> int:
        """The number of correlation parameters in one group."""
        return len(self.kernel.names)

    @cached_property
    def n_error(self) -> int:
        """The number of coordinates that describe the error."""
        return len(self.sd_names) + self.n_kernel * len(self.correlation_groups)

    @cached_property
    def size(self) -> int:
        """The number of coordinates."""
        return self.n_error + (self.effects.size if self.effects else 0)

    @cached_property
    def names(self) -> list[str]:
        """The names of the natural parameters."""
        kernel = [group + name for group in self.correlation_groups for name in self.kernel.names]
        return self.sd_names + kernel + (self.effects.names if self.effects else []) + self._ranges

    @cached_property
    def _ranges(self) -> list[str]:
        """The names of the ranges, which say again what a rho too extreme for a float says."""
        return [f"{group}range" for group in self.correlation_groups if self.kernel.has_range]

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The range of each natural parameter."""
        error = [(0.0, np.inf)] * len(self.sd_names) + self.kernel.limits * len(
            self.correlation_groups
        )
        effects = self.effects.limits if self.effects else []
        return error + effects + [(0.0, np.inf)] * len(self._ranges)

    @property
    def is_chain(self) -> bool:
        """Whether the errors whiten in one pass over the rows."""
        return isinstance(self.kernel, (ChainKernel, IndependenceKernel))

    def stratum(self, correlation_group: Array, variance_group: Array) -> Array:
        """Give each pair of groups a number."""
        return correlation_group * len(self.variance_groups) + variance_group

    def sd_index(self, slots: Slots) -> Array:
        """Find each row's entry of `log_sd`."""
        if len(self.variance_groups) == 1:
            return slots.level
        return slots.stratum % len(self.variance_groups) * len(self.variances.groups) + slots.level

    def kernel_start(self, stratum: Any) -> Any:
        """Find the first coordinate of a stratum's correlation."""
        return len(self.sd_names) + stratum // len(self.variance_groups) * self.n_kernel

    def log_sd(self, z: Array) -> Array:
        """Give the log standard deviations, estimated or known."""
        if self.variances.known is None:
            return z[: len(self.sd_names)]
        return np.log(self.variances.known / self.variances.unit)

    def kernel_parts(self, z: Array) -> Array:
        """Give the kernel's coordinates, a row per group."""
        return z[len(self.sd_names) : self.n_error].reshape(
            len(self.correlation_groups), self.n_kernel
        )

    def near_edge(self, z: Array) -> Array:
        """Mark the coordinates of the error that are far on their way to a boundary."""
        vanishing = z[: len(self.sd_names)] < -4
        return np.concatenate([vanishing, *map(self.kernel.near_edge, self.kernel_parts(z))])

    def marked(self, marks: Array) -> list[str]:
        """Name the marked parameters of the error and the effects; a range goes with its rho."""
        if self._ranges:
            marks = np.append(marks, self.kernel_parts(marks))
        return [name for name, mark in zip(self.names, marks, strict=True) if mark]

    def moved_by(self, z: Array, directions: Array) -> list[str]:
        """Name the natural parameters that change along some columns of length one."""
        if not directions.shape[1]:
            return []
        shifts = []
        for direction in directions.T:
            kernel = map(self.kernel.shift, self.kernel_parts(z), self.kernel_parts(direction))
            parts = [direction[: len(self.sd_names)], *kernel]
            if self.effects:
                parts.append(self.effects.shift(z[self.n_error :], direction[self.n_error :]))
            shifts.append(np.concatenate(parts))
        return self.marked(np.abs(shifts).max(axis=0) > 1e-3)

    def loadings(self, z: Array, slots: Slots) -> Array:
        """Give Z L, whose outer product is the random effects' share of V."""
        return slots.Z @ self.effects.root(z[self.n_error :]) if self.effects else slots.Z

    def sd(self, z: Array, slots: Slots) -> Array:
        """Give each row's standard deviation of the error."""
        return np.exp(self.log_sd(z))[self.sd_index(slots)]

    def variance(self, z: Array, slots: Slots) -> Array:
        """Give the diagonal of V."""
        return self.sd(z, slots) ** 2 + (self.loadings(z, slots) ** 2).sum(axis=-1)

    def _kernel_span(self, slots: Slots) -> slice:
        start = self.kernel_start(int(slots.stratum[0, 0]))
        return slice(start, start + self.n_kernel)

    def _error(self, z: Array, left: Slots, right: Slots, same_rows: bool) -> tuple[Array, Array]:
        """Give D R D, and the products of standard deviations in it."""
        sd = self.sd(z, left)
        spread = sd[:, :, None] * (sd if same_rows else self.sd(z, right))[:, None, :]
        s, t = left.position[:, :, None], right.position[:, None, :]
        error = spread * self.kernel.correlation(z[self._kernel_span(left)], s, t)
        if same_rows:
            np.einsum("bii->bi", error)[...] = sd**2
        return error, spread

    def between(self, z: Array, left: Slots, right: Slots | None = None) -> Array:
        """Give the covariance of two sets of different rows, or by default V itself."""
        matrix, _ = self._error(z, left, left if right is None else right, right is None)
        if self.effects:
            matrix += self.loadings(z, left) @ transposed(
                self.loadings(z, left if right is None else right)
            )
        return matrix

    def derivatives(self, z: Array, slots: Slots) -> Derivatives:
        """Differentiate V."""
        error, spread = self._error(z, slots, slots, True)
        np.einsum("bii->bi", spread)[...] = 0
        sd_index, span = self.sd_index(slots), self._kernel_span(slots)
        present = np.bincount(sd_index.ravel()).nonzero()[0][: len(self.sd_names)]
        member = (sd_index == present[:, None, None]).astype(float)
        # The power to which each standard deviation enters each entry.
        power = member[..., :, None] + member[..., None, :]
        s, t = slots.position[:, :, None], slots.position[:, None, :]
        slopes, bend = self.kernel.derivatives(z[span], s, t)
        parts = [power * error, slopes * spread]
        if self.effects:
            parts.append(
                slots.Z @ self.effects.derivatives(z[self.n_error :])[:, None] @ transposed(slots.Z)
            )
        first = np.concatenate(parts)
        a, b = len(present), len(present) + self.n_kernel

        def curvature(weights: Array) -> Array:
            hessian = np.zeros((len(first), len(first)))
            mixed = (power * weights).reshape(a, error.size) @ first[:b].reshape(b, error.size).T
            hessian[:a, :b], hessian[:b, :a] = mixed, mixed.T
            hessian[a:b, a:b] = bend(weights * spread)
            if self.effects:
                hessian[b:, b:] = self.effects.curvature(
                    (transposed(slots.Z) @ weights @ slots.Z).sum(0)
                )
            return hessian

        others = [*range(span.start, span.stop), *range(self.n_error, self.size)]
        return Derivatives(np.array([*present, *others], dtype=np.intp), first, curvature)

    def natural(self, z: Array, unit: float) -> Array:
        """Give the parameters as users see them, where one working unit is `unit`."""
        parts = [
            unit * np.exp(z[: len(self.sd_names)]),
            *map(self.kernel.natural, self.kernel_parts(z)),
        ]
        if self.effects:
            parts.append(self.effects.natural(z[self.n_error :], unit))
        if self._ranges:
            parts.append(self.kernel.ranges(self.kernel_parts(z)[:, 0]))
        return np.concatenate(parts)

    def free(self, values: Array, unit: float) -> Array:
        """Undo `natural`; invalid values give NaN."""
        parts = [
            np.log(values[: len(self.sd_names)] / unit),
            *map(self.kernel.free, self.kernel_parts(values)),
        ]
        effects, ranges = np.split(values, [self.n_error, len(values) - len(self._ranges)])[1:]
        if self._ranges:
            parts[1:] = [self.kernel.free_of_ranges(self.kernel_parts(values)[:, 0], ranges)]
        if self.effects:
            parts.append(self.effects.free(effects, unit))
        return np.concatenate(parts)
