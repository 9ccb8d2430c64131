"""The route for Markov, AR(1) and independent errors, in time linear in the rows.

The errors whiten in one pass (Chi and Reinsel 1989, equation 2.1), and the random effects then
need only small cross-products per subject (their equation 3.3). G is never inverted.
"""

from __future__ import annotations

import itertools
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from growthmodels.arrays import Array, run_starts
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.columns import Columns
from growthmodels.likelihood.routes.batch import Batch, Series
from growthmodels.likelihood.routes.rotated import Rotated, RotatedBatch, rotated
from growthmodels.likelihood.routes.route import Leading, Links, ProductDerivatives
from growthmodels.likelihood.rows import Rows

# Subjects are taken about this many rows at a time, which keeps the work in the cache.
_BATCH = 12_000


class Batches(NamedTuple):
    """The columns, in batches of whole subjects."""

    batches: list[Series | Rotated]
    leading: Leading | None


class ChainRoute:
    """Works on neighbouring rows and on per-subject cross-products."""

    def __init__(self, covariance: Covariance, rows: Rows) -> None:
        self.covariance, self.rows = covariance, rows
        level, subjects = rows.cov_design.level, rows.subjects
        # Independent errors with one variance per subject let each subject's rows be rotated.
        is_even = (level == level[subjects.starts][subjects.member]).all()
        self.is_reducible = is_even and not (covariance.correlation.size or rows.cov_design.H.size)
        firsts = run_starts(rows.subjects.starts // (_BATCH * 3 if self.is_reducible else _BATCH))
        self.spans = [
            slice(a, b) for a, b in itertools.pairwise([*rows.subjects.starts[firsts], len(rows)])
        ]
        self.links = [
            Links.of(covariance, rows.cov_design.take(span), starts - span.start)
            for span, starts in zip(
                self.spans, np.split(rows.subjects.starts, firsts[1:]), strict=True
            )
        ]

    def load(self, columns: Columns, compress: bool, leading: Leading | None = None) -> Batches:
        """Keep the columns by row, or reduce them once if the errors are independent."""
        member, Z = self.rows.subjects.member, self.covariance.subject_design(self.rows.cov_design)
        batches: list[Series | Rotated] = []
        for links, span in zip(self.links, self.spans, strict=True):
            cluster = None if leading is None else leading.cluster[span]
            subject, own = member[span] - member[span.start], np.ascontiguousarray(Z[span])
            series = Series(links, subject, columns[span], own, cluster)
            is_reduced = compress and self.is_reducible
            reduced = rotated(series, leading.width if leading else 0) if is_reduced else None
            batches.append(reduced or series)
        return Batches(batches, leading)

    def products(self, z: Array, loaded: Batches) -> ChainProducts:
        """Evaluate."""
        batches: list[Batch | RotatedBatch] = [
            Batch(self.covariance, z, data)
            if isinstance(data, Series)
            else RotatedBatch(self.covariance, z, data)
            for data in loaded.batches
        ]
        return ChainProducts(batches, loaded.leading)


class ChainProducts:
    """The log determinant and the Gram matrix at one point, summed over batches of subjects."""

    def __init__(self, batches: list[Batch | RotatedBatch], leading: Leading | None) -> None:
        self.batches, self.leading = batches, leading
        self.logdet = sum(batch.logdet for batch in batches)
        self.gram = reduce(np.add, (batch.gram for batch in batches))

    def by_cluster(self) -> Array:
        """Give each cluster's share of the leading lines of the Gram matrix."""
        assert self.leading
        total = self.leading.zeros(len(self.gram))
        for batch in self.batches:
            batch.add_by_cluster(total)
        return total

    def cluster_derivatives(self, factor: Array, own: Array) -> tuple[ProductDerivatives, Array]:
        """Differentiate, giving also the derivatives of `by_cluster`."""
        assert self.leading
        by_cluster = self.leading.zeros(len(self.gram), len(self.batches[0].z))
        return self.derivatives(factor, own, by_cluster), by_cluster

    def derivatives(
        self, factor: Array, own: Array | None = None, by_cluster: Array | None = None
    ) -> ProductDerivatives:
        """Differentiate; add to each cluster's share too, if asked."""
        parts = zip(
            *(batch.derivatives(factor, own, by_cluster) for batch in self.batches), strict=True
        )
        return ProductDerivatives(*(reduce(np.add, part) for part in parts))

    def solved(self, combination: Array, own: Array | None = None) -> Array:
        """Give V^-1 U times a vector, row by row."""
        batches = cast(list[Batch], self.batches)
        return np.concatenate([batch.solved(combination, own) for batch in batches])
