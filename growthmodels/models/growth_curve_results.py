"""The results of `GrowthCurve.fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import pandas as pd

from growthmodels.errors import require_alpha
from growthmodels.inference.hypotheses import ChiSquareTest
from growthmodels.inference.score_test import score_test_ar1
from growthmodels.inference.smooth_table import smooth_table
from growthmodels.models.methods.linear import LinearMeanMixin
from growthmodels.models.methods.mixed import RandomEffectsMixin
from growthmodels.models.methods.structure import StructureTestsMixin
from growthmodels.prediction import effects
from growthmodels.resampling.profiling import exponent_intervals, exponent_profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from growthmodels.models.growth_curve import GrowthCurve


class GrowthCurveResults(LinearMeanMixin, RandomEffectsMixin, StructureTestsMixin):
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

    model: GrowthCurve

    @property
    def cov_cluster(self) -> pd.DataFrame:
        """The covariance of the random effects of a cluster.

        Examples
        --------
        >>> clustered.cov_cluster.shape
        (1, 1)
        """
        return effects.covariance(self._fit, "cluster")

    @property
    def cluster_effects(self) -> pd.DataFrame:
        """The empirical Bayes estimates of the clusters' effects, with a row per cluster.

        Examples
        --------
        >>> clustered.cluster_effects.shape
        (10, 1)
        """
        return effects.estimates(self._fit, "cluster")

    def smooth_table(self) -> pd.DataFrame:
        """Say how wiggly each smooth of the mean is, and test whether it is a straight line.

        Returns
        -------
        DataFrame
            ``edf k statistic pvalue``. The effective degrees of freedom are 1 for a line, and at
            most ``k - 1``. The statistic is a restricted likelihood ratio. Its p-value is simulated
            with a fixed seed, and is at least 0.00005.

        Examples
        --------
        >>> mice = gm.datasets.load("mice")
        >>> model = gm.GrowthCurve.from_formula("weight ~ smooth(day) + (day | mouse)", mice)
        >>> model.fit(reml=True).smooth_table()["edf"].round(1).to_dict()
        {'smooth(day)': 3.3}
        """
        return smooth_table(self._fit)

    def score_test_ar1(self, step: float | Literal["occasion"] | None = None) -> ChiSquareTest:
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
