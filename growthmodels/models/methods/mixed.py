"""The random effects of a mixed model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from growthmodels.errors import checked_keywords
from growthmodels.models.likelihood_results import LikelihoodResults
from growthmodels.prediction import effects


def cov_re(self: LikelihoodResults) -> pd.DataFrame:
    """The covariance of the random effects.

    Examples
    --------
    >>> mixed.cov_re.round(2)
               Intercept   age
    Intercept       4.56 -0.20
    age            -0.20  0.02
    """
    return effects.covariance(self._fit)


def random_effects(self: LikelihoodResults) -> pd.DataFrame:
    """The empirical Bayes estimates, with a row per subject.

    Examples
    --------
    >>> mixed.random_effects.loc["F01"].round(2).to_dict()
    {'Intercept': -0.68, 'age': -0.04}
    """
    return effects.estimates(self._fit)


def random_effects_cov(self: LikelihoodResults) -> Mapping[Any, pd.DataFrame]:
    """The mean squared error of each subject's `random_effects`, if the parameters were known.

    Examples
    --------
    >>> mixed.random_effects_cov["F01"].shape
    (2, 2)
    """
    return effects.conditional_covariances(self._fit)


@checked_keywords
def random_effects_table(self: LikelihoodResults, alpha: float = 0.05) -> pd.DataFrame:
    """Give each subject's random effects with standard errors and intervals.

    The errors include those of the coefficients and of `theta`. A fit with ``ddf="asymptotic"``
    takes both as known, as `random_effects_cov` does.

    Parameters
    ----------
    alpha : float
        One minus the level of the intervals.

    Returns
    -------
    DataFrame
        ``subject effect estimate se lower upper``, with a row for each subject and effect.
        Clusters follow, with their labels in ``subject`` and effects such as ``school:Intercept``.

    Examples
    --------
    >>> mixed.random_effects_table().loc[0, ["subject", "effect"]].tolist()
    ['F01', 'Intercept']
    """
    return effects.table(self._fit, alpha)


def fittedvalues_subject(self: LikelihoodResults) -> pd.Series:
    """`fittedvalues` plus the estimated random effects of each subject and its cluster.

    Examples
    --------
    >>> mixed.fittedvalues_subject.head(2).round(1).tolist()
    [20.2, 21.1]
    """
    return effects.fitted_values(self._fit)


def cov_cluster(self: LikelihoodResults) -> pd.DataFrame:
    """The covariance of the random effects of a cluster.

    Examples
    --------
    >>> clustered.cov_cluster.shape
    (1, 1)
    """
    return effects.cluster_covariance(self._fit)


def cluster_effects(self: LikelihoodResults) -> pd.DataFrame:
    """The empirical Bayes estimates of the clusters' effects, with a row per cluster.

    Examples
    --------
    >>> clustered.cluster_effects.shape
    (10, 1)
    """
    return effects.cluster_estimates(self._fit)
