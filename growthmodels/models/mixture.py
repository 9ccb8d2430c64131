"""Latent classes of growth."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike, Values
from growthmodels.errors import InputError, checked_keywords, warn
from growthmodels.mixture.coordinates import Coordinates, param_names
from growthmodels.mixture.evaluation import evaluate, working
from growthmodels.mixture.fitting import recorded, search_of
from growthmodels.mixture.forecast import Question
from growthmodels.mixture.number_of_classes import compare_classes
from growthmodels.models.mixture_results import GrowthMixtureResults
from growthmodels.models.model import Model, model_of
from growthmodels.models.options import Missing, ReStruct
from growthmodels.specification.arguments import (
    Names,
    Seed,
    as_generator,
    callers_names,
    formula_request,
)
from growthmodels.specification.classes import as_classes, build_mixture, with_classes
from growthmodels.specification.groupings import Forms, bar_request, without_bars
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN, RANDOM, SD_FORMULA


class GrowthMixture(Model):
    """Subjects who fall into unseen classes, each with its own curve. Start from `from_formula`.

    Attributes
    ----------
    classes : int
        The number of classes.

    Examples
    --------
    >>> mixture.model.classes
    2
    """

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise InputError("A mixture is built from a frame. Use GrowthMixture.from_formula.")

    def _attach(self, model_data: ModelData) -> None:
        super()._attach(model_data)
        self.classes, self.df_resid = (
            model_data.spec.classes.count,
            self.nobs - len(self.exog_names),
        )

    @classmethod
    @checked_keywords
    def from_formula(
        cls,
        formula: str,
        data: FrameLike,
        *,
        subject: Names = None,
        classes: int = 3,
        time: Hashable = None,
        common: str | None = None,
        membership: str = "1",
        re_formula: str | list[str] | None = None,
        re_struct: ReStruct = "unstructured",
        cov_struct: CovStruct | str | None = None,
        vary: str | Iterable[str] = (),
        weights: Hashable = None,
        sd_formula: str | None = None,
        subset: Values | None = None,
        missing: Missing = "drop",
        eval_env: int | EvalEnvironment = 0,
    ) -> GrowthMixture:
        """Build a model from a frame with a row per measurement.

        Parameters
        ----------
        formula : str
            The response, and the terms for which each class has its own coefficients. It may hold
            the subjects' random effects, as in ``"y ~ age + (1 | child)"``.
        data : DataFrame
        classes : int
            The number of classes, from 1 to 10; three by default.
        common : str, optional
            Terms whose coefficients all classes share, whether or not `formula` has them too. The
            intercept is common only if ``1`` is written.
        membership : str
            Terms that are constant within a subject, and predict its class by a multinomial logit.
        cov_struct : CovStruct or str, optional
            The errors are independent by default.
        vary : str or list of str
            "effects" gives each class its own covariance of the random effects, and "errors" its
            own parameters of `cov_struct` and `sd_formula`.
        subject, time, re_formula, re_struct, weights, sd_formula, subset, missing, eval_env
            As in `GrowthCurve.from_formula`.

        Returns
        -------
        GrowthMixture

        Examples
        --------
        >>> model = gm.GrowthMixture.from_formula(
        ...     "distance ~ age + (1 | child)", dental, classes=2, common="age", membership="sex"
        ... )
        >>> model.exog_names[:4]
        ['class[1]:Intercept', 'class[2]:Intercept', 'age', 'logit[2]:Intercept']
        """
        names = callers_names(eval_env)
        formula, bars = without_bars(formula, data, names)
        others = {BETWEEN: "1", RANDOM: re_formula, SD_FORMULA: sd_formula}
        roles: dict[str, Any] = {"subject": subject, "time": time, "weights": weights}
        roles |= {"subset": subset, "missing": missing}
        form: Forms = tuple(re_struct) if isinstance(re_struct, list) else re_struct  # type: ignore[assignment]
        if not bars:
            request = formula_request(formula, others, data, names, **roles)
        elif (re_formula, re_struct) == (None, "unstructured"):
            request, forms = bar_request(formula, bars, others, data, names, **roles)
            form = forms.get(SUBJECT, form)
        else:
            raise InputError(
                f"The formula has the random effects {bars[0].text}, so it cannot take re_formula "
                "or re_struct too. Write them one way."
            )
        request, shared = with_classes(request, common, membership, names)
        written, options = tuple(bar.text for bar in bars), as_classes(classes, shared, vary)
        return model_of(cls, build_mixture(request, options, cov_struct, form, written))

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients and of the logits."""
        return param_names(self._model_data.spec, self._model_data.spec.classes.count)

    @checked_keywords
    def fit(
        self, starts: int | None = None, seed: Seed = 0, n_jobs: int | None = 1
    ) -> GrowthMixtureResults:
        """Search for the best maximum of the likelihood.

        Parameters
        ----------
        starts : int, optional
            The random starts for each number of classes up to this model's: 60 by default, and at
            most 10,000. The search adds its own, by splitting and moving classes.
        seed : int or Generator, optional
            Gives the same fit for any number of workers.
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        GrowthMixtureResults
            A tiny class, separation, a collapsing variance and a maximum that was reached only
            once each draw a ConvergenceWarning.

        Examples
        --------
        >>> mixture.model.fit().shares.round(2).tolist()
        [0.65, 0.35]
        """
        search = search_of(self._model_data, starts, n_jobs)
        found = search.run(self.classes, as_generator(seed))[-1]
        fit = recorded(self._model_data, search.subjects, found)
        for alert in fit.alerts:
            warn(alert, ConvergenceWarning)
        return GrowthMixtureResults(self, fit)

    @checked_keywords
    def compare_classes(
        self,
        classes: Iterable[int] = (1, 2, 3, 4),
        reps: int = 0,
        seed: Seed = 0,
        n_jobs: int | None = 1,
        starts: int | None = None,
    ) -> pd.DataFrame:
        """Fit this model with each of several numbers of classes.

        Parameters
        ----------
        classes : list of int
        reps : int
            Replicates for a bootstrap test of each number against one fewer. Each repeats the
            whole search.
        seed, n_jobs, starts
            As in `fit`, which finds the same maxima.

        Returns
        -------
        DataFrame
            ``llf aic bic entropy``, the share of the ``smallest`` class, and with `reps` the
            ``pvalue``. What `fit` would warn of is printed beneath.

        Examples
        --------
        >>> mixture.model.compare_classes([1, 2, 3])["bic"].round(1).to_dict()
        {1: 6791.1, 2: 6550.9, 3: 6562.7}
        """
        return compare_classes(self._model_data, classes, reps, seed, n_jobs, starts)

    def loglike(self, params: LabelledValues, theta: LabelledValues | None = None) -> float:
        """Evaluate the log-likelihood at some `params`, with `theta` held or else profiled out.

        Examples
        --------
        >>> bool(np.isclose(mixture.model.loglike(mixture.params), mixture.llf))
        True
        """
        return evaluate(self._model_data, params, theta).loglike

    def score(self, params: LabelledValues, theta: LabelledValues | None = None) -> Array:
        """Differentiate `loglike` in `params`.

        Examples
        --------
        >>> bool(abs(mixture.model.score(mixture.params)).max() < 1e-2)
        True
        """
        return evaluate(self._model_data, params, theta).score

    def hessian(self, params: LabelledValues, theta: LabelledValues | None = None) -> Array:
        """Differentiate `loglike` twice in `params`.

        Examples
        --------
        >>> mixture.model.hessian(mixture.params).shape
        (5, 5)
        """
        return evaluate(self._model_data, params, theta).hessian

    def information(self, params: LabelledValues, theta: LabelledValues | None = None) -> NoReturn:
        """Refuse the expected information, which has no closed form."""
        raise InputError("A mixture has only the observed information. Use -hessian(params).")

    def predict(self, params: LabelledValues, exog: FrameLike | None = None) -> Array:
        """Evaluate the population curve, the mean over the classes, at any `params`.

        Examples
        --------
        >>> mixture.model.predict([10, 1, 20, 0, 0], pd.DataFrame({"week": [2]})).round(1)
        array([16.])
        """
        coordinates = Coordinates.natural(self._model_data.spec)
        x = working(coordinates, params, np.zeros(coordinates.covariance.size))
        question = Question.read(self._model_data, coordinates, exog, None)
        return question.query.placed(question.forecasts(coordinates, x).mean)
