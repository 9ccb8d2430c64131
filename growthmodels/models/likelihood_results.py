"""The results of the three model classes: estimates, tests and comparisons."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal, NoReturn, overload

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from growthmodels.arrays import Array
from growthmodels.comparison import likelihood_ratio as comparison
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import Values
from growthmodels.errors import InputError, checked_keywords, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference import hypotheses, pairwise, parameters
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import Reference, joint_tests, t_reference
from growthmodels.inference.theta import theta_cov, theta_table
from growthmodels.models.model import Model
from growthmodels.models.results import Results
from growthmodels.models.saving import refuse_mixture
from growthmodels.prediction import residuals
from growthmodels.prediction.intervals import Prediction
from growthmodels.report.summary import Summary, summarize
from growthmodels.resampling.bootstrap import Bootstrap, bootstrap
from growthmodels.resampling.null import Simulation
from growthmodels.specification.arguments import Seed
from growthmodels.specification.model_data import error_variance
from growthmodels.variance.marginal_cov import marginal_cov

if TYPE_CHECKING:
    # As in model.py, this stands in for a base that has no types.
    class LikelihoodModelResults:
        """What the results take from statsmodels."""

        normalized_cov_params: Array
        scale: float
        use_t: bool

        def __init__(self, model: Model, params: pd.Series, cov: Array, scale: float) -> None: ...
        def initialize(self, model: Model, params: pd.Series, **kwargs: object) -> None: ...

else:
    from statsmodels.base.model import LikelihoodModelResults


class LikelihoodResults(Results[Fit, Prediction], LikelihoodModelResults):
    """Estimates from a likelihood, or in closed form.

    Attributes
    ----------
    params : Series
        The coefficients of the mean.
    scale : float
        The variance of the error at a weight of one, without the random effects, and after any
        transform. If times or groups have their own variances, it is the plain average of those.
    normalized_cov_params : ndarray
        ``cov_params()`` divided by `scale`.
    use_t : bool
        Whether the coefficients have t tests. Set it to False for normal tests and intervals.
    converged : bool
        Whether the search ended at a maximum at which the covariance is identified.
    boundary : list of str
        The names in `theta` that lie on the edge of their range.
    method, ddf, cov_type : str
        How the estimates, the degrees of freedom and the standard errors were found.
    """

    def __init__(self, model: Model, fit: Fit) -> None:
        Results.__init__(self, model, fit)
        with np.errstate(all="ignore"):
            scale = error_variance(fit.solution, fit.solution.theta)
            root = fit.wald.root / np.sqrt(scale)
            params = fit.by_coefficient(fit.wald.params)
            LikelihoodModelResults.__init__(self, model, params, root @ root.T, scale)
        self.use_t, self.ddf, self.cov_type = fit.ddf != "asymptotic", fit.ddf, fit.cov_type
        self.converged, self.boundary = fit.converged, list(fit.solution.boundary)

    def initialize(self, model: Model, params: pd.Series, **kwargs: object) -> None:
        """Serve statsmodels' constructor, and refuse to change finished results."""
        if "params" in vars(self):
            raise InputError(
                "Results cannot take another model or other coefficients. Fit again, or use "
                "model.predict(params) and model.loglike(params)."
            )
        LikelihoodModelResults.initialize(self, model, params, **kwargs)

    @property
    def _results(self) -> LikelihoodResults:
        """What statsmodels' MICE expects inside a wrapper. These results have no wrapper."""
        return self

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the Jacobian of any transform."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the parameters of the mean and of the covariance."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the same count and the log of `nobs`."""
        return self._fit.bic

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._fit.by_coefficient(self._fit.wald.se(np.eye(len(self.params))))

    @property
    def df_denom(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t test; NaN after the bootstrap."""
        df = self._fit.df if self._fit.replicates is None else self._fit.df * np.nan
        return self._fit.by_coefficient(df if self.use_t else np.full(len(df), np.inf))

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self._fit.by_coefficient((self.params / self.bse).to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        fit = self._fit
        reference = t_reference(
            Evidence.of(fit), np.eye(len(self.params)), fit.spec.names, self.use_t
        )
        return fit.by_coefficient(reference.pvalues(self.tvalues.to_numpy()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals of level 1 - `alpha` for the coefficients, in the columns 0 and 1.

        Examples
        --------
        >>> res.conf_int().loc["sex[male]:age"].round(2).tolist()
        [0.54, 1.0]
        """
        table = parameters.coefficient_table(self._fit, alpha, self.use_t, with_smooths=True)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    @overload
    def cov_params(
        self, *, column: str | int, scale: float | None = ..., joint: bool = ...
    ) -> float: ...
    @overload
    def cov_params(
        self,
        r_matrix: None = ...,
        column: Values | None = ...,
        scale: float | None = ...,
        *,
        joint: bool = ...,
    ) -> pd.DataFrame: ...
    @overload
    def cov_params(
        self,
        r_matrix: LabelledValues,
        column: None = ...,
        scale: float | None = ...,
        *,
        other: LabelledValues | None = ...,
        joint: bool = ...,
    ) -> Array: ...
    @checked_keywords
    def cov_params(
        self,
        r_matrix: LabelledValues | None = None,
        column: Values | None = None,
        scale: float | None = None,
        *,
        other: LabelledValues | None = None,
        joint: bool = False,
    ) -> pd.DataFrame | Array | float:
        """Give the covariance of the coefficients.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Give ``r_matrix @ cov @ other.T`` instead, as an array; `other` defaults to `r_matrix`.
        column : names or positions, optional
            Give the covariance of these coefficients only.
        scale : float, optional
            A factor for the result.
        joint : bool
            Allow for an estimated Box-Cox exponent, by inverting the observed information of all
            the parameters. Otherwise the exponent is taken as known.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> res.cov_params().shape, res.cov_params(r_matrix=[0, 1, 0, -1]).round(4)
        ((4, 4), array([[0.0323]]))
        """
        cov = parameters.coefficient_cov(self._fit, r_matrix, column, other, joint)
        return cov if scale is None else scale * cov

    def t_test(
        self, r_matrix: LabelledValues, cov_p: Values | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each row of a linear hypothesis, with its own degrees of freedom.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"a = b"``, a matrix R for ``R @ params = 0``, or the pair ``(R, q)``.
            A Series or a frame is matched to `params` by its labels, and a weight that it lacks is
            zero. A dict gives values, as in statsmodels: ``{"a": 1}`` tests ``a = 1``.
        cov_p : array_like, optional
            Another covariance of the coefficients, used with the residual degrees of freedom.
            Its test is neither checked for few subjects nor calibrated by the bootstrap.
        use_t : bool, optional
            False gives normal tests.

        Returns
        -------
        ContrastResults
            As in statsmodels.

        Examples
        --------
        >>> test = res.t_test("sex[male]:age = sex[female]:age")
        >>> test.effect.round(3), round(float(test.pvalue), 3)
        (array([0.286]), 0.115)
        """
        R, q = hypotheses.read_constraints(r_matrix, list(self._fit.names))
        if use_t and cov_p is None and self.ddf == "asymptotic":
            warn("use_t=True changes nothing: the tests of a fit with ddf='asymptotic' are normal.")
        use_t = self.use_t if use_t is None else use_t
        if cov_p is None:
            reference = t_reference(Evidence.of(self._fit), R, use_t=use_t)
            return hypotheses.t_results(self._fit.wald, R, q, reference)
        wald = parameters.wald_with(self._fit, cov_p, use_t)
        return hypotheses.t_results(wald, R, q, Reference(wald.rule.single(R)))

    def f_test(self, r_matrix: LabelledValues, cov_p: Values | None = None) -> ContrastResults:
        """Test all rows of a linear hypothesis at once, by F. The arguments are those of `t_test`.

        Examples
        --------
        >>> round(res.f_test("sex[male]:age = 0, sex[female]:age = 0").fvalue, 2)
        28.61
        """
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test(
        self,
        r_matrix: LabelledValues,
        cov_p: Values | None = None,
        *,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test as `f_test` does, or by chi-square if `use_f` is false or the fit is asymptotic.

        The statistic is always a scalar, so statsmodels' ``scalar=False`` draws a warning.

        Examples
        --------
        >>> round(res.wald_test("sex[male]:age = 0, sex[female]:age = 0", use_f=False).statistic, 2)
        57.23
        """
        R, q = hypotheses.read_constraints(r_matrix, list(self._fit.names))
        if not scalar:
            warn("scalar=False changes nothing: the statistic is always a scalar. Leave it out.")
        use_f = self.use_t if use_f is None else use_f
        if cov_p is None:
            (test,) = joint_tests(Evidence.of(self._fit), [(R, q)], chi_square=not use_f)
        else:
            test = parameters.wald_with(self._fit, cov_p, self.use_t and use_f).test(R, q)
        return hypotheses.joint_results(test, use_f)

    def wald_test_terms(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse statsmodels' tests by term, which depend on the coding of the factors."""
        raise InputError(
            "Use anova() and marginal_means(), or kimura_tests() for a nonlinear curve."
        )

    @checked_keywords
    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, with the fit's degrees of freedom.

        As in statsmodels, only the factor's own coefficients are compared. If it interacts with
        other terms, the differences are those where these terms are zero, such as at age 0.
        ``marginal_means(...).contrasts()`` averages over them instead.

        Parameters
        ----------
        term_name : str
            A factor as it is written in `formula` or `between`. For a nonlinear curve the
            parameter comes first, as in ``"Linf:sex"``.
        method : str or list of str
            Adjustments that statsmodels' ``multipletests`` knows. The default is Holm-Sidak.
        alpha : float
            The error rate for the ``reject`` columns. The intervals are 95% and not adjusted.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        MultiCompResult
            As in statsmodels, with ``result_frame`` and ``contrasts``.

        Examples
        --------
        >>> res.t_test_pairwise("sex").result_frame["coef"].round(2).to_dict()
        {'male-female': -0.73}
        """
        return pairwise.t_test_pairwise(
            self._fit, self.use_t, term_name, method, alpha, factor_labels
        )

    @checked_keywords
    def compare_lr_test(
        self,
        restricted: LikelihoodResults,
        *,
        reps: int | None = None,
        seed: Seed = None,
        n_jobs: int | None = 1,
    ) -> tuple[float, float, int]:
        """Test a special case of this model by the likelihood ratio.

        Fits to different rows, and REML fits with different means, are refused. A null hypothesis
        on the boundary, such as a variance of zero, draws a warning. So does a restricted model
        whose mean, covariance or transform the full model cannot give; that check needs the data.

        Parameters
        ----------
        restricted : results
            The fit of the smaller model.
        reps : int, optional
            Find the p-value by parametric bootstrap, from this many data sets simulated from the
            smaller model. Refits that fail are left out, and counted in a warning.
        seed : int or Generator, optional
            Gives the same p-value for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core.

        Returns
        -------
        statistic, pvalue, df

        Examples
        --------
        >>> statistic, pvalue, df = gmanova.compare_lr_test(res)  # warns: few subjects
        >>> round(statistic, 2), df
        (21.2, 8)
        """
        null, simulation = record_of(restricted, "restricted"), Simulation.of(reps, seed, n_jobs)
        test = comparison.likelihood_ratio(self._fit, null, simulation=simulation)
        return test.statistic, test.pvalue, test.df

    @property
    def theta(self) -> pd.Series:
        """The covariance parameters on their natural scale, then any estimated Box-Cox exponent."""
        return pd.Series(self._fit.solution.theta, self._fit.theta_names)

    def theta_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give `theta` with standard errors and intervals, from the observed information.

        Intervals of level 1 - `alpha` are symmetric on a scale that keeps them in range: the log
        of a standard deviation, Fisher's z of a correlation. A parameter on its boundary has none.

        Examples
        --------
        >>> res.theta_table().round(2)  # warns: ML with few subjects
               estimate    se  lower  upper
        sigma      2.21  0.19   1.86   2.63
        rho        0.61  0.08   0.43   0.74
        """
        return theta_table(self._fit, alpha)

    @property
    def cov_theta(self) -> pd.DataFrame:
        """The covariance of `theta`; NaN for a parameter that has no standard error.

        Examples
        --------
        >>> res.cov_theta.round(3)
               sigma    rho
        sigma  0.038  0.010
        rho    0.010  0.006
        """
        return theta_cov(self._fit)

    def marginal_cov(self, subject: Hashable = None) -> pd.DataFrame:
        """Give the fitted covariance of a subject's rows, with random effects and weights.

        Parameters
        ----------
        subject : label, optional
            By default, a subject seen on every occasion with weights of one.

        Returns
        -------
        DataFrame
            Labelled by time.

        Examples
        --------
        >>> res.marginal_cov().loc[8].round(2).tolist()
        [4.89, 2.97, 1.8, 1.09]
        """
        return marginal_cov(self._fit, subject)

    @property
    def resid_normalized(self) -> pd.Series:
        """The residuals whitened in order of time: standard normal if the model is right."""
        return residuals.normalized_residuals(self._fit)

    def one_step_ahead(self, random_effects: Literal["all", "earlier"] = "all") -> pd.Series:
        """Predict each row of the fit from the subject's earlier rows, on the response's scale.

        Parameters
        ----------
        random_effects : {"all", "earlier"}
            Which rows estimate the subject's random effects, if the model has any. "all" follows
            Chi and Reinsel's Figure 2; "earlier" gives true forecasts.

        Returns
        -------
        Series

        Examples
        --------
        >>> res.one_step_ahead().head(4).round(1).tolist()
        [21.2, 22.0, 21.8, 23.1]
        """
        return residuals.one_step_ahead(self._fit, random_effects)

    @checked_keywords
    def simulate(self, nsim: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw new responses for the rows of the fit, with new random effects.

        Parameters
        ----------
        nsim : int
            The number of replicates.
        seed : int or Generator, optional

        Returns
        -------
        DataFrame
            A column per replicate. A draw outside the range of a Box-Cox transform is NaN.

        Examples
        --------
        >>> res.simulate(3, seed=1).shape
        (108, 3)
        """
        return residuals.simulate(self._fit, nsim, seed)

    @checked_keywords
    def bootstrap(
        self,
        reps: int,
        kind: Literal["subject", "parametric"] = "subject",
        seed: Seed = None,
        n_jobs: int | None = 1,
    ) -> Bootstrap:
        """Refit on resampled subjects, or on responses simulated from this fit.

        Parameters
        ----------
        reps : int
            The number of replicates.
        kind : {"subject", "parametric"}
        seed : int or Generator, optional
            Gives the same replicates for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        Bootstrap
            With ``params``, ``theta``, ``conf_int()`` and ``failures``.

        Examples
        --------
        >>> res.bootstrap(10, kind="parametric", seed=1).theta.shape
        (10, 2)
        """
        return bootstrap(self._fit, reps, kind, seed, n_jobs)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the fit, with intervals of level 1 - `alpha`.

        Returns
        -------
        Summary
            Shows itself in a notebook; also has ``as_text``, ``as_html`` and ``as_latex``.

        Examples
        --------
        >>> "27 used, 0 dropped" in res.summary().as_text()
        True
        """
        return summarize(self._fit, alpha, self.use_t)


def record_of(results: object, name: object) -> Fit:
    """Give the record behind results that the user passed as an argument."""
    refuse_mixture(results, name)
    if not isinstance(results, LikelihoodResults):
        raise InputError(f"{name!r} is a {type(results).__name__}. Pass the results of fit().")
    return results._fit


def announced(fit: Fit) -> Fit:
    """Issue the fit's alerts as ConvergenceWarnings, and return the fit."""
    for alert in fit.alerts:
        warn(alert, ConvergenceWarning)
    for remark in fit.cramped:
        warn(remark, SpecificationWarning)
    return fit
