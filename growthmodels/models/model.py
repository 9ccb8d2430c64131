"""What the three model classes share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.data.design import Sample
from growthmodels.data.matrices import as_matrix
from growthmodels.data.reading import Reading, read_for_fit
from growthmodels.data.request import Request
from growthmodels.errors import InputError, explained, listing
from growthmodels.fitted.conventions import count_constants
from growthmodels.fitted.specification import BETWEEN, WITHIN, Specification
from growthmodels.fitting.building import Layout, reread, restored_layout
from growthmodels.likelihood.gaussian import Likelihood, Point
from growthmodels.likelihood.mean.linear import Mean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.search.estimation import Estimator
from growthmodels.likelihood.search.identification import inverse_information, redundant_parameters
from growthmodels.prediction.query import population_curve
from growthmodels.storage.saving import Saved

M = TypeVar("M", bound="Model")


class Model(Saved, LikelihoodModel):
    """A specification and, unless they were removed, its data.

    Attributes
    ----------
    k_constant : int
        1 if the mean has an intercept, or columns that add up to one. 0 for a nonlinear curve.
    df_model, df_resid : int
        The coefficients minus `k_constant`, and the rows minus the coefficients.
    """

    _spec: Specification
    data: Any

    @classmethod
    def _blank(cls: type[M]) -> M:
        return cls.__new__(cls)

    def _setup(self: M, reading: Reading, structure: CovStruct, options: dict[str, Any]) -> M:
        """Check the data, and become the model that they and the options describe."""
        raise NotImplementedError

    def _learn(self: M, request: Request, structure: CovStruct, options: dict[str, Any]) -> M:
        reading = read_for_fit(request)
        with explained(reading.hints):
            return self._setup(reading, structure, options)

    def _attach(self, spec: Specification, layout: Layout | None) -> None:
        self._spec, self._kept = spec, layout
        self.nobs, self.n_subjects = spec.census.n_rows, spec.census.n_subjects
        self.df_resid = self.nobs - len(spec.names)
        if layout is None:
            self.endog = self.exog = self.data = None
            self.k_constant = count_constants(spec, None)
            return
        # The data are already checked, so statsmodels is spared its search for a constant.
        LikelihoodModel.__init__(self, layout.endog, layout.exog, hasconst=False)
        self.data.xnames, self.data.ynames = self.exog_names, self.endog_names
        self.k_constant = self.data.k_constant = count_constants(spec, layout.exog)

    @property
    def df_model(self) -> int:
        """The number of coefficients of the mean, not counting a constant."""
        return len(self._spec.names) - self.k_constant

    def _parts(self) -> dict[str, Any]:
        parts = {"spec": self._spec, "sample": self._kept and self._kept.sample}
        # Only the rows show that some columns add up to one, so that is kept when they are gone.
        if self._kept is None and self.k_constant != count_constants(self._spec, None):
            return parts | {"k_constant": self.k_constant}
        return parts

    @classmethod
    def _from_parts(  # type: ignore[override]
        cls: type[M], spec: Specification, sample: Sample | None, k_constant: int | None = None
    ) -> M:
        model = cls._blank()
        model._attach(spec, None if sample is None else restored_layout(spec, sample))
        if k_constant is not None:
            model.k_constant = k_constant
        return model

    def _variant(self: M, structure: CovStruct, formulas: Mapping[str, Any] | None = None) -> M:
        """Build the model of the same rows with another structure, or other formulas."""
        spec = self._spec
        reading = reread(spec, self._layout.sample, structure, formulas or spec.design.formulas)
        return self._blank()._setup(reading, structure, spec.options)

    @property
    def _layout(self) -> Layout:
        if self._kept is None:
            raise InputError(
                "This needs the data of the fit, which remove_data() has dropped. Fit again."
            )
        return self._kept

    @cached_property
    def _rows(self) -> Rows:
        return self._layout.rows

    def _estimator(self, mean: Mean, reml: bool = False, maxiter: int = 200) -> Estimator:
        return Estimator(self._spec.covariance, mean, self._spec.design.axis, reml, maxiter)

    def _require_identified(self, likelihood: Likelihood) -> None:
        redundant = redundant_parameters(self._spec.covariance, likelihood.route)
        if redundant:
            raise InputError(
                f"{listing(redundant, 8, str)} are not identified: on these times, different "
                "values give the same covariance. Drop a random effect, or use a structure with "
                "fewer parameters."
            )

    @property
    def cov_struct(self) -> CovStruct:
        """The covariance structure."""
        return self._spec.structure

    @property
    def formula(self) -> str:
        """The main formula."""
        return self._spec.design.formulas[WITHIN].text

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._spec.design.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._spec.names)

    def _held(self, params: Array) -> tuple[Estimator, dict[str, Any]]:
        """Give an estimator, and the arguments of its `fit` that hold the coefficients."""
        raise NotImplementedError

    def _at(self, params: Any, theta: Any) -> tuple[Point, Array, Array]:
        """Evaluate, giving also where the mean lies in the joint derivatives, and its Jacobian."""
        covariance = self._spec.covariance
        estimator, held = self._held(parameter_vector(params, self.exog_names, "params"))
        mean, c = estimator.mean, len(self._spec.names)
        lmbda = np.zeros(len(mean.scale.names))
        if theta is None:
            point = estimator.fit(**held)[1]
        else:
            values = parameter_vector(theta, covariance.names + mean.scale.names, "theta")
            natural, lmbda = np.split(values, [len(covariance.names)])
            with np.errstate(all="ignore"):
                z = covariance.free(natural, mean.scale.unit(lmbda))
            x = np.concatenate([z, lmbda if mean.is_linear else np.zeros(c)])
            found = (
                None
                if np.isnan(z).any()
                else held["likelihood"].at(x, False, held.get("coefficients"))
            )
            if found is None:
                raise InputError(
                    f"theta = {values.tolist()} gives no positive definite covariance. Check its "
                    "ranges."
                )
            point = found
        return (
            point,
            np.arange(c) + (0 if mean.is_linear else covariance.size),
            np.linalg.inv(mean.jacobian(lmbda)),
        )

    def loglike(self, params: Any, theta: Any = None) -> float:
        """Evaluate the full (not restricted) log-likelihood.

        Parameters
        ----------
        params : array_like
            The coefficients of the mean.
        theta : array_like, optional
            The other parameters, as in ``results.theta``. By default they are profiled out.

        Returns
        -------
        float

        Examples
        --------
        >>> round(res.model.loglike(res.params), 4), round(res.llf, 4)
        (-220.3405, -220.3405)
        """
        return self._at(params, theta)[0].value

    def score(self, params: Any, theta: Any = None) -> Array:
        """Differentiate `loglike` in the coefficients. The arguments are those of `loglike`.

        Examples
        --------
        >>> bool(abs(res.model.score(res.params)).max() < 1e-4)
        True
        """
        point, mean, inverse = self._at(params, theta)
        return point.joint_gradient[mean] @ inverse

    def hessian(self, params: Any, theta: Any = None) -> Array:
        """Differentiate `loglike` twice in the coefficients, with `theta` held or profiled out.

        Examples
        --------
        >>> res.model.hessian(res.params).shape
        (4, 4)
        """
        point, mean, inverse = self._at(params, theta)
        joint = point.joint_information
        information = joint[np.ix_(mean, mean)]
        if theta is None:
            others = np.setdiff1d(np.arange(len(joint)), mean)
            coupling = joint[np.ix_(mean, others)] @ inverse_information(
                joint[np.ix_(others, others)]
            )
            information = information - coupling @ coupling.T
        return -inverse.T @ information @ inverse

    def information(self, params: Any, theta: Any = None) -> Array:
        """Give the expected information of the coefficients, X' V^-1 X.

        Examples
        --------
        >>> np.allclose(np.linalg.inv(res.model.information(res.params)), res.cov_params())
        True
        """
        point, mean, inverse = self._at(params, theta)
        columns = np.arange(len(mean)) + (0 if len(point.coefficients) else 1)
        return inverse.T @ point.moments.gram[np.ix_(columns, columns)] @ inverse

    def predict(self, params: Any, exog: Any = None) -> Any:
        """Evaluate the population curve at any coefficients, before any transform is undone.

        Parameters
        ----------
        params : array_like
            The coefficients of the mean.
        exog : DataFrame or ndarray, optional
            A frame, or rows like those of ``model.exog``. By default, the rows of the fit.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> res.model.predict([17, 0.5, 16, 0.8], pd.DataFrame({"sex": ["male"], "age": [10]}))
        array([24.])
        """
        coefficients = parameter_vector(params, self.exog_names, "params")
        layout = self._layout if exog is None else None
        return population_curve(
            self._spec, layout, exog, lambda X, _: self._curve(X, coefficients)
        ).to_numpy()

    def _curve(self, X: Array, params: Array) -> Array:
        return X @ params

    def _describe(self) -> dict[str, str]:
        """List the facts that head a summary."""
        spec, census = self._spec, self._spec.census
        between = [
            formula.text
            if key == BETWEEN
            else f"{key.partition(':')[2]} ~ {formula.text.lstrip('~ ')}"
            for key, formula in spec.design.formulas.items()
            if key.startswith(BETWEEN) and formula.factors
        ]
        facts = {
            "Formula": self.formula
            if "~" in self.formula
            else f"{self.endog_names}: {self.formula}"
        }
        facts |= {"Between": "; ".join(between)} if between else {}
        dropped = (
            [f"{name} (random)" for name in spec.re_aliasing.dropped] if spec.re_aliasing else []
        )
        dropped = [*(spec.aliasing.dropped if spec.aliasing else ()), *dropped]
        facts |= {"Aliased": f"dropped {', '.join(dropped)}"} if dropped else {}
        facts["Covariance"] = repr(spec.structure)
        facts |= {} if spec.design.weights is None else {"Weights": str(spec.design.weights)}
        if spec.design.subject is not None:
            facts["Subjects"] = f"{census.n_subjects:,} used, {census.subjects_dropped:,} dropped"
        facts["Observations"] = f"{census.n_rows:,} used, {census.rows_dropped:,} dropped"
        return facts


def parameter_vector(values: Any, names: list[str], argument: str) -> Array:
    """Read parameters in order, or by name from a dict or a labelled series."""
    if isinstance(values, Mapping) or (
        isinstance(values, pd.Series) and set(values.index) == set(names)
    ):
        values = [values[name] for name in names] if set(dict(values)) == set(names) else []
    if np.size(values) != len(names):
        raise InputError(f"{argument} needs a value for each of {listing(names, 12)}.")
    return as_matrix(values, argument).ravel() if names else np.zeros(0)
