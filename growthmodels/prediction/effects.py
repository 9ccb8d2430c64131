"""The random effects of a fit: their covariance, and each subject's estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.errors import InputError, listing, require_alpha
from growthmodels.fitted.record import Fit
from growthmodels.inference.prediction_error import effects_error
from growthmodels.inference.restricted import linearised
from growthmodels.inference.wald import t_quantile
from growthmodels.likelihood.conditional.forecast import empirical_bayes, subject_deviations
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction.correction import is_sound, warn_of_estimate


def require_effects(fit: Fit) -> RandomEffects:
    """Refuse a model with no random effects."""
    if fit.solution.covariance.effects is None:
        argument = "re_formula" if fit.spec.is_linear else "random"
        raise InputError(f"The model has no random effects. Build it with {argument}=.")
    return fit.solution.covariance.effects


def covariance(fit: Fit) -> pd.DataFrame:
    """Give G."""
    effects, solution = require_effects(fit), fit.solution
    G = effects.covariance(solution.z[solution.covariance.at.effects], solution.unit)
    return pd.DataFrame(G, list(effects.columns), list(effects.columns))


def estimates(fit: Fit) -> pd.DataFrame:
    """Give the empirical Bayes estimates, a row per subject."""
    names = list(require_effects(fit).columns)
    return pd.DataFrame(empirical_bayes(fit.solution, fit.rows)[0], fit.problem.subjects, names)


def conditional_covariances(fit: Fit) -> Mapping[Any, pd.DataFrame]:
    """Give the mean squared error of each subject's estimates, if the parameters were known."""
    names = list(require_effects(fit).columns)
    return _BySubject(fit.problem.subjects, empirical_bayes(fit.solution, fit.rows)[1], names)


def table(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the effects of the fit's own subjects, with their errors and intervals."""
    require_effects(fit)
    return table_of(fit, fit.rows, fit.problem.subjects, alpha)


def table_of(fit: Fit, rows: Rows, subjects: pd.Index, alpha: float) -> pd.DataFrame:
    """Do so for any sorted rows, in the fit or not. `subjects` labels each of their runs."""
    require_alpha(alpha)
    names, solution = list(require_effects(fit).columns), fit.solution
    estimate, conditional = empirical_bayes(solution, rows)
    variance, df = conditional.diagonal(0, 1, 2).ravel(), np.array(np.inf)
    is_plug_in = fit.ddf == "asymptotic"
    warn_of_estimate(fit, is_plug_in or is_sound(fit.interior))
    if not is_plug_in and fit.interior:
        linear, working = linearised(solution, rows), estimate / solution.unit
        error = effects_error(fit.interior, solution.covariance, linear, working, fit.n_units)
        variance, df = error.variance * solution.unit**2, error.df
    se, center = np.sqrt(np.maximum(variance, 0)), estimate.ravel()
    reach = se * t_quantile(alpha, df)
    labels = {
        "subject": subjects.repeat(len(names)).to_flat_index(),
        "effect": names * len(subjects),
    }
    return pd.DataFrame(
        labels | {"estimate": center, "se": se, "lower": center - reach, "upper": center + reach}
    )


def fitted_values(fit: Fit) -> pd.Series:
    """Give the population curve plus each subject's estimated effects."""
    require_effects(fit)
    rows, solution = fit.rows, fit.solution
    own = solution.fitted(rows) + subject_deviations(solution, rows)
    return fit.problem.by_row(solution.transformed(own, rows.segment))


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
