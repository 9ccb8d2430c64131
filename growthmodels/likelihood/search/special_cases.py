"""The simpler covariances inside a model, from which to look for a higher maximum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.subspace import Subspace
from growthmodels.cov_struct.parts.visits import Visits


def special_cases(covariance: Covariance, visits: Visits, x: Array) -> Iterator[Subspace]:
    """Simplify the variances, the correlation or the effects, and start the rest from `x`."""
    edges = [len(covariance.sd_names), covariance.n_error, covariance.size]
    log_sd, kernel, effects, _ = parts = np.split(x, edges)
    whole = [Subspace.whole(part) for part in parts]
    simpler = [
        _shared_variances(covariance, log_sd),
        _simpler_correlations(covariance, visits, kernel),
        covariance.effects.special_cases(effects) if covariance.effects else [],
    ]
    for place, cases in enumerate(simpler):
        for case in cases:
            yield _joined([*whole[:place], case, *whole[place + 1 :]])


def _shared_variances(covariance: Covariance, log_sd: Array) -> Iterator[Subspace]:
    """Let the times share their standard deviations, or the groups."""
    groups, times = len(covariance.variance_groups), len(covariance.variances.names)
    if times > 1:
        yield Subspace.spanned(log_sd, np.kron(np.eye(groups), np.ones((times, 1))))
    if groups > 1:
        yield Subspace.spanned(log_sd, np.kron(np.ones((groups, 1)), np.eye(times)))


def _simpler_correlations(covariance: Covariance, visits: Visits, z: Array) -> Iterator[Subspace]:
    """Give every group a simpler correlation, or all groups the same one."""
    groups, size = len(covariance.correlation_groups), covariance.n_kernel
    if not size:
        return
    for case in covariance.kernel.special_cases(visits, z[:size]):
        yield _joined([case] * groups)
    if groups > 1:
        yield Subspace.spanned(z, np.kron(np.ones((groups, 1)), np.eye(size)))


def _joined(parts: list[Subspace]) -> Subspace:
    starts, directions = zip(*parts, strict=True)
    return Subspace(np.concatenate(starts), linalg.block_diag(*directions))
