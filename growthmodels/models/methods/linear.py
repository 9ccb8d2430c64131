"""The coefficients and tests of a linear mean, Y = A xi B."""

from __future__ import annotations

import pandas as pd

from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import checked_keywords
from growthmodels.inference import pvalues
from growthmodels.inference import xi as on_xi
from growthmodels.inference.hypotheses import ChiSquareTest, MultivariateTest
from growthmodels.marginal.reference_grid import At
from growthmodels.models.methods import CurveResults
from growthmodels.resampling.null import Simulation
from growthmodels.specification.arguments import Seed


class LinearMeanMixin(CurveResults):
    """`xi`, and the tests of linear hypotheses about it."""

    @property
    def xi(self) -> pd.DataFrame:
        """The coefficients, with a row per between-subject column and a column per term in time.

        Examples
        --------
        >>> res.xi.round(2)
                     Intercept   age
        sex[female]      17.32  0.48
        sex[male]        16.59  0.77
        """
        return on_xi.as_xi(self._fit.spec, self.params)

    @checked_keywords
    def test_xi(
        self,
        L: LabelledValues | None = None,
        M: LabelledValues | None = None,
        C: LabelledValues = 0,
        *,
        reps: int | None = None,
        seed: Seed = None,
        n_jobs: int | None = 1,
    ) -> ChiSquareTest:
        """Test ``L @ xi @ M = C`` by Wald's chi-square (Prabhala 1995, equation 2.12).

        Parameters
        ----------
        L : array_like, optional
            Contrasts of the groups, one per row. By default, the identity.
        M : array_like, optional
            Contrasts of the curve's coefficients, one per column. By default, the identity.
        C : float or array_like
            Labels, if there are any, match L's columns to the rows of `xi`, M's rows to its
            columns, and C to their product. A weight that is left out is zero.
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-value under the null hypothesis, as `anova` does.

        Returns
        -------
        ChiSquareTest
            For small samples, ``f_test(np.kron(L, M.T))`` uses the fit's degrees of freedom.

        Examples
        --------
        >>> round(res.test_xi(L=[[1, -1]]).pvalue, 4)  # warns: few subjects
        0.0003
        """
        return on_xi.wald_test(self._fit, L, M, C, Simulation.of(reps, seed, n_jobs))

    @checked_keywords
    def mv_test(
        self,
        L: LabelledValues | None = None,
        M: LabelledValues | None = None,
        C: LabelledValues = 0,
    ) -> MultivariateTest:
        """Test ``L @ xi @ M = C`` by the four multivariate statistics.

        This needs complete data and one unstructured covariance. The arguments are those of
        `test_xi`.

        Returns
        -------
        MultivariateTest
            With ``table``, ``H``, ``E`` and Bartlett's ``chi2``.

        Examples
        --------
        >>> round(gmanova.mv_test(L=[[1, -1]]).chi2, 2)
        9.97
        """
        return MultivariateTest(on_xi.multivariate_test(self._fit, L, M, C))

    @checked_keywords
    def profile_tests(
        self, *, reps: int | None = None, seed: Seed = None, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Test whether the groups' curves are equal or parallel, and whether they are flat.

        "flat" concerns the average of the groups, equally weighted. With one group it is the only
        row. `GMANOVA` uses Wilks' statistic.

        Parameters
        ----------
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-value under the null hypothesis, as `anova` does.

        Returns
        -------
        DataFrame
            ``F df_num df_denom pvalue``.

        Examples
        --------
        >>> res.profile_tests()["F"].round(1).to_dict()
        {'equal': 8.0, 'parallel': 2.5, 'flat': 48.6}
        """
        return on_xi.profile_tests(self._fit, Simulation.of(reps, seed, n_jobs))

    @checked_keywords
    def anova(
        self, at: At = None, *, reps: int | None = None, seed: Seed = None, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Give Type III tests of each term, which do not depend on the coding of the factors.

        Parameters
        ----------
        at : dict, optional
            Values at which to compare the factors. Numbers are otherwise at their means, so the
            origin of time does not matter; ``at={"age": 0}`` is SAS's convention.
        reps : int, optional
            Find the p-values by parametric bootstrap, from this many data sets simulated under the
            null hypothesis. Refits that fail are left out, and counted in a column ``n_failed``.
        seed : int or Generator, optional
            Gives the same p-values for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core.

        Returns
        -------
        DataFrame
            ``F df_num df_denom pvalue``.

        Examples
        --------
        >>> res.anova()["F"].round(2).to_dict()
        {'sex': 13.47, 'age': 48.63, 'sex:age': 2.53}
        """
        return pvalues.anova(self._fit, at, Simulation.of(reps, seed, n_jobs))
