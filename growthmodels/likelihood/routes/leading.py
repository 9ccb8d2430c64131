"""What a route keeps apart for each cluster: the products of its first few columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array


@dataclass(frozen=True, eq=False)
class Leading:
    """The first `width` columns are for the clusters' effects; `unit` is each row's cluster."""

    width: int
    unit: Array

    def zeros(self, columns: int, *before: int) -> Array:
        """Make room for each cluster's products of the leading columns with all the columns."""
        return np.zeros((*before, self.unit[-1] + 1, self.width, columns))


def add_by_unit(total: Array, unit: Array, left: Array, right: Array) -> None:
    """Add left' right, over the rows of each unit, to that unit's matrix in `total`."""
    (n, q), first, last = left.shape, unit.min(), unit.max()
    columns = ((unit[:, None] - first) * q + np.arange(q)).ravel()
    shape = n, (last + 1 - first) * q
    blocks = sparse.csr_array((left.ravel(), columns, np.arange(0, n * q + 1, q)), shape)
    total[first : last + 1] += (blocks.T @ right).reshape(-1, q, right.shape[1])


def combined(values: Array, factor: Array, own: Array | None, unit: Array | None) -> Array:
    """Multiply each row, or each matrix, by `factor`; `own` gives its unit's first lines."""
    flat = values.reshape(-1, values.shape[-1])
    if own is None:
        return (flat @ factor).reshape(*values.shape[:-1], -1)
    width = own.shape[1]
    shared = (flat[:, width:] @ factor).reshape(*values.shape[:-1], -1)
    return shared + np.einsum("n...q,nqr->n...r", values[..., :width], own[unit])
