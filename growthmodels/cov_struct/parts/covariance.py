"""Composes a subject's covariance, V = D R D + Z G Z', from its components.

Each random term adds its own Z G Z', between any two rows of one of its groups.
Everything here is in working units: the response is divided by a typical standard deviation,
and each row is multiplied by the root of its weight. Weights then act on Z alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.component import (
    Component,
    CovarianceDesign,
    Role,
    Subspace,
    distinct,
)
from growthmodels.cov_struct.parts.correlation import Correlation
from growthmodels.cov_struct.parts.kernel import Curvature, Kernel
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT, RandomEffects, RandomTerm
from growthmodels.cov_struct.parts.smooths import SMOOTH, Smooths
from growthmodels.cov_struct.parts.variance_function import VarianceFunction
from growthmodels.cov_struct.parts.visits import Visits

Strata = TypeVar("Strata", int, Array)


class Spans(NamedTuple):
    """Where the coordinates of the errors, and of the subjects' own `effects`, lie in z."""

    variance_function: slice
    correlation: slice
    effects: slice

    @property
    def error(self) -> slice:
        """The coordinates of D R D."""
        return slice(self.variance_function.start, self.correlation.stop)


class Derivatives(NamedTuple):
    """The derivatives of a stack of matrices in the `coordinates`, and in no others."""

    coordinates: Array
    first: Array
    curvature: Curvature


@dataclass(frozen=True, eq=False)
class Covariance:
    """The coordinates z are those of each component in turn.

    `random` gives the effects of each grouping that has any: the subject's first, and the
    cluster's last. Methods that build matrices take a design of shape
    (stack, rows), all in one stratum, each line of which lies in one group of every term.
    """

    variance_function: VarianceFunction
    correlation: Correlation
    random: Mapping[str, RandomEffects]
    # Their variances are the last coordinates. They belong to the mean, so V leaves them out.
    smooths: Smooths | None = None

    @property
    def effects(self) -> RandomEffects | None:
        """The subjects' own random effects."""
        return self.random.get(SUBJECT)

    @cached_property
    def at(self) -> Spans:
        """The places in z of what lies within a subject."""
        a = self.variance_function.size
        b = a + self.correlation.size
        c = b + (self.effects.size if self.effects else 0)
        return Spans(slice(0, a), slice(a, b), slice(b, c))

    @cached_property
    def terms(self) -> list[RandomTerm]:
        """The random terms, with their places in z and in Z."""
        terms, at, columns = [], self.at.correlation, slice(0, 0)
        for grouping, effects in self.random.items():
            at = slice(at.stop, at.stop + effects.size)
            columns = slice(columns.stop, columns.stop + len(effects.columns))
            terms.append(RandomTerm(grouping, effects, at, columns))
        return terms

    @cached_property
    def shared_terms(self) -> list[RandomTerm]:
        """The terms whose effects several subjects share."""
        return [term for term in self.terms if term.grouping != SUBJECT]

    @cached_property
    def is_crossed(self) -> bool:
        """Whether there is a term other than those of the subjects and of their clusters."""
        return any(grouping not in (SUBJECT, CLUSTER) for grouping in self.random)

    @cached_property
    def within(self) -> Covariance:
        """The covariance given the shared effects. Its coordinates are the first of these."""
        own = {SUBJECT: self.effects} if self.effects else {}
        return replace(self.unsmoothed, random=own) if self.shared_terms else self.unsmoothed

    @cached_property
    def unsmoothed(self) -> Covariance:
        """The covariance given the smooths."""
        return replace(self, smooths=None) if self.smooths else self

    @cached_property
    def smooth_term(self) -> RandomTerm | None:
        """The smooths' wiggles, as a term with one group and no columns in Z."""
        if self.smooths is None:
            return None
        effects, start = self.smooths.effects, self.unsmoothed.size
        return RandomTerm(SMOOTH, effects, slice(start, start + effects.size), slice(0))

    @property
    def _every_term(self) -> list[RandomTerm]:
        return [*self.terms, self.smooth_term] if self.smooth_term else self.terms

    @cached_property
    def components(self) -> list[tuple[Component, slice]]:
        """The components, each with its place in z."""
        return [
            (self.variance_function, self.at.variance_function),
            (self.correlation, self.at.correlation),
            *[(term.effects, term.at) for term in self._every_term],
        ]

    @cached_property
    def size(self) -> int:
        """The number of coordinates."""
        return self.components[-1][1].stop

    @cached_property
    def names(self) -> list[str]:
        """The names of the natural parameters, no two of which are the same."""
        return distinct([name for part, _ in self.components for name in part.names])

    @property
    def roles(self) -> list[Role]:
        """What each natural parameter describes."""
        random = [
            role._replace(component=term.grouping)
            for term in self._every_term
            for role in term.effects.roles
        ]
        return [*self.variance_function.roles, *self.correlation.roles, *random]

    @property
    def limits(self) -> list[tuple[float, float]]:
        """The range of each natural parameter."""
        return [limits for part, _ in self.components for limits in part.limits]

    @property
    def kernel(self) -> Kernel:
        """The correlation over time."""
        return self.correlation.kernel

    @cached_property
    def is_chain(self) -> bool:
        """Whether the errors whiten in one pass over the rows."""
        return all(part.allows_chain for part, _ in self.components)

    @property
    def needs_occasions(self) -> bool:
        """Whether a parameter belongs to an occasion of the fit, or lags count those occasions."""
        return (
            self.kernel.needs_occasions or self.variance_function.variances.groups.axis is not None
        )

    # What concerns each component on its own.

    def natural(self, z: Array, scale: float) -> Array:
        """Give the parameters as users see them, where one working unit is `scale`."""
        return np.concatenate([part.natural(z[at], scale) for part, at in self.components])

    def free(self, values: Array, scale: float) -> Array:
        """Undo `natural`; invalid values give NaN."""
        parts = [part for part, _ in self.components]
        pieces = np.split(values, np.cumsum([len(part.names) for part in parts]))
        return np.concatenate([part.free(v, scale) for part, v in zip(parts, pieces, strict=False)])

    def near_edge(self, z: Array) -> Array:
        """Mark the coordinates that are far on their way to a boundary at infinity."""
        return np.concatenate([part.near_edge(z[at]) for part, at in self.components])

    def inside(self, z: Array) -> Array:
        """Bring the coordinates that are at an edge back to typical values."""
        return np.concatenate([part.inside(z[at]) for part, at in self.components])

    def settled(self, z: Array) -> Array:
        """Round a maximum onto the boundaries that it has all but reached."""
        error_sd = float(self.variance_function.levels(z[self.at.variance_function]).max())
        return np.concatenate([part.settled(z[at], error_sd) for part, at in self.components])

    def _named(self, marks: list[Array]) -> list[str]:
        return list(itertools.compress(self.names, np.concatenate(marks)))

    def marked(self, marks: Array) -> list[str]:
        """Name the natural parameters of some marked coordinates."""
        return self._named([part.marked(marks[at]) for part, at in self.components])

    def on_boundary(self, z: Array, held: Array) -> list[str]:
        """Name the parameters on the edge of their range; the `held` coordinates are there."""
        return self._named([part.on_boundary(z[at], held[at]) for part, at in self.components])

    def moved_by(self, z: Array, directions: Array) -> list[str]:
        """Name the natural parameters that change along some columns of length one."""
        if not directions.shape[1]:
            return []
        shifts = (
            [part.shift(z[at], direction[at]) for direction in directions.T]
            for part, at in self.components
        )
        return self._named([np.abs(shift).max(axis=0) > 1e-3 for shift in shifts])

    def special_cases(self, visits: Visits, x: Array) -> Iterator[Subspace]:
        """Simplify one component at a time, and start the rest of `x` where it is."""
        for part, at in self.components:
            before, after = Subspace.whole(x[: at.start]), Subspace.whole(x[at.stop :])
            for case in part.special_cases(visits, x[at]):
                yield Subspace.joined([before, case, after])

    # The matrices.

    def blank_design(self, n_rows: int) -> CovarianceDesign:
        """Stand in for rows whose covariance is not asked for."""
        zeros = np.zeros(n_rows, dtype=np.intp)
        Z = np.zeros((n_rows, sum(len(term.effects.columns) for term in self.terms)))
        H = np.zeros((n_rows, len(self.variance_function.covariates.names)))
        return CovarianceDesign(zeros, zeros, zeros, Z, zeros, H)

    def stratum(self, correlation_group: Array, variance_group: Array) -> Array:
        """Give each pair of groups a number."""
        return correlation_group * len(self.variance_function.groups) + variance_group

    def correlation_start(self, stratum: Strata) -> Strata:
        """Find the first coordinate of a stratum's correlation."""
        group = stratum // len(self.variance_function.groups)
        return self.at.correlation.start + group * self.correlation.each

    def _own_correlation(self, cov_design: CovarianceDesign) -> slice:
        start = self.correlation_start(int(cov_design.stratum[0, 0]))
        return slice(start, start + self.correlation.each)

    def subject_design(self, cov_design: CovarianceDesign) -> Array:
        """Give the working columns of the subjects' own effects, of which there may be none."""
        return self.terms[0].design(cov_design) if self.effects else cov_design.Z[..., :0]

    def loadings(self, z: Array, cov_design: CovarianceDesign) -> Array:
        """Give Z L for each term in turn. Its outer product is the random effects' share of V."""
        each = (term.loadings(z, cov_design) for term in self.terms)
        return np.concatenate([cov_design.Z[..., :0], *each], axis=-1)

    def sd(self, z: Array, cov_design: CovarianceDesign) -> Array:
        """Give each row's standard deviation of the error."""
        return self.variance_function.sd(z[self.at.variance_function], cov_design)

    def variance(self, z: Array, cov_design: CovarianceDesign) -> Array:
        """Give the diagonal of V."""
        return self.sd(z, cov_design) ** 2 + (self.loadings(z, cov_design) ** 2).sum(axis=-1)

    def _error(
        self, z: Array, left: CovarianceDesign, right: CovarianceDesign, same_rows: bool
    ) -> tuple[Array, Array]:
        """Give D R D, and the products of standard deviations in it."""
        sd = self.sd(z, left)
        products = sd[:, :, None] * (sd if same_rows else self.sd(z, right))[:, None, :]
        error = products * self.correlation.between(z[self._own_correlation(left)], left, right)
        if same_rows:
            np.einsum("bii->bi", error)[...] = sd**2
        return error, products

    def error_between(self, z: Array, left: CovarianceDesign, right: CovarianceDesign) -> Array:
        """Give the covariance of the errors of two sets of different rows."""
        return self._error(z, left, right, False)[0]

    def between(
        self, z: Array, left: CovarianceDesign, right: CovarianceDesign | None = None
    ) -> Array:
        """Give the covariance of two sets of different rows, or by default V itself."""
        other = left if right is None else right
        matrix, _ = self._error(z, left, other, right is None)
        for term in self.terms:
            matrix += term.loadings(z, left) @ transposed(term.loadings(z, other))
        return matrix

    def derivatives(self, z: Array, cov_design: CovarianceDesign) -> Derivatives:
        """Differentiate V."""
        error, products = self._error(z, cov_design, cov_design, True)
        np.einsum("bii->bi", products)[...] = 0
        design, own = self.variance_function.design(cov_design), self._own_correlation(cov_design)
        present = np.flatnonzero(design.any(axis=(0, 1)))
        member = design.transpose(2, 0, 1)[present]
        # How fast the log of each entry moves with each coordinate of the variance function.
        power = member[..., :, None] + member[..., None, :]
        derivatives, correlation_curvature = self.correlation.derivatives(z[own], cov_design)
        parts = [power * error, derivatives * products]
        for term in self.terms:
            Z = term.design(cov_design)
            parts.append(Z @ term.effects.derivatives(z[term.at])[:, None] @ transposed(Z))
        first = np.concatenate(parts)
        a, b = len(present), len(present) + len(derivatives)

        def curvature(weights: Array) -> Array:
            hessian = np.zeros((len(first), len(first)))
            mixed = (power * weights).reshape(a, error.size) @ first[:b].reshape(b, error.size).T
            hessian[:a, :b], hessian[:b, :a] = mixed, mixed.T
            hessian[a:b, a:b] = correlation_curvature(weights * products)
            start = b
            for term in self.terms:
                effects, Z = term.effects, term.design(cov_design)
                place, start = slice(start, start + effects.size), start + effects.size
                hessian[place, place] = effects.curvature((transposed(Z) @ weights @ Z).sum(0))
            return hessian

        every = np.arange(self.unsmoothed.size)
        coordinates = np.concatenate([present, every[own], every[self.at.effects.start :]])
        return Derivatives(coordinates, first, curvature)
