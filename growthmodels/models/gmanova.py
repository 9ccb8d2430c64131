"""The growth curve model of Potthoff and Roy, in closed form."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.hypotheses import MultivariateTest
from growthmodels.cov_struct import CovStruct, Independence, Unstructured
from growthmodels.cov_struct.binding import assemble
from growthmodels.cov_struct.parts.variances import MAX_VARIANCES
from growthmodels.data.matrices import as_covariance, request_from_matrices
from growthmodels.data.reading import Reading
from growthmodels.data.request import Request
from growthmodels.display.summary import noted
from growthmodels.errors import InputError, checked_keywords, listing
from growthmodels.fitted.specification import BETWEEN, require_one_row_per_time
from growthmodels.fitting.building import build, callers_names, formula_request
from growthmodels.fitting.closed_form import closed_form_fit
from growthmodels.fitting.covariates import (
    Estimation,
    candidate_covariates,
    error_degrees,
    polynomials,
    require_ordered,
)
from growthmodels.fitting.start_params import linear_start
from growthmodels.inference.adjustment import Sufficient
from growthmodels.models.gmanova_results import GMANOVAResults
from growthmodels.models.linear_model import LinearModel, coefficient_names


class GMANOVA(LinearModel, tag="GMANOVA"):
    """``Y = A @ xi @ B`` with complete data and any covariance: exact tests, in closed form.

    Most users start from `from_formula` or `from_matrices`.

    Parameters
    ----------
    endog : array_like
        Y, n subjects by p occasions.
    exog : array_like
        A, n by g.
    exog_within : array_like, optional
        B, k by p. By default the identity, which gives ordinary MANOVA.
    times : array_like, optional
        The time of each column. By default 1 to p.

    Examples
    --------
    >>> model = gm.GMANOVA(res.model.Y, res.model.A, res.model.B)
    >>> round(model.fit().llf, 4)
    -209.7385
    """

    @checked_keywords
    def __init__(self, endog: Any, exog: Any, exog_within: Any = None, times: Any = None) -> None:
        if np.ndim(endog) != 2:
            raise InputError(
                "endog must have a row per subject and a column per occasion. Use from_formula "
                "for long data."
            )
        within = np.eye(np.shape(endog)[1]) if exog_within is None else exog_within
        self._read(request_from_matrices(endog, exog, within, times))

    @classmethod
    @checked_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subject: Hashable | list[Hashable] = None,
        time: Hashable = None,
        between: str = "1",
        subset: Any = None,
        missing: str = "drop",
        aliased: str = "raise",
        eval_env: Any = 0,
    ) -> GMANOVA:
        """Build a model from a frame with a row per measurement.

        The arguments are those of `GrowthCurve.from_formula`, but `formula` may depend on time
        alone, and every subject must be seen on every occasion.

        Examples
        --------
        >>> model = gm.GMANOVA.from_formula("distance ~ age", dental, subject="child")
        >>> model.Y.shape
        (27, 4)
        """
        roles = {"subject": subject, "time": time, "subset": subset, "missing": missing}
        return cls._blank()._read(
            formula_request(formula, {BETWEEN: between}, data, callers_names(eval_env), **roles),
            aliased,
        )

    @classmethod
    @checked_keywords
    def from_matrices(cls, Y: Any, A: Any, B: Any, times: Any = None) -> GMANOVA:
        """Build a model from its matrices, as `GrowthCurve.from_matrices` does.

        Examples
        --------
        >>> Y = gm.datasets.load("ramus").pivot(index="boy", columns="age", values="height")
        >>> model = gm.GMANOVA.from_matrices(Y, np.ones(20), [[1, 1, 1, 1], [-3, -1, 1, 3]])
        >>> model.fit().params.round(2).tolist()
        [50.05, 0.47]
        """
        return cls._blank()._read(request_from_matrices(Y, A, B, times))

    def _read(self, request: Request, aliased: str = "raise") -> GMANOVA:
        if request.subject is None or request.time is None:
            raise InputError(
                f"GMANOVA needs to know the {'subject' if request.subject is None else 'time'} of "
                "each row. Pass subject= and time=."
            )
        return self._learn((request), Unstructured(), {"boxcox": None, "aliased": aliased})

    def _setup(self, reading: Reading, structure: CovStruct, options: dict[str, Any]) -> GMANOVA:
        # Nothing is optimised, so the likelihood's limit on unstructured occasions does not apply.
        spec, layout = build(reading, Independence(), coefficient_names(reading), options)
        design, rows, subjects = (
            spec.design,
            layout.rows,
            layout.sample.labels[spec.design.subject].levels,
        )
        require_one_row_per_time(design, subjects, rows.subject, rows.time)
        n, p, g = len(subjects), len(design.axis.occasions), len(spec.kept_names(BETWEEN))
        short = subjects[rows.subjects.sizes < p]
        if len(short):
            raise InputError(
                f"GMANOVA needs complete data, but {len(short)} of {n} subjects miss some of the "
                f"{p:,} occasions: {listing(short)}. GrowthCurve uses incomplete records."
            )
        if n - g < p or p > MAX_VARIANCES:
            raise InputError(
                f"GMANOVA needs {p + g} subjects for {p} occasions and {g} between-subject "
                f"column(s), and takes at most {MAX_VARIANCES} occasions; there are {n} subjects. "
                "Use GrowthCurve with a structure such as AR(1)."
            )
        covariance = assemble(structure, design.axis, {}, {}, None)
        occasion = np.tile(np.arange(p), n)
        rows = replace(rows, slots=rows.slots._replace(position=occasion, level=occasion))
        self._attach(
            replace(spec, structure=structure, covariance=covariance), layout._replace(rows=rows)
        )
        self._data  # noqa: B018 (reduced now, so that a model that cannot be fitted is refused now)
        return self

    @cached_property
    def _data(self) -> Sufficient:
        return self._sufficient()

    @checked_keywords
    def fit(
        self, covariates: Any = "all", weight_matrix: Any = None, *, start_params: Any = None
    ) -> GMANOVAResults:
        """Estimate the curves, adjusting for some vectors of the error space.

        Parameters
        ----------
        covariates : "all", "none", list of int, array_like or ("principal", c)
            "all" gives Khatri's ML estimate, and "none" the unweighted one. A list picks
            orthogonal polynomials in time by degree. A matrix has a row per occasion and a column
            per covariate. ``("principal", c)`` takes the c directions in which the residuals vary
            most. Any part of a vector that the curve itself can fit is taken out.
        weight_matrix : array_like, optional
            Potthoff and Roy's G, a guess at the covariance, whose inverse weighs the occasions.
            It takes the place of the default covariates.
        start_params : array_like, optional
            Checked as in `GrowthCurve.fit`, but not used: a closed form needs no start.

        Returns
        -------
        GMANOVAResults

        Examples
        --------
        >>> gmanova.model.fit(covariates=[3]).xi.round(2)
                     Intercept   age
        sex[female]      17.40  0.48
        sex[male]        16.23  0.79
        """
        linear_start(self, start_params)
        axis = self._spec.design.axis
        if weight_matrix is not None or (
            not isinstance(covariates, tuple) and np.ndim(covariates) == 2
        ):
            axis.require_sequence("A matrix over the occasions")
        if weight_matrix is not None:
            weight_matrix = as_covariance(weight_matrix, "weight_matrix")
            if len(weight_matrix) != len(axis.occasions):
                raise InputError(
                    "weight_matrix needs a row and a column for each of the "
                    f"{len(axis.occasions)} occasions."
                )
            covariates = (
                "none" if isinstance(covariates, str) and covariates == "all" else covariates
            )
        return GMANOVAResults(self, closed_form_fit(self, self._data, covariates, weight_matrix))

    def compare_covariates(self, candidates: Any = None) -> pd.DataFrame:
        """Rank choices of covariates by the generalised variance of the estimate, least first.

        Choosing on the same data that are then tested makes the tests somewhat too liberal, as
        Grizzle and Allen warn.

        Parameters
        ----------
        candidates : list, optional
            Values for the `covariates` of `fit`. By default, sets of polynomial degrees.

        Returns
        -------
        DataFrame
            ``n_covariates``, ``df_error``, ``generalized_variance``, and that ``relative`` to the
            unweighted estimate's.

        Examples
        --------
        >>> gmanova.model.compare_covariates()["n_covariates"].to_dict()
        {'none': 0, 'degree 2': 1, 'degree 3': 1, 'all': 2}
        """
        data, axis = self._data, self._spec.design.axis
        if candidates is None:
            candidates = (
                candidate_covariates(error_degrees(data, axis)) if axis.ordered else ["none", "all"]
            )
        fits = [
            Estimation(axis, candidate, None).apply(data) for candidate in ["none", *candidates]
        ]
        logs = np.array(
            [fit.log_generalized_variance() if fit.df > 1 else np.inf for fit, _ in fits]
        )
        columns = {
            "n_covariates": [len(fit.regression) for fit, _ in fits],
            "df_error": [fit.df for fit, _ in fits],
        }
        with np.errstate(over="ignore", invalid="ignore"):
            table = pd.DataFrame(columns, [name for _, name in fits]).assign(
                generalized_variance=np.exp(logs), relative=np.exp(logs - logs[0])
            )
        return noted(
            table.iloc[1:].sort_values("relative", kind="stable").rename_axis("covariates"),
            "Caution: if the covariates are chosen on the same data that are tested, the tests no "
            "longer have exactly their stated level.",
        )

    def lack_of_fit_table(self) -> pd.DataFrame:
        """Test a polynomial in time of each degree against curves of any shape.

        The lowest degree that is not rejected is the usual choice.

        Returns
        -------
        DataFrame
            By degree: Bartlett's ``chi2`` and ``chi2_df``, then Wilks' statistic with its F test.

        Examples
        --------
        >>> gmanova.model.lack_of_fit_table()["pvalue"].round(3).tolist()
        [0.0, 0.611, 0.81]
        """
        axis = self._spec.design.axis
        require_ordered(axis)
        basis, rows = polynomials(axis.occasions), []
        for degree in range(len(basis) - 1):
            test = MultivariateTest(self._data.test_zero_mean(basis[:, degree + 1 :]))
            rows.append((test.chi2, test.chi2_df, *test._roots.wilks()))
        columns = ["chi2", "chi2_df", "wilks", "F", "df_num", "df_denom", "pvalue", "exact"]
        return pd.DataFrame(rows, columns=columns).rename_axis("degree")
