"""Nonlinear growth curves (Prabhala 1995, chapter 4)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis.structure_tests import compare_structures
from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.aliases import as_structure
from growthmodels.curves.base import Curve
from growthmodels.curves.surface import Surface
from growthmodels.data.formulas.formula import Plan
from growthmodels.data.matrices import request_from_arrays
from growthmodels.data.reading import Reading
from growthmodels.data.request import Request
from growthmodels.errors import InputError, checked_keywords, require_choice, require_count
from growthmodels.fitted.specification import BETWEEN, WITHIN
from growthmodels.fitting.building import build, callers_names, formula_request, with_groups
from growthmodels.fitting.curve import curve_fit, curve_mean, curve_scale
from growthmodels.fitting.curve_options import (
    as_curve,
    as_fixed,
    between_formulas,
    curve_argument,
    start_vector,
)
from growthmodels.likelihood.mean.basis import orthonormal_basis
from growthmodels.likelihood.search.estimation import Estimator
from growthmodels.models.model import Model
from growthmodels.models.nonlinear_results import NonlinearGrowthCurveResults


class NonlinearGrowthCurve(Model, tag="NonlinearGrowthCurve"):
    """A nonlinear curve with any covariance structure, fitted by ML with no starting values.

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
    curve, cov_struct, fixed, error, missing, aliased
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
        endog: Any,
        exog: Any,
        subject: Any = None,
        *,
        curve: Any = "von_bertalanffy",
        exog_between: Any = None,
        cov_struct: CovStruct | str | None = None,
        weights: Any = None,
        fixed: Mapping[str, float] | None = None,
        error: str = "additive",
        missing: str = "drop",
        aliased: str = "raise",
    ) -> None:
        shape, held = as_curve(curve), as_fixed(as_curve(curve), fixed)
        request = request_from_arrays(
            endog, exog_between, subject=subject, time=exog, weights=weights
        )
        columns = request.plans[WITHIN]
        plans = {f"{BETWEEN}:{name}": columns for name in shape.parameters if name not in held}
        plans[WITHIN] = Plan.of_column("time")
        self._read(
            replace(request, plans=plans, missing=missing), shape, held, cov_struct, error, aliased
        )

    @classmethod
    @checked_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        curve: Any = "von_bertalanffy",
        between: str | Mapping[str, str] = "1",
        subject: Hashable | list[Hashable] = None,
        time: Hashable = None,
        cov_struct: CovStruct | str | None = None,
        weights: Hashable = None,
        fixed: Mapping[str, float] | None = None,
        error: str = "additive",
        subset: Any = None,
        missing: str = "drop",
        aliased: str = "raise",
        eval_env: Any = 0,
    ) -> NonlinearGrowthCurve:
        """Build a model from a frame with a row per measurement.

        Parameters
        ----------
        formula : str
            The response and the curve's argument, as in ``"length ~ age"``.
        data : DataFrame
            A pandas or polars frame. It is not changed.
        curve : {"von_bertalanffy", "logistic", "gompertz", "richards"} or callable
            A function ``f(t, a, b, ...)`` gets an array for each argument.
        between : str or dict
            What the curve's parameters depend on: one formula for all, or one by parameter. A
            parameter left out is shared.
        subject : str or list of str, optional
            The column or columns that say whose each row is. Without it the rows are independent.
        time : str, optional
            The times for the covariance. By default, the column on the right of `formula`.
        cov_struct : CovStruct or str, optional
            By default ``Independence()``.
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
        shape, held = as_curve(curve), as_fixed(as_curve(curve), fixed)
        roles = {
            "subject": subject,
            "time": time,
            "weights": weights,
            "subset": subset,
            "missing": missing,
        }
        request = formula_request(
            formula, between_formulas(shape, held, between), data, callers_names(eval_env), **roles
        )
        request.plans[WITHIN] = curve_argument(request.plans[WITHIN])
        return cls._blank()._read(request, shape, held, cov_struct, error, aliased)

    def _read(
        self,
        request: Request,
        curve: Curve,
        fixed: dict[str, float],
        cov_struct: Any,
        error: str,
        aliased: str,
    ) -> NonlinearGrowthCurve:
        require_choice("error", error, ("additive", "multiplicative"))
        structure = as_structure(cov_struct, "ind")
        options = {"curve": curve, "fixed": fixed, "error": error, "aliased": aliased}
        return self._learn((with_groups(request, structure)), structure, options)

    def _setup(
        self, reading: Reading, structure: CovStruct, options: dict[str, Any]
    ) -> NonlinearGrowthCurve:
        formulas, names = reading.design.formulas, []
        (argument,) = formulas[WITHIN].factors.values()
        if argument.levels is not None or argument.width != 1:
            raise InputError(
                f"The curve's argument, {argument.name}, must be one column of numbers. Convert it."
            )
        for key, formula in formulas.items():
            if key != WITHIN:
                parameter = key.partition(":")[2]
                if options.get("aliased") != "drop":
                    where = f"The formula for {parameter}"
                    orthonormal_basis(reading.matrices[key], formula.names, where)
                alone = formula.names == ("Intercept",)
                names += [parameter if alone else f"{parameter}:{name}" for name in formula.names]
        self._attach(*build(reading, structure, tuple(names), options))
        curve_scale(self._spec, self._rows)
        return self

    @property
    def _surface(self) -> Surface:
        formulas, options = self._spec.design.formulas, self._spec.options
        widths = {
            key.partition(":")[2]: len(self._spec.kept_names(key))
            for key in formulas
            if key != WITHIN
        }
        return Surface(options["curve"], widths, options["fixed"])

    def _curve(self, X: Array, params: Array) -> Array:
        value = self._surface.value(X[:, 1:], X[:, 0], params)
        return np.log(value) if self._spec.options["error"] == "multiplicative" else value

    def _held(self, params: Array) -> tuple[Estimator, dict[str, Any]]:
        estimator, k = (
            self._estimator(curve_mean(self._spec, self._rows, self._surface, params)),
            self._spec.covariance.size,
        )
        return estimator, {
            "likelihood": estimator.likelihood(self._rows),
            "directions": np.eye(k + len(params), k),
        }

    @checked_keywords
    def fit(self, start_params: Any = None, *, maxiter: int = 200) -> NonlinearGrowthCurveResults:
        """Estimate the curve and the covariance together, by ML.

        Parameters
        ----------
        start_params : list or dict, optional
            A value for each parameter of the curve, or for each coefficient. A function of your
            own needs them; the built-in curves do not.
        maxiter : int
            The most iterations from each starting point.

        Returns
        -------
        NonlinearGrowthCurveResults
            Parameters that the data do not determine are named in a ConvergenceWarning.

        Examples
        --------
        >>> curve.model.fit().params["Linf:sex[female]"].round(2).item()
        61.23
        """
        require_count("maxiter", maxiter, 0)
        start = start_vector(self._surface, self._rows.X[:, 1:], self.exog_names, start_params)
        return NonlinearGrowthCurveResults(
            self, curve_fit(self, self._surface, [start], maxiter)
        )._announced()

    @checked_keywords
    def compare_structures(self, structures: Any, start_params: Any = None) -> pd.DataFrame:
        """Rank several structures for this curve, as `GrowthCurve.compare_structures` does.

        Examples
        --------
        >>> model = gm.NonlinearGrowthCurve.from_formula(
        ...     "weight ~ day", mice, curve="gompertz", subject="mouse"
        ... )
        >>> list(model.compare_structures(["ind", "markov"]).index)
        ['markov', 'ind']
        """
        return compare_structures(self, structures, start_params=start_params)
