"""Gathers subjects into stacks, so that those with the same covariance matrix share it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from growthmodels.arrays import CHUNK, Array, chunks, distinct_rows, run_starts
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.errors import InputError
from growthmodels.likelihood.rows import Rows

MAX_GRID = 200
MAX_DENSE_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Block:
    """Subjects of one stratum with the same number of places, sorted by their `pattern`.

    `rows` has a line per subject. Either each pattern has its own line of `cov_design`, or all
    share one line, a grid, and `seen` marks the places that each pattern has. A row that is not
    seen has the index -1.
    """

    cov_design: CovarianceDesign
    rows: Array
    pattern: Array
    seen: Any = None

    @cached_property
    def has_gaps(self) -> bool:
        """Whether some pattern lacks a place of the grid."""
        return self.seen is not None and not self.seen.all()

    @property
    def n_patterns(self) -> int:
        """The number of distinct covariance matrices."""
        return int(self.pattern[-1]) + 1


def each_subject(matrices: Array, pattern: Array, values: Array) -> Array:
    """Multiply each subject's matrix of `values` by the matrix of its pattern."""
    if len(matrices) in (1, len(pattern)):
        return matrices @ values
    product = np.empty((len(values), matrices.shape[1], values.shape[2]))
    for part in chunks(len(values), matrices[0].size):
        np.matmul(matrices[pattern[part]], values[part], out=product[part])
    return product


def groups_of(keys: Array) -> list[Array]:
    """List the positions of each distinct key."""
    if len(keys) and (keys == keys[0]).all():
        return [np.arange(len(keys))]
    order = np.argsort(keys, kind="stable")
    return np.split(order, run_starts(keys[order])[1:])


def pattern_blocks(cov_design: CovarianceDesign, rows: Array, width: int) -> Iterator[Block]:
    """Stack subjects of one stratum and length, in blocks of a bounded number of patterns.

    `width` is the number of elements that the caller will hold for each pattern.
    """
    _, which = distinct_rows(cov_design.take(rows).marks())
    order = np.argsort(which, kind="stable")
    rows, which = rows[order], which[order]
    edges = np.append(run_starts(which), len(rows))
    for part in chunks(len(edges) - 1, width):
        firsts = edges[:-1][part]
        members = slice(firsts[0], edges[part.start + len(firsts)])
        yield Block(cov_design.take(rows[firsts]), rows[members], which[members] - part.start)


def by_length(rows: Rows) -> Iterator[Array]:
    """Give the row numbers of the subjects of each stratum and length, a line per subject."""
    sizes = rows.subjects.sizes
    stratum = rows.cov_design.stratum[rows.subjects.starts]
    for members in groups_of(stratum * (sizes.max() + 1) + sizes):
        yield rows.subjects.starts[members, None] + np.arange(sizes[members[0]])


def own_blocks(rows: Rows, depth: int = 1) -> list[Block]:
    """Stack subjects on their own times, leaving room for `depth` matrices per pattern."""
    require_dense(int(rows.subjects.sizes.max()))
    return [
        block
        for index in by_length(rows)
        for block in pattern_blocks(rows.cov_design, index, depth * index.shape[1] ** 2)
    ]


def require_dense(length: int) -> None:
    """Refuse to build the covariance matrix of a very long series."""
    if length > MAX_DENSE_ROWS:
        raise InputError(
            f"A subject has {length:,} rows, and this needs its whole covariance matrix, which is "
            f"built for at most {MAX_DENSE_ROWS:,}. Fits with AR(1), Markov() or Independence() "
            "errors and random effects take series of any length."
        )


def grid_blocks(rows: Rows) -> list[Block] | None:
    """Put the subjects of each stratum on one grid of places, if they fit on a small one."""
    blocks, subjects = [], rows.subjects
    for members in groups_of(rows.cov_design.stratum[subjects.starts]):
        index = slice(None) if len(members) == len(subjects) else np.isin(subjects.member, members)
        line = np.repeat(np.arange(len(members)), subjects.sizes[members])
        numbers = np.arange(len(rows))[index]
        for place in _place_numberings(rows, index):
            grid = _grid(rows.cov_design.take(index), place, line, subjects.sizes[members].mean())
            if grid is not None:
                break
        else:
            return None
        table = np.full((len(members), grid.position.shape[1]), -1)
        table[line, place] = numbers
        first, which = distinct_rows(np.packbits(table >= 0, axis=1))
        order = np.argsort(which, kind="stable")
        if len(first) * table.shape[1] ** 2 > 16 * CHUNK:
            return None
        blocks.append(Block(grid, table[order], which[order], table[first] >= 0))
    return blocks


def _place_numberings(rows: Rows, index: Array | slice) -> Iterator[Array]:
    """Offer to number the rows by their place in the subject's record, and then by their time."""
    subjects, position = rows.subjects, rows.cov_design.position
    if position[0] == position[subjects.sizes[0] - 1] or np.ptp(subjects.sizes) == 0:
        yield (np.arange(len(rows)) - np.repeat(subjects.starts, subjects.sizes))[index]
    time = rows.time[index]
    if len(np.unique(time[: 4 * MAX_GRID])) <= MAX_GRID:
        occasion = np.searchsorted(np.unique(time), time)
        yield occasion
        # With several responses, or a crossover, one time may have several standard deviations.
        level = rows.cov_design.level[index]
        yield np.unique(occasion * (level.max() + 1) + level, return_inverse=True)[1]


def _grid(
    cov_design: CovarianceDesign, place: Array, line: Array, mean_size: float
) -> CovarianceDesign | None:
    """Find the places that all subjects agree on, if a numbering leaves few of them empty."""
    size = place.max() + 1
    if (
        size > min(MAX_GRID, 16 + 4 * mean_size)
        or ((place[1:] == place[:-1]) & (line[1:] == line[:-1])).any()
    ):
        return None
    example = np.empty(size, dtype=np.intp)
    example[place] = np.arange(len(place))
    grid = cov_design.take(example)
    # Where there is no grid, the first rows usually show it.
    for part in [slice(1000)] * (len(place) > 4000) + [slice(None)]:
        pairs = zip(grid[1:], cov_design[1:], strict=True)
        if not all(
            (ours[place[part]] == theirs[part]).all() for ours, theirs in pairs if ours.size
        ):
            return None
    return grid.take(None)
