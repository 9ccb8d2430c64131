"""The covariance V = L L' of all the rows: its solves, its density, and the random effects' BLUPs.

Each subject's block is factored first. The clusters then add U U' to that covariance E, where U
holds their loadings. Given their effects the covariance is E again, so each answer is the one under
E, corrected by a small matrix for each cluster. With crossed terms, one large matrix does the same.

Values are in working units and weighted, with a line for each row and any number of columns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, chunks, lies_within, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.likelihood.crossed.crossing import Crossing, by_group, by_line
from growthmodels.likelihood.crossed.factor import CrossedFactor
from growthmodels.likelihood.factorization import (
    LowRankFactor,
    StackFactor,
    factorize,
    is_long_chain,
    not_positive_definite,
)
from growthmodels.likelihood.routes.blocks import by_length, groups_of, pattern_blocks
from growthmodels.likelihood.rows import Rows

Operation = Callable[[StackFactor, Array], Array]
# The factors of this many rows take at most 32 MB.
_FEW_ROWS = 2000


class Effects(NamedTuple):
    """The conditional distribution of each group's random effects, given some residuals.

    `mean` is indexed by group, effect and column of residuals. `cov` is the same for every column.
    """

    mean: Array
    cov: Array

    def times(self, matrix: Array) -> Effects:
        """Give the distribution of a matrix times the effects."""
        return Effects(matrix @ self.mean, matrix @ self.cov @ transposed(matrix))


class FactoredCovariance(ABC):
    """V on some `rows`, at the coordinates z. Its random effects are the spherical ones, u."""

    rows: Rows

    @abstractmethod
    def whiten(self, values: Array) -> Array:
        """Apply L^-1. Unless terms are crossed, that standardises the `innovations`."""

    @abstractmethod
    def colour(self, white: Array) -> Array:
        """Apply L."""

    @abstractmethod
    def solve(self, values: Array) -> Array:
        """Apply V^-1."""

    @abstractmethod
    def innovations(self, values: Array) -> Array:
        """Give each row less its prediction from the rows before."""

    @abstractmethod
    def logdet(self) -> float:
        """Give log det V."""

    @abstractmethod
    def effects(self, term: RandomTerm, residuals: Array) -> Effects:
        """Predict one term's effects, for each of its groups."""

    @abstractmethod
    def joint_effects(self, residuals: Array) -> Effects:
        """Predict each subject's own effects jointly with those of the groups that it is in.

        A grouping that changes within subjects has no part in this, and its effects are zero.
        """


class _Triangular(FactoredCovariance):
    """A covariance whose L is its Cholesky factor."""

    @abstractmethod
    def pivots(self) -> Array:
        """Give the diagonal of L, as a column."""

    def innovations(self, values: Array) -> Array:
        return self.whiten(values) * self.pivots()

    def logdet(self) -> float:
        return 2 * float(np.log(self.pivots()).sum())

    def loglike(self, residuals: Array) -> Array:
        """Give the normal log density of each independent unit, for each column."""
        by_row = self.whiten(residuals) ** 2 + np.log(2 * np.pi * self.pivots() ** 2)
        return -self.rows.units.sum(by_row) / 2


def factored(covariance: Covariance, z: Array, rows: Rows) -> FactoredCovariance:
    """Factor the covariance of some rows. The work is done when it is asked for."""
    if covariance.is_crossed:
        return Crossed(covariance, z, rows)
    factor: _Triangular = WithinSubjects(covariance.within, z, rows)
    for term in covariance.shared_terms:
        factor = _Nested(factor, term, z)
    return factor


class WithinSubjects(_Triangular):
    """A block for each subject. Only a few rows' factors are kept, so that memory stays flat."""

    def __init__(self, covariance: Covariance, z: Array, rows: Rows) -> None:
        self.covariance, self.z, self.rows = covariance, z, rows

    def _factors(self) -> Iterator[tuple[Array, StackFactor]]:
        for index in by_length(self.rows):
            m = index.shape[1]
            width = m if is_long_chain(self.covariance, m) else m * m
            for block in pattern_blocks(self.rows.cov_design, index, width):
                yield (
                    block.rows,
                    factorize(self.covariance, self.z, block.cov_design, block.pattern),
                )

    @cached_property
    def _kept(self) -> list[tuple[Array, StackFactor]]:
        return list(self._factors())

    def _by_subject(self, operation: Operation, values: Array) -> Array:
        result = np.empty_like(values)
        for index, factor in self._kept if len(self.rows) <= _FEW_ROWS else self._factors():
            for part in chunks(values.shape[1], index.size):
                result[index, part] = operation(factor, values[index, part])
        return result

    def whiten(self, values: Array) -> Array:
        return self._by_subject(lambda f, v: f.whiten(v), values)

    def colour(self, white: Array) -> Array:
        return self._by_subject(lambda f, v: f.colour(v), white)

    def solve(self, values: Array) -> Array:
        return self._by_subject(lambda f, v: f.solve(v), values)

    def pivots(self) -> Array:
        return self._by_subject(lambda f, _: f.pivots()[..., None], np.empty((len(self.rows), 1)))

    def innovations(self, values: Array) -> Array:
        return self._by_subject(lambda f, v: f.whiten(v) * f.pivots()[..., None], values)

    def effects(self, term: RandomTerm, residuals: Array) -> Effects:
        return self.joint_effects(residuals)

    def joint_effects(self, residuals: Array) -> Effects:
        """Give U' V^-1 r and I - U' V^-1 U (Chi and Reinsel 1989, equations 4.1 and 4.2)."""
        U, subjects = self.covariance.loadings(self.z, self.rows.cov_design), self.rows.subjects
        if not U.shape[1]:
            n = len(subjects)
            return Effects(np.zeros((n, 0, residuals.shape[1])), np.zeros((n, 0, 0)))
        solved = self.solve(U)
        cov = np.eye(U.shape[1]) - subjects.cross(solved, U)
        return Effects(subjects.cross(solved, residuals), cov)


class _Nested(_Triangular):
    """E + U U' for each group of a term, where no block of the `inner` E crosses two groups."""

    def __init__(self, inner: _Triangular, term: RandomTerm, z: Array) -> None:
        self.inner, self.term, self.rows = inner, term, inner.rows
        self.groups, self.U = self.rows.runs(term.grouping), term.loadings(z, self.rows.cov_design)

    @cached_property
    def _white(self) -> Array:
        return self.inner.whiten(self.U)

    @cached_property
    def _solved(self) -> Array:
        return self.inner.solve(self.U)

    def _by_group(self, operation: Operation, values: Array) -> Array:
        """Use the factor of I + U U' that is left once the rows are whitened by that of E."""
        result, groups = np.empty_like(values), self.groups
        for members in groups_of(groups.sizes):
            index = groups.starts[members, None] + np.arange(groups.sizes[members[0]])
            result[index] = operation(LowRankFactor(self._white[index]), values[index])
        return result

    def whiten(self, values: Array) -> Array:
        return self._by_group(lambda f, v: f.whiten(v), self.inner.whiten(values))

    def colour(self, white: Array) -> Array:
        return self.inner.colour(self._by_group(lambda f, v: f.colour(v), white))

    def solve(self, values: Array) -> Array:
        mean = self._outermost(values).mean[self.groups.member]
        return self.inner.solve(values - np.einsum("nq,nqc->nc", self.U, mean))

    def pivots(self) -> Array:
        inner = self.inner.pivots()
        return inner * self._by_group(lambda f, _: f.pivots()[..., None], inner)

    def _outermost(self, residuals: Array) -> Effects:
        """Give K U' E^-1 r and K = (I + U' E^-1 U)^-1, for this term's own effects."""
        cov = np.linalg.inv(np.eye(self.U.shape[1]) + self.groups.cross(self._solved, self.U))
        return Effects(cov @ self.groups.cross(self._solved, residuals), cov)

    def _averaged(self, inner: Effects, outer: Effects, first_rows: Array) -> tuple[Effects, Array]:
        """Average inner effects, predicted from [r, U], over the `outer` ones of their groups.

        The second result is the covariance of the inner effects with the outer.
        """
        group = self.groups.member[first_rows]
        mean, gain = np.split(inner.mean, [outer.mean.shape[2]], axis=2)
        between = -gain @ outer.cov[group]
        cov = inner.cov - between @ transposed(gain)
        return Effects(mean - gain @ outer.mean[group], cov), between

    def effects(self, term: RandomTerm, residuals: Array) -> Effects:
        outer = self._outermost(residuals)
        if term.grouping == self.term.grouping:
            return outer
        inner = self.inner.effects(term, np.hstack([residuals, self.U]))
        return self._averaged(inner, outer, self.rows.runs(term.grouping).starts)[0]

    def joint_effects(self, residuals: Array) -> Effects:
        outer, starts = self._outermost(residuals), self.rows.subjects.starts
        inner = self.inner.joint_effects(np.hstack([residuals, self.U]))
        inner, between = self._averaged(inner, outer, starts)
        mean, cov = (part[self.groups.member[starts]] for part in outer)
        return Effects(
            np.concatenate([inner.mean, mean], axis=1),
            np.block([[inner.cov, between], [transposed(between), cov]]),
        )


class Crossed(FactoredCovariance):
    """E + U U', where U is sparse and holds the loadings of several terms."""

    def __init__(self, covariance: Covariance, z: Array, rows: Rows) -> None:
        self.covariance, self.z, self.rows = covariance, z, rows

    @cached_property
    def factor(self) -> CrossedFactor:
        """The factors of E and of I + U' E^-1 U."""
        try:
            return CrossedFactor(Crossing.cheapest(self.covariance, self.rows), self.z)
        except np.linalg.LinAlgError:
            raise not_positive_definite(self.rows.subjects.sizes.max()) from None

    def whiten(self, values: Array) -> Array:
        return self.factor.whiten(values)

    def colour(self, white: Array) -> Array:
        return self.factor.colour(white)

    def solve(self, values: Array) -> Array:
        return self.factor.solve(values)

    def logdet(self) -> float:
        return self.factor.logdet

    def innovations(self, values: Array) -> Array:
        """Do so within each subject, which is the whole answer if no group holds two subjects."""
        crossing, result = Crossing(self.covariance, self.rows), np.empty(values.shape)
        crossing.require_room()
        loadings = crossing.loadings(self.z, self.rows)
        for stack in crossing.stacks:
            block, U = stack.block, stack.spread(loadings[stack.block.rows])
            E = crossing.inner.between(self.z, block.cov_design)[block.pattern]
            root = np.linalg.cholesky(E + U @ transposed(U))
            unit = root / root.diagonal(0, 1, 2)[:, None]
            result[block.rows] = np.linalg.solve(unit, values[block.rows])
        return result

    def effects(self, term: RandomTerm, residuals: Array) -> Effects:
        place = self.factor.crossing.place(term)
        if place is None:
            return self._with_own([], residuals)
        effects = self.factor.crossing.effects[place]
        cov = self.factor.cov.at(effects[:, :, None], effects[:, None])
        return Effects(self.factor.mean(residuals)[effects], cov)

    def joint_effects(self, residuals: Array) -> Effects:
        crossing, subjects, picks = self.factor.crossing, self.rows.subjects, []
        for effects, member in zip(crossing.effects, crossing.members, strict=True):
            weight = np.full((len(subjects), 1), float(lies_within(subjects.member, member)))
            own = effects[member[subjects.starts]]
            picks += [by_line(weight, column, crossing.sets.total) for column in own.T]
        return self._with_own(picks, residuals)

    def _with_own(self, picks: list[sparse.csr_array], residuals: Array) -> Effects:
        """Predict any effects that E holds, and then those that each subject `picks` from U's."""
        factor, subjects = self.factor, self.rows.subjects
        inner = factor.crossing.inner
        own = inner.loadings(self.z, self.rows.cov_design)
        solved, q = factor.solve_inner(own), own.shape[1]
        # Given the other effects, a subject's own are linear in them.
        lines = (by_group(column[:, None], subjects.member) for column in solved.T)
        gains = [*((-line.T @ factor.U).tocsr() for line in lines), *picks]
        others = factor.mean(residuals)
        mean = np.stack([gain @ others for gain in gains], axis=1)
        cov = np.array([[factor.covariances(a, b) for a in gains] for b in gains]).T
        if q:
            mean[:, :q] += subjects.cross(solved, residuals)
            cov[:, :q, :q] += np.eye(q) - subjects.cross(solved, own)
        return Effects(mean, cov)
