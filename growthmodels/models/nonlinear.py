"""Nonlinear growth curves (Prabhala 1995, chapter 4)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import SpecificationWarning

from growthmodels.comparison.structure_tests import compare_structures
from growthmodels.cov_struct import CovStruct
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.frames import FrameLike, Values
from growthmodels.data.matrices import request_from_arrays
from growthmodels.errors import (
    InputError,
    checked_keywords,
    listing,
    require_choice,
    require_count,
    warn,
)
from growthmodels.estimation.curve import fit_curve
from growthmodels.estimation.linear import with_ddf
from growthmodels.estimation.record import Fit
from growthmodels.inference.misspecification import correlation_warning
from growthmodels.models.likelihood_results import announced
from growthmodels.models.model import Model, model_of
from growthmodels.models.nonlinear_results import NonlinearGrowthCurveResults
from growthmodels.models.options import Aliased, CurveLike, Error, Integration, Missing, ReStruct
from growthmodels.nonlinear.approximation import Approximation, as_approximation
from growthmodels.nonlinear.fitting import fit_mixed_curve
from growthmodels.resampling.bootstrap_t import as_simulation, with_replicates
from growthmodels.specification.arguments import Names, Seed, callers_names, formula_request
from growthmodels.specification.building import build_model
from growthmodels.specification.curve_options import (
    CONSTANT,
    as_nonlinear,
    between_formulas,
    column_plans,
    curve_argument,
    curve_choices,
    require_cluster_effects,
    start_vector,
)
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN, SD_FORMULA, WITHIN, parameter_of


class NonlinearGrowthCurve(Model):
    """A nonlinear curve with random effects or any covariance, fitted with no starting values.

    Most users start from `from_formula`. The constructor takes long arrays.

    Parameters
    ----------
    endog : array_like
        The response, a value per row.
    exog : array_like
        The time of each row.
    subject, weights : array_like, optional
        A value per row; see `from_formula`.
    exog_between : array_like, optional
        The columns on which every free parameter depends. By default, a constant.
    curve, random, lognormal, re_struct, cov_struct, fixed, error, missing, aliased
        See `from_formula`.

    Examples
    --------
    >>> model = gm.NonlinearGrowthCurve(hake["length"], hake["age"], curve="von_bertalanffy")
    >>> model.fit().params.round(2).to_dict()
    {'Linf': 59.29, 'K': 0.32, 't0': 0.01}
    """

    @checked_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values,
        subject: Values | None = None,
        *,
        curve: CurveLike = "von_bertalanffy",
        exog_between: Values | None = None,
        random: str | Sequence[str | Sequence[str]] | None = None,
        lognormal: str | Sequence[str] | None = None,
        re_struct: ReStruct = "unstructured",
        cov_struct: CovStruct | str | None = None,
        weights: Values | None = None,
        fixed: Mapping[str, float] | None = None,
        error: Error = "additive",
        missing: Missing = "drop",
        aliased: Aliased = "raise",
    ) -> None:
        mean = as_nonlinear(curve, fixed, error, random, lognormal)
        if mean.curve.columns:
            raise InputError(
                f"The curve {mean.curve.name} reads {listing(mean.curve.columns)} from a frame. "
                "Use NonlinearGrowthCurve.from_formula."
            )
        request = request_from_arrays(
            endog, exog_between, subject=subject, time=exog, weights=weights
        )
        between = "1" if exog_between is None else "exog_between"
        plans = dict.fromkeys(between_formulas(mean, between), request.plans[WITHIN])
        plans |= {
            f"{BETWEEN}:{name}": CONSTANT
            for name in mean.curve.common_parameters
            if name not in mean.fixed
        }
        plans[WITHIN] = Plan.of_column("time")
        varying = () if exog_between is None else mean.curve.parameters
        choices = curve_choices(mean, varying, cov_struct, re_struct, aliased)
        self._attach(build_model(replace(request, plans=plans, missing=missing), choices))

    @classmethod
    @checked_keywords
    def from_formula(
        cls,
        formula: str,
        data: FrameLike,
        *,
        curve: CurveLike = "von_bertalanffy",
        between: str | Mapping[str, str] = "1",
        subject: Names = None,
        time: Hashable = None,
        random: str | Sequence[str | Sequence[str]] | None = None,
        lognormal: str | Sequence[str] | None = None,
        re_struct: ReStruct = "unstructured",
        cluster: Names = None,
        cluster_random: str | Sequence[str | Sequence[str]] | None = None,
        cluster_struct: ReStruct = "unstructured",
        cov_struct: CovStruct | str | None = None,
        sd_formula: str | None = None,
        weights: Hashable = None,
        fixed: Mapping[str, float] | None = None,
        error: Error = "additive",
        subset: Values | None = None,
        missing: Missing = "drop",
        aliased: Aliased = "raise",
        eval_env: int | EvalEnvironment = 0,
    ) -> NonlinearGrowthCurve:
        """Build a model from a frame with a row per measurement.

        Parameters
        ----------
        formula : str
            The response and the curve's argument, as in ``"length ~ age"``.
        data : DataFrame
            A pandas or polars frame. It is not changed.
        curve : str, SITAR or callable
            One of "von_bertalanffy", "logistic", "gompertz", "richards", "logistic4",
            "preece_baines" and "jenss_bayley"; ``gm.SITAR(df)``; or a function
            ``f(t, a, b, ...)``, which gets an array for each argument. Keyword-only arguments
            with no default, as in ``f(t, a, k, *, dose)``, are columns of `data`.
        between : str or dict
            What the curve's parameters depend on: one formula for all, or one by parameter. A
            parameter left out is shared. A column may change within a subject; each row then has
            the parameters of its own values.
        subject : str or list of str, optional
            The column or columns that say whose each row is. Without it the rows are independent.
        time : str, optional
            The times for the covariance. By default, the column on the right of `formula`.
        random : list of str, optional
            The parameters in which subjects differ: each is its `between` value plus a normal
            effect. A list of lists gives independent blocks of effects.
        lognormal : list of str, optional
            Those of `random` and `cluster_random` that are instead their `between` value times the
            exponential of their effects, and so keep their sign.
        re_struct : {"unstructured", "diagonal", "identity", "exchangeable"} or list
            The covariance of the effects, or that of each block.
        cluster : str or list of str, optional
            The column that groups the subjects, such as a brood. It needs `cluster_random`.
        cluster_random : list of str, optional
            The parameters in which clusters differ, written as `random` is. A subject has its
            cluster's effects, and its own as well.
        cluster_struct : str or list of str
            The same as `re_struct`, for the effects of clusters.
        cov_struct : CovStruct or str, optional
            By default ``Independence()``.
        sd_formula : str, optional
            The columns in which the error's log standard deviation is linear.
        weights : str, optional
            A column that divides each row's variance: n, for a mean of n animals.
        fixed : dict, optional
            Parameters of the curve to hold, as in ``{"t0": 0}``.
        error : {"additive", "multiplicative"}
            Multiplicative errors are normal after taking logs of both sides. The likelihood
            includes the Jacobian, so the two can be compared.
        subset, missing, aliased, eval_env
            See `GrowthCurve.from_formula`.

        Returns
        -------
        NonlinearGrowthCurve

        Examples
        --------
        >>> gm.NonlinearGrowthCurve.from_formula(
        ...     "length ~ age", hake, between={"Linf": "0 + sex"}, fixed={"t0": 0}
        ... ).exog_names
        ['Linf:sex[female]', 'Linf:sex[male]', 'K']
        """
        mean = as_nonlinear(curve, fixed, error, random, lognormal, cluster_random)
        require_cluster_effects(mean, subject, cluster)
        roles = {"subject": subject, "time": time, "weights": weights, "cluster": cluster}
        others = between_formulas(mean, between) | {SD_FORMULA: sd_formula}
        names = callers_names(eval_env)
        request = formula_request(
            formula, others, data, names, **roles, subset=subset, missing=missing
        )
        request.plans[WITHIN] = curve_argument(request.plans[WITHIN])
        request.plans.update(column_plans(mean.curve, request.frame))
        varying = [parameter_of(key) for key, plan in request.plans.items() if plan.expressions]
        choices = curve_choices(mean, varying, cov_struct, re_struct, aliased, cluster_struct)
        return model_of(cls, build_model(request, choices))

    @checked_keywords
    def fit(
        self,
        start_params: LabelledValues | None = None,
        *,
        method: Integration | None = None,
        points: int | None = None,
        reml: bool = False,
        ddf: Literal["satterthwaite", "residual", "asymptotic", "bootstrap"] | None = None,
        maxiter: int = 200,
        reps: int | None = None,
        seed: Seed = 0,
        n_jobs: int | None = 1,
    ) -> NonlinearGrowthCurveResults:
        """Estimate the curve and the covariance together.

        Parameters
        ----------
        start_params : list or dict, optional
            A value for each parameter of the curve, or for each coefficient. A function of your
            own needs them; the built-in curves do not.
        method : {"laplace", "quadrature", "lindstrom-bates"}, optional
            How to integrate over the random effects, if there are any. Adaptive quadrature is as
            exact as its `points` allow, but takes no clusters. Lindstrom and Bates's method is
            that of R's nlme. It is the default with clusters, and otherwise Laplace's is.
        points : int, optional
            The points of quadrature for each effect, by default 7. There may be at most 101, and
            at most 10,000 nodes in all, which is `points` to the power of the number of effects.
        reml : bool
            Use the restricted likelihood of the linearised model. It needs "lindstrom-bates".
        ddf : str, optional
            By default "satterthwaite" with random effects, and "residual" without. "asymptotic"
            gives normal tests, and intervals that take the covariance as known. With few subjects
            use "bootstrap", which calibrates the tests and intervals by simulation.
        maxiter : int
            The most iterations from each starting point.
        reps : int, optional
            The number of replicates for ``ddf="bootstrap"``, by default 999.
        seed : int or Generator, optional
            Gives the same replicates for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        NonlinearGrowthCurveResults
            Parameters that the data do not determine are named in a ConvergenceWarning. With
            neither `random` nor `cov_struct`, correlated residuals draw a SpecificationWarning.

        Examples
        --------
        >>> curve.model.fit().params["Linf:sex[female]"].round(2).item()
        61.23
        """
        require_count("maxiter", maxiter, 0)
        approximation = as_approximation(self._model_data.spec.nonlinear, method, points, reml)
        usual = "residual" if approximation is None else "satterthwaite"
        require_choice("ddf", usual if ddf is None else ddf, (usual, "asymptotic", "bootstrap"))
        simulation = as_simulation(ddf, reps, seed, n_jobs)
        fit = _fitted(self._model_data, start_params, approximation, reml, maxiter)
        fit = announced(with_ddf(fit, ddf) if ddf == "asymptotic" else fit)
        if not fit.spec.choices.has_structure and (doubt := correlation_warning(fit)):
            warn(doubt, SpecificationWarning)
        return NonlinearGrowthCurveResults(self, with_replicates(fit, simulation))

    @checked_keywords
    def compare_structures(
        self,
        structures: Iterable[CovStruct | str] | Mapping[Any, CovStruct | str],
        start_params: LabelledValues | None = None,
        *,
        method: Integration | None = None,
        points: int | None = None,
        reml: bool = False,
    ) -> pd.DataFrame:
        """Rank several structures for this curve, as `GrowthCurve.compare_structures` does.

        The other arguments are those of `fit`.

        Examples
        --------
        >>> model = gm.NonlinearGrowthCurve.from_formula(
        ...     "weight ~ day", mice, curve="gompertz", subject="mouse"
        ... )
        >>> list(model.compare_structures(["ind", "markov"]).index)
        ['markov', 'ind']
        """
        approximation = as_approximation(self._model_data.spec.nonlinear, method, points, reml)
        return compare_structures(
            self._model_data, structures, lambda p: _fitted(p, start_params, approximation, reml)
        )


def _fitted(
    model_data: ModelData,
    start_params: LabelledValues | None,
    approximation: Approximation | None,
    reml: bool,
    maxiter: int = 200,
) -> Fit:
    spec = model_data.spec
    start = start_vector(
        spec.curve_design, model_data.rows.X[:, 1:], list(spec.names), start_params
    )
    if approximation is None:
        return fit_curve(model_data, [start], maxiter)
    return fit_mixed_curve(model_data, [start], approximation, bool(reml), maxiter)
