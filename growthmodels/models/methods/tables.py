"""The tables that a report of a fit needs."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import pandas as pd

from growthmodels.errors import checked_keywords
from growthmodels.inference import parameters
from growthmodels.marginal import group_comparison
from growthmodels.models.likelihood_results import LikelihoodResults
from growthmodels.specification.arguments import Names
from growthmodels.variance import components, shares


class TablesMixin(LikelihoodResults):
    """The tables of coefficients, variance components, R-squared and pairs of groups."""

    @checked_keywords
    def coef_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the summary's table of coefficients, unrounded, with intervals of level 1 - `alpha`.

        Returns
        -------
        DataFrame
            ``estimate se df t pvalue lower upper``.

        Examples
        --------
        >>> res.coef_table().loc["sex[male]:age", ["estimate", "lower", "upper"]].round(2).tolist()
        [0.77, 0.54, 1.0]
        """
        return parameters.coefficient_table(self._fit, alpha, self.use_t)

    @checked_keywords
    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give variances and covariances, where `theta` has standard deviations and correlations.

        The random effects come first and then the error. Any other parameters of the covariance,
        such as a serial correlation, follow as they are in `theta_table`.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals. As in SAS, a variance gets Satterthwaite's
            chi-square interval and a covariance gets Wald's. An estimate on its boundary gets none.

        Returns
        -------
        DataFrame
            ``estimate se lower upper``.

        Examples
        --------
        >>> mixed.variance_components()["estimate"].round(2).to_dict()  # warns: ML
        {'var(Intercept)': 4.56, 'var(age)': 0.02, 'cov(Intercept, age)': -0.2,
         'var(residual)': 1.72}
        """
        return components.variance_components(self._fit, alpha)

    @checked_keywords
    def r_squared(self, *, response: Hashable = None) -> pd.Series:
        """Give the share of the variance that the model explains (Nakagawa and Schielzeth 2013).

        Variances that differ between rows are averaged over the rows (Johnson 2014). Serial
        correlation counts as error. After a transform, the shares are on the transformed scale.
        For a curve with random effects they are approximate, since the curve is linearised.

        Parameters
        ----------
        response : label, optional
            Which response, for a structure with ``across``.

        Returns
        -------
        Series
            ``marginal`` is the share of the population curve, and ``conditional`` is that of the
            curve and the random effects together.

        Examples
        --------
        >>> mixed.r_squared().round(2).to_dict()
        {'marginal': 0.43, 'conditional': 0.8}
        """
        return shares.r_squared(self._fit, response)

    @checked_keywords
    def compare_groups(
        self, by: Names, adjust: Literal["holm", "bonferroni"] | None = None
    ) -> pd.DataFrame:
        """Test, for each pair of groups, that their whole curves are equal.

        `GMANOVA` uses Wilks' exact test, and other models use the F test of `f_test`.

        Parameters
        ----------
        by : str or list of str
            Factors of ``between``. Its other factors are weighted equally, and its numbers are held
            at their means.
        adjust : {"holm", "bonferroni"}, optional
            Adjusts the p-values for the number of pairs.

        Returns
        -------
        DataFrame
            ``first second F df_num df_denom pvalue``, then a column for each coefficient of the
            curve, with the first group's value minus the second's.

        Examples
        --------
        >>> gmanova.compare_groups("sex").round(3)
            first second      F  df_num  df_denom  pvalue  Intercept   age
        0  female   male  6.303       2      22.0   0.007      1.583 -0.35
        """
        return group_comparison.compare_groups(self._fit, by, adjust)
