"""The functions that take several results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from growthmodels.analysis.comparison import ranking
from growthmodels.errors import InputError
from growthmodels.models.likelihood_results import LikelihoodResults, record_of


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
