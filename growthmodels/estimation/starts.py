"""Starting values: moment estimates of the covariance, and a first fit to some of the subjects."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from growthmodels.arrays import Array, Runs, transposed
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.estimation.optimizer import maximize
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.ordering import unsorted

# A start gains nothing from more rows than this.
_ENOUGH = 15_000
_ENOUGH_CLUSTERS = 60
# A visit is thin if it has at most this many subjects more than there are occasions.
_SPARE = 8
# In simulations, each random start found a rival maximum at least a quarter of the time.
_RANDOM_STARTS = 14
_RANDOM_SD = 3.0
_LEAST_SUBJECTS = 400
_LEAST_STRIDE = 6
_MOST_STEPS = 15
_SMOOTHING_STEPS = 5
# The least curvature, a standard error of 0.5, at which the sample has found every parameter.
_SHARP = 4


def starting_points(
    covariance: Covariance, axis: TimeAxis, rows: Rows, residuals: Array
) -> Iterator[Array]:
    """Propose values of z from weighted least-squares residuals, the likeliest first."""
    if len(rows) > 2 * _ENOUGH and len(rows.subjects) > 1000:
        chosen = _some_subjects(rows, len(rows) // _ENOUGH)
        if (chosen[1:] - chosen[:-1] == 1).any():
            rows, residuals = rows.take(chosen), residuals[chosen]
    shared: list[Array] = []
    for term in reversed(covariance.shared_terms):
        codes, Z = rows.codes(term.grouping), term.design(rows.cov_design)
        order = np.argsort(codes, kind="stable")
        G, errors = _random_effects(Z[order], Runs.of(codes[order]), residuals[order])
        residuals = unsorted(errors, order)
        # The groups' estimates hold some of their subjects' variance, so they start a little lower.
        shared.insert(0, 0.9 * term.effects.nearest(G))
    for start in _subject_starts(covariance.within, axis, rows, residuals):
        yield np.concatenate([start, *shared])


def smooth_start(likelihood: Likelihood, residuals: Array) -> tuple[Array, Array]:
    """Smooth least-squares residuals as if they were independent. Give the sds, and what is left.

    These are a few of Fellner and Schall's steps, from hardly any penalty.
    """
    smooths = likelihood.covariance.smooths
    if smooths is None:
        return np.zeros(0), residuals
    X, member, total = likelihood.X, smooths.member, residuals @ residuals
    gram, scores, at = X.T @ X, residuals @ X, smooths.columns
    variance, sd = total / len(X), np.ones(len(gram))
    sd[at] = 100
    for _ in range(_SMOOTHING_STEPS):
        precision = gram * np.outer(sd, sd) / variance
        precision[at, at] += 1
        cov = np.linalg.inv(precision)
        coefficients = sd * (cov @ (sd * scores)) / variance
        df = np.maximum(np.bincount(member, 1 - cov.diagonal()[at]), 1e-3)
        left = total - coefficients @ (2 * scores - gram @ coefficients)
        variance = max(left, 1e-12 * total) / max(len(X) - df.sum() - len(smooths.fixed), 1)
        # A start near zero could stay at a line that is only a lesser maximum.
        least = 4 * variance / np.bincount(member, gram.diagonal()[at])
        found = np.sqrt(np.maximum(np.bincount(member, coefficients[at] ** 2) / df, least))
        sd[at] = found[member]
    return found, residuals - X @ coefficients


def random_starts(covariance: Covariance, axis: TimeAxis, rows: Rows, x: Array) -> list[Array]:
    """Redraw the unstructured correlations of the visits at which few subjects are left.

    Such a visit is regressed on the others with hardly a degree of freedom to spare. Under other
    coefficients of the mean the regression may fit far better, which makes a rival maximum that no
    moment estimate is near.
    """
    correlation, size = covariance.correlation, len(axis.occasions)
    if not correlation.kernel.is_saturated:
        return []
    first, group = np.unique(
        covariance.correlation_start(rows.cov_design.stratum), return_inverse=True
    )
    opens = Visits(axis, rows.subject, rows.time).opens_visit
    cell = group * size + np.searchsorted(axis.occasions, rows.time)
    counts = np.bincount(cell[opens], minlength=len(first) * size).reshape(-1, size)
    is_thin = (counts <= size + _SPARE) & (counts < counts.max(axis=1, keepdims=True))
    # The kernel has a coordinate for each pair of occasions, in this order.
    earlier, later = np.triu_indices(size, 1)
    groups, pairs = np.nonzero(is_thin[:, earlier] | is_thin[:, later])
    if not len(pairs):
        return []
    starts = np.tile(x, (_RANDOM_STARTS, 1))
    draws = np.random.default_rng(0).normal(0, _RANDOM_SD, (_RANDOM_STARTS, len(pairs)))
    starts[:, first[groups] + pairs] = draws
    return list(starts)


def _some_subjects(rows: Rows, stride: int) -> Array:
    """List the rows of one subject in `stride`, keeping those of a cluster together."""
    subjects = np.arange(len(rows.subjects))
    if rows.groups:
        step = min(max(len(rows.units) // _ENOUGH_CLUSTERS, 1), stride)
        subjects = subjects[rows.units.member[rows.subjects.starts] % step == 0]
        stride //= step
    return rows.subjects.rows_of(subjects[::stride])


def _subject_starts(
    covariance: Covariance, axis: TimeAxis, rows: Rows, residuals: Array
) -> Iterator[Array]:
    if not covariance.effects:
        yield from _error_starts(covariance, axis, rows, residuals)
        return
    # Random effects and serial correlation compete, so let each take the lead in turn.
    G, errors = _random_effects(
        covariance.subject_design(rows.cov_design), rows.subjects, residuals
    )
    effects = covariance.effects.nearest(G)
    first, *others = _error_starts(covariance, axis, rows, errors)
    yield np.concatenate([first, effects])
    yield np.concatenate([next(_error_starts(covariance, axis, rows, residuals)), effects / 4])
    for start in others:
        yield np.concatenate([start, effects])


def _error_starts(
    covariance: Covariance, axis: TimeAxis, rows: Rows, errors: Array
) -> Iterator[Array]:
    z = covariance.variance_function.start(rows.cov_design, errors)
    standard = errors / covariance.variance_function.sd(z, rows.cov_design)
    for start in covariance.correlation.starts(
        Visits(axis, rows.subjects.member, rows.time), rows.cov_design, standard
    ):
        yield np.concatenate([z, start])


def _random_effects(Z: Array, owners: Runs, residuals: Array) -> tuple[Array, Array]:
    """Split the residuals into effects and errors, by a few steps of the EM algorithm."""
    C = owners.sum(Z[:, :, None] * Z[:, None, :])
    F = owners.sum(Z * residuals[:, None])[:, :, None]
    variance = max(float(residuals @ residuals) / len(Z), 1e-12) / 2
    G, floor = variance * np.eye(Z.shape[1]), 1e-9 * variance
    for _ in range(3):
        K = np.linalg.inv(np.linalg.inv(G) + C / variance)
        effects = K @ F / variance
        errors = residuals - (Z * effects[owners.member, :, 0]).sum(axis=1)
        G = (effects @ transposed(effects) + K).mean(axis=0)
        variance = max(errors @ errors / max(len(Z) - np.vdot(K, C) / variance, 1.0), floor)
    return G, errors * np.sqrt(variance / max(float(errors @ errors) / len(Z), floor))


def pilot_rows(likelihood: Likelihood) -> Rows | None:
    """Take every so many subjects, if the full fit is large and its steps are dear."""
    rows, route = likelihood.rows, likelihood.route
    if not isinstance(route, ChainRoute) or route.is_reducible:
        return None
    n = len(rows.subjects)
    stride = n // max(_LEAST_SUBJECTS, 7 * int(np.sqrt(n)))
    # A random choice, since subjects may be listed in a cycle of groups.
    chosen = np.sort(np.random.default_rng(0).choice(n, n // max(stride, 1), replace=False))
    return rows.take(rows.subjects.rows_of(chosen)) if stride >= _LEAST_STRIDE else None


def pilot_start(likelihood: Likelihood, first: Callable[[Likelihood], Array]) -> Array | None:
    """Search roughly from the `first` start; None unless that ends at a clear maximum."""
    if not likelihood.has_full_rank():
        return None
    with np.errstate(all="ignore"):
        found = maximize(likelihood.at, first(likelihood), _MOST_STEPS, tolerance=0.5)
    if found is None or not found.converged:
        return None
    return found.x if np.linalg.eigvalsh(-found.point.hessian)[0] > _SHARP else None
