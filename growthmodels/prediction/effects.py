"""The random effects of a fit: their covariance, and each subject's estimates."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import SUBJECT, RandomEffects, RandomTerm
from growthmodels.data.frames import FrameLike, view_frame
from growthmodels.data.subjects import as_index
from growthmodels.errors import InputError, listing, require_alpha, warn
from growthmodels.estimation.record import Fit
from growthmodels.estimation.working_rows import working_rows
from growthmodels.inference.reml_estimate import residual_rows
from growthmodels.likelihood.rows import Rows, mode_shares
from growthmodels.nonlinear.mode_mixture import ModeMixture, effect_shares
from growthmodels.nonlinear.subject_curves import acting_on
from growthmodels.nonlinear.working_model import at_other_mode
from growthmodels.prediction import residuals
from growthmodels.prediction.blups import OwnEffects, empirical_bayes, subject_deviations
from growthmodels.prediction.correction import is_sound, warn_of_estimate
from growthmodels.prediction.prediction_error import effects_error
from growthmodels.prediction.query import read_query
from growthmodels.specification.specification import CLUSTER, grouping_keys


def require_term(fit: Fit, grouping: str = SUBJECT) -> RandomTerm:
    """Find a grouping's random term, or refuse a model that lacks it."""
    for term in fit.solution.covariance.terms:
        if term.grouping == grouping:
            return term
    remedy = "re_formula=" if fit.spec.is_linear else "random="
    if grouping == CLUSTER:
        linear = "a cluster_formula other than '0'"
        remedy = f"cluster=, and {linear if fit.spec.is_linear else 'cluster_random='}"
    if fit.spec.choices.bars or fit.solution.covariance.shared_terms:
        raise InputError(
            f"The model has no random effects of {grouping}s. Name one of its groupings, as in "
            "random_effects_of(...) or cov_re_of(...)."
        )
    raise InputError(f"The model has no random effects of {grouping}s. Build it with {remedy}.")


def require_any_effects(fit: Fit) -> None:
    """Refuse a model with no random term."""
    if not fit.solution.covariance.terms:
        require_term(fit)


def covariance(fit: Fit, grouping: str = SUBJECT) -> pd.DataFrame:
    """Give a term's G."""
    term, solution = require_term(fit, grouping), fit.solution
    G = term.effects.covariance(solution.z[term.at], solution.scale)
    return pd.DataFrame(G, list(term.effects.columns), list(term.effects.columns))


def estimates(fit: Fit, grouping: str = SUBJECT) -> pd.DataFrame:
    """Give a term's empirical Bayes estimates, a row per group."""
    term = require_term(fit, grouping)
    mean, _ = empirical_bayes(fit.solution, fit.rows, term)
    return pd.DataFrame(mean, fit.model_data.labels(grouping), list(term.effects.columns))


def conditional_covariances(fit: Fit) -> Mapping[Hashable, pd.DataFrame]:
    """Give the mean squared error of each subject's estimates, if the parameters were known."""
    term = require_term(fit)
    _, cov = empirical_bayes(fit.solution, fit.rows, term)
    return _BySubject(fit.model_data.subjects, cov, list(term.effects.columns))


def table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the effects of the fit's own groups, with their errors and intervals."""
    require_any_effects(fit)
    labels = {
        grouping: fit.model_data.labels(grouping) for grouping in fit.solution.covariance.random
    }
    return _table_of(fit, fit.rows, labels, alpha)


def _table_of(fit: Fit, rows: Rows, labels: Mapping[str, pd.Index], alpha: float) -> pd.DataFrame:
    """Do so for any sorted rows, in the fit or not, given the `labels` of each term's groups."""
    require_alpha(alpha)
    warn_of_estimate(fit, fit.ddf == "asymptotic" or is_sound(fit.penalised_estimate))
    others = (at_other_mode(fit.solution, rows, k) for k in range(1, mode_shares(rows).shape[1]))
    tables = [_with_errors(fit, each, labels) for each in (rows, *others)]
    parts = np.array([each[["estimate", "variance", "df"]].T for each in tables]).swapaxes(0, 1)
    shares = effect_shares(fit.solution.covariance, rows) if tables[1:] else 1 + 0 * parts[0]
    se, lower, upper = ModeMixture(shares, *parts).se_and_interval(alpha)
    return tables[0].drop(columns=["variance", "df"]).assign(se=se, lower=lower, upper=upper)


def _with_errors(fit: Fit, rows: Rows, labels: Mapping[str, pd.Index]) -> pd.DataFrame:
    """Give the estimates of every term, with their variances and degrees of freedom."""
    solution = fit.solution
    parts = [
        _plug_in(term.effects, labels[term.grouping], *empirical_bayes(solution, rows, term))
        for term in solution.covariance.terms
    ]
    found = pd.concat(parts, ignore_index=True)
    variance, df = found["variance"].to_numpy(), np.full(len(found), np.inf)
    if fit.ddf != "asymptotic" and fit.penalised_estimate:
        linear = residual_rows(solution, rows)
        working = found["estimate"].to_numpy() / solution.scale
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
    """Give the population curve plus the estimated effects of each subject and its groups."""
    require_any_effects(fit)
    rows, solution = fit.rows, fit.solution
    own = solution.fitted(rows) + subject_deviations(solution, rows)
    return fit.model_data.by_row(solution.transformed(own, rows.segment))


class _BySubject(Mapping[Hashable, pd.DataFrame]):
    """Labels a subject's matrix only when it is asked for, as there may be millions."""

    def __init__(self, subjects: pd.Index, matrices: Array, names: list[str]) -> None:
        self._subjects, self._matrices, self._names = subjects, matrices, names

    def __getitem__(self, subject: Hashable) -> pd.DataFrame:
        return pd.DataFrame(
            self._matrices[self._subjects.get_loc(subject)], self._names, self._names
        )

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._subjects)

    def __len__(self) -> int:
        return len(self._subjects)

    def __repr__(self) -> str:
        return f"<matrices for the subjects {listing(self._subjects)}>"


def subject_residuals(fit: Fit) -> pd.Series:
    """Give the transformed response minus the subject's own fitted values."""
    deviations = fitted_values(fit).to_numpy() - residuals.fitted_values(fit).to_numpy()
    return residuals.residuals(fit) - deviations


def predict_random_effects(fit: Fit, given: FrameLike, alpha: float) -> pd.DataFrame:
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
    rows, design = working_rows(fit.solution, rows), fit.spec.design
    levels, keys = {SUBJECT: query.subjects, **query.groups}, grouping_keys(design)
    labels = {
        grouping: as_index(levels[grouping], keys[grouping])[rows.present(grouping)]
        for grouping in fit.solution.covariance.random
    }
    return _table_of(fit, rows, labels, alpha)


def subject_params(fit: Fit) -> pd.DataFrame:
    """Apply each subject's estimated effects, and its cluster's, to the values of its group."""
    require_any_effects(fit)
    rows, solution, curve_design = fit.rows, fit.solution, fit.spec.curve_design
    starts, member = rows.subjects.starts, rows.subjects.member
    found = OwnEffects.of(solution.covariance, solution.z, residual_rows(solution, rows))
    blups = solution.scale * found.mean @ acting_on(curve_design, solution.covariance.terms).T
    own = np.column_stack(curve_design.parameters(rows.X[starts, 1:], solution.params, blups))
    table = pd.DataFrame(own, fit.model_data.subjects, list(curve_design.curve.parameters))
    for name, span in curve_design.spans.items():
        X = rows.X[:, 1:][:, span]
        table.loc[rows.subjects.sum(np.abs(X - X[starts][member])).any(axis=1), name] = np.nan
    if changing := list(table.columns[table.isna().any()]):
        warn(
            f"{listing(changing)} is NaN for the subjects within which its covariates change. For "
            "its value at chosen covariates, use derived(function, at=..., subjects=True)."
        )
    return table
