"""The results of the three model classes: estimates, tests and comparisons."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.analysis import comparison, hypotheses, pairwise
from growthmodels.analysis.marginal_cov import marginal_cov
from growthmodels.arrays import Array
from growthmodels.data.matrices import as_matrix
from growthmodels.display.summary import Summary
from growthmodels.errors import (
    InputError,
    checked_keywords,
    require_alpha,
    require_choice,
    require_count,
    warn,
)
from growthmodels.fitted.conventions import error_variance
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import unsorted
from growthmodels.inference.intervals import bounded_intervals, directional_slopes
from growthmodels.inference.lengths import lengths
from growthmodels.inference.wald import Constant, Wald, t_pvalue, t_quantile
from growthmodels.likelihood.conditional.forecast import one_step_errors, simulated, whitened
from growthmodels.models.model import Model
from growthmodels.models.results import Results
from growthmodels.prediction.intervals import Prediction
from growthmodels.prediction.query import Query, on_callers_rows
from growthmodels.report import summary as summaries
from growthmodels.resampling.bootstrap import Bootstrap, bootstrap
from growthmodels.resampling.cross_validation import Forecaster, RefitForecaster
from growthmodels.resampling.refits import Refit, as_generator


class LikelihoodResults(Results, LikelihoodModelResults):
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

    def __init__(self, model: Model, fit: Fit, fingerprint: dict[str, Any] | None = None) -> None:
        self._adopt(model, fit.solution)
        self._fit = fit
        if fingerprint:
            self._fingerprint = fingerprint
        with np.errstate(all="ignore"):
            scale = error_variance(fit.solution, fit.solution.theta)
            root = fit.wald.root / np.sqrt(scale)
            LikelihoodModelResults.__init__(
                self, model, self._by_coefficient(fit.wald.params), root @ root.T, scale
            )
        self.use_t = fit.ddf != "asymptotic"
        self.method, self.ddf, self.cov_type = fit.method, fit.ddf, fit.cov_type
        self.converged, self.boundary = not fit.solution.problem, list(fit.solution.boundary)

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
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

    def _parts(self) -> dict[str, Any]:
        return {"model": self.model, "fit": self._fit, "fingerprint": self._fingerprint}

    @classmethod
    def _from_parts(cls, **parts: Any) -> Any:
        return cls(**parts)

    def _announced(self) -> Any:
        """Warn of whatever heads the summary."""
        for alert in self._alerts():
            warn(alert, ConvergenceWarning)
        return self

    def _alerts(self) -> list[str]:
        return [] if self.converged else [f"The fit did not converge: {self._solution.problem}."]

    @cached_property
    def _fingerprint(self) -> dict[str, Any]:
        return comparison.fingerprint(self.model, self.method == "REML")

    def remove_data(self) -> None:
        self._fingerprint  # noqa: B018 (found while the rows are here, for comparisons later)
        super().remove_data()

    remove_data.__doc__ = Results.remove_data.__doc__

    @property
    def _refit(self) -> Refit:
        return self.model._estimator(self._solution.mean, self.method == "REML").refit

    def _forecaster(self, use_partial: bool) -> Forecaster:
        return RefitForecaster(self._solution, self._refit)

    def _predict(self, query: Query) -> Prediction:
        return Prediction(query, self._fit)

    @property
    def _n_parameters(self) -> int:
        return len(self._solution.coefficients) + len(self._solution.z) + len(self._solution.lmbda)

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the Jacobian of any transform."""
        return self._solution.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the parameters of the mean and of the covariance."""
        return 2 * (self._n_parameters - self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the same count and the log of `nobs`."""
        return float(self._n_parameters * np.log(self.nobs) - 2 * self.llf)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._by_coefficient(self._fit.wald.se(np.eye(len(self._names))))

    @cached_property
    def _t_df(self) -> Array:
        return self._fit.wald.rule.single(np.eye(len(self._names)))

    @property
    def _df(self) -> Array:
        return self._t_df if self.use_t else np.full(len(self._names), np.inf)

    @property
    def df_denom(self) -> pd.Series:
        """The degrees of freedom of each coefficient's t test."""
        return self._by_coefficient(self._df)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._by_coefficient(t_pvalue(self.tvalues.to_numpy(), self._df))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals of level 1 - `alpha` for the coefficients, in the columns 0 and 1.

        Examples
        --------
        >>> res.conf_int().loc["sex[male]:age"].round(2).tolist()
        [0.54, 1.0]
        """
        require_alpha(alpha)
        reach = self.bse * t_quantile(alpha, self._df)
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def _joint_root(self) -> Array:
        return self._fit.wald.root

    @checked_keywords
    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        *,
        other: Any = None,
        joint: bool = False,
    ) -> Any:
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
        root, factor = (
            self._joint_root() if joint else self._fit.wald.root,
            1.0 if scale is None else scale,
        )
        if r_matrix is not None:
            left, right = (
                hypotheses.read_constraints(as_matrix(m, "r_matrix", "row"), list(self._names))[0]
                for m in (r_matrix, r_matrix if other is None else other)
            )
            return factor * (left @ root) @ (right @ root).T
        cov = pd.DataFrame(factor * root @ root.T, self._names, self._names)
        if column is None:
            return cov
        return (cov.iloc if np.asarray(column).dtype.kind in "iu" else cov.loc)[column, column]

    def _wald(self, cov_p: Any) -> Wald:
        if cov_p is None:
            return self._fit.wald
        spectrum, axes = np.linalg.eigh(as_matrix(cov_p, "cov_p"))
        rule = Constant(self.df_resid if self.use_t else np.inf)
        return replace(self._fit.wald, root=axes * np.sqrt(np.maximum(spectrum, 0)), rule=rule)

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each row of a linear hypothesis, with its own degrees of freedom.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"a = b"``, a matrix R for ``R @ params = 0``, or the pair ``(R, q)``.
        cov_p : array_like, optional
            Another covariance of the coefficients, used with the residual degrees of freedom.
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
        R, q = hypotheses.read_constraints(r_matrix, list(self._names))
        return hypotheses.t_results(self._wald(cov_p), R, q, self.use_t if use_t is None else use_t)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """Test all rows of a linear hypothesis at once, by F. The arguments are those of `t_test`.

        Examples
        --------
        >>> round(res.f_test("sex[male]:age = 0, sex[female]:age = 0").fvalue, 2)
        28.61
        """
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, *, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test as `f_test` does, or by chi-square if `use_f` is false or the fit is asymptotic.

        The statistic is always a scalar; `scalar` is accepted for statsmodels' sake.

        Examples
        --------
        >>> round(res.wald_test("sex[male]:age = 0, sex[female]:age = 0", use_f=False).statistic, 2)
        57.23
        """
        R, q = hypotheses.read_constraints(r_matrix, list(self._names))
        return hypotheses.joint_results(
            self._wald(cov_p), R, q, self.use_t if use_f is None else use_f
        )

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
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
        factor_labels: Any = None,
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
        return pairwise.t_test_pairwise(self, term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: LikelihoodResults) -> tuple[float, float, int]:
        """Test a special case of this model by the likelihood ratio.

        Fits to different rows, and REML fits with different means, are refused. A null hypothesis
        on the boundary, such as a variance of zero, draws a warning. So does a restricted model
        whose mean, covariance or transform the full model cannot give; that check needs the data.

        Parameters
        ----------
        restricted : results
            The fit of the smaller model.

        Returns
        -------
        statistic, pvalue, df

        Examples
        --------
        >>> statistic, pvalue, df = gmanova.compare_lr_test(res)
        >>> round(statistic, 2), df
        (21.2, 8)
        """
        test = comparison.likelihood_ratio(self, restricted)
        return test.statistic, test.pvalue, test.df

    @property
    def theta(self) -> pd.Series:
        """The covariance parameters on their natural scale, then any estimated Box-Cox exponent."""
        return pd.Series(self._solution.theta, self._theta_names)

    def _theta_se(self) -> Array:
        solution, k = self._solution, len(self._solution.z)

        def theta(x: Array) -> Array:
            return replace(solution, z=x[:k], lmbda=x[k:][: len(solution.lmbda)]).theta

        with np.errstate(all="ignore"):
            se = lengths(directional_slopes(theta, solution.x, self._fit.x_root))
        unknown = (
            self._theta_names.isin(self.boundary)
            | (not self.converged)
            | (se == 0)
            | (not self._fit.x_root.size)
        )
        return np.where(unknown, np.nan, se)

    def theta_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give `theta` with standard errors and intervals, from the observed information.

        Intervals of level 1 - `alpha` are symmetric on a scale that keeps them in range: the log
        of a standard deviation, Fisher's z of a correlation. A parameter on its boundary has none.

        Examples
        --------
        >>> res.theta_table().round(2)
               estimate    se  lower  upper
        sigma      2.21  0.19   1.86   2.63
        rho        0.61  0.08   0.43   0.74
        """
        require_alpha(alpha)
        solution, se = self._solution, self._theta_se()
        limits = solution.covariance.limits + [(-np.inf, np.inf)] * len(solution.lmbda)
        columns = np.column_stack(
            [solution.theta, se, bounded_intervals(solution.theta, se, limits, alpha)]
        )
        return pd.DataFrame(columns, self._theta_names, ["estimate", "se", "lower", "upper"])

    def marginal_cov(self, subject: Any = None) -> pd.DataFrame:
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
        return marginal_cov(self.model, self._solution, subject)

    @property
    def resid_normalized(self) -> pd.Series:
        """The residuals whitened in order of time: standard normal if the model is right."""
        rows, solution = self.model._rows, self._solution
        return on_callers_rows(
            self.model._layout, whitened(solution, rows, solution.residuals(rows))
        )

    def one_step_ahead(self, random_effects: str = "all") -> pd.Series:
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
        require_choice("random_effects", random_effects, ("all", "earlier"))
        rows, solution = self.model._rows, self._solution
        position = self.model._layout.sample.positions[self.model._layout.order]
        as_given = (np.diff(position)[np.diff(rows.subject) == 0] > 0).all()
        self.model._spec.design.axis.require_sequence("one_step_ahead", bool(as_given))
        errors = one_step_errors(solution, rows, random_effects == "all")
        predicted = solution.fitted(rows) + solution.residuals(rows) - errors
        return on_callers_rows(self.model._layout, solution.response(predicted, rows.segment))

    @checked_keywords
    def simulate(self, nsim: int = 1, seed: Any = None) -> pd.DataFrame:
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
        require_count("nsim", nsim)
        layout, normal = self.model._layout, as_generator(seed).standard_normal((nsim, self.nobs)).T
        draws = simulated(self._solution, self.model._rows, normal)
        if np.isnan(draws).any():
            warn(
                f"{np.isnan(draws).sum()} simulated value(s) fell outside the range of the "
                "transform, and are NaN."
            )
        return pd.DataFrame(unsorted(draws, layout.order), layout.sample.index)

    @checked_keywords
    def bootstrap(
        self, reps: int, kind: str = "subject", seed: Any = None, n_jobs: int | None = 1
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
        names = self._names, self._theta_names
        return bootstrap(
            self.model._rows, self._solution, self._refit, names, reps, kind, seed, n_jobs
        )

    def _summary_parts(self, alpha: float) -> summaries.Parts:
        raise NotImplementedError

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
        require_alpha(alpha)
        title, facts, tables, notes = self._summary_parts(alpha)
        return Summary(
            title, facts, tables, self._alerts(), [*notes, *self.model._spec.census.notes]
        )
