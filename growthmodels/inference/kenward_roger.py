"""Kenward and Roger's (1997) small-sample adjustment, in its linear form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError, warn
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.likelihood.crossed.crossing import by_group
from growthmodels.likelihood.factored_covariance import Crossed, factored
from growthmodels.likelihood.routes.blocks import each_subject, own_blocks
from growthmodels.likelihood.rows import Rows


@dataclass(frozen=True, eq=False)
class KenwardRoger(Satterthwaite):
    """For one row the degrees of freedom are Satterthwaite's; several rows also rescale F."""

    def adjusted_root(self, second_order: Array) -> Array:
        """Inflate the covariance, given the rescaled sum of W[k, l] X' V^-1 V_k V^-1 V_l V^-1 X."""
        inflation = second_order - (self.derivatives @ self.derivatives).sum(axis=0)
        try:
            return self.root @ np.linalg.cholesky(np.eye(len(inflation)) + inflation + inflation.T)
        except np.linalg.LinAlgError:
            raise InputError(
                "Kenward and Roger's adjustment fails, as the covariance is nearly singular. "
                "Use a structure with fewer parameters."
            ) from None

    def joint(self, L: Array) -> tuple[float, float]:
        q, axes = len(L), np.linalg.svd(L @ self.root, full_matrices=False)[2]
        projected = axes @ self.derivatives @ axes.T
        A1, A2 = (projected.trace(axis1=1, axis2=2) ** 2).sum(), (projected**2).sum()
        return matched_f(q, A1, A2)


def matched_f(q: int, A1: float, A2: float) -> tuple[float, float]:
    """Scale the Wald statistic of q rows, and give it degrees of freedom, by its first two moments.

    For the estimated covariance of the whitened rows, A1 is the variance of its trace, and A2 the
    sum of the variances of its entries.
    """
    if A2 < 1e-12:
        return 1.0, np.inf
    B = (A1 + 6 * A2) / (2 * q)
    g = ((q + 1) * A1 - (q + 4) * A2) / ((q + 2) * A2)
    c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
    # The mean of F is 1 / shrink. At two degrees of freedom the formulas are 0 / 0.
    shrink = 1 - A2 / q
    if abs(shrink) < 1e-6 and abs(1 - c2 * B) < 1e-6:
        return 1.0, 2.0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (shrink / (1 - c2 * B)) ** 2 * (1 + c1 * B) / (1 - c3 * B)
        df = 4 + (q + 2) / (ratio - 1)
        factor = shrink * df / (df - 2)
    if not (df > 0 and factor > 0):
        warn(f"There are too few subjects for Kenward and Roger's test of {q} rows; it is NaN.")
        return np.nan, np.nan
    return float(factor), float(df)


def second_order(covariance: Covariance, z: Array, rows: Rows, X: Array, z_root: Array) -> Array:
    """Sum X' V^-1 dV V^-1 dV V^-1 X, with dV along each column of `z_root`. X is weighted."""
    factor = factored(covariance, z, rows)
    if isinstance(factor, Crossed):
        crossing = factor.factor.crossing
        inner, terms, blocks = crossing.inner, crossing.terms, [s.block for s in crossing.stacks]
    else:
        inner, terms = covariance.within, covariance.shared_terms
        blocks = own_blocks(rows, inner.size)
    solved, total = factor.solve(X), np.zeros((X.shape[1],) * 2)
    designs = [by_group(term.design(rows.cov_design), rows.codes(term.grouping)) for term in terms]
    for direction in z_root.T:
        moved = np.zeros(X.shape)
        for term, Z in zip(terms, designs, strict=True):
            dG = np.tensordot(direction[term.at], term.effects.derivatives(z[term.at]), 1)
            pooled = (Z.T @ solved).reshape(-1, len(dG), X.shape[1])
            moved += Z @ (dG @ pooled).reshape(-1, X.shape[1])
        for block in blocks:
            index, first, _ = inner.derivatives(z, block.cov_design)
            dV = np.tensordot(direction[index], first, 1)
            moved[block.rows] += each_subject(dV, block.pattern, solved[block.rows])
        total += moved.T @ factor.solve(moved)
    return total
