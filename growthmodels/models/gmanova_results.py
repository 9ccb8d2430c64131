"""The results of `GMANOVA.fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike
from growthmodels.errors import checked_keywords, warn
from growthmodels.gmanova import box_m, error_space, simultaneous
from growthmodels.gmanova.covariates import space_correlations
from growthmodels.inference.hypotheses import MultivariateTest
from growthmodels.inference.xi import adjustment, read_hypothesis
from growthmodels.marginal.reference_grid import At
from growthmodels.models.methods.linear import LinearMeanMixin
from growthmodels.specification.arguments import Names, Seed

if TYPE_CHECKING:
    from growthmodels.models.gmanova import GMANOVA


class GMANOVAResults(LinearMeanMixin):
    """A fitted `GMANOVA`.

    The standard errors are conditional on the covariates, so `tvalues` are exactly t. `theta`,
    `llf` and predictions use the covariance that maximises the likelihood about the fitted curves.

    Examples
    --------
    >>> gmanova.df_denom.tolist()
    [23.0, 23.0, 23.0, 23.0]
    """

    model: GMANOVA

    def unconditional_cov(self) -> pd.DataFrame:
        """Estimate the variance of the coefficients over repeated samples, covariates included.

        This is Grizzle and Allen's equation 11, by which estimators are compared.

        Examples
        --------
        >>> np.sqrt(np.diag(gmanova.unconditional_cov())).round(2)
        array([1.28, 0.11, 1.06, 0.09])
        """
        root = adjustment(self._fit).unconditional_root()
        return pd.DataFrame(root @ root.T, self._fit.names, self._fit.names)

    @property
    def generalized_variance(self) -> float:
        """The determinant of `unconditional_cov`."""
        return float(np.exp(adjustment(self._fit).log_generalized_variance()))

    def lack_of_fit_test(self) -> error_space.LackOfFitTest:
        """Test the form of the curve against curves of any shape, in every group.

        Returns
        -------
        LackOfFitTest
            With the estimated departures from the curve in ``contrasts``.

        Examples
        --------
        >>> test = gmanova.lack_of_fit_test()
        >>> round(test.chi2, 2), test.chi2_df
        (2.69, 4)
        """
        return error_space.lack_of_fit_test(self._fit)

    @property
    def covariate_params(self) -> pd.DataFrame:
        """The covariates' coefficients, with a row per covariate and a column per term in time.

        The covariate of a degree is a subject's contrast by that orthonormal polynomial.

        Examples
        --------
        >>> gmanova.covariate_params.shape
        (2, 2)
        """
        return error_space.covariate_params(self._fit)

    def covariate_test(self, L: LabelledValues | None = None) -> MultivariateTest:
        """Test that the covariates of this fit do not help: that their coefficients are zero.

        Parameters
        ----------
        L : array_like, optional
            Combinations of the covariates to test, one per row. By default, all of them.

        Returns
        -------
        MultivariateTest

        Examples
        --------
        >>> gmanova.covariate_test().chi2_df
        4
        """
        return MultivariateTest(error_space.covariate_test(self._fit, L))

    @checked_keywords
    def homogeneity_tests(
        self, by: Names = None, *, reps: int | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Test that the groups share one covariance matrix, by Box's M.

        To test the variances and the correlations apart, use the same method of a `GrowthCurve`.

        Parameters
        ----------
        by : str or list of str, optional
            The columns of ``between`` that define the groups; by default, all its factors.
        reps : int, optional
            Find the p-value from this many samples simulated under the hypothesis. Otherwise it
            is from Box's chi-square, with a warning if the groups are too small for that.
        seed : int or Generator, optional

        Returns
        -------
        DataFrame
            ``statistic df pvalue``, in the row ``both``: the variances and the correlations.

        Examples
        --------
        >>> gmanova.homogeneity_tests().round(3)
              statistic  df  pvalue
        both     17.335  10   0.067
        """
        if reps is None and seed is not None:
            warn("seed= changes nothing without reps=. Add reps=999, or leave it out.")
        return box_m.homogeneity_tests(self._fit.model_data, by, reps, seed)

    def covariate_correlations(self) -> pd.DataFrame:
        """Correlate the curve's coefficients with each polynomial degree of the error space.

        Only degrees with sizeable correlations are worth adjusting for.

        Examples
        --------
        >>> gmanova.covariate_correlations().shape
        (2, 2)
        """
        data, axis = adjustment(self._fit).data, self._fit.spec.design.axis
        return space_correlations(data, axis, list(self.xi.columns))

    @checked_keywords
    def simultaneous_ci(
        self,
        L: LabelledValues | None = None,
        M: LabelledValues | None = None,
        alpha: float = 0.05,
        method: Literal["roy", "bonferroni"] = "roy",
    ) -> pd.DataFrame:
        """Give bounds that hold together for every element of ``L @ xi @ M``.

        Parameters
        ----------
        L, M : array_like, optional
            As in `test_xi`.
        alpha : float
            The chance that any bound fails.
        method : {"roy", "bonferroni"}
            Khatri's bounds from Roy's root also cover every combination of the rows and of the
            columns. Bonferroni's cover just these elements, and are often shorter.

        Returns
        -------
        DataFrame
            ``estimate lower upper``, row by row of the product.

        Examples
        --------
        >>> gmanova.simultaneous_ci(L=[[-1, 1]], M=[[0], [1]]).round(2).to_numpy()
        array([[0.35, 0.07, 0.64]])
        """
        L, M, _ = read_hypothesis(self._fit, L, M, 0)
        df = adjustment(self._fit).df
        return simultaneous.simultaneous_ci(self._fit.wald, df, L, M, alpha, method)

    @checked_keywords
    def simultaneous_band(
        self, new: FrameLike, versus: At = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Give a band that holds at all times for a group's curve, or for a difference of two.

        Parameters
        ----------
        new : DataFrame
            The times, and the group. With several groups the bands hold for all together.
        versus : dict, optional
            Another group, whose curve is subtracted.
        alpha : float
            The chance that the band fails anywhere.

        Returns
        -------
        DataFrame
            ``estimate lower upper``, with the index of `new`.

        Examples
        --------
        >>> boys = pd.DataFrame({"sex": "male", "age": [8, 14]})
        >>> gmanova.simultaneous_band(boys, versus={"sex": "female"})["lower"].round(2).tolist()
        [-1.07, 0.81]
        """
        fit, df = self._fit, adjustment(self._fit).df
        return simultaneous.simultaneous_band(fit.spec, fit.wald, df, new, versus, alpha)
