"""The random effects of a mixed model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from growthmodels.data.frames import FrameLike
from growthmodels.errors import checked_keywords
from growthmodels.marginal.reference_grid import At
from growthmodels.models.methods import CurveResults
from growthmodels.prediction import effects
from growthmodels.specification.arguments import Names
from growthmodels.specification.groupings import grouping_named
from growthmodels.variance import shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RandomEffectsMixin(CurveResults):
    """The covariance and the estimates of the subjects' random effects."""

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of the random effects.

        Examples
        --------
        >>> mixed.cov_re.round(2)
                   Intercept   age
        Intercept       4.56 -0.20
        age            -0.20  0.02
        """
        return effects.covariance(self._fit)

    @property
    def random_effects(self) -> pd.DataFrame:
        """The empirical Bayes estimates, with a row per subject.

        Examples
        --------
        >>> mixed.random_effects.loc["F01"].round(2).to_dict()
        {'Intercept': -0.68, 'age': -0.04}
        """
        return effects.estimates(self._fit)

    def random_effects_of(self, grouping: Names) -> pd.DataFrame:
        """Give the empirical Bayes estimates of one grouping, with a row per group.

        Parameters
        ----------
        grouping : str or list of str
            Its column, or several as a list or as ``"school:pupil"``.

        Examples
        --------
        >>> mixed.random_effects_of("child").shape
        (27, 2)
        """
        return effects.estimates(self._fit, grouping_named(self._fit.spec.design, grouping))

    def cov_re_of(self, grouping: Names) -> pd.DataFrame:
        """Give the covariance of the random effects of a grouping, named as in `random_effects_of`.

        Examples
        --------
        >>> mixed.cov_re_of("child").shape
        (2, 2)
        """
        return effects.covariance(self._fit, grouping_named(self._fit.spec.design, grouping))

    @property
    def random_effects_cov(self) -> Mapping[Hashable, pd.DataFrame]:
        """The mean squared error of each subject's `random_effects`, if the parameters were known.

        Examples
        --------
        >>> mixed.random_effects_cov["F01"].shape
        (2, 2)
        """
        return effects.conditional_covariances(self._fit)

    @checked_keywords
    def random_effects_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give each subject's random effects with standard errors and intervals.

        The errors include those of the coefficients and of `theta`. A fit with ``ddf="asymptotic"``
        takes both as known, as `random_effects_cov` does.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``subject effect estimate se lower upper``, with a row for each subject and effect.
            Other groups follow, with their labels in ``subject`` and effects such as
            ``school:Intercept``.

        Examples
        --------
        >>> mixed.random_effects_table().loc[0, ["subject", "effect"]].tolist()
        ['F01', 'Intercept']
        """
        return effects.table(self._fit, alpha)

    @property
    def fittedvalues_subject(self) -> pd.Series:
        """`fittedvalues` plus the estimated random effects of each row's subject and groups.

        Examples
        --------
        >>> mixed.fittedvalues_subject.head(2).round(1).tolist()
        [20.2, 21.1]
        """
        return effects.fitted_values(self._fit)

    @property
    def resid_subject(self) -> pd.Series:
        """The response, transformed if the model says so, minus `fittedvalues_subject`.

        Examples
        --------
        >>> mixed.resid_subject.head(2).round(1).tolist()
        [0.8, -1.1]
        """
        return effects.subject_residuals(self._fit)

    @checked_keywords
    def predict_random_effects(self, given: FrameLike, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the random effects of new subjects from their measurements, without refitting.

        Parameters
        ----------
        given : DataFrame
            Measurements of any subjects, as in `predict`. Only these rows are used, even for a
            subject who was in the fit. A subject with no complete row is left out.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``subject effect estimate se lower upper``, as in `random_effects_table`.

        Examples
        --------
        >>> newcomer = {"child": "new", "sex": "male", "age": [8, 10], "distance": [26, 28]}
        >>> mixed.predict_random_effects(newcomer)["estimate"].round(2).tolist()
        [2.6, 0.02]
        """
        return effects.predict_random_effects(self._fit, given, alpha)

    @checked_keywords
    def plot_random_effects(self, alpha: float = 0.05) -> Figure:
        """Draw each random effect's sorted estimates with their intervals, and their normal plot.

        The intervals are those of `random_effects_table`, of level 1 - `alpha`. Estimates are
        shrunk towards zero, so they look more normal than the true effects may be.

        Examples
        --------
        >>> figure = mixed.plot_random_effects()
        """
        from growthmodels.report import subject_plots

        return subject_plots.plot_random_effects(self._fit, alpha)

    @checked_keywords
    def icc(self, at: At = None, alpha: float = 0.05, *, response: Hashable = None) -> pd.DataFrame:
        """Give the intraclass correlation: the share of the variance that lies between subjects.

        This is the variance of the random effects over that of the effects and the error together.
        Serial correlation counts as error. A model with clusters also has the row ``cluster``,
        whose share the row ``subject`` includes. If the subjects have no random effects, that row
        is the average correlation of two rows of a subject, with the errors' own.

        If the formula has the random effects, each grouping has a row under its own name. That is
        the correlation of two rows of one group, which share only the groupings that hold it.

        Parameters
        ----------
        at : dict, optional
            One value for each of some columns, such as ``{"age": 14}``. It matters with random
            slopes or unequal variances. By default each variance is averaged over the rows of the
            fit.
        alpha : float
            One minus the level of the intervals. An estimate of zero has none.
        response : label, optional
            Which response, for a structure with ``across``.

        Returns
        -------
        DataFrame
            ``estimate lower upper``.

        Examples
        --------
        >>> mixed.icc(at={"age": 14}).round(2)
                 estimate  lower  upper
        subject      0.68   0.48   0.85
        """
        return shares.icc(self._fit, at, alpha, response)
