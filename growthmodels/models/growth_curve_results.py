"""The results of `GrowthCurve.fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from growthmodels.errors import (
    require_alpha,
)
from growthmodels.inference.hypotheses import ChiSquareTest
from growthmodels.inference.score_test import score_test_ar1
from growthmodels.models.methods import diagnostics, linear, mixed, structure, tables
from growthmodels.models.methods.marginal import CurveQuestions
from growthmodels.resampling.profiling import exponent_intervals, exponent_profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GrowthCurveResults(CurveQuestions):
    """A fitted `GrowthCurve`.

    Attributes
    ----------
    params : Series
        The coefficients of the mean, in the order of the rows of `xi`.
    converged : bool
        Whether the search ended at a maximum at which the covariance is identified.
    boundary : list of str
        The names in `theta` that lie on the edge of their range, such as a variance of zero.
    nobs, n_subjects : int
        The numbers of rows and of subjects used.

    Examples
    --------
    >>> res.converged, res.nobs, res.theta.round(2).to_dict()
    (True, 108, {'sigma': 2.21, 'rho': 0.61})
    """

    xi = property(linear.xi)
    test_xi = linear.test_xi
    mv_test = linear.mv_test
    profile_tests = linear.profile_tests
    anova = linear.anova

    variance_tests = structure.variance_tests
    structure_test = structure.structure_test
    homogeneity_tests = structure.homogeneity_tests

    cov_re = property(mixed.cov_re)
    random_effects = property(mixed.random_effects)
    random_effects_cov = property(mixed.random_effects_cov)
    random_effects_table = mixed.random_effects_table
    cov_cluster = property(mixed.cov_cluster)
    cluster_effects = property(mixed.cluster_effects)
    fittedvalues_subject = property(mixed.fittedvalues_subject)

    coef_table = tables.coef_table
    variance_components = tables.variance_components
    r_squared = tables.r_squared
    compare_groups = tables.compare_groups
    icc = tables.icc

    influence = diagnostics.influence
    plot_influence = diagnostics.plot_influence
    plot_subjects = diagnostics.plot_subjects
    plot_random_effects = diagnostics.plot_random_effects
    predict_random_effects = diagnostics.predict_random_effects
    resid_subject = property(diagnostics.resid_subject)

    def score_test_ar1(self, step: Any = None) -> ChiSquareTest:
        """Test independent errors against AR(1) ones, by Chi and Reinsel's score statistic.

        The statistic is evaluated at the ML estimates, even if this fit used REML.

        Parameters
        ----------
        step : float or "occasion", optional
            The time that makes one lag, as in `AR`.

        Returns
        -------
        ChiSquareTest

        Examples
        --------
        >>> mixed.score_test_ar1().df
        1
        """
        return score_test_ar1(self._fit.model_data, step)

    def boxcox_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the profile likelihood interval of each Box-Cox exponent, of level 1 - `alpha`.

        Returns
        -------
        DataFrame
            ``estimate lower upper``. `theta_table` has the standard error.

        Examples
        --------
        >>> transformed.boxcox_conf_int().round(2)
                estimate  lower  upper
        lambda      0.84   0.58    1.2
        """
        return exponent_intervals(self._fit, alpha)

    def plot_boxcox(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the profile log-likelihood of each Box-Cox exponent, with its interval.

        Examples
        --------
        >>> figure = transformed.plot_boxcox()
        """
        from growthmodels.report import plotting

        require_alpha(alpha)
        return plotting.plot_boxcox(exponent_profiles(self._fit), alpha, ax)
