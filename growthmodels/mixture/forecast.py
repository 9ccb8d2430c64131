"""Classifies any subjects, and predicts their rows from the mixture of the classes' forecasts."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, looked_up
from growthmodels.data.frames import FrameLike, find_column, view_frame
from growthmodels.data.subjects import as_index, read_key
from growthmodels.errors import InputError
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.likelihood import normalised
from growthmodels.mixture.record import (
    MixtureFit,
    by_covariance,
    curves_at,
    log_densities,
    priors_at,
)
from growthmodels.mixture.verdict import check_intervals
from growthmodels.nonlinear.mode_mixture import ModeMixture
from growthmodels.prediction.intervals import BasePrediction
from growthmodels.prediction.query import Query, read_query
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import MEMBERSHIP


class Forecasts(NamedTuple):
    """Each class's probability, mean and variance, with a column for each wanted row."""

    share: Array
    center: Array
    variance: Array

    @property
    def mean(self) -> Array:
        """The mean of the mixture."""
        return (self.share * self.center).sum(axis=0)


class Question(NamedTuple):
    """Rows to predict, with their columns of the formula of membership."""

    query: Query
    membership: Array

    @classmethod
    def read(
        cls,
        model_data: ModelData,
        coordinates: Coordinates,
        new: FrameLike | None,
        given: FrameLike | None,
    ) -> Question:
        """Read the rows of `new`, or else take those of the fit."""
        spec, formula = model_data.spec, model_data.spec.design.formulas[MEMBERSHIP]
        if new is None:
            layout = model_data.layout
            sample, size, at = layout.sample, len(layout.sample), np.arange(len(layout.sample))
        else:
            layout, frame = None, view_frame(new, "new")
            sample, size = spec.design.read(frame, formula.columns), len(frame)
            at = sample.positions
        query = read_query(spec, coordinates.mean.transform, layout, new, given)
        membership = np.full((size, len(formula.names)), np.nan)
        if len(sample):
            membership[at] = formula.matrix(sample.table, len(sample))
        return cls(query, membership[query.positions])

    def shares(self, coordinates: Coordinates, x: Array) -> Array:
        """Give the probability of each class for each wanted row, from its subject's given rows."""
        wanted, given = self.query.wanted, self.query.given
        logs = priors_at(coordinates, x, self.membership)
        if given is not None and len(given):
            owner, is_known = looked_up(given.subject[given.subjects.starts], wanted.subject)
            logs[:, is_known] += log_densities(coordinates, x, given)[:, owner[is_known]]
        return normalised(logs)[0]

    def forecasts(self, coordinates: Coordinates, x: Array, spread: bool = False) -> Forecasts:
        """Predict under each class. The variances are found only if the `spread` is asked for."""
        query, given = self.query, self.query.given
        center = curves_at(coordinates, x, query.wanted.X)
        variance, residuals = np.zeros_like(center), center[:0]
        if given is not None:
            residuals = given.y[:, None] / coordinates.scale - curves_at(coordinates, x, given.X)
        if len(center) and (spread or given is not None):
            for z, classes in by_covariance(coordinates, x):
                carried, left = query.conditioning.apply(z, residuals[:, classes])
                center[:, classes] += carried
                variance[:, classes] = left[:, None]
        return Forecasts(self.shares(coordinates, x), center.T, variance.T)


def predict_class(fit: MixtureFit, given: FrameLike) -> pd.DataFrame:
    """Give the posterior of each subject in a frame."""
    if given is None:
        raise InputError("Pass the subjects' rows. Those of the fit are classified in `posterior`.")
    frame, key = view_frame(given, "given"), fit.spec.design.subject
    subject = read_key(key, frame, lambda name: find_column(frame, name, "given"))
    everyone = subject.without_unused_levels().levels
    question = Question.read(fit.model_data, fit.coordinates, given, given)
    query, starts = question.query, question.query.wanted.subjects.starts
    shares = np.full((len(everyone), fit.coordinates.count), np.nan)
    if query.subjects is not None:
        known = everyone.get_indexer(query.subjects[query.wanted.subject[starts]])
        shares[known] = question.shares(fit.coordinates, fit.x)[:, starts].T
    return pd.DataFrame(shares, as_index(everyone, key), fit.classes)


class MixturePrediction(BasePrediction):
    """What a mixture's ``get_prediction`` returns.

    The prediction is the mean over the classes. A measurement's interval is between two quantiles
    of the mixture, so it need not be symmetric, and may span a gap between two classes.

    Examples
    --------
    >>> prediction = mixture.get_prediction(pd.DataFrame({"week": [6]}))
    >>> prediction.conf_int(obs=True).round(1)
    array([[ 7.1, 23.4]])
    """

    def __init__(self, fit: MixtureFit, new: FrameLike | None, given: FrameLike | None) -> None:
        self._fit = fit
        self._question = Question.read(fit.model_data, fit.coordinates, new, given)
        super().__init__(self._question.query, fit.component(0).solution)

    def _at(self, x: Array, spread: bool = False) -> Forecasts:
        return self._question.forecasts(self._fit.coordinates, x, spread)

    @cached_property
    def _mean(self) -> Array:
        return self._at(self._fit.x).mean

    def _center(self) -> Array:
        return self._mean

    @cached_property
    def _roots(self) -> Array:
        """Roots of the error that the estimates give each class's mean, and last the mixture's."""

        def means(x: Array) -> Array:
            forecasts = self._at(x)
            return np.append(forecasts.center, forecasts.mean)

        root = self._fit.error_root(means)
        return root.reshape(self._fit.coordinates.count + 1, len(self._mean), root.shape[1])

    def _se_and_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        errors, z = (self._roots**2).sum(axis=2), special.ndtri(1 - alpha / 2)
        if not obs:
            se = np.sqrt(errors[-1])
            return se, self._mean - z * se, self._mean + z * se
        share, center, variance = self._at(self._fit.x, spread=True)
        total = (share * (variance + (center - self._mean) ** 2)).sum(axis=0) + errors[-1]
        variance = variance + errors[:-1]
        mixture = ModeMixture(share, center, variance, np.full_like(share, np.inf))
        lower = mixture.plain_quantile(alpha / 2, center - z * np.sqrt(variance))
        upper = mixture.plain_quantile(1 - alpha / 2, center + z * np.sqrt(variance))
        return np.sqrt(total), lower, upper

    def _se_and_checked_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        if not obs:
            check_intervals(self._fit)
        return self._se_and_interval(obs, alpha)

    def _joint(self, rows: Array) -> Array:
        share, center, _ = self._at(self._fit.x)
        if np.ptp(share[:, rows], axis=1).max() > 1e-9:
            raise InputError("These rows differ in the columns of membership. Name their subjects.")
        gaps, root = center[:, rows] - self._mean[rows], self._roots[-1, rows]
        share, subject = share[:, rows[0]], self._query.wanted.subject[rows[0]]
        within = sum(
            share[classes].sum() * self._query.conditioning.joint(z, subject)
            for z, classes in by_covariance(self._fit.coordinates, self._fit.x)
        )
        return within + gaps.T * share @ gaps + root @ root.T
