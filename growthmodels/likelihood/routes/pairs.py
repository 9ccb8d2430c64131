"""The route for Markov and AR(1) errors alone, where neighbouring rows are of a few kinds.

With x the standardised errors and a the correlation with the row before, row j adds

    (x[j] - a x[j-1])^2 / (1 - a^2)

to the sum of squares. Its weights on the three products of x[j] and x[j-1] depend only on the gap
and on the two standard deviations. So the products are summed once for each such *kind* of pair,
and a step never touches the rows. Whole fits take about 1.2 to 1.9 times as long without this.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from growthmodels.arrays import CHUNK, Array, chunks, run_lengths, run_starts, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.kernel import ChainKernel
from growthmodels.likelihood.columns import Columns
from growthmodels.likelihood.routes.chain import Batches, ChainRoute
from growthmodels.likelihood.routes.route import CrossProducts, ProductDerivatives
from growthmodels.likelihood.rows import Rows

_MOST_KINDS = 300
# With a correlation nearer than this to 1 or -1, the sums of products cancel too much.
_TIGHT = 1e-3
# The products are x[j]^2, 2 x[j] x[j-1] and x[j-1]^2. Their weights are _MIX @ (1 / (1 + _SIGNS a))
# minus _LAST, and _POWERS counts how often x[j] and x[j-1] occur in each.
_SIGNS = np.array([[1.0], [-1.0]])
_MIX = np.array([[0.5, 0.5], [0.5, -0.5], [0.5, 0.5]])
_LAST = np.array([[0.0], [0.0], [1.0]])
_POWERS = np.array([[2.0, 0.0], [1.0, 1.0], [0.0, 2.0]])
_PAIR = np.array([0, -1])


def pair_route(covariance: Covariance, rows: Rows) -> PairRoute | None:
    """Sort the rows by their kind of pair; None unless the covariance and the times allow few."""
    correlation, cov_design, starts = covariance.correlation, rows.cov_design, rows.subjects.starts
    is_plain = not (covariance.random or correlation.nugget or cov_design.H.size)
    if not (is_plain and covariance.is_chain and correlation.size):
        return None
    most = min(16 + len(rows) // 50, _MOST_KINDS, CHUNK // (rows.X.shape[1] + 1) ** 2)
    gap = np.empty(len(rows))
    gap[1:] = cov_design.position[1:] - cov_design.position[:-1]
    gap[starts] = -1
    # Irregular times show in the first rows.
    if len(rows) > 20 * most and len(np.unique(gap[: 10 * most])) > most:
        return None
    kind = gap if len(rows) < 1000 and covariance.size == 2 else _numbered(gap, rows)
    order = kind.argsort(kind="stable")
    firsts = run_starts(kind[order])
    if len(firsts) > most:
        return None
    return PairRoute(covariance, rows, order, firsts, gap[order[firsts]])


def _numbered(gap: Array, rows: Rows) -> Array:
    """Give each kind of pair a number, in the smallest integers, which sort fastest."""
    level, gaps = rows.cov_design.level, np.unique(gap)
    count = level.max() + 1
    kind = (rows.cov_design.stratum * count + level) * count
    kind[1:] += level[:-1] * (gap[1:] >= 0)
    kind *= len(gaps)
    kind += gaps.searchsorted(gap)
    return kind.astype(np.min_scalar_type(kind.max()))


class PairRoute:
    """Works on sums over pairs. Listed in `order`, the rows of each kind begin at `firsts`."""

    def __init__(
        self, covariance: Covariance, rows: Rows, order: Array, firsts: Array, gap: Array
    ) -> None:
        self.covariance, self.rows = covariance, rows
        self.kernel = cast(ChainKernel, covariance.kernel)
        self.members = [order[a:b] for a, b in itertools.pairwise([*firsts.tolist(), len(order)])]
        self.counts = run_lengths(firsts, len(order))
        # A subject's first row is given a gap, but no correlation across it.
        self.gap, self.signs = np.abs(gap), _SIGNS * (gap >= 0)
        examples, coordinates = order[firsts], np.arange(covariance.size)[:, None]
        self.kernel_index = covariance.correlation_start(rows.cov_design.stratum[examples])
        # By coordinate and kind: whether it is the correlation, or either standard deviation.
        self.member = (coordinates == self.kernel_index).astype(float)
        sds = coordinates[:, None] == rows.cov_design.level[examples + _PAIR[:, None]]
        self.totals = 2.0 * (sds[:, 0] @ self.counts)
        # How the log of each product's weight moves with each standard deviation.
        self.design = -(_POWERS @ sds)

    def load(self, columns: Columns, compress: bool) -> Products:
        """Sum the products of the columns over each kind of pair."""
        n, c = columns.shape
        sums = np.zeros((len(self.members), 2 * c, 2 * c))
        for band in chunks(n, 8 * c):
            first = max(band.start - 1, 0)
            lines = columns[first : band.stop]
            for total, rows in zip(sums, self.members, strict=True):
                if len(lines) < n:
                    rows = rows[slice(*rows.searchsorted([band.start, band.stop]))] - first
                # The very first row is paired with the last, which gets no weight.
                index = rows.repeat(2)
                index[1::2] -= 1
                pairs = lines.take(index, axis=0).reshape(-1, 2 * c)
                total += pairs.T @ pairs
        both = sums[:, :c, c:]
        products = np.concatenate([sums[:, :c, :c], both + transposed(both), sums[:, c:, c:]])
        return Products(self, columns, products.reshape(-1, c * c))

    def products(self, z: Array, loaded: Products) -> CrossProducts:
        """Evaluate."""
        sides = 1 + self.signs * self.kernel.at_gap(z[self.kernel_index], self.gap)
        if sides.min() > _TIGHT:
            return PairProducts(self, z, loaded, sides)
        return self.chain.products(z, loaded.by_row)

    @cached_property
    def chain(self) -> ChainRoute:
        """The route for the points at which this one would lose digits."""
        return ChainRoute(self.covariance, self.rows)

    @cached_property
    def kinds(self) -> Array:
        """The kind of each row."""
        kinds = np.empty(len(self.rows), dtype=np.intp)
        for kind, rows in enumerate(self.members):
            kinds[rows] = kind
        return kinds


@dataclass(eq=False)
class Products:
    """The `columns`, and their `sums`: a flattened matrix for each product and kind."""

    route: PairRoute
    columns: Columns
    sums: Array

    @cached_property
    def by_row(self) -> Batches:
        """The columns as the chain route takes them."""
        return self.route.chain.load(self.columns, compress=False)


class PairProducts:
    """The log determinant and the Gram matrix at one point. `sides` holds 1 + a and 1 - a."""

    def __init__(self, route: PairRoute, z: Array, products: Products, sides: Array) -> None:
        self.route, self.z, self.products, self.inverse = route, z, products, 1 / sides
        self.precision = np.exp(z @ route.design.reshape(len(z), -1)).reshape(3, -1)
        self.weights = self.precision * (_MIX @ self.inverse - _LAST)
        self.logdet = route.totals @ z + route.counts @ np.log(sides[0] * sides[1])
        c = products.columns.shape[1]
        self.gram = (self.weights.ravel() @ products.sums).reshape(c, c)

    def derivatives(self, factor: Array) -> ProductDerivatives:
        """Differentiate the weights, since the sums stay as they are."""
        route, inverse, sums, k = self.route, self.inverse, self.products.sums, len(self.z)
        first, second = route.kernel.gap_derivatives(self.z[route.kernel_index], route.gap)
        # The first and second derivatives of log(1 + a) and log(1 - a), in the kind's coordinate.
        ratio = route.signs * inverse
        d_log = ratio * first
        square = d_log * d_log
        d2_log = ratio * second - square
        d_weights = self.precision * (_MIX @ (inverse * -d_log))
        d2_weights = self.precision * (_MIX @ (inverse * (square - d2_log)))

        design, member = route.design, route.member[:, None]
        jacobian = design * self.weights + member * d_weights
        in_correlation = design * d_weights + member * d2_weights
        squares = (sums @ (factor @ factor.T).ravel()).reshape(3, -1)
        curvature = (jacobian * squares).reshape(k, -1) @ design.reshape(k, -1).T
        by_kind = (in_correlation * squares).sum(axis=1)
        curvature += (
            by_kind + route.member * (route.counts * (d2_log[0] + d2_log[1]))
        ) @ route.member.T
        return ProductDerivatives(
            route.totals + route.member @ (route.counts * (d_log[0] + d_log[1])),
            (jacobian.reshape(k, -1) @ sums).reshape(k, *self.gram.shape),
            curvature,
        )

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row."""
        values = self.products.columns[:] @ combination
        now, both, then = self.weights.take(self.route.kinds, axis=1)
        result = now * values
        result[1:] += both[1:] * values[:-1]
        result[:-1] += both[1:] * values[1:] + then[1:] * values[:-1]
        return result
