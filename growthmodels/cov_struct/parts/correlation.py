"""The correlation of the errors: the R of V = D R D + Z G Z'."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import (
    OTHER,
    Component,
    CovarianceDesign,
    Role,
    Subspace,
)
from growthmodels.cov_struct.parts.factors import Factor, NuggetKernel, product
from growthmodels.cov_struct.parts.kernel import Curvature, Facts, Kernel, OccasionKernel
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.errors import warn


@dataclass(frozen=True, eq=False)
class Correlation(Component):
    """The `kernel` over time, times a `nugget` and a correlation `across` responses if any.

    z holds their coordinates, for each of the `groups` of subjects in turn. The groups are given
    as the prefixes of their names. `facts` are what the structure learnt from the data in order to
    make its kernel.
    """

    kernel: Kernel
    groups: tuple[str, ...] = ("",)
    facts: Facts = field(default_factory=dict)
    nugget: NuggetKernel | None = None
    across: OccasionKernel | None = None

    @cached_property
    def _factors(self) -> list[tuple[Kernel, slice]]:
        """The kernels, each with its place among one group's coordinates."""
        kernels = [kernel for kernel in (self.kernel, self.nugget, self.across) if kernel]
        edges = itertools.accumulate((len(kernel.names) for kernel in kernels), initial=0)
        return list(zip(kernels, itertools.starmap(slice, itertools.pairwise(edges)), strict=True))

    @cached_property
    def each(self) -> int:
        """The number of coordinates of one group."""
        return self._factors[-1][1].stop

    @cached_property
    def size(self) -> int:
        return self.each * len(self.groups)

    @cached_property
    def names(self) -> list[str]:
        own = [name for kernel, _ in self._factors for name in kernel.names]
        if self.across and len(set(own)) < len(own):
            # Responses that are numbered like the times.
            count, column = len(self.across.names), self.across.axis.name
            own[-count:] = [f"{column}:{name}" for name in self.across.names]
        # A range says again what a rho too extreme for a float says.
        ranges = [f"{group}range" for group in self.groups if self.kernel.has_range]
        return [group + name for group in self.groups for name in own] + ranges

    @property
    def roles(self) -> list[Role]:
        roles = []
        for group, (kernel, _) in itertools.product(self.groups, self._factors):
            family: Literal["response", "time"] = "response" if kernel is self.across else "time"
            own = [Role("error", "corr", family, pair, group) for pair in kernel.pairs]
            roles += own or [OTHER] * len(kernel.names)
        return roles + [OTHER] * (len(self.names) - self.size)

    @property
    def limits(self) -> list[tuple[float, float]]:
        own = [limits for kernel, _ in self._factors for limits in kernel.limits]
        return own * len(self.groups) + [(0.0, np.inf)] * (len(self.names) - self.size)

    @property
    def allows_chain(self) -> bool:
        return self.kernel.is_chain and self.across is None

    def locate(self, time: Array) -> Array:
        """Turn times into positions. Across responses, even a timeless kernel needs the times."""
        return time if self.across and self.kernel.is_timeless else self.kernel.locate(time)

    def require_defined(self, left: CovarianceDesign, right: CovarianceDesign) -> None:
        """Refuse pairs of rows whose correlation is not defined."""
        self.kernel.require_defined(left.position[..., :, None], right.position[..., None, :])

    def _pairs(
        self, kernel: Kernel, left: CovarianceDesign, right: CovarianceDesign
    ) -> tuple[Array, Array]:
        s, t = (
            cov_design.outcome if kernel is self.across else cov_design.position
            for cov_design in (left, right)
        )
        return s[:, :, None], t[:, None, :]

    def _together(self, left: CovarianceDesign, right: CovarianceDesign) -> Array:
        """Mark the pairs of different responses at one time, which only `across` sets apart."""
        at_once = left.position[:, :, None] == right.position[:, None, :]
        return at_once & (left.outcome[:, :, None] != right.outcome[:, None, :])

    def _value(
        self, kernel: Kernel, z: Array, left: CovarianceDesign, right: CovarianceDesign
    ) -> Array:
        value = kernel.correlation(z, *self._pairs(kernel, left, right))
        if self.across in (None, kernel):
            return value
        return np.where(self._together(left, right), 1.0, value)

    def between(self, z: Array, left: CovarianceDesign, right: CovarianceDesign) -> Array:
        """Correlate each row on the left with each on the right, for one group's `z`."""
        values = (self._value(kernel, z[at], left, right) for kernel, at in self._factors)
        return functools.reduce(np.multiply, values)

    def derivatives(self, z: Array, cov_design: CovarianceDesign) -> tuple[Array, Curvature]:
        """Differentiate `between` some rows and themselves: once along a new axis, and twice."""
        if len(self._factors) == 1:
            return self.kernel.derivatives(z, *self._pairs(self.kernel, cov_design, cov_design))
        factors = [self._factor(kernel, z[at], cov_design) for kernel, at in self._factors]
        return product(factors)[1:]

    def _factor(self, kernel: Kernel, z: Array, cov_design: CovarianceDesign) -> Factor:
        first, curvature = kernel.derivatives(z, *self._pairs(kernel, cov_design, cov_design))
        moves = True if self.across in (None, kernel) else ~self._together(cov_design, cov_design)
        value = self._value(kernel, z, cov_design, cov_design)
        return Factor(value, first * moves, lambda weights: curvature(weights * moves))

    def starts(self, visits: Visits, cov_design: CovarianceDesign, residuals: Array) -> list[Array]:
        """Propose values of z from standardised residuals, the likeliest first."""
        if len(self._factors) == 1:
            return [
                np.concatenate([z] * len(self.groups))
                for z in self.kernel.starts(visits, residuals)
            ]
        series, rows = visits.by_outcome(cov_design.outcome)
        options = [self.kernel.starts(series, residuals[rows])]
        if self.nugget:
            options.append(self.nugget.starts(visits, residuals))
        if self.across:
            products = visits.across_outcomes(cov_design.outcome, self.across.axis)
            options.append(self.across.starts(products, residuals)[:1])
        first = [starts[0] for starts in options]
        others = (
            [*first[:k], start, *first[k + 1 :]]
            for k, starts in enumerate(options)
            for start in starts[1:]
        )
        return [np.tile(np.concatenate(parts), len(self.groups)) for parts in (first, *others)]

    def _each(self, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function of a kernel and its part of some arrays, to every group and kernel."""
        starts = range(0, self.size, self.each) if self.each else [0]
        parts = [
            function(kernel, *(array[start:][at] for array in arrays))
            for start in starts
            for kernel, at in self._factors
        ]
        return np.concatenate(parts)

    def natural(self, z: Array, scale: float) -> Array:
        values = self._each(lambda kernel, part: kernel.natural(part), z)
        if self.kernel.has_range:
            return np.append(values, self.kernel.ranges(z[:: self.each]))
        return values

    def free(self, values: Array, scale: float) -> Array:
        values, ranges = np.split(values, [self.size])
        z = self._each(lambda kernel, part: kernel.free(part), values)
        if self.kernel.has_range:
            z[:: self.each] = self.kernel.free_of_ranges(values[:: self.each], ranges)
            if (np.abs(self.kernel.ranges(z[:: self.each]) / ranges - 1) > 1e-3).any():
                warn("In theta, range and rho disagree, and rho is used. Change both together.")
        return z

    def near_edge(self, z: Array) -> Array:
        return self._each(lambda kernel, part: kernel.near_edge(part), z)

    def inside(self, z: Array) -> Array:
        return self._each(lambda kernel, part: kernel.inside(part), z)

    def settled(self, z: Array, error_sd: float) -> Array:
        return self._each(lambda kernel, part: kernel.settled(part), z) if self.nugget else z

    def marked(self, marks: Array) -> Array:
        return np.append(marks, marks[:: self.each]) if self.kernel.has_range else marks

    def on_boundary(self, z: Array, held: Array) -> Array:
        return self.marked(held | self._each(lambda kernel, part: kernel.at_edge(part), z))

    def shift(self, z: Array, direction: Array) -> Array:
        return self.marked(self._each(lambda kernel, *parts: kernel.shift(*parts), z, direction))

    def special_cases(self, visits: Visits, z: Array) -> list[Subspace]:
        """Give every group a simpler correlation, or all groups the same one."""
        groups = len(self.groups)
        cases = [Subspace.joined([case] * groups) for case in self._simpler(visits, z[: self.each])]
        if groups > 1 and self.size:
            cases.append(Subspace.spanned(z, np.kron(np.ones((groups, 1)), np.eye(self.each))))
        return cases

    def _simpler(self, visits: Visits, z: Array) -> Iterator[Subspace]:
        for kernel, at in self._factors:
            before, after = Subspace.whole(z[: at.start]), Subspace.whole(z[at.stop :])
            for case in kernel.special_cases(visits, z[at]) if kernel.names else ():
                yield Subspace.joined([before, case, after])
