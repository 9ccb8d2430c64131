"""Whether one model's covariance is a special case of another's.

No table of structures is kept. The restricted fit gives the covariance of some pairs of rows, and
least squares asks whether the full model can give the same. A nested model matches on any choice
of pairs, so a sample keeps the cost low and never condemns one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import optimize

from growthmodels.arrays import Array, lies_within
from growthmodels.comparison.nested_effects import curve_effects_are_nested
from growthmodels.comparison.row_matching import Matching, alike, hashed, representatives
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects, RandomTerm
from growthmodels.estimation.record import Fit
from growthmodels.likelihood.crossed.crossing import by_group
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.precision import Errors

# Correlations, and ratios of variances, that differ by less than this are the same.
_TOLERANCE = 1e-3
_MOST_ROWS = 5000
_MOST_APART = 60
_MOST_PAIRS = 1000
_RANDOM_STARTS = 6


class _Entries:
    """Some entries of V, with the weights undone. A row paired with itself gives a variance."""

    def __init__(self, covariance: Covariance, rows: Rows, pairs: Array, is_variance: Array):
        self.covariance = covariance
        self._column = np.where(is_variance, 0, 1)
        self._factor = rows.unweighted(np.ones(len(rows)))[pairs].prod(axis=1)
        stratum = rows.cov_design.stratum[pairs[:, 0]]
        members = [np.flatnonzero(stratum == code) for code in np.unique(stratum)]
        self._strata = [(index, rows.cov_design.take(pairs[index])) for index in members]
        self._pairs = rows.cov_design.take(pairs)

    def values(self, z: Array) -> Array:
        values = np.empty(len(self._factor))
        for index, cov_design in self._strata:
            matrices = self.covariance.between(z, cov_design)
            values[index] = matrices[np.arange(len(index)), 0, self._column[index]]
        return values * self._factor

    def sizes(self, z: Array) -> Array:
        """Give the product of the two rows' standard deviations."""
        return np.sqrt(self.covariance.variance(z, self._pairs)).prod(axis=1) * self._factor

    def derivatives(self, z: Array) -> Array:
        derivatives = np.zeros((len(self._factor), len(z)))
        for index, cov_design in self._strata:
            coordinates, first, _ = self.covariance.derivatives(z, cov_design)
            chosen = first[:, np.arange(len(index)), 0, self._column[index]]
            derivatives[np.ix_(index, coordinates)] = chosen.T
        return derivatives * self._factor[:, None]


def covariance_is_nested(full: Fit, restricted: Fit, matching: Matching) -> bool:
    """Tell whether the full model can reproduce the restricted fit's covariance."""
    if not (full.approximation or restricted.approximation):
        return _reproduces(full.solution, full.rows, restricted.solution, restricted.rows, matching)
    # Where the effects act through a curve, the covariance of two rows depends on the estimates.
    return curve_effects_are_nested(full, restricted, matching) and _reproduces(
        *_errors_alone(full), *_errors_alone(restricted), matching
    )


def _errors_alone(fit: Fit) -> tuple[Solution, Rows]:
    errors = Errors(fit.solution.covariance, fit.model_data.rows)
    z = fit.solution.z[: errors.covariance.size]
    return replace(fit.solution, covariance=errors.covariance, z=z), errors.rows


def _reproduces(
    ours: Solution, rows: Rows, theirs: Solution, their_rows: Rows, matching: Matching
) -> bool:
    partner = representatives(matching.restricted)[matching.full]
    sure = np.flatnonzero(matching.counts[matching.full] == 1)

    def lie_within(small: Array, large: Array) -> bool:
        return lies_within(small[partner[sure]], large[sure])

    def holds(term: RandomTerm, other: RandomTerm) -> bool:
        """Tell whether one of our terms can give the covariance of one of theirs."""
        codes, their_codes = rows.codes(term.grouping), their_rows.codes(other.grouping)
        if not lie_within(their_codes, codes):
            return False
        W = rows.unweighted(term.design(rows.cov_design))[sure]
        # No effect of theirs is zero or uncorrelated at this point, unless its form says so.
        z = 0.45 + 0.2 * np.cos(1 + np.arange(theirs.covariance.size))
        U = their_rows.unweighted(other.loadings(z, their_rows.cov_design))[partner[sure]]
        return _gives(term.effects, W, codes[sure], U, their_codes[partner[sure]])

    terms = theirs.covariance.shared_terms
    if not matching.same_subjects:
        # Our errors may stand in for their subjects' effects, and must for their correlation.
        has_errors = ours.covariance.correlation.size and lie_within(
            their_rows.subject, rows.subject
        )
        if theirs.covariance.correlation.size and not has_errors:
            return False
        terms = terms if has_errors else theirs.covariance.terms
    if len(sure) and not all(
        any(holds(t, other) for t in ours.covariance.terms) for other in terms
    ):
        return False
    if not matching.same_subjects and (
        theirs.covariance.correlation.size or theirs.covariance.terms
    ):
        return True
    ours, theirs = (_given_clusters(solution) for solution in (ours, theirs))
    pairs = _pairs(rows, their_rows, partner, matching)
    if not len(pairs):
        return True
    is_variance = pairs[:, 0] == pairs[:, 1]
    wanted = _Entries(theirs.covariance, their_rows, partner[pairs], is_variance)
    z = theirs.z.copy()
    # A random effect that happens to be estimated as zero is still part of the model.
    effects = z[theirs.covariance.at.effects]
    effects[effects == 0] = 0.3
    target, sizes = wanted.values(z), wanted.sizes(z)
    if _is_saturated(ours.covariance, rows):
        _, first, cell = np.unique(hashed(*rows.cov_design.level[pairs].T), True, True)
        return bool((np.abs(target - target[first][cell]) < _TOLERANCE * sizes).all())
    entries = _Entries(ours.covariance, rows, pairs, is_variance)
    if ours.covariance.variance_function.variances.known is None:
        # The overall size is free, and under Box-Cox it differs greatly between the fits.
        factor = float(np.median(entries.sizes(ours.z) / sizes))
    else:
        factor = (theirs.scale / ours.scale) ** 2
    starts = _starts(ours.covariance, ours.z, z)
    with np.errstate(all="ignore"):
        return any(_reaches(entries, factor * target, factor * sizes, z) for z in starts)


def _gives(effects: RandomEffects, W: Array, codes: Array, U: Array, their_codes: Array) -> bool:
    """Tell whether columns W, with a G of their form, can do what the loadings U do."""
    if not lies_within(codes, their_codes):
        # Each of our groups must hold the smaller ones in its columns, so look at the largest.
        own = codes == np.bincount(codes).argmax()
        inner = np.unique(their_codes[own], return_inverse=True)[1]
        if inner.max() >= W.shape[1]:
            return False
        return _combination(W[own], by_group(U[own], inner).toarray()) is not None
    if (root := _combination(W, U)) is None:
        return False
    G = root @ root.T
    nearest = effects.root(effects.nearest(G))
    return bool(np.abs(nearest @ nearest.T - G).max() < _TOLERANCE * G.max())


def _combination(columns: Array, others: Array) -> Array | None:
    found = np.linalg.lstsq(columns, others, rcond=None)[0]
    return found if np.abs(others - columns @ found).max() < 1e-6 * np.abs(others).max() else None


def _given_clusters(solution: Solution) -> Solution:
    within = solution.covariance.within
    return replace(solution, covariance=within, z=solution.z[: within.size])


def _is_saturated(covariance: Covariance, rows: Rows) -> bool:
    """Tell whether V is one free matrix, which needs no search and may be too large for one."""
    return (
        covariance.kernel.is_saturated
        and not covariance.effects
        and rows.root_weight is None
        and covariance.variance_function.size == len(covariance.variance_function.variances.groups)
        and not rows.cov_design.stratum.any()
    )


def _marks(rows: Rows) -> Array:
    """Hash each row's covariance design, so that rows with the same design are equal."""
    cov_design = rows.cov_design
    weights = rows.weighted(np.ones(len(rows)))
    return hashed(cov_design.stratum, weights, *cov_design.marks().T)


def _pairs(rows: Rows, their_rows: Rows, partner: Array, matching: Matching) -> Array:
    """Choose pairs of a subject's rows, no two of them alike, from every group."""
    ours, theirs = _marks(rows), _marks(their_rows)
    # A tied row is of use only if it does not matter which row it is matched with.
    usable = (alike(matching.full, ours) & alike(matching.restricted, theirs))[matching.full]
    rng = np.random.default_rng(0)
    group = hashed(rows.cov_design.stratum, their_rows.cov_design.stratum[partner])
    groups = np.unique(group)
    first = np.concatenate(
        [
            rng.permutation(np.flatnonzero(usable & (group == code)))[: _MOST_ROWS // len(groups)]
            for code in groups
        ]
    )
    apart = np.arange(min(rows.subjects.sizes.max(), _MOST_APART))
    pairs = np.column_stack([np.repeat(first, len(apart)), (first[:, None] + apart).ravel()])
    pairs = pairs[pairs[:, 1] < len(rows)]
    pairs = pairs[usable[pairs[:, 1]] & np.equal(*rows.subject[pairs].T)]
    if not len(pairs):
        return pairs
    kinds = hashed(*ours[pairs].T, *theirs[partner[pairs]].T, np.equal(*pairs.T))
    return rng.permutation(pairs[np.unique(kinds, return_index=True)[1]])[:_MOST_PAIRS]


def _starts(covariance: Covariance, fitted: Array, restricted: Array) -> Iterator[Array]:
    """Propose several starts, since one search that stalls proves nothing."""
    if len(restricted) == len(fitted):
        yield restricted
    yield fitted
    # Near an edge the coordinates are flat, and a search cannot leave it.
    yield np.where(fitted == 0, 0.1, np.clip(fitted, -1.5, 1.5))
    rng = np.random.default_rng(0)
    is_sd = np.arange(covariance.size) < covariance.variance_function.size
    for number in range(_RANDOM_STARTS):
        yield np.where(is_sd, -0.3, rng.normal(0, 0.1 + 0.2 * number, covariance.size))


def _reaches(entries: _Entries, target: Array, sizes: Array, z: Array) -> bool:
    def residuals(z: Array) -> Array:
        return (entries.values(z) - target) / sizes

    def derivatives(z: Array) -> Array:
        return np.nan_to_num(entries.derivatives(z) / sizes[:, None], posinf=0, neginf=0)

    worst = np.abs(residuals(z)).max()
    if not (len(z) and _TOLERANCE < worst < np.inf):
        return bool(worst <= _TOLERANCE)
    # Searching for the step from z makes the first trust region of size one.
    found = optimize.least_squares(
        lambda step: residuals(z + step),
        np.zeros(len(z)),
        lambda step: derivatives(z + step),
        ftol=1e-5,
        max_nfev=100,
        tr_solver="exact" if len(z) < 200 else "lsmr",
    )
    # A search that ran out of steps while it was close may yet arrive.
    return bool(np.abs(found.fun).max() <= _TOLERANCE * (1 if found.status else 10))
