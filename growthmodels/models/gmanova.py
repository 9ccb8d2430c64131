"""The growth curve model of Potthoff and Roy, in closed form."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Literal, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment

from growthmodels.cov_struct import Unstructured
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike, Values
from growthmodels.data.matrices import request_from_matrices
from growthmodels.data.selection import Request
from growthmodels.errors import InputError, checked_keywords, warn
from growthmodels.estimation.linear import linear_start, with_ddf
from growthmodels.gmanova import error_space
from growthmodels.gmanova.adjustment import Sufficient
from growthmodels.gmanova.closed_form import fit_closed_form, reduce_data
from growthmodels.models.gmanova_results import GMANOVAResults
from growthmodels.models.methods.matrices import MatricesMixin
from growthmodels.models.model import model_of
from growthmodels.models.options import Aliased, Missing
from growthmodels.specification.arguments import Names, callers_names, formula_request
from growthmodels.specification.building import build_model
from growthmodels.specification.choices import Choices, Linear
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN

Covariates: TypeAlias = "Literal['all', 'none'] | tuple[Literal['principal'], int] | Values"


class GMANOVA(MatricesMixin):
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
    def __init__(
        self,
        endog: Values,
        exog: Values,
        exog_within: Values | None = None,
        times: Values | None = None,
    ) -> None:
        shape = np.shape(cast(ArrayLike, endog))
        if len(shape) != 2:
            raise InputError(
                "endog must have a row per subject and a column per occasion. Use from_formula "
                "for long data."
            )
        within = np.eye(shape[1]) if exog_within is None else exog_within
        self._attach(_built(request_from_matrices(endog, exog, within, times)))

    def _attach(self, model_data: ModelData) -> None:
        super()._attach(model_data)
        # Reduced now, so that a model that cannot be fitted is refused now.
        self._reduced = None if model_data.data is None else reduce_data(model_data)

    @property
    def _data(self) -> Sufficient:
        return self._reduced or reduce_data(self._model_data)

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
        subset: Values | None = None,
        missing: Missing = "drop",
        aliased: Aliased = "raise",
        eval_env: int | EvalEnvironment = 0,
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
        request = formula_request(
            formula, {BETWEEN: between}, data, callers_names(eval_env), **roles
        )
        return model_of(cls, _built(request, aliased))

    @classmethod
    @checked_keywords
    def from_matrices(cls, Y: Values, A: Values, B: Values, times: Values | None = None) -> GMANOVA:
        """Build a model from its matrices, as `GrowthCurve.from_matrices` does.

        Examples
        --------
        >>> Y = gm.datasets.load("ramus").pivot(index="boy", columns="age", values="height")
        >>> model = gm.GMANOVA.from_matrices(Y, np.ones(20), [[1, 1, 1, 1], [-3, -1, 1, 3]])
        >>> model.fit().params.round(2).tolist()
        [50.05, 0.47]
        """
        return model_of(cls, _built(request_from_matrices(Y, A, B, times)))

    @checked_keywords
    def fit(
        self,
        covariates: Covariates = "all",
        weight_matrix: Values | None = None,
        *,
        start_params: LabelledValues | None = None,
        ddf: Literal["exact", "asymptotic"] = "exact",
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
            It takes the place of ``covariates="all"``, under which it would change nothing.
            A frame, here or as `covariates`, is matched to the occasions by its labels.
        start_params : array_like, optional
            Checked as in `GrowthCurve.fit`, but not used: a closed form needs no start.
        ddf : {"exact", "asymptotic"}
            "asymptotic" gives normal tests of the coefficients, and the papers' forecast
            intervals, which take the covariance as known. The multivariate tests do not change.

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
        # Coefficients alone pass in silence, since statsmodels' MICE hands them to every fit.
        if linear_start(self._model_data, start_params) is not None:
            warn("GMANOVA has a closed form, so start_params changes nothing. Leave it out.")
        fit = fit_closed_form(self._model_data, self._data, covariates, weight_matrix)
        return GMANOVAResults(self, with_ddf(fit, ddf))

    def compare_covariates(self, candidates: Iterable[Covariates] | None = None) -> pd.DataFrame:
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
        return error_space.compare_covariates(
            self._data, self._model_data.spec.design.axis, candidates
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
        return error_space.lack_of_fit_table(self._data, self._model_data.spec.design.axis)


def _built(request: Request, aliased: Aliased = "raise") -> ModelData:
    if request.subject is None or request.time is None:
        raise InputError(
            f"GMANOVA needs to know the {'subject' if request.subject is None else 'time'} of "
            "each row. Pass subject= and time=."
        )
    return build_model(request, Choices(Linear(closed_form=True), Unstructured(), aliased=aliased))
