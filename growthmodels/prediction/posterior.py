"""Posterior predictive distributions (Lee and Chang 2000, sections 3.2 and 3.3)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from growthmodels.arrays import Array
from growthmodels.bayes.plug_in import check_mode, evidence_at_mode
from growthmodels.bayes.posterior import Posterior
from growthmodels.bayes.t_mixture import Mixture
from growthmodels.data.alignment import aligned
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, require_alpha
from growthmodels.estimation.record import BayesFit
from growthmodels.inference.wald import whitened
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.intervals import BasePrediction
from growthmodels.prediction.query import Query
from growthmodels.prediction.working_forecast import Forecast, forecast

# Components times rows, beyond which the mixture is thinned.
_BUDGET = 5_000_000
_LEAST_COMPONENTS = 50


class Region:
    """An ellipsoid that holds a multivariate t vector with a given probability.

    Attributes
    ----------
    center : Series
    shape : DataFrame
        The scale matrix of the t distribution.
    bound : float
        The region is where ``(x - center) @ inv(shape) @ (x - center) <= bound``.

    Examples
    --------
    >>> region = mode.credible_region(alpha=0.05)
    >>> region.contains([17, 0.5, 16, 0.8]), region.contains([17, 0.5, 17, 0.5])
    (True, False)
    """

    def __init__(self, center: pd.Series, root: Array, df: int, alpha: float) -> None:
        require_alpha(alpha)
        self.center, self._root = center, root
        self.shape = pd.DataFrame(root @ root.T, center.index, center.index)
        self.bound = len(center) * float(special.fdtri(len(center), df, 1 - alpha))

    def contains(self, point: ArrayLike | Mapping[str, float]) -> bool:
        """Tell whether a point, labelled or ordered as `center` is, lies in the region.

        Examples
        --------
        >>> mode.credible_region().contains(mode.params)
        True
        """
        values = as_matrix(aligned(point, self.center.index, "point"), "point").ravel()
        if len(values) != len(self.center):
            raise InputError(f"The point needs {len(self.center)} values, not {len(values)}.")
        standard = whitened(self._root, values - self.center.to_numpy())
        return bool(standard @ standard <= self.bound)

    def __repr__(self) -> str:
        return f"<ellipsoid about {self.center.round(4).to_dict()}, bound {self.bound:.4g}>"


class BayesPrediction(BasePrediction):
    """What ``get_prediction`` returns for a posterior.

    Given the correlations a prediction is exactly t, so means, intervals and densities average
    those t distributions over the draws. ``mean_se`` and ``obs_se`` are standard deviations.

    Examples
    --------
    >>> posterior.get_prediction(dental.head(1)).summary_frame().shape
    (1, 7)
    """

    def __init__(self, query: Query, fit: BayesFit) -> None:
        self._evidence, posterior = evidence_at_mode(fit), fit.posterior
        super().__init__(query, posterior.mode)
        self._posterior = posterior.thinned(
            max(_LEAST_COMPONENTS, _BUDGET // max(len(query.wanted), 1))
        )
        parts = [
            (f.center, (shared**2).sum(axis=1), f.variance) for _, f, shared in self._forecasts()
        ]
        center, mean_variance, variance = map(np.array, zip(*parts, strict=True))
        self._mean = Mixture(center, np.sqrt(mean_variance), posterior.df)
        self._obs = Mixture(center, np.sqrt(mean_variance + variance), posterior.df)

    def _forecasts(self) -> Iterator[tuple[Solution, Forecast, Array]]:
        """Give each component, its forecast, and a root of the variance due to the mean."""
        for solution, root in self._posterior.components():
            predicted = forecast(solution, self._query.conditioning)
            yield solution, predicted, predicted.design @ root / solution.scale

    def _center(self) -> Array:
        return self._mean.mean()

    def _se_and_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        mixture = self._obs if obs else self._mean
        return mixture.sd(), mixture.quantile(alpha / 2), mixture.quantile(1 - alpha / 2)

    def _se_and_checked_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        if not obs:
            check_mode(
                self._evidence,
                np.nan_to_num(next(self._forecasts())[1].design),
                "the predicted mean",
            )
        return self._se_and_interval(obs, alpha)

    def _distribution(self) -> Mixture:
        return self._obs

    def _working_se(self, obs: bool) -> Array:
        return (self._obs if obs else self._mean).sd()

    def _joint(self, rows: Array) -> Array:
        subject, df = self._query.wanted.subject[rows[0]], self._posterior.df
        scales = [
            self._query.conditioning.joint(solution.z, subject) + shared[rows] @ shared[rows].T
            for solution, _, shared in self._forecasts()
        ]
        deviations = self._obs.center[:, rows] - self._center()[rows]
        return np.mean(scales, axis=0) * (
            df / (df - 2) if df > 2 else np.inf
        ) + deviations.T @ deviations / len(deviations)

    def density(self, y: ArrayLike) -> pd.DataFrame:
        """Evaluate each row's predictive density (Lee and Chang's equation 34).

        Parameters
        ----------
        y : array_like
            Values of the response.

        Returns
        -------
        DataFrame
            A row for each value, and a column for each row of `new`.

        Examples
        --------
        >>> mode.get_prediction(dental.head(1)).density([18, 21, 24]).round(2).to_numpy().T
        array([[0.07, 0.17, 0.08]])
        """
        query, scale, values = self._query, self._solution.scale, as_matrix(y, "y").ravel()
        if query.unreachable:
            raise InputError(query.unreachable)
        return pd.DataFrame(
            [query.placed(self._obs.density(value / scale) / scale) for value in values],
            values,
            self.row_labels,
        )

    def region(self, alpha: float = 0.05) -> Region:
        """Give the joint predictive region of all rows (Lee and Chang's equations 21 and 28).

        It is an ellipsoid only at the posterior mode, so it needs ``fit_bayes(method="mode")``.

        Examples
        --------
        >>> mode.get_prediction(dental.head(4)).region().contains(dental["distance"].head(4))
        True
        """
        query = self._query
        require_mode(self._posterior)
        if query.unreachable or not 0 < len(query.wanted) == len(query.index) <= 5000:
            raise InputError(
                query.unreachable or "A region needs from 1 to 5,000 rows, all complete."
            )
        ((solution, _, shared),) = self._forecasts()
        own = linalg.block_diag(
            *(
                query.conditioning.joint(solution.z, code)
                for code in np.unique(query.wanted.subject)
            )
        )
        spectrum, axes = np.linalg.eigh(own + shared @ shared.T)
        if not spectrum[0] > 1e-12 * spectrum[-1]:
            raise InputError(
                "Some rows of `new` repeat each other or `given`, so the region is flat. Drop them."
            )
        root = solution.scale * (axes * np.sqrt(spectrum))[np.argsort(query.positions)]
        return Region(self.predicted_mean, root, self._posterior.df, alpha)


def require_mode(posterior: Posterior) -> None:
    """Refuse a mixture, whose regions are no ellipsoids."""
    if len(posterior.rss) > 1:
        raise InputError(
            "The paper's regions hold the correlations at their mode. Use fit_bayes(method='mode')."
        )
