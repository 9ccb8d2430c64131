"""What every kind of results can do: predict, draw itself and be saved."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Generic, Literal, TypeVar, cast

import pandas as pd

from growthmodels.data.frames import FrameLike, as_frame
from growthmodels.errors import InputError, checked_keywords
from growthmodels.estimation.record import Estimate
from growthmodels.models.model import Model
from growthmodels.models.saving import Saveable, refuse_mixture
from growthmodels.prediction import centiles, forecasts, residuals
from growthmodels.prediction.forecasts import impute
from growthmodels.prediction.intervals import BasePrediction
from growthmodels.report.curve_plots import plot_fit
from growthmodels.resampling.cross_validation import CrossValidation, cross_validate
from growthmodels.specification.arguments import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# Covariant, so that a dict of results of several kinds is still one of `Results`.
E = TypeVar("E", bound=Estimate, covariant=True)
PredictionT = TypeVar("PredictionT", bound=BasePrediction, covariant=True)


class Results(Saveable[E], Generic[E, PredictionT]):
    """A fitted model.

    Attributes
    ----------
    model
        The model that was fitted.
    nobs, n_subjects : int
        The numbers of rows and of subjects used.
    n_clusters : int or None
        The number of clusters, if the model has any.
    k_constant, df_model, df_resid : int
        Those of the model.
    """

    params: pd.Series

    def __init__(self, model: Model, fit: E) -> None:
        Saveable.__init__(self, model, fit)
        self.n_clusters = model.n_clusters
        self.k_constant = model.k_constant
        self.df_model = model.df_model
        self.df_resid = model.df_resid
        self.method = fit.method

    @property
    def fittedvalues(self) -> pd.Series:
        """The population curve at the rows of the fit, on the transformed scale if there is one."""
        return residuals.fitted_values(self._fit)

    @property
    def resid(self) -> pd.Series:
        """The response, transformed if the model says so, minus `fittedvalues`."""
        return residuals.residuals(self._fit)

    @checked_keywords
    def predict(self, new: FrameLike | None = None, given: FrameLike | None = None) -> pd.Series:
        """Predict the population curve, or each subject from its own measurements.

        Parameters
        ----------
        new : DataFrame, optional
            The rows to predict; by default, those of the fit. Without `given` they need no
            subject or response column. A row that lacks a value gets NaN.
        given : DataFrame, optional
            Measurements to condition on, of any subjects, in the fit or not. They do not change
            the estimates. A subject with no rows here gets the population curve.

        Returns
        -------
        Series
            With the index of `new`. After Box-Cox the transform is undone, which gives a median.

        Examples
        --------
        >>> future = pd.DataFrame({"child": ["F01", "F11"], "sex": "female", "age": 16})
        >>> res.predict(future).round(1).tolist()
        [25.1, 25.1]
        >>> res.predict(future, given=dental).round(1).tolist()
        [24.4, 27.4]
        """
        return forecasts.predict(self._fit, new, given)

    @checked_keywords
    def get_prediction(
        self, new: FrameLike | None = None, given: FrameLike | None = None
    ) -> PredictionT:
        """Predict as `predict` does, with standard errors and intervals.

        Where the model has weights and `new` has no such column, the weight is one.

        Returns
        -------
        Prediction
            With ``summary_frame(alpha)``, and ``cov(subject)`` for the joint covariance.

        Examples
        --------
        >>> future = pd.DataFrame({"child": ["F01"], "sex": "female", "age": 16})
        >>> res.get_prediction(future, given=dental).summary_frame().iloc[0, :2].round(2).tolist()
        [24.4, 0.48]
        """
        return cast(PredictionT, forecasts.get_prediction(self._fit, new, given))

    @checked_keywords
    def centiles(
        self,
        new: FrameLike,
        q: float | Iterable[float] = (3, 10, 25, 50, 75, 90, 97),
        given: FrameLike | None = None,
    ) -> pd.DataFrame:
        """Give the values below which a new subject's measurement falls with given chances.

        They are the ends of `get_prediction`'s intervals for a measurement, so they allow for the
        error of the estimates. The exception is a nonlinear curve's subject of whom nothing is
        given: its random effects are integrated over, where those intervals linearise the curve.

        Parameters
        ----------
        new : DataFrame
            The times, groups and covariates. A row that lacks a value gets NaN.
        q : float or list of float
            Percentages, between 0 and 100.
        given : DataFrame, optional
            Measurements to condition on, as in `predict`. The centiles are then of each subject's
            next value.

        Returns
        -------
        DataFrame
            With the index of `new`, and a column for each of `q`. Box-Cox is undone.

        Examples
        --------
        >>> res.centiles(pd.DataFrame({"sex": "female", "age": [8, 14]}), [3, 50, 97]).round(1)
             3     50    97
        0  16.6  21.2  25.8
        1  19.5  24.1  28.7
        """
        return centiles.centiles(self._fit, new, q, given)

    @checked_keywords
    def z_scores(self, data: FrameLike, given: FrameLike | None = None) -> pd.Series:
        """Give each measurement's normal score: 0 on the 50th of `centiles`, 1.88 on the 97th.

        Parameters
        ----------
        data : DataFrame
            The rows to score, with their responses. A row that lacks a value gets NaN.
        given : DataFrame, optional
            Other measurements of the same subjects. The score then says how unusual a value is
            for that subject. A row that is in both frames draws a warning, as it helps to predict
            itself. Its score is too near zero, or NaN if the model leaves it no error of its own.

        Returns
        -------
        Series
            With the index of `data`.

        Examples
        --------
        >>> boy = dental[dental["child"] == "M09"]
        >>> res.z_scores(boy).round(1).tolist()
        [0.1, -1.6, 2.2, -0.6]
        >>> res.z_scores(boy[2:3], given=boy[:2]).round(1).tolist()
        [3.9]
        """
        return centiles.z_scores(self._fit, data, given)

    @checked_keywords
    def impute(self, data: FrameLike) -> pd.DataFrame:
        """Fill each missing response with its prediction from the subject's other rows.

        Parameters
        ----------
        data : DataFrame
            With a row for each value to fill. It is not changed.

        Returns
        -------
        DataFrame
            A copy, with the columns ``imputed`` (True or False) and ``imputed_se`` added.

        Examples
        --------
        >>> gappy = dental.head(4).assign(distance=[21, np.nan, 21.5, 23])
        >>> res.impute(gappy).loc[1, ["distance", "imputed_se"]].astype(float).round(2).tolist()
        [21.35, 1.52]
        """
        return impute(self._fit, as_frame(data))

    @checked_keywords
    def cross_validate(
        self, last: int = 1, use_partial: bool = False, n_jobs: int | None = 1
    ) -> CrossValidation:
        """Leave out each subject, refit, and predict its last values from its earlier ones.

        Parameters
        ----------
        last : int
            How many values to predict. A subject with no earlier ones gets the population curve.
        use_partial : bool
            Whether the subject's earlier values join the refit.
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        CrossValidation
            With ``msd``, ``mad``, ``mard``, ``predictions`` and ``failures``.

        Examples
        --------
        >>> round(res.cross_validate(last=2).msd, 2)
        4.19
        """
        return cross_validate(self._fit, last, use_partial, n_jobs)

    def plot(self, by: Names = None, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the fitted curves with pointwise confidence bands, over the data.

        Parameters
        ----------
        by : str or list, optional
            The variables that get a curve for each level; by default, all the factors of the
            mean. Other numbers are held at their means.
        alpha : float
            One minus the level of the bands.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = res.plot()
        """
        return plot_fit(self._fit, by, alpha, ax)

    @checked_keywords
    def plot_residuals(self, kind: Literal["normalized", "subject"] = "normalized") -> Figure:
        """Draw whitened residuals against whitened fits, on a normal plot, and by lag.

        If the model is right, the first shows no pattern, the second is straight, and the third
        shows no autocorrelation or, for irregular times, a variogram that stays at one.

        Parameters
        ----------
        kind : {"normalized", "subject"}
            "subject" draws `resid_subject` instead, against `fittedvalues_subject`, on a normal
            plot, and against time. It needs random effects.

        Examples
        --------
        >>> figure = res.plot_residuals()
        """
        from growthmodels.report import residual_plots

        return residual_plots.plot_residuals(self._fit, kind)

    def plot_covariance(self, alpha: float = 0.05) -> Figure:
        """Draw fitted and empirical standard deviations by time, and correlations by lag.

        Bars give intervals of level 1 - `alpha` for the empirical standard deviations. A band gives
        the model's own intervals for the fitted ones, unless the fit is Bayesian.

        Examples
        --------
        >>> figure = res.plot_covariance()  # warns: ML with few subjects
        """
        from growthmodels.report import residual_plots

        return residual_plots.plot_covariance(self._fit, alpha)

    def plot_forecast(
        self, new: FrameLike, given: FrameLike | None = None, alpha: float = 0.05
    ) -> Figure:
        """Draw a panel per subject of `new`, with its history, forecast and prediction interval.

        The arguments are those of `predict`. At most 24 subjects are drawn.

        Examples
        --------
        >>> future = pd.DataFrame({"child": "F01", "sex": "female", "age": [16, 18]})
        >>> figure = res.plot_forecast(future, given=dental)
        """
        from growthmodels.report import plotting

        return plotting.plot_forecast(self._fit, as_frame(new, "new"), given, alpha)

    @checked_keywords
    def plot_centiles(self, by: Names = None, subjects: Names = None) -> Figure:
        """Draw the growth chart: the usual `centiles` against time, over the measurements.

        Parameters
        ----------
        by : str or list, optional
            The variables that get a panel for each level; by default, the factors of the mean and
            of the spread. Any other factor is held at its commonest level in the panel, and a
            number at its mean. The figure says so.
        subjects : label or list, optional
            Subjects of the fit whose records are drawn on the chart.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = res.plot_centiles(subjects=["F10", "M09"])
        """
        from growthmodels.report import charts

        return charts.plot_centiles(self._fit, by, subjects)


def estimate_of(results: object, name: object) -> Estimate:
    """Give the record behind results of any kind that the user passed as an argument."""
    refuse_mixture(results, name)
    if not isinstance(results, Results):
        raise InputError(f"{name!r} is a {type(results).__name__}. Pass the results of fit().")
    return results._fit
