"""What the model classes share, and how they and their results are pickled."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike
from growthmodels.data.source import Source
from growthmodels.errors import OptionalParts, checked_keywords
from growthmodels.estimation.each_subject import fit_each
from growthmodels.estimation.evaluation import evaluate
from growthmodels.prediction.forecasts import curve_at
from growthmodels.specification.arguments import parameter_vector
from growthmodels.specification.model_data import ModelData
from growthmodels.storage.document import Document, encode

if TYPE_CHECKING:
    # statsmodels has no types, and a checker accepts any attribute of a class with such a base.
    class LikelihoodModel:
        """What the models take from statsmodels."""

        def __init__(self, endog: Array, exog: Array, hasconst: bool) -> None: ...
        def initialize(self) -> None: ...

else:
    from statsmodels.base.model import LikelihoodModel

M = TypeVar("M", bound="Model")


class Model(OptionalParts, LikelihoodModel):
    """A specification and, unless they were removed, its data.

    Attributes
    ----------
    k_constant : int
        1 if the mean has an intercept, or columns that add up to one. 0 for a nonlinear curve.
    df_model, df_resid : int
        The coefficients minus `k_constant`, and the rows minus the coefficients.
    """

    _model_data: ModelData
    _source: Source | None = None
    # The first three are None once the data are removed.
    endog: Array
    exog: Array
    data: Any

    def _attach(self, model_data: ModelData) -> None:
        """Store the specification and the data, and expose statsmodels' attributes."""
        self._model_data, counts = model_data, model_data.spec.counts
        self.nobs, self.n_subjects = counts.n_rows, counts.n_subjects
        self.n_clusters = counts.n_clusters or None
        self._hints = [counts.emptied] if counts.emptied else []
        if model_data.data is None:
            vars(self).update(endog=None, exog=None, data=None)
        else:
            # The data are already checked, so statsmodels is spared its search for a constant.
            LikelihoodModel.__init__(
                self, model_data.data.endog, model_data.data.exog, hasconst=False
            )
            self.data.xnames, self.data.ynames = self.exog_names, self.endog_names
            self.data.k_constant = model_data.k_constant
        self.k_constant = model_data.k_constant
        self.df_resid = self.nobs - int(
            (model_data.spec.is_estimated & ~model_data.spec.is_penalised).sum()
        )

    def __reduce__(self) -> tuple[object, ...]:
        name, subclass = public_class(self)
        return reduced(Document(name, subclass, subclass, self._model_data, None))

    def __copy__(self: M) -> M:
        twin = model_of(type(self), self._model_data)
        twin._source = self._source
        return twin

    def __deepcopy__(self: M, memo: dict[int, object]) -> M:
        # The record is immutable, and may hold local functions that could not be copied.
        return self.__copy__()

    @property
    def df_model(self) -> int:
        """The number of coefficients of the mean, not counting a constant."""
        return self.nobs - self.df_resid - self.k_constant

    @property
    def cov_struct(self) -> CovStruct:
        """The covariance structure."""
        return self._model_data.spec.structure

    @property
    def formula(self) -> str:
        """The main formula."""
        return self._model_data.spec.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._model_data.spec.design.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return list(self._model_data.spec.names)

    @checked_keywords
    def fit_each(self, start_params: LabelledValues | None = None) -> pd.DataFrame:
        """Fit the curve to each subject alone, by least squares, as nlme's lmList and nlsList do.

        Weights and a transform of the response are used. The covariance is not, and neither are
        terms that describe the subjects, such as their group.

        Parameters
        ----------
        start_params : list or dict, optional
            For a nonlinear curve only, as in `fit`.

        Returns
        -------
        DataFrame
            A row for each subject and a column for each coefficient. A subject whose rows do not
            determine a curve gets NaN, and a note beneath the table counts such subjects.

        Examples
        --------
        >>> res.model.fit_each().loc["F01"].round(3).to_dict()
        {'Intercept': 17.25, 'age': 0.375}
        """
        return fit_each(self._model_data, start_params)

    def loglike(self, params: LabelledValues, theta: LabelledValues | None = None) -> float:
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
        return evaluate(self._model_data, params, theta).loglike

    def score(self, params: LabelledValues, theta: LabelledValues | None = None) -> Array:
        """Differentiate `loglike` in the coefficients. The arguments are those of `loglike`.

        Examples
        --------
        >>> bool(abs(res.model.score(res.params)).max() < 1e-4)
        True
        """
        return evaluate(self._model_data, params, theta).score

    def hessian(self, params: LabelledValues, theta: LabelledValues | None = None) -> Array:
        """Differentiate `loglike` twice in the coefficients, with `theta` held or profiled out.

        Examples
        --------
        >>> res.model.hessian(res.params).shape
        (4, 4)
        """
        return evaluate(self._model_data, params, theta).hessian

    def information(self, params: LabelledValues, theta: LabelledValues | None = None) -> Array:
        """Give the expected information of the coefficients, X' V^-1 X.

        Examples
        --------
        >>> np.allclose(np.linalg.inv(res.model.information(res.params)), res.cov_params())
        True
        """
        return evaluate(self._model_data, params, theta).information

    def predict(self, params: LabelledValues, exog: FrameLike | None = None) -> Array:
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
        return curve_at(self._model_data, parameter_vector(params, self.exog_names, "params"), exog)


def model_of(kind: type[M], model_data: ModelData) -> M:
    """Wrap a `ModelData` in a public class, without calling that class's constructor."""
    model = kind.__new__(kind)
    model._attach(model_data)
    return model


def public_class(instance: object) -> tuple[str, type | None]:
    """Name the library's class that an object belongs to, and give the user's subclass if any."""
    kind = type(instance)
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("growthmodels."))
    return ours.__name__, None if ours is kind else kind


def reduced(document: Document) -> tuple[object, ...]:
    """Give what ``__reduce__`` returns. The pickler in use decides about the user's own objects."""
    return importlib.import_module("growthmodels")._restore, (encode(document)[0],)
