"""Covariances that are robust by subject or cluster, as Pustejovsky and Tipton (2018) define them.

The fitted covariance is the working model. Everything is whitened by its Cholesky factor L, and
the coefficients are rescaled so that their model-based covariance is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array, chunks, transposed, unit_rows
from growthmodels.errors import InputError, warn
from growthmodels.inference.satterthwaite import matched_df
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.routes.blocks import own_blocks
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The whitened design, and the same with each subject's leverage corrected for."""

    root: Array
    design: Array
    adjusted: Array
    starts: Array

    @classmethod
    def of(cls, kind: str, solution: Solution, rows: Rows, root: Array) -> tuple[Sandwich, Array]:
        """Build the rule for the degrees of freedom, and a root of the robust covariance."""
        if len(rows.units) < 2:
            raise InputError(
                f"cov_type={kind!r} needs several subjects or clusters. Use cov_type='nonrobust'."
            )
        design = solution.gradient(rows) @ root / solution.scale
        columns = np.column_stack([solution.residuals(rows), design])
        white = factored(solution.covariance, solution.z, rows).whiten(rows.weighted(columns))
        design = np.ascontiguousarray(white[:, 1:])
        adjust = _adjust_clusters if rows.groups else _adjust
        adjusted = design if kind == "CR0" else adjust(kind, solution, rows, design)
        scores = rows.units.sum(adjusted * white[:, :1])
        _, singular_values, axes = np.linalg.svd(scores, full_matrices=False)
        kept = singular_values > 1e-6 * singular_values[0]
        if kept.sum() < len(root):
            warn(
                f"The {kind} covariance is singular: {len(scores)} independent units inform only "
                f"{kept.sum()} of the {len(root)} directions of the mean. Some standard errors "
                "are far too small."
            )
        return cls(root, design, adjusted, rows.units.starts), root @ axes[
            kept
        ].T * singular_values[kept]

    def _per_subject(self, rescaled: Array) -> tuple[Array, Array]:
        """Give each row's weight g in each contrast, and X'g for each subject."""
        g = self.adjusted @ rescaled.T
        return g, np.stack(
            [np.add.reduceat(self.design * one[:, None], self.starts) for one in g.T]
        )

    def single(self, L: Array) -> Array:
        distinct, which = np.unique(L, axis=0, return_inverse=True)
        df = np.empty(len(distinct))
        for part in chunks(len(distinct), self.design.size):
            g, h = self._per_subject(unit_rows(distinct[part] @ self.root))
            # The estimate is a quadratic form whose spectrum is that of diag(own) - h h'.
            own, shared = np.add.reduceat(g**2, self.starts).T, (h**2).sum(axis=2)
            square = (own * (own - 2 * shared)).sum(axis=1) + ((transposed(h) @ h) ** 2).sum(
                axis=(1, 2)
            )
            df[part] = matched_df((own - shared).sum(axis=1), 2 * square)
        return df[which.ravel()]

    def joint(self, L: Array) -> tuple[float, float]:
        """Approximate Hotelling's T squared by matching the total variance (the test HTZ)."""
        q, rescaled = len(L), np.linalg.svd(L @ self.root, full_matrices=False)[2]
        g, h = self._per_subject(rescaled)
        spectrum, axes = np.linalg.eigh(g.T @ g - np.einsum("sia,tia->st", h, h))
        df = np.nan
        if spectrum[0] > 1e-10:
            g, h = self._per_subject((axes / np.sqrt(spectrum)).T @ rescaled)
            own = np.stack([np.add.reduceat(g * one[:, None], self.starts) for one in g.T], axis=1)
            h = h.transpose(1, 0, 2)
            shared, pooled = h @ transposed(h), np.tensordot(h, h, (0, 0))
            traces = own.trace(axis1=1, axis2=2)
            total = np.vdot(own, own - 2 * shared) + np.einsum("satb,tasb->", pooled, pooled)
            total += traces @ (traces - 2 * shared.trace(axis1=1, axis2=2)) + np.vdot(
                pooled, pooled
            )
            df = q * (q + 1) / total - q + 1
        if not df > 0:
            warn(f"There are too few subjects for a robust test of {q} rows; it is NaN.")
            return np.nan, np.nan
        return float(df / (df + q - 1)), float(df)


def _adjust(kind: str, solution: Solution, rows: Rows, design: Array) -> Array:
    """Undo the shrinkage of each subject's residuals: wholly for CR3, in expectation for CR2."""
    adjusted, sd = np.empty_like(design), rows.unweighted(np.ones(len(rows)))
    for block in own_blocks(rows):
        roots = np.linalg.cholesky(solution.covariance.between(solution.z, block.cov_design))
        m = block.rows.shape[1]
        for part in chunks(len(block.rows), m * m):
            index = block.rows[part]
            X = design[index]
            shrinkage, axes = np.linalg.eigh(np.eye(m) - X @ transposed(X))
            kept = shrinkage > 1e-10
            if kind == "CR3" and not kept.all():
                raise InputError(
                    "CR3 is undefined: one subject alone determines a coefficient. Use CR2."
                )
            if kind == "CR3":
                adjusted[index] = axes @ (transposed(axes) @ X / shrinkage[..., None])
                continue
            root = roots[block.pattern[part]] * sd[index][..., None]
            gram = transposed(root) @ root
            scaled = gram @ axes * np.sqrt(shrinkage * kept)[:, None, :]
            axes, singular, _ = np.linalg.svd(scaled)
            inverse = np.divide(1, singular, np.zeros_like(singular), where=kept[:, ::-1])
            adjusted[index] = gram @ axes @ (transposed(axes) @ X * inverse[..., None])
    return adjusted


def _adjust_clusters(kind: str, solution: Solution, rows: Rows, design: Array) -> Array:
    """Correct for leverage with no matrix of a cluster's size: (I - X X')^p X = X (I - X' X)^p.

    For CR2 this is the symmetric root after whitening. It too is unbiased under the fitted model,
    and equals Pustejovsky and Tipton's estimator if the rows are independent with equal variances.
    """
    units, adjusted = rows.units, np.empty_like(design)
    gram = units.cross(design, design)
    shrinkage, axes = np.linalg.eigh(np.eye(design.shape[1]) - gram)
    kept = shrinkage > 1e-10
    if kind == "CR3" and not kept.all():
        raise InputError("CR3 is undefined: one cluster alone determines a coefficient. Use CR2.")
    powers = kept * np.where(kept, shrinkage, 1.0) ** (-1 if kind == "CR3" else -0.5)
    matrices = (axes * powers[:, None, :]) @ transposed(axes)
    for part in chunks(len(design), gram[0].size):
        adjusted[part] = np.einsum("nc,ncd->nd", design[part], matrices[units.member[part]])
    return adjusted
