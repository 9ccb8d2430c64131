"""The working linear mixed model: the curve, linearised at each subject's mode b.

It has y = f(b) - Z b + X (change in the coefficients) + Z effects + error, where X and Z are the
curve's derivatives at b. Its estimates of the effects are the modes, and its forecasts follow each
subject's own curve. So whatever serves a linear model serves this one too, once rows carry it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, looked_up
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.estimation.variance_power import fixed_point
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import NO_EXPONENTS, CurveMean
from growthmodels.likelihood.mean.transform import Transform, TransformedResponse
from growthmodels.likelihood.rows import LinearisedRows, Rows, with_means
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.clusters import Clusters
from growthmodels.nonlinear.joint_modes import all_modes, nearest_modes
from growthmodels.nonlinear.pwrss import PWRSS, Subjects
from growthmodels.nonlinear.subject_curves import SubjectCurves, effect_basis


def linearise(
    covariance: Covariance, mean: CurveMean, psi: Array, rows: Rows, effects: Array
) -> LinearisedRows:
    """Linearise the curve about some effects, which have a value for each row."""
    curves = SubjectCurves(mean, psi, rows, weighted=False)
    with np.errstate(all="ignore"):
        curve = curves.expansion(effects, in_full=True)
        fitted = curve.value - (curve.by_effect * effects).sum(axis=0)
        X = curves.design(curve.by_typical) * mean.transform.scale(NO_EXPONENTS)
        Z = rows.weighted(curve.by_effect.T @ effect_basis(covariance, mean))
    return LinearisedRows.of(replace(rows, cov_design=rows.cov_design._replace(Z=Z)), fitted, X)


def working_likelihood(covariance: Covariance, mean: CurveMean, rows: LinearisedRows) -> Likelihood:
    """Lay out the working model's likelihood. Its coefficients are changes in psi."""
    residuals = mean.transform.forward(rows.y, rows.segment, NO_EXPONENTS) - rows.fitted
    response = TransformedResponse(Transform(1.0), residuals, rows.segment)
    response.log_jacobian = mean.transform.log_jacobian(rows.y, rows.segment)[0]
    X = rows.gradient @ (mean.basis / mean.transform.scale(NO_EXPONENTS))
    return Likelihood(covariance, rows, X, response)


def curve_of(solution: Solution) -> CurveMean:
    """Give the mean of a solution that is known to be a curve."""
    assert isinstance(solution.mean, CurveMean)
    return solution.mean


def at_modes(solution: Solution, wanted: Rows, given: Rows | None) -> tuple[Rows, Rows | None]:
    """Linearise two sets of rows at the modes of the given ones, or else at effects of zero.

    A subject with no given rows has the effects of its cluster, if that has any.
    """
    known, shares = np.full(1, -1), np.ones((1, 1))
    modes = np.zeros((1, 1, len(curve_of(solution).curve_design.random)))
    shared = None
    if given is not None and len(given):
        known = given.subject[given.subjects.starts]
        modes, shares, shared = _effects(solution, given)

    def linearised(rows: Rows) -> Rows:
        owner, is_known = looked_up(known, rows.subject)
        effects = modes[owner] * is_known[:, None, None]
        if shared is not None and given is not None:
            (term,) = solution.covariance.shared_terms
            homes = given.codes(term.grouping)[given.units.starts]
            home, is_found = looked_up(homes, rows.codes(term.grouping))
            effects += (shared[home] * (is_found & ~is_known)[:, None])[:, None]
        working_model = _linearised(solution, rows, effects[:, 0])
        if shares.shape[1] == 1:
            return working_model
        own = np.where(is_known[:, None], shares[owner], np.eye(1, shares.shape[1]))
        return replace(working_model, modes=effects, shares=own)

    ours = linearised(wanted)
    return ours, ours if given is wanted else None if given is None else linearised(given)


def at_other_mode(solution: Solution, rows: Rows, number: int) -> Rows:
    """Linearise rows again, at another of the modes that they carry."""
    assert isinstance(rows, LinearisedRows) and rows.modes is not None
    return _linearised(solution, rows, rows.modes[:, number])


def _linearised(solution: Solution, rows: Rows, effects: Array) -> LinearisedRows:
    model = solution.covariance, curve_of(solution), solution.coefficients
    return linearise(*model, with_subject_means(*model, rows, effects.T), effects.T)


def with_subject_means(
    covariance: Covariance, mean: CurveMean, psi: Array, rows: Rows, effects: Array
) -> Rows:
    """Hold the subjects' own curves in the standard deviations, if those follow the mean."""
    if not covariance.variance_function.follows_mean:
        return rows
    with np.errstate(all="ignore"):
        means = SubjectCurves(mean, psi, rows).response(effects)
    return with_means(covariance.variance_function.covariates, rows, means)


def _effects(solution: Solution, rows: Rows) -> tuple[Array, Array, Array | None]:
    """Find the effects by subject, mode and effect, and the shares by subject and mode.

    The third result is the part of the likeliest effects that is the cluster's, by cluster.
    """
    covariance, shared = solution.covariance, None
    with np.errstate(all="ignore"):
        pwrss = PWRSS(Subjects(covariance, curve_of(solution), rows), solution.x)
        modes, shares = all_modes(pwrss)
        lost = np.count_nonzero(~np.isfinite(pwrss.value(modes[0])))
        if lost:
            raise InputError(
                f"For {lost} subject(s), no random effects were found at which the curve is "
                "defined on all their rows. Check the times of those rows, or leave them out."
            )
        if covariance.variance_function.follows_mean:
            # In a cluster only the first mode is a joint one. The others stay as they were found.
            count = 1 if covariance.shared_terms else len(modes)
            modes[:count] = [_settled(pwrss, u) for u in modes[:count]]
            modes = np.where(shares[:, None] > 0, modes, modes[0])
    if covariance.shared_terms:
        clusters = Clusters(pwrss.subjects)
        v = modes[0][clusters.own :, clusters.runs.starts]
        shared = (pwrss.loading[:, clusters.own :] @ v).T
    return (pwrss.loading @ modes).transpose(2, 0, 1), shares.T, shared


def _settled(pwrss: PWRSS, u: Array) -> Array:
    """Iterate a subject's effects together with a variance that follows its curve."""
    covariance, mean, rows = pwrss.subjects.covariance, pwrss.subjects.mean, pwrss.subjects.rows

    def update(u: Array) -> Array:
        psi = pwrss.x[covariance.size :]
        held = with_subject_means(covariance, mean, psi, rows, pwrss.effects(u))
        return nearest_modes(PWRSS(Subjects(covariance, mean, held), pwrss.x), u)

    return fixed_point(update, u, 1e-8, full_steps=10)[0]
