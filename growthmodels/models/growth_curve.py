"""The linear growth curve model, for any pattern of times."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.bayes import summaries as posterior
from growthmodels.bayes.fitting import fit_bayes
from growthmodels.comparison.structure_tests import compare_structures
from growthmodels.cov_struct import CovStruct, Independence
from growthmodels.cov_struct.base import as_structure
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike, Values
from growthmodels.data.matrices import request_from_arrays, request_from_matrices
from growthmodels.data.selection import Request
from growthmodels.data.source import Source
from growthmodels.errors import InputError, checked_keywords, require_choice, require_count, warn
from growthmodels.estimation.kleinbaum import fit_kleinbaum
from growthmodels.estimation.linear import fit_linear, linear_start, require_inference_options
from growthmodels.models.bayes_results import BayesResults
from growthmodels.models.growth_curve_results import GrowthCurveResults
from growthmodels.models.likelihood_results import announced
from growthmodels.models.methods.matrices import MatricesMixin
from growthmodels.models.model import model_of
from growthmodels.models.options import Aliased, BlockStruct, CovType, Ddf, Missing, ReStruct
from growthmodels.resampling.bootstrap_t import as_simulation, with_replicates
from growthmodels.specification.arguments import Names, Seed, callers_names, formula_request
from growthmodels.specification.building import build_model, warn_of_idle_options
from growthmodels.specification.choices import BoxCox, Choices, Linear, as_box_cox
from growthmodels.specification.groupings import bar_request, without_bars
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.random_terms import cluster_terms
from growthmodels.specification.specification import BETWEEN, CLUSTER, RANDOM, SD_FORMULA


class GrowthCurve(MatricesMixin):
    """A linear mean with correlated errors, random effects or both, on any pattern of times.

    Most users start from `from_formula`. The constructor takes long arrays.

    Parameters
    ----------
    endog : array_like
        The response, a value per row.
    exog : array_like
        The columns of the mean. No intercept is added.
    subject, time, weights : array_like
        A value per row; see `from_formula`.
    exog_re : array_like, optional
        The columns of the random effects.
    cov_struct, re_struct, re_rank, boxcox, missing, aliased
        See `from_formula`.

    Examples
    --------
    >>> exog = np.column_stack([np.ones(108), dental["age"]])
    >>> model = gm.GrowthCurve(dental["distance"], exog, dental["child"], dental["age"])
    >>> model.fit().params.round(2).to_dict()
    {'Intercept': 16.53, 'x1': 0.67}
    """

    @checked_keywords
    def __init__(
        self,
        endog: Values,
        exog: Values,
        subject: Values | None = None,
        time: Values | None = None,
        *,
        cov_struct: CovStruct | str | None = None,
        weights: Values | None = None,
        exog_re: Values | None = None,
        re_struct: BlockStruct = "unstructured",
        re_rank: int | None = None,
        boxcox: bool | BoxCox | None = None,
        missing: Missing = "drop",
        aliased: Aliased = "raise",
    ) -> None:
        roles = {"subject": subject, "time": time, "weights": weights}
        request = replace(request_from_arrays(endog, exog, exog_re, **roles), missing=missing)
        self._attach(_built(request, cov_struct, boxcox, aliased, {SUBJECT: re_struct}, re_rank))

    @classmethod
    @checked_keywords
    def from_formula(
        cls,
        formula: str,
        data: FrameLike,
        *,
        subject: Names = None,
        time: Hashable = None,
        between: str = "1",
        cov_struct: CovStruct | str | None = None,
        weights: Hashable = None,
        sd_formula: str | None = None,
        re_formula: str | list[str] | None = None,
        re_struct: ReStruct = "unstructured",
        re_rank: int | None = None,
        cluster: Names = None,
        cluster_formula: str | list[str] = "1",
        cluster_struct: ReStruct = "unstructured",
        boxcox: bool | BoxCox | None = None,
        subset: Values | None = None,
        missing: Missing = "drop",
        aliased: Aliased = "raise",
        eval_env: int | EvalEnvironment = 0,
    ) -> GrowthCurve:
        """Build a model from a frame with a row per measurement.

        Parameters
        ----------
        formula : str
            The response and the terms within a subject, as in ``"distance ~ age"``. The left side
            is arithmetic, so ``"distance - base ~ age"`` models the change. With the
            default `between` it may hold any terms. Formulas are patsy's, and know ``np``,
            ``poly`` and the caller's names. They run code, so they must be trusted. Random effects
            may be written as in lme4, such as ``"distance ~ age + (age | child)"``. The term
            ``smooth(age, k=10, by=sex)`` is a curve whose shape the data choose.
        data : DataFrame
            A pandas or polars frame. It is not changed.
        subject : str or list of str
            The column that says whose each row is, or several that do so together. If `formula` has
            random effects, it is by default their grouping with the most levels. Subjects who were
            seen once need none: pass ``cov_struct="ind"``, and the rows are independent.
        time : str, optional
            The column of times. By default, the one column on the right of `formula`.
        between : str
            Terms that are constant within a subject. Each multiplies every term of `formula`, so
            ``"0 + sex"`` gives each sex its own curve.
        cov_struct : CovStruct or str, optional
            A structure or its alias. By default ``Unstructured()``, or with random effects
            ``Independence()``.
        weights : str, optional
            A column that divides the variance of each row's error.
        sd_formula : str, optional
            Terms in which the error's log standard deviation is linear. ``"np.log(dose)"`` makes it
            a power of the dose, and ``"age"`` makes it grow exponentially.
        re_formula : str or list of str, optional
            The terms whose coefficients vary between subjects, as in ``"1 + age"``. A list gives
            independent blocks, as in ``["1", "0 + C(side)"]``.
        re_struct : {"unstructured", "diagonal", "identity", "exchangeable"} or list
            The form of the random effects' covariance, or of each block's. "identity" has one
            variance, and "exchangeable" one variance and one correlation.
        re_rank : int, optional
            The greatest rank of that covariance.
        cluster : str or list of str, optional
            The column that says which school, litter or centre each subject belongs to.
        cluster_formula : str or list of str
            The terms whose coefficients vary between clusters. ``"0"`` gives none, and only makes
            the cluster the unit of sandwiches and resampling.
        cluster_struct : str or list of str
            The form of their covariance, as in `re_struct`.
        boxcox : bool or BoxCox, optional
            Transform the response.
        subset : array_like, optional
            The rows to use, as booleans or index labels.
        missing : {"drop", "raise"}
            What to do with rows that lack a value.
        aliased : {"raise", "drop"}
            What to do with columns that the earlier ones make redundant. After "drop", what the
            data do not determine is NaN.
        eval_env : int or patsy.EvalEnvironment
            How many calls further up to look for the formula's names.

        Returns
        -------
        GrowthCurve

        Examples
        --------
        >>> model = gm.GrowthCurve.from_formula(
        ...     "distance ~ age", dental, between="0 + sex", subject="child", cov_struct="ar1"
        ... )
        >>> model.exog_names
        ['sex[female]', 'sex[female]:age', 'sex[male]', 'sex[male]:age']
        """
        names = callers_names(eval_env)
        formula, bars = without_bars(formula, data, names)
        others = {BETWEEN: between, RANDOM: re_formula, SD_FORMULA: sd_formula}
        roles: dict[str, Any] = {"subject": subject, "time": time, "weights": weights}
        roles |= {"subset": subset, "missing": missing}
        structs: Mapping[str, Any] = {SUBJECT: re_struct, CLUSTER: cluster_struct}
        given = re_formula, cluster, cluster_formula, re_struct, cluster_struct
        if not bars:
            others[CLUSTER] = cluster_terms(cluster, cluster_formula, cluster_struct)
            request = formula_request(formula, others, data, names, cluster=cluster, **roles)
        elif given == (None, None, "1", "unstructured", "unstructured"):
            request, structs = bar_request(formula, bars, others, data, names, **roles)
        else:
            raise InputError(
                f"The formula has the random effects {bars[0].text}, so it cannot take re_formula, "
                "re_struct or the arguments for clusters too. Write them all in the formula, or "
                "all as arguments."
            )
        written = tuple(dict.fromkeys(bar.text for bar in bars))
        model_data = _built(request, cov_struct, boxcox, aliased, structs, re_rank, written)
        model = model_of(cls, model_data)
        model._source = Source(request.frame, subset)
        return model

    @classmethod
    @checked_keywords
    def from_matrices(
        cls,
        Y: Values,
        A: Values,
        B: Values,
        times: Values | None = None,
        *,
        cov_struct: CovStruct | str | None = None,
        boxcox: bool | BoxCox | None = None,
        missing: Missing = "drop",
        aliased: Aliased = "raise",
    ) -> GrowthCurve:
        """Build the model ``Y = A @ xi @ B`` of the textbooks.

        Parameters
        ----------
        Y : array_like
            n subjects by p occasions, with NaN where unobserved.
        A : array_like
            n by g, the design between subjects.
        B : array_like
            k by p, the design within a subject.
        times : array_like, optional
            The time of each column. By default 1 to p.
        cov_struct, boxcox, missing, aliased
            See `from_formula`.

        Returns
        -------
        GrowthCurve
            It predicts from frames with the columns ``subject``, ``time``, ``y`` and those of A.

        Examples
        --------
        >>> Y, A, B = res.model.Y, res.model.A, res.model.B
        >>> round(gm.GrowthCurve.from_matrices(Y, A, B, cov_struct="ar1").fit().llf, 4)
        -220.3405
        """
        request = replace(request_from_matrices(Y, A, B, times), missing=missing)
        return model_of(cls, _built(request, cov_struct, boxcox, aliased))

    @checked_keywords
    def fit(
        self,
        reml: bool = False,
        ddf: Ddf = "satterthwaite",
        cov_type: CovType = "nonrobust",
        *,
        method: Literal["newton", "kleinbaum"] = "newton",
        maxiter: int = 200,
        start_params: LabelledValues | None = None,
        reps: int | None = None,
        seed: Seed = 0,
        n_jobs: int | None = 1,
    ) -> GrowthCurveResults:
        """Estimate the model.

        Parameters
        ----------
        reml : bool
            Maximise the restricted likelihood, which is better for small samples. Such fits can
            be compared only if they have the same mean.
        ddf : str
            The degrees of freedom of the tests and intervals: "satterthwaite", "kenward-roger",
            "between-within", "residual" or "asymptotic". Kenward and Roger's method needs REML,
            and also adjusts the standard errors. With few subjects use "bootstrap", which
            calibrates the tests and intervals by simulation, and changes no estimate.
        cov_type : {"nonrobust", "CR0", "CR2", "CR3"}
            The model's own standard errors, or a sandwich by subject.
        method : {"newton", "kleinbaum"}
            Maximise the likelihood, or take Kleinbaum's one step from pairwise covariances. That
            has only large-sample theory, so its default tests are asymptotic.
        maxiter : int
            The most iterations from each starting point.
        start_params : array_like, Series or dict, optional
            The coefficients, as in statsmodels; those followed by `theta`; or `theta` alone, by
            name. Only `theta` affects the search, since the coefficients are solved for exactly.
        reps : int, optional
            The number of replicates for ``ddf="bootstrap"``, by default 999.
        seed : int or Generator, optional
            Gives the same replicates for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        GrowthCurveResults
            If no maximum is reached, ``converged`` is False and a ConvergenceWarning is given.

        Examples
        --------
        >>> res.model.fit(reml=True, ddf="kenward-roger").theta.round(3).to_dict()
        {'sigma': 2.284, 'rho': 0.624}
        """
        require_inference_options(reml, ddf, cov_type)
        if str(method).upper() in ("ML", "REML"):
            raise InputError(f"Write reml={str(method).upper() == 'REML'}, not method={method!r}.")
        require_choice("method", method, ("newton", "kleinbaum"))
        require_count("maxiter", maxiter, 0)
        start = linear_start(self._model_data, start_params)
        if simulation := as_simulation(ddf, reps, seed, n_jobs):
            ddf = "satterthwaite"
        if method == "newton":
            fit = fit_linear(self._model_data, bool(reml), ddf, cov_type, maxiter, start)
        elif reml:
            raise InputError("Kleinbaum's method maximises no likelihood. Leave reml=True out.")
        else:
            if start is not None or maxiter != 200:
                warn("Kleinbaum's method takes one step, so maxiter and start_params do nothing.")
            fit = fit_kleinbaum(self._model_data, ddf, cov_type)
        return GrowthCurveResults(self, with_replicates(announced(fit), simulation))

    @checked_keywords
    def fit_bayes(
        self,
        method: Literal["mcmc", "mode"] = "mcmc",
        draws: int = 1000,
        chains: int = 4,
        seed: Seed = None,
    ) -> BayesResults:
        """Find the posterior of Lee and Chang (2000).

        The prior is flat on the coefficients, 1 / sigma**2 on the variance, and uniform on the
        correlations. It serves Toeplitz, AR, Exchangeable, Markov and Independence, with one
        variance and with neither random effects nor Box-Cox.

        Parameters
        ----------
        method : {"mcmc", "mode"}
            Sample the correlations, or hold them at their posterior mode.
        draws : int
            The draws to keep from each chain, after warm-up.
        chains : int
        seed : int or Generator, optional

        Returns
        -------
        BayesResults

        Examples
        --------
        >>> res.model.fit_bayes(method="mode").theta.round(3).to_dict()
        {'sigma': 2.284, 'rho': 0.624}
        """
        fit = fit_bayes(self._model_data, method, draws, chains, seed)
        for alert in posterior.alerts(fit):
            warn(alert, ConvergenceWarning)
        return BayesResults(self, fit)

    @checked_keywords
    def compare_structures(
        self,
        structures: Iterable[CovStruct | str] | Mapping[Any, CovStruct | str],
        reml: bool = False,
    ) -> pd.DataFrame:
        """Fit this model under each of several structures, and rank them by AIC.

        Parameters
        ----------
        structures : list or dict
            Structures or aliases; a dict also names them. They may group by any column that
            this model uses.
        reml : bool

        Returns
        -------
        DataFrame
            As `gm.compare` gives. Structures that fail come last, with the reason in ``failure``.

        Examples
        --------
        >>> res.model.compare_structures(["ar1", "cs", "un"])["aic"].round(1).to_dict()
        {'cs': 440.6, 'un': 447.5, 'ar1': 452.7}
        """
        require_inference_options(reml, "residual", "nonrobust")
        return compare_structures(
            self._model_data,
            structures,
            lambda model_data: fit_linear(model_data, bool(reml), "residual"),
        )


def _has_independent_rows(request: Request, cov_struct: CovStruct | str | None) -> bool:
    if cov_struct is None or RANDOM in request.plans or request.cluster is not None:
        return False
    structure = as_structure(cov_struct, "ind")
    return isinstance(structure, Independence) and structure.across is None


def _built(
    request: Request,
    cov_struct: CovStruct | str | None,
    boxcox: bool | BoxCox | None,
    aliased: Aliased,
    structs: Mapping[str, Any] | None = None,
    re_rank: int | None = None,
    bars: tuple[str, ...] = (),
) -> ModelData:
    if request.subject is None and not _has_independent_rows(request, cov_struct):
        raise InputError(
            "The model needs to know whose each row is. Pass subject=, or write random effects "
            "such as (1 | child) in the formula. If each subject was seen once, pass "
            "cov_struct='ind', with no random effects or clusters."
        )
    forms = {name: tuple(s) if isinstance(s, list) else s for name, s in (structs or {}).items()}
    own, shared = (forms.pop(name, "unstructured") for name in (SUBJECT, CLUSTER))
    if RANDOM not in request.plans and (own, re_rank) != ("unstructured", None):
        remedy = "Give the subject a bar" if bars else "Give re_formula too"
        raise InputError(f"re_struct and re_rank restrict the subjects' random effects. {remedy}.")
    structure = as_structure(cov_struct, "ind" if bars or RANDOM in request.plans else "un")
    mean = Linear(as_box_cox(boxcox))
    model_data = build_model(
        request, Choices(mean, structure, own, re_rank, aliased, shared, True, bars, forms)
    )
    warn_of_idle_options(model_data.spec)
    return model_data
