"""The linear mixed model that touches a curve at each subject's mode b.

It has y = f(b) - Z b + X (change in the coefficients) + Z effects + error, where X and Z are the
curve's derivatives at b. Its estimates of the effects are the modes, and its forecasts follow each
subject's own curve. So whatever serves a linear model serves this one too, once rows carry it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import InputError
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import NO_EXPONENTS, CurveMean
from growthmodels.likelihood.mean.scale import Scale, TransformedResponse
from growthmodels.likelihood.mixed.misfit import Misfit, Subjects
from growthmodels.likelihood.mixed.modes import best_modes
from growthmodels.likelihood.mixed.own_curves import OwnCurves, effect_basis
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution


def touching(
    covariance: Covariance, mean: CurveMean, psi: Array, rows: Rows, effects: Array
) -> Rows:
    """Give rows the model that is tangent at some effects, which have a value for each row."""
    curves = OwnCurves(mean, psi, rows, weighted=False)
    with np.errstate(all="ignore"):
        curve = curves.expansion(effects, in_full=True)
        fitted = curve.value - (curve.by_effect * effects).sum(axis=0)
        X = curves.design(curve.by_typical) * mean.scale.unit(NO_EXPONENTS)
        Z = rows.weighted(curve.by_effect.T @ effect_basis(covariance, mean))
    return replace(rows, slots=rows.slots._replace(Z=Z), tangent=np.column_stack([fitted, X]))


def tangent_likelihood(covariance: Covariance, mean: CurveMean, rows: Rows) -> Likelihood:
    """Lay out the tangent model of some rows. Its coefficients are changes in the working ones."""
    assert rows.tangent is not None
    residuals = mean.scale.forward(rows.y, rows.segment, NO_EXPONENTS) - rows.tangent[:, 0]
    response = TransformedResponse(Scale(1.0), residuals, rows.segment)
    response.log_jacobian = mean.scale.log_jacobian(rows.y, rows.segment)[0]
    X = rows.tangent[:, 1:] @ (mean.basis / mean.scale.unit(NO_EXPONENTS))
    return Likelihood(covariance, rows, X, response)


def curve_of(solution: Solution) -> CurveMean:
    """Give the mean of a solution that is known to be a curve."""
    assert isinstance(solution.mean, CurveMean)
    return solution.mean


def effects_at(solution: Solution, wanted: Rows, given: Rows | None) -> Array:
    """Give each wanted row the mode of its subject's given rows, or zero if there are none."""
    mean = curve_of(solution)
    if given is None or not len(given):
        return np.zeros((len(mean.surface.random), len(wanted)))
    with np.errstate(all="ignore"):
        misfit = Misfit(Subjects(solution.covariance, mean, given), solution.x)
        u = best_modes(misfit)
        lost = np.count_nonzero(~np.isfinite(misfit.value(u)))
    if lost:
        raise InputError(
            f"For {lost} subject(s), no random effects were found at which the curve is defined "
            "on all their rows. Check the times of those rows, or leave them out."
        )
    known = given.subject[given.subjects.starts]
    owner = np.minimum(np.searchsorted(known, wanted.subject), len(known) - 1)
    return (misfit.loading @ u)[:, owner] * (known[owner] == wanted.subject)


def own_curve(solution: Solution, wanted: Rows, given: Rows | None) -> Array:
    """Give the subjects' own curves at the wanted rows, on the scale of the response."""
    curves = OwnCurves(curve_of(solution), solution.coefficients, wanted)
    with np.errstate(all="ignore"):
        return curves.response(effects_at(solution, wanted, given))


def linearised_at_modes(solution: Solution, wanted: Rows, given: Rows | None) -> Rows:
    """Give the wanted rows the model that is tangent at the modes of the given ones."""
    effects = effects_at(solution, wanted, given)
    return touching(solution.covariance, curve_of(solution), solution.coefficients, wanted, effects)
