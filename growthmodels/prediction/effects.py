"""The random effects of a fit: their covariance, and each subject's estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.data.frames import view_frame
from growthmodels.data.subjects import as_index
from growthmodels.errors import InputError, listing, require_alpha
from growthmodels.estimation.record import Fit
from growthmodels.estimation.working_rows import working_rows
from growthmodels.inference.reml_estimate import linearised
from growthmodels.likelihood.rows import Rows, mode_shares
from growthmodels.nonlinear.mode_mixture import ModeMixture
from growthmodels.nonlinear.working_model import at_other_mode
from growthmodels.prediction import residuals
from growthmodels.prediction.blups import (
    cluster_effects,
    empirical_bayes,
    subject_deviations,
)
from growthmodels.prediction.correction import is_sound, warn_of_estimate
from growthmodels.prediction.prediction_error import effects_error
from growthmodels.prediction.query import read_query


def require_effects(fit: Fit) -> RandomEffects:
    """Refuse a model with no random effects."""
    if fit.solution.covariance.effects is None:
        argument = "re_formula" if fit.spec.is_linear else "random"
        raise InputError(f"The model has no random effects of subjects. Build it with {argument}=.")
    return fit.solution.covariance.effects


def require_any_effects(fit: Fit) -> None:
    """Refuse a model with none at either level."""
    if not fit.solution.covariance.cluster:
        require_effects(fit)


def require_cluster(fit: Fit) -> RandomEffects:
    """Refuse a model whose clusters, if it has any, have no effects."""
    if fit.solution.covariance.cluster is None:
        raise InputError(
            "The model has no random effects of clusters. Build it with cluster=, and a "
            "cluster_formula other than '0'."
        )
    return fit.solution.covariance.cluster


def cluster_covariance(fit: Fit) -> pd.DataFrame:
    """Give the covariance of a cluster's effects."""
    effects, solution = require_cluster(fit), fit.solution
    G = effects.covariance(solution.z[solution.covariance.at.cluster], solution.scale)
    return pd.DataFrame(G, list(effects.columns), list(effects.columns))


def cluster_estimates(fit: Fit) -> pd.DataFrame:
    """Give the empirical Bayes estimates, a row per cluster."""
    names = list(require_cluster(fit).columns)
    return pd.DataFrame(cluster_effects(fit.solution, fit.rows)[0], fit.model_data.units, names)


def covariance(fit: Fit) -> pd.DataFrame:
    """Give G."""
    effects, solution = require_effects(fit), fit.solution
    G = effects.covariance(solution.z[solution.covariance.at.effects], solution.scale)
    return pd.DataFrame(G, list(effects.columns), list(effects.columns))


def estimates(fit: Fit) -> pd.DataFrame:
    """Give the empirical Bayes estimates, a row per subject."""
    names = list(require_effects(fit).columns)
    return pd.DataFrame(empirical_bayes(fit.solution, fit.rows)[0], fit.model_data.subjects, names)


def conditional_covariances(fit: Fit) -> Mapping[Any, pd.DataFrame]:
    """Give the mean squared error of each subject's estimates, if the parameters were known."""
    names = list(require_effects(fit).columns)
    return _BySubject(fit.model_data.subjects, empirical_bayes(fit.solution, fit.rows)[1], names)


def table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the effects of the fit's own subjects, with their errors and intervals."""
    require_any_effects(fit)
    return table_of(fit, fit.rows, fit.model_data.subjects, alpha, fit.model_data.units)


def table_of(
    fit: Fit, rows: Rows, subjects: pd.Index, alpha: float, clusters: pd.Index | None = None
) -> pd.DataFrame:
    """Do so for any sorted rows, in the fit or not. `subjects` and `clusters` label their runs."""
    require_alpha(alpha)
    warn_of_estimate(fit, fit.ddf == "asymptotic" or is_sound(fit.penalised_estimate))
    shares = mode_shares(rows)[rows.subjects.starts].T
    others = (at_other_mode(fit.solution, rows, number) for number in range(1, len(shares)))
    tables = [_with_errors(fit, each, subjects, clusters) for each in (rows, *others)]
    parts = np.array([each[["estimate", "variance", "df"]].T for each in tables]).swapaxes(0, 1)
    # Only a curve has several modes, and it has no clusters.
    shares = shares.repeat(len(tables[0]) // len(subjects), 1) if tables[1:] else 1 + 0 * parts[0]
    se, lower, upper = ModeMixture(shares, *parts).se_and_interval(alpha)
    return tables[0].drop(columns=["variance", "df"]).assign(se=se, lower=lower, upper=upper)


def _with_errors(
    fit: Fit, rows: Rows, subjects: pd.Index, clusters: pd.Index | None
) -> pd.DataFrame:
    """Give the estimates of both levels, with their variances and degrees of freedom."""
    solution, parts = fit.solution, []
    if own := solution.covariance.effects:
        parts.append(_plug_in(own, subjects, *empirical_bayes(solution, rows)))
    if shared := solution.covariance.cluster:
        assert clusters is not None
        parts.append(_plug_in(shared, clusters, *cluster_effects(solution, rows)))
    found = pd.concat(parts, ignore_index=True)
    variance, df = found["variance"].to_numpy(), np.full(len(found), np.inf)
    if fit.ddf != "asymptotic" and fit.penalised_estimate:
        linear, working = linearised(solution, rows), found["estimate"].to_numpy() / solution.scale
        error = effects_error(
            fit.penalised_estimate, solution.covariance, linear, working, fit.n_units
        )
        variance, df = error.variance * solution.scale**2, error.df
    return found.assign(variance=np.maximum(variance, 0), df=df)


def _plug_in(effects: RandomEffects, owners: pd.Index, mean: Array, cov: Array) -> pd.DataFrame:
    names = [effects.prefix + name for name in effects.columns]
    return pd.DataFrame(
        {
            "subject": owners.repeat(len(names)).to_flat_index(),
            "effect": names * len(owners),
            "estimate": mean.ravel(),
            "variance": cov.diagonal(0, 1, 2).ravel(),
        }
    )


def fitted_values(fit: Fit) -> pd.Series:
    """Give the population curve plus the estimated effects of each subject and its cluster."""
    require_any_effects(fit)
    rows, solution = fit.rows, fit.solution
    own = solution.fitted(rows) + subject_deviations(solution, rows)
    return fit.model_data.by_row(solution.transformed(own, rows.segment))


class _BySubject(Mapping[Any, pd.DataFrame]):
    """Labels a subject's matrix only when it is asked for, as there may be millions."""

    def __init__(self, subjects: pd.Index, matrices: Array, names: list[str]) -> None:
        self._subjects, self._matrices, self._names = subjects, matrices, names

    def __getitem__(self, subject: Any) -> pd.DataFrame:
        return pd.DataFrame(
            self._matrices[self._subjects.get_loc(subject)], self._names, self._names
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self._subjects)

    def __len__(self) -> int:
        return len(self._subjects)

    def __repr__(self) -> str:
        return f"<matrices for the subjects {listing(self._subjects)}>"


def subject_residuals(fit: Fit) -> pd.Series:
    """Give the transformed response minus the subject's own fitted values."""
    deviations = fitted_values(fit).to_numpy() - residuals.fitted_values(fit).to_numpy()
    return residuals.residuals(fit) - deviations


def predict_random_effects(fit: Fit, given: Any, alpha: float) -> pd.DataFrame:
    """Estimate each subject's effects from its rows of `given`, with the fit's parameters."""
    require_any_effects(fit)
    frame = view_frame(given, "given")
    try:
        query = read_query(fit.spec, fit.solution.mean.transform, None, frame, frame)
    except InputError as error:
        raise InputError(str(error).replace("`new`", "`given`")) from None
    rows = query.given
    if rows is None:
        raise InputError("`given` has no complete row. Each needs a subject and a response.")
    labels = as_index(query.subjects, fit.spec.design.subject)
    rows = working_rows(fit.solution, rows)
    clusters = None
    if query.clusters is not None and rows.cluster is not None:
        clusters = as_index(query.clusters, fit.spec.design.cluster)[
            rows.cluster[rows.units.starts]
        ]
    return table_of(fit, rows, labels[rows.subject[rows.subjects.starts]], alpha, clusters)
