"""How a prediction from a subject's own rows moves with the covariance parameters.

The gains K = V21 V11^-1 are differenced along some `directions` of z. If those are a root of the
covariance of the estimate of z, then C, the sum of dK' dK over them, is that of the gains.

The rows are those of a linear model with known coefficients: `y` holds the working residuals, and
`X` the derivatives of the working mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, transposed
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.factorization import factorize, root_width
from growthmodels.likelihood.routes.blocks import by_length, each_subject, pattern_blocks
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction.conditioning import Conditioning, gains_of

Function = Callable[[Array], Array]

# A root of a cluster's covariance is sketched by this many random columns.
_CLUSTER_PROBES = 48


class Sensitivity(NamedTuple):
    """A line for each wanted value, in working units."""

    # K r, for the subject's residuals r.
    carried: Array
    # d = X2 - K X1.
    design: Array
    # v = V22 - K V12.
    variance: Array
    # r' C r: the variance that the error in the gains adds for this subject.
    gain_error: Array
    # tr(C V11): its average over subjects, and also the amount by which the estimate of v is low.
    mean_gain_error: Array
    # The derivatives of v + d d' along each direction.
    derivatives: Array


def of_rows(conditioning: Conditioning, z: Array, directions: Array) -> Sensitivity:
    """Follow the predictions of the wanted rows."""
    covariance, wanted, given = conditioning.covariance, conditioning.wanted, conditioning.given
    if given is not None and (covariance.shared_terms or conditioning.smoother):

        def predict(z: Array, values: Array) -> tuple[Array, Array]:
            return conditioning.apply(z, given.unweighted(values))

        return _differenced(predict, wanted.X, covariance, given, z, directions)
    design = wanted.weighted(wanted.X)
    total = _alone(lambda z: covariance.variance(z, wanted.cov_design), z, directions, design)
    if given is not None:
        known = given.weighted(np.column_stack([given.y, given.X]))
        for task in conditioning.tasks:
            cross = partial(covariance.between, left=task.given_design, right=task.wanted_design)
            stack = _Stack(covariance, task.given_design, task.pattern, cross, known[task.given])
            stack.condition(total, task.wanted, z, directions)
    carried, design, *squares = map(wanted.unweighted, total)
    return Sensitivity(carried, design, *map(wanted.unweighted, squares))


def of_effects(covariance: Covariance, rows: Rows, z: Array, directions: Array) -> Sensitivity:
    """Follow the predictions of the user's random effects: of each term in turn."""
    if covariance.shared_terms:
        predict = partial(_every_term, covariance, rows)
        return _differenced(predict, np.zeros(1), covariance, rows, z, directions)
    (term,) = covariance.terms
    n, q = len(rows.subjects), len(term.effects.columns)

    def cross(cov_design: CovarianceDesign, z: Array) -> Array:
        return term.loadings(z, cov_design) @ term.root(z).T

    design = np.zeros((n * q, rows.X.shape[1]))
    total = _alone(lambda z: np.tile((term.root(z) ** 2).sum(axis=1), n), z, directions, design)
    known = rows.weighted(np.column_stack([rows.y, rows.X]))
    for index in by_length(rows):
        m = index.shape[1]
        for block in pattern_blocks(rows.cov_design, index, m * (q + root_width(covariance, m))):
            own = partial(cross, block.cov_design)
            stack = _Stack(covariance, block.cov_design, block.pattern, own, known[block.rows])
            lines = q * rows.subjects.member[block.rows[:, :1]] + np.arange(q)
            stack.condition(total, lines, z, directions)
    return total


def _every_term(covariance: Covariance, rows: Rows, z: Array, values: Array) -> tuple[Array, Array]:
    factor = factored(covariance, z, rows)
    found = [factor.effects(term, values).times(term.root(z)) for term in covariance.terms]
    means = [mean.reshape(-1, values.shape[1]) for mean, _ in found]
    variances = [cov.diagonal(0, 1, 2).ravel() for _, cov in found]
    return np.concatenate(means), np.concatenate(variances)


def _differenced(
    predict: Callable[[Array, Array], tuple[Array, Array]],
    design: Array,
    covariance: Covariance,
    given: Rows,
    z: Array,
    directions: Array,
) -> Sensitivity:
    """Difference a function that gives K times weighted values, and v. K itself is never held."""
    units, c = given.units, 1 + given.X.shape[1]
    place = np.arange(len(given)) - units.starts[units.member]
    width = min(units.sizes.max(), _CLUSTER_PROBES)
    if not covariance.shared_terms:
        width = max(root_width(covariance, size) for size in np.unique(units.sizes))
    probes = _probes(place, width)
    root = factored(covariance, z, given).colour(probes)
    values = np.column_stack([given.weighted(np.column_stack([given.y, given.X])), root])
    carried, variance = predict(z, values)
    design = design - carried[:, 1:c]
    gain_error, mean_gain_error = np.zeros((2, len(design)))
    derivatives = np.empty((len(design), directions.shape[1]))
    for k, (moved, step) in enumerate(small_steps(z, directions)):
        moved_carried, moved_variance = predict(moved, values)
        derivative = (moved_carried - carried) / step
        gain_error += derivative[:, 0] ** 2
        mean_gain_error += (derivative[:, c:] ** 2).sum(axis=1)
        through_design = 2 * (design * derivative[:, 1:c]).sum(axis=1)
        derivatives[:, k] = (moved_variance - variance) / step - through_design
    return Sensitivity(carried[:, 0], design, variance, gain_error, mean_gain_error, derivatives)


def _probes(place: Array, width: int) -> Array:
    """Fold an identity matrix into `width` columns, with random signs."""
    probes = np.zeros((len(place), width))
    signs = np.random.default_rng(0).choice([-1, 1], place.max() + 1)
    probes[np.arange(len(place)), place % width] = signs[place]
    return probes


def small_steps(z: Array, directions: Array) -> Iterator[tuple[Array, float]]:
    """Move a little along each direction. Forward differences are ample for a standard error."""
    for direction in directions.T:
        step = 1e-6 / max(float(np.abs(direction).max()), 1e-6)
        yield z + step * direction, step


def _alone(variance_at: Function, z: Array, directions: Array, design: Array) -> Sensitivity:
    """Start from predictions that are given no rows."""
    variance, derivatives = variance_at(z), np.empty((len(design), directions.shape[1]))
    for k, (moved, step) in enumerate(small_steps(z, directions)):
        derivatives[:, k] = (variance_at(moved) - variance) / step
    carried, gain_error, mean_gain_error = np.zeros((3, len(design)))
    return Sensitivity(carried, design.copy(), variance, gain_error, mean_gain_error, derivatives)


class _Stack(NamedTuple):
    """Subjects with equally many given rows. `cross` gives V12, and `known` holds [r, X1]."""

    covariance: Covariance
    cov_design: CovarianceDesign
    pattern: Array
    cross: Function
    known: Array

    def gains(self, z: Array) -> tuple[Array, Array]:
        """Give K and the diagonal of K V12, for each pattern."""
        return gains_of(self.covariance, z, self.cov_design, self.cross(z))

    def root(self, z: Array) -> Array:
        """Give a root of V11 for each pattern.

        For a long series it is folded into a few columns with random signs, as in Hutchinson's
        estimate of a trace. The gains lie mostly on neighbouring rows, for which that is exact.
        """
        count, m = int(self.pattern[-1]) + 1, self.known.shape[1]
        probes = np.tile(_probes(np.arange(m), root_width(self.covariance, m)), (count, 1, 1))
        return factorize(self.covariance, z, self.cov_design, np.arange(count)).colour(probes)

    def condition(self, total: Sensitivity, lines: Array, z: Array, directions: Array) -> None:
        """Add to some `lines` of the total what the given rows change."""
        pattern = self.pattern
        gains, explained = self.gains(z)
        carried = each_subject(gains, pattern, self.known)
        total.carried[lines] = carried[..., 0]
        total.design[lines] -= carried[..., 1:]
        total.variance[lines] -= explained[pattern]
        crossed = total.design[lines] @ transposed(self.known[..., 1:])
        root = self.root(z)
        for k, (moved, step) in enumerate(small_steps(z, directions)):
            moved_gains, moved_explained = self.gains(moved)
            derivative = (moved_gains - gains) / step
            own = derivative[pattern]
            total.gain_error[lines] += np.einsum("nij,nj->ni", own, self.known[..., 0]) ** 2
            total.mean_gain_error[lines] += ((derivative @ root) ** 2).sum(axis=2)[pattern]
            through_design = 2 * np.einsum("nij,nij->ni", own, crossed)
            change = (moved_explained - explained)[pattern] / step
            total.derivatives[lines, k] -= change + through_design
