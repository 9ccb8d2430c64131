"""Predictions with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.bayes.t_mixture import Mixture
from growthmodels.errors import require_alpha, silenced, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import Bootstrapped, t_reference
from growthmodels.likelihood.rows import mode_shares
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.mode_mixture import ModeMixture
from growthmodels.nonlinear.working_model import at_other_mode
from growthmodels.prediction.correction import observation_error
from growthmodels.prediction.query import Query
from growthmodels.prediction.working_forecast import forecast


class BasePrediction:
    """Takes predictions from the working scale to the response's, and labels them."""

    def __init__(self, query: Query, solution: Solution) -> None:
        self._query, self._solution = query, solution

    def _center(self) -> Array:
        raise NotImplementedError

    def _se_and_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        """Give the standard error and the ends of the interval, on the working scale."""
        raise NotImplementedError

    def _joint(self, rows: Array) -> Array:
        """Give the covariance of the errors of some rows of one subject, on the working scale."""
        raise NotImplementedError

    def _distribution(self) -> Mixture | ModeMixture:
        """Give the distribution of the measurements, on the working scale."""
        raise NotImplementedError

    def _response(self, working: Array) -> Array:
        return self._solution.response(working, self._query.wanted.segment)

    def _stretch(self) -> Array:
        transform = self._solution.mean.transform
        return transform.stretch(
            self._response(self._center()), self._query.wanted.segment, self._solution.lmbda
        )

    @property
    def predicted_mean(self) -> pd.Series:
        """The predictions. After Box-Cox or multiplicative errors they are medians."""
        return pd.Series(self._query.placed(self._response(self._center())), self.row_labels)

    def _working_se(self, obs: bool) -> Array:
        return self._se_and_interval(obs, 0.05)[0]

    def _se_and_checked_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        """Do the same as `_se_and_interval`, for an interval that the user will see."""
        return self._se_and_interval(obs, alpha)

    def _se(self, obs: bool) -> Array:
        query = self._query
        if obs and query.unreachable:
            warn(f"The standard errors of the measurements are NaN. {query.unreachable}")
        elif len(query.wanted):
            return query.placed(self._working_se(obs) * self._stretch())
        return np.full(len(query.index), np.nan)

    @property
    def predicted(self) -> Array:
        """`predicted_mean` as an array."""
        return self.predicted_mean.to_numpy()

    @property
    def se_mean(self) -> Array:
        """The standard errors of the expected values: ``mean_se`` of `summary_frame`."""
        return self._se(False)

    @property
    def se(self) -> Array:
        """Another name for `se_mean`."""
        return self.se_mean

    @property
    def se_obs(self) -> Array:
        """The standard errors for new measurements: ``obs_se`` of `summary_frame`."""
        return self._se(True)

    @property
    def var_pred_mean(self) -> Array:
        """The square of `se_mean`."""
        return self.se_mean**2

    @property
    def var_pred(self) -> Array:
        """Another name for `var_pred_mean`."""
        return self.var_pred_mean

    @property
    def var_resid(self) -> Array:
        """The variance of each new measurement about its expected value."""
        return self.se_obs**2 - self.var_pred_mean

    @property
    def row_labels(self) -> pd.Index:
        """The index of the rows that are predicted."""
        return self._query.index.copy(deep=True)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with their errors and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``mean``, then ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` for the expected
            value, and ``obs_se``, ``obs_ci_lower`` and ``obs_ci_upper`` for the measurement. The
            last three are NaN, with a warning, at a time that the structure cannot reach.

        Examples
        --------
        >>> future = pd.DataFrame({"child": ["F01"], "sex": ["female"], "age": [16]})
        >>> res.get_prediction(future, given=dental).summary_frame().filter(like="obs").round(2)
           obs_se  obs_ci_lower  obs_ci_upper
        0    1.86         20.71         28.09
        """
        return self._frame(alpha, ("mean", "obs"))

    def _frame(self, alpha: float, kinds: tuple[str, ...]) -> pd.DataFrame:
        require_alpha(alpha)
        query, columns = self._query, {"mean": self._response(self._center())}
        for kind in kinds:
            se = lower = upper = columns["mean"] * np.nan
            if kind == "obs" and query.unreachable:
                warn(f"The obs columns are NaN. {query.unreachable}")
            elif len(query.wanted):
                se, lower, upper = self._se_and_checked_interval(kind == "obs", alpha)
            columns[f"{kind}_se"] = se * self._stretch()
            columns[f"{kind}_ci_lower"] = self._response(lower)
            columns[f"{kind}_ci_upper"] = self._response(upper)
        return pd.DataFrame(
            {name: query.placed(values) for name, values in columns.items()}, self.row_labels
        )

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Give the ends of each row's interval as an array, as statsmodels does.

        Parameters
        ----------
        obs : bool
            Give the interval for the measurement, rather than for its expected value.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> res.get_prediction(dental.head(1)).conf_int().round(1)
        array([[19.9, 22.5]])
        """
        if obs:
            return forecast_frame(self, alpha)[["obs_ci_lower", "obs_ci_upper"]].to_numpy()
        require_alpha(alpha)
        ends = self._se_and_checked_interval(False, alpha)[1:]
        return np.column_stack([self._query.placed(self._response(end)) for end in ends])

    def cov(self, subject: Hashable = None) -> pd.DataFrame:
        """Give the joint covariance of the errors of one subject's predictions.

        Parameters
        ----------
        subject : label, optional
            May be left out if `new` has only one subject, or no subject column.

        Returns
        -------
        DataFrame
            Labelled by the index of `new`. Its diagonal is the square of ``obs_se``.

        Examples
        --------
        >>> future = pd.DataFrame({"child": "F01", "sex": "female", "age": [16, 18]})
        >>> res.get_prediction(future, given=dental).cov("F01").round(2)
              0     1
        0  3.46  2.41
        1  2.41  5.27
        """
        rows = self._query.rows_of(subject)
        stretch, positions = self._stretch()[rows], self._query.positions[rows]
        order = np.argsort(positions)
        labels = self._query.index[positions[order]]
        return pd.DataFrame(
            (self._joint(rows) * np.outer(stretch, stretch))[np.ix_(order, order)],
            labels,
            labels.copy(),
        )


def forecast_frame(prediction: BasePrediction, alpha: float = 0.05) -> pd.DataFrame:
    """Give `summary_frame` without the columns for the expected value, or their warnings."""
    return prediction._frame(alpha, ("obs",))


class Prediction(BasePrediction):
    """What ``get_prediction`` returns.

    Examples
    --------
    >>> res.get_prediction(dental.head(1)).predicted_mean.round(2).tolist()
    [21.19]
    """

    def __init__(self, query: Query, fit: Fit) -> None:
        super().__init__(query, fit.solution)
        self._fit, self._forecast = fit, forecast(fit.solution, query.conditioning)

    def _center(self) -> Array:
        return self._forecast.center

    @property
    def _design(self) -> Array:
        """The predictions' derivatives in the coefficients, with zeros where there are none."""
        return np.where(np.isfinite(self._forecast.design), self._forecast.design, 0.0)

    @cached_property
    def _mean_error(self) -> tuple[Array, Array]:
        """The variance that comes from estimating the mean, and its degrees of freedom."""
        wald, design = self._fit.wald, self._forecast.design
        return (wald.se(design) / self._solution.scale) ** 2, wald.rule.single(self._design)

    @cached_property
    def _obs_error(self) -> tuple[Array, Array]:
        """The same for the measurement, allowing for the estimated covariance."""
        return observation_error(self._fit, self._query, self._forecast.variance, *self._mean_error)

    def _se_and_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        return self._mixture(obs).se_and_interval(alpha)

    def _se_and_checked_interval(self, obs: bool, alpha: float) -> tuple[Array, Array, Array]:
        mixture = self._mixture(obs)
        se, lower, upper = mixture.se_and_interval(alpha)
        if obs:
            return se, lower, upper
        evidence, df = Evidence.of(self._fit), self._mean_error[1]
        reference = t_reference(evidence, self._design, "the predicted mean", df=df)
        if isinstance(reference, Bootstrapped):
            calibrated = mixture.reaching(reference.multipliers(alpha), alpha)
            _, lower, upper = calibrated.se_and_interval(alpha)
        return se, lower, upper

    def _distribution(self) -> ModeMixture:
        return self._mixture(True)

    def _mixture(self, obs: bool) -> ModeMixture:
        shares = mode_shares(self._query.wanted).T
        parts = np.tile(self._moments(obs)[:, None], (1, len(shares), 1))
        is_doubtful, others = self._other_modes
        # The likeliest mode has already given any warning about the fit.
        with silenced():
            for number, other in enumerate(others, 1):
                parts[:, number, is_doubtful] = other._moments(obs)
        return ModeMixture(shares, *parts)

    def _moments(self, obs: bool) -> Array:
        """Give the centres, the variances and the degrees of freedom under one mode."""
        error = self._obs_error if obs else self._mean_error
        return np.array(np.broadcast_arrays(self._center(), *error))

    @cached_property
    def _other_modes(self) -> tuple[Array, list[Prediction]]:
        """The rows of subjects whose effects have further modes, and their predictions at each."""
        query, shares = self._query, mode_shares(self._query.wanted)
        is_doubtful, others = np.asarray(shares[:, 1:].any(axis=1)), []
        if query.given is not None and is_doubtful.any():
            # The others of a cluster say something of its effects.
            unit = self._solution.covariance.terms[-1].grouping
            theirs = np.isin(query.given.codes(unit), query.wanted.codes(unit)[is_doubtful])
            pair = query.wanted.take(is_doubtful), query.given.take(theirs)
            for number in range(1, shares.shape[1]):
                wanted, given = (at_other_mode(self._solution, rows, number) for rows in pair)
                others.append(Prediction(replace(query, wanted=wanted, given=given), self._fit))
        return is_doubtful, others

    @property
    def df(self) -> Array:
        """The degrees of freedom of each row's interval for the mean; NaN after the bootstrap."""
        df = self._mean_error[1]
        return self._query.placed(df if self._fit.replicates is None else df * np.nan)

    def _joint(self, rows: Array) -> Array:
        (is_doubtful, others), joint = self._other_modes, self._joint_at_mode(rows)
        if not is_doubtful[rows[0]]:
            return joint
        first, *shares = mode_shares(self._query.wanted)[rows[0]]
        joint, among = first * joint, np.cumsum(is_doubtful)[rows] - 1
        with silenced():
            for share, other in zip(shares, others, strict=True):
                shift = other._center()[among] - self._center()[rows]
                joint += share * (other._joint_at_mode(among) + np.outer(shift, shift))
        return joint

    def _joint_at_mode(self, rows: Array) -> Array:
        shared = self._forecast.design[rows] @ self._fit.wald.root / self._solution.scale
        own = self._query.conditioning.joint(self._solution.z, self._query.wanted.subject[rows[0]])
        plug_in = own + shared @ shared.T
        # The correction widens each error, and leaves their correlations as they are.
        variance = plug_in.diagonal()
        widening = np.sqrt(self._obs_error[0][rows] / np.where(variance > 0, variance, np.inf))
        return plug_in * np.outer(widening, widening)
