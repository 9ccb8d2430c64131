"""What a way of computing must supply to the likelihood.

The likelihood sees the data only through log det V and the Gram matrix U' V^-1 U of a few
columns U, summed over subjects. A route finds those two and their derivatives.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.columns import Columns

# A row whose variance, given the rows before it, is below this share of its own is singular.
SINGULAR = 1e-13
# The columns, in whatever arrangement suits a route.
Loaded = TypeVar("Loaded")


@dataclass(frozen=True, eq=False)
class Leading:
    """The first `width` columns are for the clusters' effects; `cluster` is each row's cluster."""

    width: int
    cluster: Array

    def zeros(self, columns: int, *before: int) -> Array:
        """Make room for each cluster's products of the leading columns with all the columns."""
        return np.zeros((*before, self.cluster[-1] + 1, self.width, columns))


def add_by_cluster(total: Array, cluster: Array, left: Array, right: Array) -> None:
    """Add left' right, over the rows of each cluster, to that cluster's matrix in `total`."""
    (n, q), first, last = left.shape, cluster.min(), cluster.max()
    columns = ((cluster[:, None] - first) * q + np.arange(q)).ravel()
    shape = n, (last + 1 - first) * q
    blocks = sparse.csr_array((left.ravel(), columns, np.arange(0, n * q + 1, q)), shape)
    total[first : last + 1] += (blocks.T @ right).reshape(-1, q, right.shape[1])


def combined(values: Array, factor: Array, own: Array | None, cluster: Array | None) -> Array:
    """Multiply each row, or each matrix, by `factor`; `own` gives its cluster's first lines."""
    flat = values.reshape(-1, values.shape[-1])
    if own is None:
        return (flat @ factor).reshape(*values.shape[:-1], -1)
    width = own.shape[1]
    shared = (flat[:, width:] @ factor).reshape(*values.shape[:-1], -1)
    return shared + np.einsum("n...q,nqr->n...r", values[..., :width], own[cluster])


class ProductDerivatives(NamedTuple):
    """Derivatives in the covariance coordinates, for a given matrix F."""

    logdet: Array
    gram: Array
    # The Hessian of log det V + tr(F' U' V^-1 U F), with F held fixed.
    curvature: Array


class CrossProducts(Protocol):
    """A route at one value of the covariance coordinates."""

    logdet: float
    gram: Array

    def derivatives(self, factor: Array) -> ProductDerivatives:
        """Differentiate, for F = `factor`."""

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row. The columns must not have been compressed."""


class Route(Protocol[Loaded]):
    """A way of computing, laid out for one set of rows."""

    def load(self, columns: Columns, compress: bool) -> Loaded:
        """Arrange the columns; compressing them pays if they will be used many times."""

    def products(self, z: Array, loaded: Loaded) -> CrossProducts:
        """Evaluate, or raise LinAlgError where V is not positive definite."""


class SubjectProducts(CrossProducts, Protocol):
    """The same from a route within subjects, which can keep some products apart by cluster.

    The leading columns then get each cluster's `own` lines of F, and `factor` has the others.
    """

    def by_cluster(self) -> Array:
        """Give each cluster's share of the leading lines of the Gram matrix."""

    def cluster_derivatives(self, factor: Array, own: Array) -> tuple[ProductDerivatives, Array]:
        """Differentiate, giving also the derivatives of `by_cluster`."""

    def solved(self, combination: Array, own: Array | None = None) -> Array:
        """Give V^-1 U times a vector, row by row."""


class SubjectRoute(Protocol[Loaded]):
    """A route for which the subjects are independent."""

    def load(self, columns: Columns, compress: bool, leading: Leading | None = None) -> Loaded:
        """Arrange the columns."""

    def products(self, z: Array, loaded: Loaded) -> SubjectProducts:
        """Evaluate."""


def trace_products(left: Array, right: Array, first: Array) -> Array:
    """Sum tr(left V_k right V_l) over a stack, for all pairs of derivatives V_k and V_l."""
    k, m = len(first), left.shape[-1]
    if first.shape[1] == 1 and len(left) > 1 and 2 * k > m:
        # With one set of derivatives for the stack, sum its Kronecker products first.
        kronecker = (left.reshape(-1, m * m).T @ right.reshape(-1, m * m)).reshape(m, m, m, m)
        flat = first.reshape(k, m * m)
        return flat @ kronecker.transpose(1, 2, 0, 3).reshape(m * m, m * m) @ flat.T
    return (left @ first).reshape(k, left.size) @ (first @ right).reshape(k, left.size).T


def gram_root(gram: Array) -> Array:
    """Find as few rows as possible that have a given Gram matrix, by pivoted Cholesky."""
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    triangle, pivots, rank, _ = dpstrf(gram / np.outer(scale, scale), tol=1e-14)
    root = np.zeros((max(rank, 1), len(gram)))
    root[:rank, pivots - 1] = np.triu(triangle[:rank])
    return root * scale


class Links(NamedTuple):
    """Each row's link to the one before. Independent errors have no `gap`."""

    # Each row's log standard deviation is design @ z, and `totals` sums it over the measurements.
    design: Array
    totals: Array
    starts: Array
    gap: Any
    # The place in z of each row's correlation.
    kernel_index: Array

    @classmethod
    def of(cls, covariance: Covariance, cov_design: CovarianceDesign, starts: Array) -> Links:
        """Link sorted rows, of which `starts` begin a series."""
        design = covariance.variance_function.design(cov_design)
        if not covariance.correlation.size:
            return cls(design, design.sum(axis=0), starts, None, starts[:0])
        gap = np.diff(cov_design.position, prepend=0)
        gap[starts] = 1
        index = covariance.correlation_start(cov_design.stratum)
        return cls(design, design.sum(axis=0), starts, gap, index)
