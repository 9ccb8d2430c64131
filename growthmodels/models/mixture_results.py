"""The results of a mixture."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from growthmodels.arrays import Array, lengths
from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike
from growthmodels.display.summary import Summary
from growthmodels.errors import InputError, checked_keywords, require_count
from growthmodels.inference import hypotheses
from growthmodels.inference.reference import Reference
from growthmodels.mixture import tables
from growthmodels.mixture.forecast import MixturePrediction, predict_class
from growthmodels.mixture.outcomes import outcome_by_class
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.simulation import draw
from growthmodels.mixture.verdict import check_intervals
from growthmodels.models.saving import NOT_FOR_MIXTURES, Saveable
from growthmodels.report.mixture import plot_classes, summarize_mixture
from growthmodels.specification.arguments import Seed, as_generator
from growthmodels.specification.classes import is_common, membership_columns
from growthmodels.specification.ordering import unsorted
from growthmodels.specification.specification import MEMBERSHIP

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from growthmodels.models.mixture import GrowthMixture


class GrowthMixtureResults(Saveable[MixtureFit]):
    """A fitted mixture. The classes are numbered from 1, the largest first.

    Standard errors come from the observed information, and tests and intervals are normal. They
    draw a SmallSampleWarning if a class is small or hard to tell from the others.

    Attributes
    ----------
    model : GrowthMixture
    llf : float
        The log-likelihood.
    aic : float
        Akaike's criterion.
    bic : float
        It counts subjects, where that of the other models counts rows.
    entropy : float
        The relative entropy: 1 if each subject's class is certain, and 0 if all classes are
        equally likely. NaN with one class.
    converged : bool
        Whether the search ended at a maximum at which the model is identified.
    boundary : list of str
        The names in `theta` that lie on the edge of their range.
    nobs, n_subjects : int
        The numbers of rows and of subjects used.

    Examples
    --------
    >>> mixture.class_params.round(1)
           Intercept  week
    class
    1           20.1  -0.3
    2           20.3  -1.5
    """

    model: GrowthMixture

    def __init__(self, model: GrowthMixture, fit: MixtureFit) -> None:
        super().__init__(model, fit)
        self.llf, self.aic, self.bic, self.entropy = fit.llf, fit.aic, fit.bic, fit.entropy
        self.converged, self.boundary = fit.converged, list(fit.boundary)
        self.df_model, self.df_resid = model.df_model, model.df_resid

    def _by_param(self, values: Array) -> pd.Series:
        return pd.Series(np.array(values), self._fit.coordinates.names)

    @property
    def params(self) -> pd.Series:
        """Each class's coefficients, the common ones, and the logits."""
        return self._by_param(self._fit.wald.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._by_param(lengths(self._fit.wald.root))

    @property
    def tvalues(self) -> pd.Series:
        """`params` over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._by_param(self.coef_table()["pvalue"].to_numpy())

    @property
    def theta(self) -> pd.Series:
        """The parameters of the covariance."""
        coordinates = self._fit.coordinates
        return pd.Series(coordinates.theta(self._fit.x), coordinates.theta_names)

    @property
    def shares(self) -> pd.Series:
        """The size of each class: the mean of the subjects' prior probabilities."""
        return pd.Series(self._fit.shares.copy(), self._fit.classes, name="share")

    @property
    def class_params(self) -> pd.DataFrame:
        """A row of its own coefficients for each class. The common ones are in `params`."""
        fit = self._fit
        own = ~is_common(fit.spec)
        values = fit.wald.params[fit.coordinates.class_params[:, own]]
        return pd.DataFrame(values, fit.classes, np.array(fit.spec.names)[own].tolist())

    @property
    def membership_params(self) -> pd.DataFrame:
        """The log odds of each class against class 1, whose row is zero."""
        fit = self._fit
        logits = fit.coordinates.split(fit.x).logits @ fit.coordinates.logit_basis.T
        return pd.DataFrame(logits, fit.classes, list(fit.spec.design.formulas[MEMBERSHIP].names))

    @property
    def posterior(self) -> pd.DataFrame:
        """The probability of each class given the data, with a row for each subject."""
        fit = self._fit
        return pd.DataFrame(fit.posterior.T.copy(), fit.model_data.subjects, fit.classes)

    @property
    def assigned(self) -> pd.Series:
        """Each subject's likeliest class."""
        return self.posterior.idxmax(axis=1).rename("class")

    @property
    def starts(self) -> pd.DataFrame:
        """Each start's ``kind`` and last ``llf``, and whether it ``converged``, to the ``best``.

        Most starts are left behind after a few steps, and so have not converged.
        """
        return self._fit.starts.copy()

    @property
    def fittedvalues(self) -> pd.Series:
        """The population curve at the rows of the fit: the mean over the classes."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
        return self._fit.model_data.layout.endog - self.fittedvalues

    def classification_table(self) -> pd.DataFrame:
        """Give the mean posterior of the subjects assigned to each class, which are the rows.

        Examples
        --------
        >>> mixture.classification_table().round(2)
        class        1     2
        assigned
        1         0.96  0.04
        2         0.04  0.96
        """
        fit = self._fit
        return pd.DataFrame(fit.classification.copy(), fit.classes.rename("assigned"), fit.classes)

    @checked_keywords
    def coef_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``estimate se df t pvalue lower upper`` for each of `params`.

        Examples
        --------
        >>> mixture.coef_table().loc["class[1]:week", ["lower", "upper"]].round(2).tolist()
        [-0.38, -0.23]
        """
        check_intervals(self._fit)
        return tables.coefficient_table(self._fit, alpha)

    @checked_keywords
    def theta_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``estimate se lower upper`` for each of `theta`.

        Examples
        --------
        >>> mixture.theta_table().loc["sigma"].round(2).tolist()
        [1.96, 0.04, 1.88, 2.04]
        """
        check_intervals(self._fit)
        return tables.theta_table(self._fit, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give intervals of level 1 - `alpha` for `params`, in the columns 0 and 1.

        Examples
        --------
        >>> mixture.conf_int().shape
        (5, 2)
        """
        return self.coef_table(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of `params`.

        Examples
        --------
        >>> mixture.cov_params().shape
        (5, 5)
        """
        root, names = self._fit.wald.root, self._fit.coordinates.names
        return pd.DataFrame(root @ root.T, names, names)

    @checked_keywords
    def t_test(self, r_matrix: LabelledValues) -> ContrastResults:
        """Test each row of a linear hypothesis, which is written as for `GrowthCurveResults`.

        That two classes are the same in everything cannot be tested so. Use ``compare_classes``.

        Examples
        --------
        >>> mixture.t_test("class[1]:week = class[2]:week").effect.round(2)
        array([1.18])
        """
        R, q = hypotheses.read_constraints(r_matrix, self._fit.coordinates.names)
        check_intervals(self._fit)
        return hypotheses.t_results(self._fit.wald, R, q, Reference(np.full(len(R), np.inf)))

    @checked_keywords
    def wald_test(self, r_matrix: LabelledValues) -> ContrastResults:
        """Test all rows of a linear hypothesis at once, by chi-square.

        Examples
        --------
        >>> round(mixture.wald_test("class[1]:week = 0, class[2]:week = 0").statistic)
        771
        """
        R, q = hypotheses.read_constraints(r_matrix, self._fit.coordinates.names)
        check_intervals(self._fit)
        return hypotheses.joint_results(self._fit.wald.test(R, q), False)

    def compare_lr_test(self, restricted: object) -> NoReturn:
        """Refuse the ordinary likelihood-ratio test. ``compare_classes`` has the bootstrap."""
        raise InputError(f"This fit is a mixture. {NOT_FOR_MIXTURES}")

    @checked_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the classes, their curves, the logits and the covariance.

        Examples
        --------
        >>> "Entropy" in mixture.summary().as_text()
        True
        """
        return summarize_mixture(self._fit, alpha)

    @checked_keywords
    def predict_class(self, given: FrameLike) -> pd.DataFrame:
        """Give the probability of each class for any subjects, from their measurements.

        Parameters
        ----------
        given : DataFrame
            Rows of subjects in the fit or not. One whose responses are all missing gets its prior,
            and one with no row that has its time and covariates gets NaN.

        Returns
        -------
        DataFrame
            A row for each subject, and a column for each class.

        Examples
        --------
        >>> record = pd.DataFrame({"patient": "new", "week": [0, 1], "score": [20, 18]})
        >>> mixture.predict_class(record).round(2)
        class      1    2
        patient
        new      0.6  0.4
        """
        return predict_class(self._fit, given)

    @checked_keywords
    def predict(self, new: FrameLike | None = None, given: FrameLike | None = None) -> pd.Series:
        """Average the classes' predictions, weighted by their probabilities.

        Parameters
        ----------
        new : DataFrame, optional
            The rows to predict, with any columns of membership; by default, those of the fit.
        given : DataFrame, optional
            Measurements of the same subjects, which inform both their classes and their effects.

        Returns
        -------
        Series

        Examples
        --------
        >>> record = pd.DataFrame({"patient": "new", "week": [0, 1], "score": [20, 18]})
        >>> mixture.predict(record.assign(week=[4, 5]), given=record).round(1).tolist()
        [16.5, 15.7]
        """
        return MixturePrediction(self._fit, new, given).predicted_mean

    @checked_keywords
    def get_prediction(
        self, new: FrameLike | None = None, given: FrameLike | None = None
    ) -> MixturePrediction:
        """Predict as `predict` does, with standard errors and intervals.

        Examples
        --------
        >>> mixture.get_prediction(pd.DataFrame({"week": [6]})).se_obs.round(1)
        array([4.4])
        """
        return MixturePrediction(self._fit, new, given)

    @checked_keywords
    def outcome_by_class(
        self, data: FrameLike, column: Hashable, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate each class's mean of an outside variable, allowing for misclassification.

        Within a class, the variable must be unrelated to the measurements and to the columns of
        membership.

        Parameters
        ----------
        data : DataFrame
            With the subject and the variable, in one row for each subject or in several.
        column : str
            Numbers, or True and False for a proportion. It must be constant within a subject.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate se lower upper``. The test of equal means is printed beneath, and ``attrs``
            has its ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> mixture.outcome_by_class(patients, "relapsed")["estimate"].round(2).tolist()
        [0.52, 0.33]
        """
        return outcome_by_class(self._fit, data, column, alpha)

    @checked_keywords
    def simulate(self, nsim: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw new classes and responses for the rows of the fit, a column for each replicate.

        Examples
        --------
        >>> mixture.simulate(3, seed=1).shape
        (1400, 3)
        """
        require_count("nsim", nsim)
        fit, layout = self._fit, self._fit.model_data.layout
        membership, rng = membership_columns(fit.model_data), as_generator(seed)
        draws = draw(fit.coordinates, fit.x, layout.rows, membership, rng, nsim)
        return pd.DataFrame(unsorted(draws, layout.order), layout.row_labels())

    @checked_keywords
    def plot(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw each class's curve and band, over the records of the subjects assigned to it.

        Examples
        --------
        >>> figure = mixture.plot()
        """
        return plot_classes(self._fit, alpha, ax)
