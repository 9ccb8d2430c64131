"""The questions that people ask of a fitted curve."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from growthmodels.analysis.questions.marginal_means import MarginalMeans
from growthmodels.errors import (
    checked_keywords,
)
from growthmodels.models.likelihood_results import LikelihoodResults


@checked_keywords
def marginal_means(
    self: LikelihoodResults, by: Any, at: Mapping[Hashable, Any] | None = None, alpha: float = 0.05
) -> MarginalMeans:
    """Estimate the mean for each level of some variables, with other factors equally weighted.

    After Box-Cox the means are on the transformed scale.

    Parameters
    ----------
    by : str or list of str
        The variables that define the means.
    at : dict, optional
        A value, or a list of values, for any variable. Other numbers are at their means. The
        values of a variable that is not in `by` are averaged over.
    alpha : float
        One minus the level of the intervals, here and in the contrasts.

    Returns
    -------
    MarginalMeans
        With ``table`` and ``contrasts()``.

    Examples
    --------
    >>> gap = res.marginal_means("sex", at={"age": 12}).contrasts("pairwise")
    >>> gap[["contrast", "estimate", "se"]].round(2)
            contrast  estimate    se
    0  female - male      -2.7  0.68
    """
    return MarginalMeans(self._fit, by, at, alpha)
