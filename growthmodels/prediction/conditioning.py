"""Predicts the wanted rows of each subject from its given rows (Prabhala 1995, section 1.2).

With K = V21 V11^-1 and d = X2 - K X1, the predictor is X2 b + K (y1 - X1 b), and the variance
of its error is V22 - K V12 + d Cov(b) d'.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from growthmodels.arrays import CHUNK, Array, looked_up, transposed
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.factorization import (
    factorize,
    is_long_chain,
    not_positive_definite,
    root_width,
)
from growthmodels.likelihood.routes.blocks import Block, each_subject, groups_of, pattern_blocks
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction.blups import by_row
from growthmodels.prediction.crossed_forecast import CrossedForecast
from growthmodels.prediction.smoothing import Smoother

# Up to this many rows of a long series are predicted sooner from their covariances with it.
_FEW_WANTED = 16


@dataclass(frozen=True, eq=False)
class Task:
    """Subjects with the same numbers of given and of wanted rows."""

    pattern: Array
    given: Array
    wanted: Array
    given_design: CovarianceDesign
    wanted_design: CovarianceDesign


def gains_of(
    covariance: Covariance, z: Array, given: CovarianceDesign, cross: Array
) -> tuple[Array, Array]:
    """Give K and the diagonal of K V12 for each line of a stack, from V12."""
    solved = factorize(covariance, z, given, np.arange(len(cross))).solve(cross)
    return transposed(solved), (solved * cross).sum(axis=1)


class Conditioning:
    """Pairs wanted rows with given rows. The two sets number their subjects and groups alike.

    Results are in working units and unweighted, so that they add to the working mean.
    """

    def __init__(self, covariance: Covariance, wanted: Rows, given: Rows | None) -> None:
        self.covariance, self.wanted, self.given = covariance, wanted, given

    @cached_property
    def smoother(self) -> Smoother | None:
        """What replaces the `tasks` if many rows of a long Markov series are wanted."""
        wanted, given = self.wanted, self.given
        if given is None or not len(given) or len(wanted) <= _FEW_WANTED:
            return None
        busy = wanted.subjects.starts[wanted.subjects.sizes > _FEW_WANTED]
        owner, is_known = looked_up(given.subject[given.subjects.starts], wanted.subject[busy])
        if not is_long_chain(self.covariance, given.subjects.sizes[owner[is_known]].max(initial=0)):
            return None
        return Smoother.of(self.covariance.within, wanted, given)

    @cached_property
    def tasks(self) -> list[Task]:
        """The subjects that have both kinds of rows, in stacks."""
        wanted, given = self.wanted, self.given
        if given is None or not len(given) or not len(wanted):
            return []
        ours, theirs = wanted.subject[wanted.subjects.starts], given.subject[given.subjects.starts]
        _, a, b = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
        if not len(a):
            return []
        cov_design = CovarianceDesign(
            *map(np.concatenate, zip(given.cov_design, wanted.cov_design, strict=True))
        )
        given_starts, wanted_starts = given.subjects.starts[b], wanted.subjects.starts[a]
        n_given, n_wanted = given.subjects.sizes[b], wanted.subjects.sizes[a]
        keys = given.cov_design.stratum[given_starts] * (n_given.max() + 1) + n_given
        tasks = []
        for members in groups_of(keys * (n_wanted.max() + 1) + n_wanted):
            m1, m2 = n_given[members[0]], n_wanted[members[0]]
            known = given_starts[members, None] + np.arange(m1)
            step = max(1, CHUNK // m1)
            for start in range(0, m2, step):
                asked = wanted_starts[members, None] + np.arange(start, min(start + step, m2))
                width = m1 * (asked.shape[1] + root_width(self.covariance, m1))
                blocks = pattern_blocks(cov_design, np.hstack([known, len(given) + asked]), width)
                tasks += [self._task(block, m1, len(given)) for block in blocks]
        return tasks

    def _task(self, block: Block, m1: int, offset: int) -> Task:
        known, asked = block.cov_design.take(np.s_[:, :m1]), block.cov_design.take(np.s_[:, m1:])
        require_defined = self.covariance.correlation.require_defined
        require_defined(known.take(np.s_[:, :1]), known)
        require_defined(known, asked)
        return Task(block.pattern, block.rows[:, :m1], block.rows[:, m1:] - offset, known, asked)

    def apply(self, z: Array, values: Array) -> tuple[Array, Array]:
        """Give K times the given rows' `values`, and the diagonal of V22 - K V12."""
        wanted = self.wanted
        values = values if self.given is None else self.given.weighted(values)
        if self.covariance.is_crossed:
            carried, variance = self._with_crossed(z, values)
        elif self.covariance.shared_terms:
            carried, variance, left, cov = self._with_clusters(z, values)
            variance += np.einsum("na,nab,nb->n", left, cov, left)
        else:
            carried, variance = self._own(z, values)
        variance[variance < 1e-13 * self.covariance.variance(z, wanted.cov_design)] = 0
        return wanted.unweighted(carried), wanted.unweighted(wanted.unweighted(variance))

    def _with_clusters(self, z: Array, values: Array) -> tuple[Array, Array, Array, Array]:
        """Give K times weighted values, and the variance that is left if the cluster is known.

        The error that the cluster adds is the third result times effects whose covariance, row by
        row, is the fourth.
        """
        wanted, given, c = self.wanted, self.given, values.shape[1]
        (term,) = self.covariance.shared_terms
        left = term.loadings(z, wanted.cov_design)
        if given is None or not len(given):
            prior = np.broadcast_to(np.eye(left.shape[1]), (*left.shape, left.shape[1]))
            return *self._own(z, values), left, prior
        carried, variance = self._own(
            z, np.column_stack([values, term.loadings(z, given.cov_design)])
        )
        left = left - carried[:, c:]
        effects = factored(self.covariance, z, given).effects(term, values)
        mean, cov = by_row(effects, term, given, wanted)
        return carried[:, :c] + np.einsum("na,nac->nc", left, mean), variance, left, cov

    def _with_crossed(self, z: Array, values: Array) -> tuple[Array, Array]:
        if self.given is None or not len(self.given):
            carried = np.zeros((len(self.wanted), values.shape[1]))
            return carried, self.covariance.variance(z, self.wanted.cov_design)
        shared, own = self._crossed(z)
        carried, variance = own._own(z, values)
        return carried + shared.mean(values), variance + shared.variances()

    def _crossed(self, z: Array) -> tuple[CrossedForecast, Conditioning]:
        """Give what the crossed terms add to a forecast, and the forecast that ignores them."""
        shared = CrossedForecast(self.covariance, z, self.wanted, self.given)
        if shared.inner.effects or shared.inner.correlation.size or not shared.inner.is_chain:
            return shared.beyond(self._gains(z)), self
        return shared, Conditioning(shared.inner, self.wanted, None)

    def _gains(self, z: Array) -> sparse.csr_array:
        """Give the K of `_own` as a matrix."""
        within, parts = self.covariance.within, [np.zeros((3, 0))]
        for task in self.tasks:
            cross = within.between(z, task.given_design, task.wanted_design)
            weights = gains_of(within, z, task.given_design, cross)[0][task.pattern]
            entries = np.broadcast_arrays(weights, task.wanted[..., None], task.given[:, None])
            parts.append(np.reshape(entries, (3, -1)))
        weights, *places = np.hstack(parts)
        shape = len(self.wanted), len(self.given or ())
        return sparse.csr_array((weights, tuple(np.array(places, dtype=np.intp))), shape)

    def _own(self, z: Array, values: Array) -> tuple[Array, Array]:
        """Condition on each subject's own weighted rows, as if the shared effects were zero."""
        if self.smoother:
            return self.smoother.apply(z, values)
        carried = np.zeros((len(self.wanted), values.shape[1]))
        within = self.covariance.within
        marginal = within.variance(z, self.wanted.cov_design)
        variance = marginal.copy()
        for task in self.tasks:
            cross = within.between(z, task.given_design, task.wanted_design)
            weights, explained = gains_of(within, z, task.given_design, cross)
            carried[task.wanted] = each_subject(weights, task.pattern, values[task.given])
            variance[task.wanted] -= explained[task.pattern]
            if (variance[task.wanted] < -1e-8 * marginal[task.wanted]).any():
                raise not_positive_definite(task.given.shape[1] + 1)
        return carried, variance

    def joint(self, z: Array, subject: int) -> Array:
        """Give V22 - K V12 for the wanted rows of one subject."""
        asked = self.wanted.take(np.flatnonzero(self.wanted.subject == subject))
        cov_design = asked.cov_design.take(None)
        self.covariance.correlation.require_defined(cov_design, cov_design)
        if self.covariance.is_crossed:
            shared, own = Conditioning(self.covariance, asked, self.given)._crossed(z)
            inner = Conditioning(shared.inner, asked, own.given).joint(z, subject)
            return inner + asked.unweighted(asked.unweighted(shared.covariance()).T)
        within = self.covariance.within
        matrix = within.between(z, cov_design)[0]
        if self.given is not None and (self.given.subject == subject).any():
            known = self.given.cov_design.take(self.given.subject == subject).take(None)
            cross = within.between(z, known, cov_design)
            factor = factorize(within, z, known, np.zeros(1, dtype=np.intp))
            explained = cross[0].T @ factor.solve(cross)[0]
            if np.linalg.eigvalsh(matrix - explained)[0] < -1e-8 * matrix.max():
                raise not_positive_definite(sum(cross.shape[1:]))
            matrix = matrix - explained
        if self.covariance.shared_terms:
            nothing = np.zeros((len(self.given or ()), 0))
            alone = Conditioning(self.covariance, asked, self.given)
            *_, left, cov = alone._with_clusters(z, nothing)
            matrix = matrix + left @ cov[0] @ left.T
        return asked.unweighted(asked.unweighted(matrix).T)
