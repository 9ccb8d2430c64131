"""Predicts any number of rows within long Markov series, in time linear in the rows.

The given rows before a wanted one, and those after it, each act through their nearest row alone. So
a Kalman filter is run each way, and the two predictions are combined by their precisions: the
two-filter smoother. Random effects are then allowed for as a regression on their loadings.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from growthmodels.arrays import Array, chunks, looked_up
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.factors import NuggetKernel
from growthmodels.cov_struct.parts.kernel import ChainKernel
from growthmodels.likelihood.routes.innovations import innovations_of
from growthmodels.likelihood.routes.route import Links
from growthmodels.likelihood.rows import Rows


class _Filter:
    """Predicts the standardised error of each wanted row from the given rows on one side of it.

    `direction` is 1 for the earlier rows and -1 for the later. `nearest` is the nearest such row,
    if that belongs to the same subject. `variance` leaves out the wanted row's own noise.
    """

    def __init__(self, smoother: Smoother, z: Array, direction: int, nearest: Array) -> None:
        covariance, wanted, given = smoother.covariance, smoother.wanted, smoother.given
        self.order = slice(None, None, direction)
        cov_design = given.cov_design.take(self.order)
        cov_design = cov_design._replace(position=direction * cov_design.position)
        starts = np.flatnonzero(np.diff(given.subject[self.order], prepend=-1))
        self.errors = innovations_of(covariance, z, Links.of(covariance, cov_design, starts))

        self.nearest = near = np.clip(nearest, 0, len(given) - 1)
        is_linked = (near == nearest) & (given.subject[near] == wanted.subject)
        first = covariance.correlation_start(wanted.cov_design.stratum)
        self.decay, noise = np.zeros((2, len(wanted)))
        if covariance.correlation.size:
            gap = np.abs(wanted.cov_design.position - given.cov_design.position[near])
            self.decay = cast(ChainKernel, covariance.kernel).at_gap(z[first], gap) * is_linked
        if covariance.correlation.nugget:
            noise = NuggetKernel.share(z[first + 1])[0]
        self.signal = 1 - noise
        self.precision = self.errors.precision[self.order][near]
        innovation_sd = self.precision / self.errors.own[self.order][near]
        # The filtered signal is the standardised error less this much of its white innovation.
        self.shrinkage = noise / innovation_sd
        filtered = noise - self.shrinkage**2
        self.variance = self.signal * (1 - self.decay**2) + self.decay**2 * filtered

    def whiten(self, values: Array) -> Array:
        """Whiten the given rows' values, and leave them in their own order."""
        return self.errors.whiten(values[self.order])[self.order]

    def mean(self, values: Array) -> Array:
        """Give the predictions from each column of the given rows' values."""
        filtered = self.precision[:, None] * values[self.nearest]
        if self.shrinkage.any():
            filtered -= self.shrinkage[:, None] * self.whiten(values)[self.nearest]
        return self.decay[:, None] * filtered


class Smoother(NamedTuple):
    """Weighted rows, and for each wanted row the last given row that sorts no later than it."""

    covariance: Covariance
    wanted: Rows
    given: Rows
    before: Array

    @classmethod
    def of(cls, covariance: Covariance, wanted: Rows, given: Rows) -> Smoother:
        """Place the wanted rows among the given ones, refusing times that the kernel lacks."""
        starts = given.subjects.starts
        for rows in (given, wanted):
            owner, is_known = looked_up(given.subject[starts], rows.subject)
            first = given.cov_design.position[starts[owner]]
            covariance.kernel.require_defined(first[is_known], rows.cov_design.position[is_known])
        position = np.concatenate([given.cov_design.position, wanted.cov_design.position])
        order = np.lexsort([position, np.concatenate([given.subject, wanted.subject])])
        before = np.empty_like(order)
        before[order] = np.cumsum(order < len(given)) - 1
        return cls(covariance, wanted, given, before[len(given) :])

    def apply(self, z: Array, values: Array) -> tuple[Array, Array]:
        """Give K times the given rows' `values`, and the diagonal of V22 - K V12."""
        covariance, wanted, given = self.covariance, self.wanted, self.given
        forward, backward = _Filter(self, z, 1, self.before), _Filter(self, z, -1, self.before + 1)
        # Both predictions hold the prior, which must count only once.
        both = forward.variance * backward.variance
        total = forward.variance + backward.variance - both / forward.signal
        sd = covariance.sd(z, wanted.cov_design)
        variance = sd**2 * (both / total + 1 - forward.signal)

        def smooth(columns: Array) -> Array:
            mean = backward.variance[:, None] * forward.mean(columns)
            mean += forward.variance[:, None] * backward.mean(columns)
            return (sd / total)[:, None] * mean

        carried = np.empty((len(wanted), values.shape[1]))
        for part in chunks(values.shape[1], len(given)):
            carried[:, part] = smooth(values[:, part])
        loadings = covariance.loadings(z, given.cov_design)
        if not loadings.shape[1]:
            return carried, variance

        subjects, white = given.subjects, forward.whiten(loadings)
        owner, is_known = looked_up(given.subject[subjects.starts], wanted.subject)
        information = subjects.cross(white, white)[owner] * is_known[:, None, None]
        left = covariance.loadings(z, wanted.cov_design) - smooth(loadings)
        gains = np.linalg.solve(np.eye(left.shape[1]) + information, left[..., None])[..., 0]
        for part in chunks(values.shape[1], len(given)):
            scores = subjects.cross(white, forward.whiten(values[:, part]))[owner]
            carried[:, part] += np.einsum("na,nac->nc", gains * is_known[:, None], scores)
        return carried, variance + (gains * left).sum(axis=1)
