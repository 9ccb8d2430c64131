"""The covariance of each arm's planned rows, from a matrix or from the fit of a pilot study."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.binding import needs
from growthmodels.data.alignment import aligned_square, labels_of
from growthmodels.data.frames import Values, column_names
from growthmodels.data.matrices import as_covariance
from growthmodels.errors import InputError, explained, listing, shown, warn
from growthmodels.estimation.record import Fit
from growthmodels.likelihood.routes.blocks import require_dense
from growthmodels.planning.pilot_time import in_pilots_terms, warn_of_distant_values
from growthmodels.planning.schedule import Schedule
from growthmodels.prediction.conditioning import Conditioning
from growthmodels.specification.specification import RANDOM, SD_FORMULA


def from_matrix(schedule: Schedule, cov: Values) -> list[Array]:
    """Pick each arm's times out of one matrix."""
    times = schedule.times
    if isinstance(cov, pd.DataFrame):
        _check_labels(schedule, cov)
    matrix = as_covariance(aligned_square(cov, times, "cov", surplus=True), "cov")
    if len(matrix) != len(times):
        raise InputError(
            f"cov must have a row for each of the {len(times)} times, {listing(times, 12)}, but "
            f"has {len(matrix)}."
        )
    for arm, rows in schedule.arms.items():
        if not np.diff(schedule.visit[rows]).all():
            raise InputError(
                f"The arm {shown(arm)} has several rows at one time. The design is one subject of "
                "each arm, so subject= must tell all the arms apart. For several responses, give a "
                "pilot's fit with across= as cov."
            )
    return [matrix[np.ix_(*[schedule.visit[rows]] * 2)] for rows in schedule.arms.values()]


def _check_labels(schedule: Schedule, cov: pd.DataFrame) -> None:
    """Refuse labels that are only some of the times, and point out those of another column."""
    times, labels, name = schedule.times, labels_of(cov), cov.index.name
    is_labelled = times.isin(labels)
    if is_labelled.any() and not is_labelled.all():
        raise InputError(
            f"cov is labelled by time, but lacks {listing(times[~is_labelled])}. Give a plain "
            "array to match by position, or the pilot's fit to reach other times."
        )
    if is_labelled.all() and len(labels) > len(times) and name not in (None, schedule.time):
        warn(
            f"cov is labelled by {shown(name)}, which is taken to be the design's "
            f"{shown(schedule.time)}. To say so, give the two one name."
        )


def from_pilot(schedule: Schedule, fit: Fit) -> list[Array]:
    """Evaluate a fitted covariance on the planned rows."""
    _require_usable(fit)
    spec, solution, design = fit.spec, fit.solution, fit.spec.design
    formulas = [design.formulas[key] for key in (RANDOM, SD_FORMULA) if key in design.formulas]
    variables = [name for formula in formulas for name in formula.columns]
    variables += [design.axis.name] * needs(spec.structure).time
    frame = in_pilots_terms(schedule, fit, variables)
    variables += [design.weights] * (design.weights in column_names(frame))
    matrices = []
    with explained(["The pilot's covariance must be known for every row of the design."]):
        sample = design.read(frame, variables, design.groups, "design")
        if len(sample) < len(frame):
            raise InputError(
                f"design has missing values among {listing([*variables, *design.groups])}."
            )
        warn_of_distant_values(fit, sample)
        for arm, positions in schedule.arms.items():
            require_dense(len(positions))
            planned, zeros = sample.take(positions), np.zeros(len(positions), dtype=np.intp)
            rows = spec.rows(planned, zeros * np.nan, np.zeros((len(zeros), 0)), zeros, slice(None))
            V = solution.scale**2 * Conditioning(solution.covariance, rows, None).joint(
                solution.z, 0
            )
            matrices.append(as_covariance(V, f"The covariance of the arm {shown(arm)}"))
    return matrices


def _require_usable(fit: Fit) -> None:
    solution = fit.solution
    if len(solution.lmbda):
        raise InputError(
            "The pilot chose its own Box-Cox scale, on which no effect can be stated. Fix the "
            "exponent with gm.BoxCox(lmbda=...)."
        )
    if solution.covariance.variance_function.follows_mean:
        raise InputError(
            "The pilot's variances depend on the mean, which a plan does not know. Use "
            "sd_formula=, or give marginal_cov(subject=...) of a typical subject."
        )
    if solution.covariance.effects and not fit.spec.is_linear:
        raise InputError(
            "The pilot has random effects inside a curve, so its covariance depends on the mean, "
            "which a plan does not know. Fit a linear model to the pilot."
        )
    if solution.covariance.shared_terms:
        raise InputError(
            "The pilot's subjects share the effects of clusters or other groups, but a plan takes "
            "subjects to be independent. Plan on the means of whole clusters, or simulate the "
            "study."
        )
    if solution.unidentified:
        raise InputError(
            f"The pilot does not identify {listing(solution.unidentified, show=str)}. Fit a "
            "structure with fewer parameters."
        )
    if not fit.converged:
        warn(f"The pilot's fit did not converge ({solution.message}), so the plan may be wrong.")
