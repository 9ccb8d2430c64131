"""Numbers the effects that link subjects, and lists for each subject those that it meets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, chunks
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.errors import InputError
from growthmodels.likelihood.crossed.block_diagonal import ConnectedSets
from growthmodels.likelihood.routes.blocks import Block, by_length, pattern_blocks
from growthmodels.likelihood.rows import Rows

# A set of this many effects has a matrix of 800 MB, of which a fit holds up to four.
MAX_CONNECTED = 10_000
# The derivatives of one subject's matrix then take a few hundred MB.
_MAX_LENGTH = 2000
# A subject's matrices cost about this many times as much as a connected set of the same size.
_SUBJECT_COST = 30


@dataclass(frozen=True, eq=False)
class Stack:
    """A `block` of subjects. Each has a local column for each of the `effects` that it meets.

    `places` gives the local column of each loading of each row. A subject that meets fewer effects
    than the others has columns of zeros at the end.
    """

    block: Block
    effects: Array
    places: Array

    @classmethod
    def of(cls, block: Block, columns: Array) -> Stack:
        """Renumber the `columns` of each subject's rows from zero."""
        met = columns[block.rows].reshape(len(block.rows), -1)
        order = np.argsort(met, axis=1)
        met = np.take_along_axis(met, order, axis=1)
        rank: Array = np.cumsum(np.diff(met, axis=1, prepend=met[:, :1]) > 0, axis=1)
        effects, places = np.repeat(met[:, :1], rank.max() + 1, axis=1), np.empty_like(rank)
        np.put_along_axis(effects, rank, met, axis=1)
        np.put_along_axis(places, order, rank, axis=1)
        return cls(block, effects, places.reshape(*block.rows.shape, -1))

    @cached_property
    def _positions(self) -> Array:
        lines = np.arange(self.block.rows.size).reshape(*self.block.rows.shape, 1)
        return lines * self.effects.shape[1] + self.places

    def spread(self, loadings: Array, part: slice = slice(None)) -> Array:
        """Put each row's loadings, or a `part` of them, in its subject's local columns."""
        local = np.zeros((*self.block.rows.shape, self.effects.shape[1]))
        local.ravel()[self._positions[..., part]] = loadings
        return local

    def picked(self, local: Array) -> Array:
        """Undo `spread`."""
        return local.ravel()[self._positions]


class Crossing:
    """Splits a covariance into that of independent blocks of rows, `inner`, and the other `terms`.

    As a rule the blocks are the subjects. If the errors are independent they may be single rows,
    and the subjects' effects are then among the terms. `columns` has a line for each row, with the
    effect that each of its loadings multiplies.
    """

    def __init__(self, covariance: Covariance, rows: Rows, by_subject: bool = True) -> None:
        self.inner = covariance.within if by_subject else replace(covariance, random={})
        self.terms = covariance.shared_terms if by_subject else covariance.terms
        self.rows, self.by_subject, self.size = rows, by_subject, covariance.size
        # Each term's groups that have rows, and each row's place among them.
        self.levels, self.members = zip(
            *(np.unique(rows.codes(term.grouping), return_inverse=True) for term in self.terms),
            strict=True,
        )
        ranks = [term.effects.rank for term in self.terms]
        edges = np.cumsum([0, *ranks])
        self.parts = [slice(start, start + rank) for start, rank in zip(edges, ranks, strict=False)]
        self.sets, self.effects = self._numbered(ranks)

    @classmethod
    def cheapest(cls, covariance: Covariance, rows: Rows) -> Crossing:
        """Choose the blocks, and refuse a model that memory could not hold."""
        is_independent = covariance.is_chain and not covariance.correlation.size
        found = cls(covariance, rows, bool(covariance.effects) or not is_independent)
        if is_independent and found.by_subject and rows.subjects.sizes.max() > _SUBJECT_COST:
            found = min(found, cls(covariance, rows, False), key=cls._cost)
        found.require_room()
        return found

    def _cost(self) -> tuple[bool, float]:
        lengths = self.rows.subjects.sizes.astype(float) * self.by_subject
        cost = (self.sets.sizes.astype(float) ** 3).sum() + _SUBJECT_COST * (lengths**3).sum()
        return self.sets.n_entries > MAX_CONNECTED**2, cost

    def require_room(self) -> None:
        """Refuse matrices that memory could not hold."""
        if self.sets.n_entries > MAX_CONNECTED**2:
            raise InputError(
                f"Apart from the subjects' own, the model has {self.sets.total:,} random effects, "
                f"of which {self.sets.sizes[-1]:,} are linked to one another. The limit is one "
                f"set of {MAX_CONNECTED:,}, or several that take as much memory. Leave out the "
                "grouping with the second most levels, or some of its slopes, or fit parts of the "
                "data apart."
            )
        if self.by_subject and (longest := self.rows.subjects.sizes.max()) > _MAX_LENGTH:
            raise InputError(
                f"A subject has {longest:,} rows. With crossed random effects this needs its "
                f"whole covariance matrix, which is built for at most {_MAX_LENGTH:,}. Thin or "
                "split the longest series."
            )

    def _numbered(self, ranks: list[int]) -> tuple[ConnectedSets, list[Array]]:
        """Find the connected sets, and number the effects of each group of each term."""
        from scipy.sparse.csgraph import connected_components

        counts = [len(levels) for levels in self.levels]
        nodes = np.array(self.members) + np.cumsum([0, *counts[:-1]])[:, None]
        subjects = self.rows.subjects
        anchors = nodes[0, subjects.starts][subjects.member] if self.by_subject else nodes[0]
        links = np.ones(nodes.size, dtype=bool), (nodes.ravel(), np.tile(anchors, len(nodes)))
        _, of_group = connected_components(sparse.csr_array(links, (sum(counts),) * 2), False)
        of_effect = np.repeat(of_group, np.repeat(ranks, counts))
        order = np.lexsort([of_effect, np.bincount(of_effect)[of_effect]])
        numbers = np.split(np.argsort(order), np.cumsum(np.multiply(ranks, counts))[:-1])
        effects = [own.reshape(-1, rank) for own, rank in zip(numbers, ranks, strict=True)]
        return ConnectedSets.of(of_effect[order]), effects

    @cached_property
    def columns(self) -> Array:
        """The effect that each loading of each row multiplies."""
        return np.hstack([e[member] for e, member in zip(self.effects, self.members, strict=True)])

    def _blocks(self) -> Iterator[Block]:
        rows = self.rows
        own = self.inner.subject_design(rows.cov_design)
        cov_design = rows.cov_design._replace(Z=own)
        for index in by_length(rows) if self.by_subject else [np.arange(len(rows))[:, None]]:
            m, width = index.shape[1], self.columns.shape[1]
            local = min(m * width, self.sets.sizes[-1])
            for part in chunks(len(index), 2 * self.size * max(m, local) ** 2):
                yield from pattern_blocks(cov_design, index[part], 1)

    @cached_property
    def stacks(self) -> list[Stack]:
        """The blocks of rows, in stacks of a workable size."""
        return [Stack.of(block, self.columns) for block in self._blocks()]

    @cached_property
    def entries(self) -> list[Array]:
        """For each stack, where M stores each pair of a subject's local columns."""
        return [self.sets.entry(s.effects[:, :, None], s.effects[:, None]) for s in self.stacks]

    @cached_property
    def pattern(self) -> tuple[sparse.csr_array, list[Array]]:
        """A sparse matrix with the entries of M that rows add to, and `entries` among those."""
        is_used = np.zeros(self.sets.n_entries, dtype=bool)
        for entries in self.entries:
            is_used[entries] = True
        used = np.flatnonzero(is_used)
        i, j = self.sets.effects_at(used)
        starts = np.searchsorted(i, np.arange(self.sets.total + 1))
        matrix = sparse.csr_array((np.zeros(len(used)), j, starts), (self.sets.total,) * 2)
        return matrix, [np.searchsorted(used, entries) for entries in self.entries]

    def place(self, term: RandomTerm) -> int | None:
        """Find a term among the `terms`."""
        groupings = [own.grouping for own in self.terms]
        return groupings.index(term.grouping) if term.grouping in groupings else None

    def loadings(self, z: Array, rows: Rows) -> Array:
        """Set the terms' loadings side by side."""
        return np.hstack([term.loadings(z, rows.cov_design) for term in self.terms])


def by_line(values: Array, columns: Array, width: int) -> sparse.csr_array:
    """Make a sparse matrix from equally many values in each line, and their columns."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


def by_group(values: Array, codes: Array) -> sparse.csr_array:
    """Give each group columns of its own for its rows' values."""
    q = values.shape[1]
    return by_line(values, codes[:, None] * q + np.arange(q), (codes.max() + 1) * q)
