"""What the results of `GrowthCurve` and `GMANOVA` share: tests and means of Y = A xi B."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.hypotheses import (
    ChiSquareTest,
    MultivariateTest,
    f_table,
    read_xi_hypothesis,
)
from growthmodels.analysis.marginal_means import MarginalMeans
from growthmodels.analysis.profile_contrasts import profile_hypotheses
from growthmodels.analysis.type_three import anova
from growthmodels.arrays import Array
from growthmodels.errors import InputError, checked_keywords, listing
from growthmodels.fitted.specification import BETWEEN, WITHIN, Specification
from growthmodels.inference.adjustment import Adjustment
from growthmodels.inference.wald import Constant
from growthmodels.models.likelihood_results import LikelihoodResults


def as_xi(spec: Specification, params: pd.Series) -> pd.DataFrame:
    """Arrange coefficients with a row per between-subject column."""
    rows, columns = (spec.kept_names(key) for key in (BETWEEN, WITHIN))
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[_filled(spec)] = params
    return pd.DataFrame(cells, rows, columns)


def _filled(spec: Specification) -> Array:
    """Mark the cells of xi that have a coefficient."""
    rows, columns = spec.kept(BETWEEN), spec.kept(WITHIN)
    kept = np.outer(rows, columns) if spec.aliasing is None else spec.aliasing.kept
    return kept.reshape(len(rows), len(columns))[rows][:, columns]


def on_coefficients(spec: Specification, L: Array, M: Array) -> Array:
    """Write L xi M as contrasts of the coefficients, refusing one that needs a dropped cell."""
    rows, filled = np.kron(L, M.T), _filled(spec).ravel()
    if spec.aliasing is None or filled.all():
        return rows
    whole = np.zeros((len(rows), len(spec.aliasing.kept)))
    whole[:, np.outer(spec.kept(BETWEEN), spec.kept(WITHIN)).ravel()] = rows
    if not spec.aliasing.is_estimable(whole).all():
        raise InputError(
            f"This hypothesis cannot be estimated without {listing(spec.aliasing.dropped)}, which "
            "were dropped. anova() tests the part that can."
        )
    return rows[:, filled]


class LinearResults(LikelihoodResults):
    """The results of a linear mean."""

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
        return as_xi(self.model._spec, self.params)

    @checked_keywords
    def test_xi(self, L: Any = None, M: Any = None, C: Any = 0) -> ChiSquareTest:
        """Test ``L @ xi @ M = C`` by Wald's chi-square (Prabhala 1995, equation 2.12).

        Parameters
        ----------
        L : array_like, optional
            Contrasts of the groups, one per row. By default, the identity.
        M : array_like, optional
            Contrasts of the curve's coefficients, one per column. By default, the identity.
        C : float or array_like

        Returns
        -------
        ChiSquareTest
            For small samples, ``f_test(np.kron(L, M.T))`` uses the fit's degrees of freedom.

        Examples
        --------
        >>> round(res.test_xi(L=[[1, -1]]).pvalue, 4)
        0.0003
        """
        L, M, C = read_xi_hypothesis(L, M, C, self.xi.shape)
        test = replace(self._fit.wald, rule=Constant(np.inf)).test(
            on_coefficients(self.model._spec, L, M), C.ravel()
        )
        return ChiSquareTest._of(test.chi2, test.df_num)

    def _adjustment(self) -> Adjustment:
        raise NotImplementedError

    @checked_keywords
    def mv_test(self, L: Any = None, M: Any = None, C: Any = 0) -> MultivariateTest:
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
        return MultivariateTest(
            self._adjustment().test(*read_xi_hypothesis(L, M, C, self.xi.shape))
        )

    def profile_tests(self) -> pd.DataFrame:
        """Test whether the groups' curves are equal or parallel, and whether they are flat.

        "flat" concerns the average of the groups, equally weighted. With one group it is the only
        row. `GMANOVA` uses Wilks' statistic.

        Returns
        -------
        DataFrame
            ``F df_num df_denom pvalue``.

        Examples
        --------
        >>> res.profile_tests()["F"].round(1).to_dict()
        {'equal': 8.0, 'parallel': 2.5, 'flat': 48.6}
        """
        hypotheses = profile_hypotheses(self.model)
        return f_table(
            self._fit.wald,
            {name: on_coefficients(self.model._spec, L, M) for name, (L, M) in hypotheses.items()},
        )

    @checked_keywords
    def anova(self, at: Mapping[Hashable, Any] | None = None) -> pd.DataFrame:
        """Give Type III tests of each term, which do not depend on the coding of the factors.

        Parameters
        ----------
        at : dict, optional
            Values at which to compare the factors. Numbers are otherwise at their means, so the
            origin of time does not matter; ``at={"age": 0}`` is SAS's convention.

        Returns
        -------
        DataFrame
            ``F df_num df_denom pvalue``.

        Examples
        --------
        >>> res.anova()["F"].round(2).to_dict()
        {'sex': 13.47, 'age': 48.63, 'sex:age': 2.53}
        """
        return anova(self.model._spec, self._fit.wald, at)

    @checked_keywords
    def marginal_means(
        self, by: Any, at: Mapping[Hashable, Any] | None = None, alpha: float = 0.05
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
        return MarginalMeans(self.model._spec, self._fit.wald, by, at, alpha)
