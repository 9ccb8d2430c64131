"""The route for crossed terms, with the exact derivatives of log det E + log det M.

Write T = E^-1 U and N = M^-1. A coordinate k moves E by E_k, or else U by U_k. With
D_k = U_k - E_k T, it moves M by M_k = T' (U_k - E_k T / 2) plus its transpose. The Hessian is

    tr((E^-1 - T N T') E_kl) - tr(E^-1 E_k E^-1 E_l) + 2 tr(N D_k' E^-1 D_l) - tr(N M_k N M_l).

All but the last term are sums over subjects, which need only their own part of N.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from growthmodels.arrays import Array, run_starts, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.columns import Columns
from growthmodels.likelihood.crossed.crossing import Crossing, by_group, by_line
from growthmodels.likelihood.crossed.factor import CrossedFactor
from growthmodels.likelihood.routes.blocks import each_subject
from growthmodels.likelihood.routes.route import ProductDerivatives, trace_products
from growthmodels.likelihood.rows import Rows

# With fewer entries in M, Newton's fewer steps make up for the cost of the exact Hessian.
_ROUGH_FROM = 200**2


class CrossedRoute:
    """Takes the subjects out first, and then all the other effects at once."""

    def __init__(self, covariance: Covariance, rows: Rows) -> None:
        self.crossing = Crossing.cheapest(covariance, rows)

    @cached_property
    def designs(self) -> list[sparse.csr_array]:
        """Each term's Z, with columns of their own for each group."""
        crossing = self.crossing
        pairs = zip(crossing.terms, crossing.members, strict=True)
        return [by_group(term.design(crossing.rows.cov_design), member) for term, member in pairs]

    def load(self, columns: Columns, compress: bool) -> Array:
        """Build the columns."""
        return columns[:]

    def products(self, z: Array, loaded: Array) -> CrossedProducts:
        """Evaluate."""
        return CrossedProducts(self, CrossedFactor(self.crossing, z), loaded)


class CrossedProducts:
    """The log determinant and the Gram matrix at one point."""

    is_rough = False

    def __init__(self, route: CrossedRoute, factor: CrossedFactor, columns: Array) -> None:
        self.route, self.factor, self.logdet = route, factor, factor.logdet
        # As a penalised sum of squares, so that nothing cancels.
        effects = factor.mean(columns)
        errors = columns - factor.U @ effects
        self.S = factor.solve_inner(errors)
        self.gram = errors.T @ self.S + effects.T @ effects

    def rough(self) -> CrossedProducts | None:
        """Give the same with the average information, if that is much cheaper than the Hessian."""
        if self.route.crossing.sets.n_entries < _ROUGH_FROM:
            return None
        other = copy(self)
        other.is_rough = True
        return other

    def derivatives(self, factor: Array) -> ProductDerivatives:
        """Differentiate, for F = `factor`, whose first column gives the residual."""
        return _Sums(self, factor).finished()

    def solved(self, combination: Array) -> Array:
        """Give V^-1 U times a vector, row by row."""
        return self.S @ combination


class _Sums:
    """Adds up the derivatives, a stack of subjects at a time.

    With s = V^-1 U F and x_k = V_k s, the sum of squares has the Hessian
    2 x_k' V^-1 x_l - s' V_kl s.
    """

    def __init__(self, products: CrossedProducts, F: Array) -> None:
        self.factor, self.S, self.F = products.factor, products.S, F
        self.crossing = crossing = products.route.crossing
        self.is_rough, z = products.is_rough, self.factor.z
        k, (c, r) = len(z), F.shape
        self.total = ProductDerivatives(np.zeros(k), np.zeros((k, c, c)), np.zeros((k, k)))
        # x' E^-1 x for the residual and for the other columns of F, and U' E^-1 x.
        self.squares, self.carried = np.zeros((2, k, k)), np.zeros((crossing.sets.total, k * r))
        # Half the derivative of log det V in each row's loadings.
        self.by_loading = np.empty(crossing.columns.shape)
        self.dM = np.zeros((k, 0 if self.is_rough else crossing.pattern[0].nnz))
        # For each term, Z' s and how each coordinate moves G Z' s, by group.
        self.scores, self.pulls = [], []
        for term, design in zip(crossing.terms, products.route.designs, strict=True):
            dG = term.effects.derivatives(z[term.at])
            scores = (design.T @ self.S).reshape(-1, dG.shape[1], c)
            pooled = np.tensordot(scores, scores, (0, 0))
            self.total.gram[term.at] = -np.einsum("kij,iajb->kab", dG, pooled)
            self.scores.append(scores @ F)
            self.pulls.append(np.einsum("kij,gjr->kgir", dG, self.scores[-1]))
        for number in range(len(crossing.stacks)):
            self._add(number)

    def _add(self, number: int) -> None:
        crossing, total = self.crossing, self.total
        stack, (_, inverse, T) = crossing.stacks[number], self.factor.stacks[number]
        block, N = stack.block, self.factor.cov.values[crossing.entries[number]]
        index, first, curvature = crossing.inner.derivatives(self.factor.z, block.cov_design)
        pattern, starts = block.pattern, run_starts(block.pattern)
        counts = np.bincount(pattern)[:, None, None]
        TN = T @ N
        self.by_loading[block.rows] = stack.picked(TN)
        precision = counts * inverse - np.add.reduceat(TN @ transposed(T), starts)
        total.logdet[index] += first.reshape(len(index), precision.size) @ precision.ravel()

        S, (c, r) = self.S[block.rows], self.F.shape
        s, x = S @ self.F, np.zeros((len(total.logdet), *block.rows.shape, r))
        for coordinate, dE in zip(index, first, strict=True):
            moved = each_subject(dE, pattern, S).reshape(-1, c)
            total.gram[coordinate] -= S.reshape(-1, c).T @ moved
            x[coordinate] = (moved @ self.F).reshape(s.shape)
        designs = [term.design(crossing.rows.cov_design)[block.rows] for term in crossing.terms]
        for j, (term, Z) in enumerate(zip(crossing.terms, designs, strict=True)):
            own = self.pulls[j][:, crossing.members[j][block.rows]]
            x[term.at] = np.einsum("nmq,knmqr->knmr", Z, own)
        self._add_squares(number, x)
        pairs = np.ix_(index, index)
        total.curvature[pairs] += curvature(precision - np.add.reduceat(s @ transposed(s), starts))
        if self.is_rough:
            return

        total.curvature[pairs] -= trace_products(inverse, counts * inverse, first)
        D = np.zeros((len(x), *T.shape))
        for coordinate, dE in zip(index, first, strict=True):
            D[coordinate] = -each_subject(dE, pattern, T)
        for term, part, Z in zip(crossing.terms, crossing.parts, designs, strict=True):
            D[term.at] = [stack.spread(Z @ dL, part) for dL in term.effects.generators]
        solved = np.array([each_subject(inverse, pattern, each) for each in D])
        total.curvature[:] += 2 * solved.reshape(len(D), -1) @ (D @ N).reshape(len(D), -1).T
        D[index] /= 2
        for dM, half in zip(self.dM, transposed(T) @ D, strict=True):
            np.add.at(dM, crossing.pattern[1][number].ravel(), (half + transposed(half)).ravel())

    def _add_squares(self, number: int, x: Array) -> None:
        stack, (_, inverse, T) = self.crossing.stacks[number], self.factor.stacks[number]
        k, n, m, r = x.shape
        x = np.ascontiguousarray(x.transpose(1, 2, 3, 0)).reshape(n, m, r * k)
        solved = each_subject(inverse, stack.block.pattern, x)
        self.squares += _by_column(x, solved, k)
        lines = T.reshape(n * m, -1), stack.effects.repeat(m, axis=0)
        self.carried += by_line(*lines, len(self.carried)).T @ x.reshape(n * m, -1)

    def finished(self) -> ProductDerivatives:
        """Add the parts that are no sums over subjects."""
        crossing, factor, total = self.crossing, self.factor, self.total
        explained = factor.half.times(self.carried)
        residual, others = self.squares - _by_column(explained, explained, len(factor.z))
        total.curvature[:] += 2 * (residual + others)
        for term, part, score in zip(crossing.terms, crossing.parts, self.scores, strict=True):
            effects, at = term.effects, term.at
            # The sum of Z' V^-1 Z L over the groups.
            PL = term.design(crossing.rows.cov_design).T @ self.by_loading[:, part]
            total.logdet[at] = 2 * effects.generators.reshape(effects.size, -1) @ PL.ravel()
            weights = -np.tensordot(score, score, ((0, 2), (0, 2)))
            if self.is_rough:
                weights += PL @ np.linalg.pinv(effects.root(factor.z[at]))
            total.curvature[at, at] += effects.curvature(weights)
        if self.is_rough:
            # tr(V^-1 V_k V^-1 V_l) is the expectation of this (Gilmour, Thompson and Cullis 1995).
            total.curvature[:] -= residual
        else:
            like = crossing.pattern[0]
            dM = [sparse.csr_array((own, like.indices, like.indptr), like.shape) for own in self.dM]
            total.curvature[:] -= factor.cov.trace_products(dM)
        return total._replace(curvature=(total.curvature + total.curvature.T) / 2)


def _by_column(left: Array, right: Array, k: int) -> Array:
    """Multiply two sets of k columns for each column of F. Give the first, and the others' sum."""
    left, right = (part.reshape(-1, part.shape[-1]) for part in (left, right))
    first = left[:, :k].T @ right[:, :k]
    return np.array([first, left.reshape(-1, k).T @ right.reshape(-1, k) - first])
