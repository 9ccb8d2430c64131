"""Picks the cheapest route for a covariance and a pattern of times."""

from __future__ import annotations

import numpy as np

from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.likelihood.crossed.route import CrossedRoute
from growthmodels.likelihood.routes.blocks import grid_blocks, own_blocks
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.routes.clusters import ClusterRoute
from growthmodels.likelihood.routes.dense import DenseRoute
from growthmodels.likelihood.routes.pairs import pair_route
from growthmodels.likelihood.routes.route import Route, SubjectRoute
from growthmodels.likelihood.rows import Rows

# A row costs the chain route about as much as this many multiplications in a dense stack.
_ROW_COST = 300
_MAX_ELEMENTS = 5e8


def choose_route(covariance: Covariance, rows: Rows) -> Route:
    """Sum over pairs of rows where that is possible, since it is the cheapest of all."""
    covariance = covariance.unsmoothed
    pairs = None if covariance.random else pair_route(covariance, rows)
    return pairs or general_route(covariance, rows)


def general_route(covariance: Covariance, rows: Rows) -> Route:
    """Pick the route within subjects, and put that for clusters above it."""
    covariance = covariance.unsmoothed
    if covariance.is_crossed:
        return CrossedRoute(covariance, rows)
    within = subject_route(covariance.within, rows, bool(covariance.shared_terms))
    return ClusterRoute(covariance, rows, within) if covariance.shared_terms else within


def subject_route(covariance: Covariance, rows: Rows, in_clusters: bool) -> SubjectRoute:
    """Prefer a shared grid, where a step's cost does not depend on the number of subjects."""
    if not covariance.is_chain:
        return dense_route(covariance, rows)
    # Clusters keep their subjects apart, so a grid would save nothing.
    if in_clusters and len(rows) > 5000:
        return ChainRoute(covariance, rows)
    budget = _ROW_COST * len(rows) + 1e5
    if float(rows.subjects.sizes.max()) ** 3 <= budget:
        grid = grid_blocks(rows)
        if grid and sum(block.n_patterns * block.rows.shape[1] ** 3 for block in grid) <= budget:
            return DenseRoute(covariance, grid)
    return ChainRoute(covariance, rows)


def dense_route(covariance: Covariance, rows: Rows) -> DenseRoute:
    """Lay out the covariance matrices, refusing more than memory could hold."""
    effects = covariance.effects.size if covariance.effects else 0
    depth = covariance.variance_function.size + covariance.correlation.each + effects
    blocks = grid_blocks(rows) or own_blocks(rows, max(depth, 1))
    sizes = np.array([block.rows.shape[1] ** 2 for block in blocks], dtype=float)
    if max(sizes @ [block.n_patterns for block in blocks], depth * sizes.max()) > _MAX_ELEMENTS:
        raise InputError(
            f"Series of up to {rows.subjects.sizes.max():,} rows need too much memory for this "
            "computation. Fits with AR(1) or Markov() errors and random effects take series of "
            "any length."
        )
    return DenseRoute(covariance, blocks)
