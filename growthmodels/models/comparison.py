"""The functions that take several results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from growthmodels.comparison.likelihood_ratio import ranking
from growthmodels.errors import InputError, checked_keywords
from growthmodels.models.likelihood_results import LikelihoodResults, record_of
from growthmodels.models.results import Results, estimate_of
from growthmodels.resampling.cross_validation import forecast_errors


def compare(results: Mapping[Any, LikelihoodResults]) -> pd.DataFrame:
    """Rank fits of the same rows by AIC.

    Fits to different rows, and REML fits with different means, are refused.

    Parameters
    ----------
    results : dict
        Results by name, of any of the three model classes.

    Returns
    -------
    DataFrame
        ``llf``, the number of parameters ``df``, ``aic`` and ``bic``, the best first. Fits that
        did not converge come last, and a note names them.

    Examples
    --------
    >>> gm.compare({"ar1": res, "unstructured": gmanova}).round(1)
                    llf  df    aic    bic
    unstructured -209.7  14  447.5  485.0
    ar1          -220.3   6  452.7  468.8
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError(
            "compare takes a dict of results by name, as in {'ar1': first, 'un': second}."
        )
    return ranking({name: record_of(fit, name) for name, fit in results.items()})


@checked_keywords
def compare_forecasts(
    results: Mapping[Any, Results],
    last: int | Iterable[int] = 1,
    use_partial: bool = False,
    n_jobs: int | None = 1,
) -> pd.DataFrame:
    """Compare fits by how well they predict each subject's last values, when it is left out.

    Parameters
    ----------
    results : dict
        Results by name, of any class, Bayesian ones too.
    last : int or list of int
        How many values to predict. A list gives a row for each horizon.
    use_partial, n_jobs
        As in ``cross_validate``.

    Returns
    -------
    DataFrame
        A row for each fit and horizon, in the order given, with the measures of
        `CrossValidation`: ``msd mad mard mard_predicted n_failed``. Smaller is better.

    Examples
    --------
    >>> gm.compare_forecasts({"ar1": res}, last=[1, 2])["msd"].round(2).tolist()
    [2.82, 4.19]
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError(
            "compare_forecasts takes a dict of results by name, as in {'ar1': first, 'un': second}."
        )
    fits = {name: estimate_of(fit, name) for name, fit in results.items()}
    return forecast_errors(fits, last, use_partial, n_jobs)
