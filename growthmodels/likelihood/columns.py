"""Columns that are too large to copy, and are worked out only for the rows that are asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import CHUNK, Array, chunks

# A matrix with up to this many elements is simply built.
_SMALL = 2 * CHUNK


@dataclass(frozen=True, eq=False)
class Deferred:
    """Matrices side by side, each times its basis if it has one."""

    parts: tuple[tuple[Array, Array | None], ...]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        widths = ((matrix if basis is None else basis).shape[1] for matrix, basis in self.parts)
        return len(self.parts[0][0]), sum(widths)

    def __getitem__(self, rows: Array | slice) -> Array:
        parts = ((_rows(matrix, rows), basis) for matrix, basis in self.parts)
        built = [part if basis is None else part @ basis for part, basis in parts]
        return np.hstack(built) if len(built) > 1 else built[0]


Columns = Array | Deferred


def _rows(columns: Columns, rows: Array | slice) -> Array:
    if isinstance(columns, np.ndarray) and not isinstance(rows, slice):
        return columns.take(rows, axis=0)
    return columns[rows]


def gathered(columns: Columns, rows: Array) -> Array:
    """Give the line of each row number in an array of any shape; -1 gives zeros."""
    values = _rows(columns, rows.ravel()).reshape(*rows.shape, columns.shape[1])
    values[rows < 0] = 0
    return values


def rebased(X: Array, basis: Array) -> Columns:
    """Give X @ basis."""
    return X @ basis if X.size <= _SMALL else Deferred(((X, basis),))


def picked(columns: Columns, chosen: Array) -> Columns:
    """Keep some columns of a matrix, or of what `rebased` gave."""
    if isinstance(columns, np.ndarray):
        return columns[:, chosen]
    ((matrix, basis),) = columns.parts
    assert basis is not None
    return Deferred(((matrix, basis[:, chosen]),))


def beside(left: Columns, right: Columns) -> Columns:
    """Set two matrices side by side."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.concatenate([left, right], axis=1) if left.shape[1] else right
    parts = (c.parts if isinstance(c, Deferred) else ((c, None),) for c in (left, right))
    return Deferred(sum(parts, ()))


def bands(columns: Columns) -> list[slice]:
    """Split the rows into runs that can be built at once."""
    if isinstance(columns, np.ndarray):
        return [slice(None)]
    return list(chunks(columns.shape[0], 32 * columns.shape[1]))
