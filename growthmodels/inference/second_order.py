"""Kenward and Roger's second-order term for clusters, without a cluster's covariance matrix."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.factorization import by_unit
from growthmodels.likelihood.routes.blocks import each_subject, own_blocks
from growthmodels.likelihood.rows import Rows


def second_order(covariance: Covariance, z: Array, rows: Rows, X: Array, z_root: Array) -> Array:
    """Sum X' V^-1 dV V^-1 dV V^-1 X, with dV along each column of `z_root`. X is weighted."""
    assert covariance.cluster
    at, W = covariance.at.cluster, rows.slots.W
    solved = by_unit(covariance, z, rows, lambda f, v: f.solve(v), X)
    pooled = rows.units.cross(W, solved)
    blocks, total = own_blocks(rows, at.start), np.zeros((X.shape[1],) * 2)
    for direction in z_root.T:
        dG = np.tensordot(direction[at], covariance.cluster.derivatives(z[at]), 1)
        moved = np.einsum("nq,nqc->nc", W, (dG @ pooled)[rows.units.member])
        for block in blocks:
            index, first, _ = covariance.within.derivatives(z, block.slots)
            dV = np.tensordot(direction[index], first, 1)
            moved[block.rows] += each_subject(dV, block.pattern, solved[block.rows])
        total += moved.T @ by_unit(covariance, z, rows, lambda f, v: f.solve(v), moved)
    return total
