"""The results of `GMANOVA.fit`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis import simultaneous
from growthmodels.analysis.hypotheses import (
    F_COLUMNS,
    ROY_NOTE,
    MultivariateTest,
    printable,
    read_xi_hypothesis,
)
from growthmodels.analysis.profile_contrasts import profile_hypotheses
from growthmodels.arrays import Array
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, checked_keywords
from growthmodels.fitting.closed_form import ClosedFormRefit
from growthmodels.fitting.covariates import Estimation, error_vectors, space_correlations
from growthmodels.inference.adjustment import Adjustment
from growthmodels.models.linear_results import LinearResults
from growthmodels.report import summary as summaries
from growthmodels.resampling.cross_validation import Forecaster
from growthmodels.resampling.refits import Refit


class GMANOVAResults(LinearResults, tag="GMANOVAResults"):
    """A fitted `GMANOVA`.

    The standard errors are conditional on the covariates, so `tvalues` are exactly t. `theta`,
    `llf` and predictions use the covariance that maximises the likelihood about the fitted curves.

    Examples
    --------
    >>> gmanova.df_denom.tolist()
    [23.0, 23.0, 23.0, 23.0]
    """

    def _adjustment(self) -> Adjustment:
        return self._fit.details["adjustment"]

    @property
    def _refit(self) -> Refit:
        details, axis = self._fit.details, self.model._spec.design.axis
        estimation = Estimation(axis, details["covariates"], details["weight_matrix"])
        return ClosedFormRefit(estimation, self.model.B.to_numpy(), self._adjustment().data.b_basis)

    def _forecaster(self, use_partial: bool) -> Forecaster:
        if use_partial:
            raise InputError(
                "A partial record makes the data incomplete. Use GrowthCurve for use_partial=True."
            )
        return super()._forecaster(use_partial)

    def _theta_se(self) -> Array:
        # The large-sample errors of the entries of a Wishart matrix.
        sd, correlation = np.split(self._solution.theta, [self._solution.covariance.spread.size])
        return np.concatenate([sd / np.sqrt(2), 1 - correlation**2]) / np.sqrt(self.n_subjects)

    def unconditional_cov(self) -> pd.DataFrame:
        """Estimate the variance of the coefficients over repeated samples, covariates included.

        This is Grizzle and Allen's equation 11, by which estimators are compared.

        Examples
        --------
        >>> np.sqrt(np.diag(gmanova.unconditional_cov())).round(2)
        array([1.28, 0.11, 1.06, 0.09])
        """
        root = self._adjustment().unconditional_root()
        return pd.DataFrame(root @ root.T, self._names, self._names)

    @property
    def generalized_variance(self) -> float:
        """The determinant of `unconditional_cov`."""
        return float(np.exp(self._adjustment().log_generalized_variance()))

    def lack_of_fit_test(self) -> MultivariateTest:
        """Test the form of the curve against curves of any shape, in every group.

        Examples
        --------
        >>> test = gmanova.lack_of_fit_test()
        >>> round(test.chi2, 2), test.chi2_df
        (2.69, 4)
        """
        data = self._adjustment().data
        vectors = error_vectors(data, self.model._spec.design.axis, "all")[0]
        if not vectors.size:
            raise InputError(
                "The curve has a coefficient for every occasion, so it cannot lack fit."
            )
        return MultivariateTest(data.test_zero_mean(vectors))

    def covariate_test(self, L: Any = None) -> MultivariateTest:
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
        count = len(self._adjustment().regression)
        L = np.eye(count) if L is None else as_matrix(L, "L", vector="row")
        if not count or L.shape[1] != count or np.linalg.matrix_rank(L) < len(L):
            raise InputError(
                f"This fit has {count} covariate(s), and L needs independent rows with a column "
                "for each. Fit with covariates='all' to test the whole error space."
            )
        return MultivariateTest(self._adjustment().test_covariates(L))

    def covariate_correlations(self) -> pd.DataFrame:
        """Correlate the curve's coefficients with each polynomial degree of the error space.

        Only degrees with sizeable correlations are worth adjusting for.

        Examples
        --------
        >>> gmanova.covariate_correlations().shape
        (2, 2)
        """
        return space_correlations(
            self._adjustment().data, self.model._spec.design.axis, list(self.xi.columns)
        )

    def _wilks(self, hypotheses: Mapping[str, tuple[Array, Array]]) -> pd.DataFrame:
        tests = [self.mv_test(L, M)._roots.wilks() for L, M in hypotheses.values()]
        return pd.DataFrame(tests, list(hypotheses), ["value", *F_COLUMNS, "exact"])

    def profile_tests(self) -> pd.DataFrame:
        return self._wilks(profile_hypotheses(self.model)).drop(columns="value")

    profile_tests.__doc__ = LinearResults.profile_tests.__doc__

    @checked_keywords
    def simultaneous_ci(
        self, L: Any = None, M: Any = None, alpha: float = 0.05, method: str = "roy"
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
        L, M, _ = read_xi_hypothesis(L, M, 0, self.xi.shape)
        return simultaneous.simultaneous_ci(
            self._fit.wald, self._adjustment().df, L, M, alpha, method
        )

    @checked_keywords
    def simultaneous_band(
        self, new: Any, versus: Mapping[Hashable, Any] | None = None, alpha: float = 0.05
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
        spec, df = self.model._spec, self._adjustment().df
        return simultaneous.simultaneous_band(spec, self._fit.wald, df, new, versus, alpha)

    def _summary_parts(self, alpha: float) -> summaries.Parts:
        details, adjustment, facts = self._fit.details, self._adjustment(), self.model._describe()
        method = {"ML": "Khatri's ML", "least squares": "unweighted"}.get(
            self.method, "Rao's covariance adjustment"
        )
        method = method if details["weight_matrix"] is None else "Potthoff and Roy's weights"
        facts |= {"Method": f"{method}, in closed form", "Covariates": details["description"]}
        facts |= summaries.likelihood_facts(self)
        tests = {f"Term {name}": self.mv_test(L) for name, L in details["terms"].items()}
        if adjustment.data.curves.shape[0] > adjustment.data.curves.shape[1]:
            tests = {"Lack of fit": self.lack_of_fit_test(), **tests}
        tables = {name: printable(test.table) for name, test in tests.items()}
        notes = ["Standard errors are conditional on the covariates, so the t tests are exact."]
        if any(len(test._roots.values) > 1 for test in tests.values()):
            notes.append(ROY_NOTE)
        coefficients = summaries.coefficient_table(self, alpha)
        return summaries.Parts("GMANOVA", facts, {"Coefficients": coefficients, **tables}, notes)
