"""Draws new subjects, in new clusters, from a curve with random effects."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array, chunks
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.likelihood.stacks import mixed_by
from growthmodels.nonlinear.clusters import Clusters
from growthmodels.nonlinear.precision import Errors
from growthmodels.nonlinear.pwrss import Subjects
from growthmodels.nonlinear.subject_curves import SubjectCurves, loading
from growthmodels.nonlinear.working_model import curve_of


def new_subjects(solution: Solution, rows: Rows, rng: np.random.Generator, count: int) -> Array:
    """Give a column of working responses for each draw: the curve itself, not its linearisation."""
    mean, errors = curve_of(solution), Errors(solution.covariance, rows)
    curves = SubjectCurves(mean, solution.coefficients, rows, weighted=False)
    root = loading(solution.covariance, mean, solution.z)
    z = solution.z[: errors.covariance.size]
    draws = np.empty((len(rows), count))
    for part in chunks(count, 16 * len(rows)):
        width = draws[:, part].shape[1]
        u = rng.standard_normal((root.shape[1], width, len(rows.subjects)))
        if solution.covariance.shared_terms:
            # A cluster's effects are those drawn with its first subject.
            clusters = Clusters(Subjects(solution.covariance, mean, rows))
            u[clusters.own :] = clusters.by_subject(u[clusters.own :, :, clusters.runs.starts])
        white = rng.standard_normal((width, len(rows))).T
        noise = factored(errors.covariance, z, errors.rows).colour(white)
        with np.errstate(all="ignore"):
            own = curves.response(mixed_by(root, u)[..., rows.subjects.member])
            noise = noise * _sd_ratio(errors, z, own).T
            draws[:, part] = curves.working(own).T + rows.unweighted(noise)
    return draws


def _sd_ratio(errors: Errors, z: Array, means: Array) -> Array:
    """Divide the standard deviations at some new means by those at the means that the rows hold."""
    covariance, cov_design = errors.covariance, errors.rows.cov_design
    if not covariance.variance_function.follows_mean:
        return np.ones(1)
    columns = (
        covariance.variance_function.covariates.with_mean(cov_design.H, mean) for mean in means
    )
    new = np.array([covariance.sd(z, cov_design._replace(H=H)) for H in columns])
    return new / covariance.sd(z, cov_design)
