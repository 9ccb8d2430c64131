"""Estimated marginal means, and quantities derived from a fitted curve."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import pandas as pd

from growthmodels.data.alignment import LabelledValues
from growthmodels.errors import checked_keywords
from growthmodels.marginal import derived
from growthmodels.marginal import means as marginal
from growthmodels.marginal.marginal_means import MarginalMeans
from growthmodels.marginal.reference_grid import At
from growthmodels.models.likelihood_results import LikelihoodResults
from growthmodels.models.options import Scale, Weighting
from growthmodels.specification.arguments import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MarginalMixin(LikelihoodResults):
    """Means, slopes, areas, peaks and the delta method."""

    @checked_keywords
    def marginal_means(
        self,
        by: Names,
        at: At = None,
        alpha: float = 0.05,
        *,
        weights: Weighting = "equal",
        scale: Scale = "model",
    ) -> MarginalMeans:
        """Estimate the mean for each level of some variables, averaged over the other factors.

        Parameters
        ----------
        by : str or list of str
            The variables that define the means.
        at : dict, optional
            A value, or a list of values, for any variable. A number in `by`, other than time,
            takes each of its values if it has at most 12. Other numbers are at their means. The
            values of a variable that is not in `by` are averaged over.
        alpha : float
            One minus the level of the intervals, here and in the contrasts.
        weights : {"equal", "proportional"}
            Weigh the levels of the other factors equally, or by their share of all the rows.
        scale : {"model", "response"}
            "response" undoes Box-Cox, and a left side such as ``np.log(y)``. The means are then
            medians. A left side with no inverse, such as ``y - baseline``, is refused.

        Returns
        -------
        MarginalMeans
            With ``table`` and ``contrasts()``.

        Examples
        --------
        >>> gap = res.marginal_means("sex", at={"age": 12}).contrasts("pairwise")
        >>> gap[["contrast", "estimate", "se"]].round(2)
                contrast  estimate    se
        0  female - male      -2.7  0.68
        """
        return marginal.means(self._fit, by, at, alpha, weights, scale)

    @checked_keywords
    def marginal_slopes(
        self,
        by: Names,
        at: At = None,
        alpha: float = 0.05,
        *,
        weights: Weighting = "equal",
        scale: Scale = "model",
    ) -> MarginalMeans:
        """Estimate growth velocity: the derivative of each marginal mean in time.

        The arguments are those of `marginal_means`. Time is at its mean unless `at` gives it. At
        a corner of a broken line, the slope is that of the piece after it.

        Returns
        -------
        MarginalMeans
            With ``table`` and ``contrasts()``.

        Examples
        --------
        >>> res.marginal_slopes("sex").table[["sex", "estimate", "se"]].round(2)
              sex  estimate    se
        0  female      0.48  0.14
        1    male      0.77  0.11
        """
        return marginal.slopes(self._fit, by, at, alpha, weights, scale)

    @checked_keywords
    def marginal_areas(
        self,
        by: Names,
        start: Hashable,
        stop: Hashable,
        at: At = None,
        alpha: float = 0.05,
        *,
        weights: Weighting = "equal",
        scale: Scale = "model",
    ) -> MarginalMeans:
        """Estimate the area under each marginal mean, from the time `start` to the time `stop`.

        The other arguments are those of `marginal_means`. If the visits are a factor, their means
        are joined by straight lines, and `start` and `stop` must be visits.

        Returns
        -------
        MarginalMeans
            With ``table`` and ``contrasts()``.

        Examples
        --------
        >>> res.marginal_areas("sex", 8, 14).table["estimate"].round(1).tolist()
        [135.9, 150.3]
        """
        return marginal.areas(self._fit, by, start, stop, at, alpha, weights, scale)

    @checked_keywords
    def inflection(
        self,
        at: At = None,
        alpha: float = 0.05,
        *,
        subjects: bool = False,
        scale: Scale | None = None,
    ) -> pd.DataFrame:
        """Estimate the time of fastest growth in each group.

        It is the highest peak of velocity inside the observed times, on the response's own scale.
        The logistic, Gompertz and Richards curves have a formula for it, which holds beyond those
        times too. A falling curve with no such peak gives its steepest fall. Any other gets NaN,
        and a warning with the reason.

        Parameters
        ----------
        at : dict, optional
            Values of the variables other than time. By default, every level of each factor, and
            the mean of each number.
        alpha : float
            One minus the level of the intervals.
        subjects : bool
            Give a row for each subject of a mixed model, from its own curve. The interval allows
            for the error in its random effects. `at` is then only for the columns that change
            within a subject.
        scale : {"model", "response"}, optional
            As in `marginal_means`. By default it is "response", except that a left side stays as
            it is if it only changes the unit, or has no inverse. A note says which it is.

        Returns
        -------
        DataFrame
            The groups or the subjects, then ``estimate se df lower upper``.

        Examples
        --------
        >>> model = gm.NonlinearGrowthCurve.from_formula("weight ~ day", mice, curve="logistic")
        >>> model.fit().inflection()["estimate"].round(1).tolist()
        [8.1]
        """
        return derived.peak(self._fit, "time", at, alpha, subjects, scale)

    @checked_keywords
    def max_growth_rate(
        self,
        at: At = None,
        alpha: float = 0.05,
        *,
        subjects: bool = False,
        scale: Scale | None = None,
    ) -> pd.DataFrame:
        """Estimate the peak velocity: the slope at the `inflection`, whose arguments these are.

        For von Bertalanffy's curve it is the slope at size zero, ``Linf * K``.

        Examples
        --------
        >>> curve.max_growth_rate()["estimate"].round(1).tolist()
        [18.1, 21.6]
        """
        return derived.peak(self._fit, "velocity", at, alpha, subjects, scale)

    @checked_keywords
    def time_at(
        self,
        size: float,
        at: At = None,
        alpha: float = 0.05,
        *,
        subjects: bool = False,
        scale: Scale | None = None,
    ) -> pd.DataFrame:
        """Estimate the time at which each group first reaches `size`, on the response's own scale.

        The other arguments, and the times that are searched, are those of `inflection`. A size
        that is not reached gives NaN, and a warning with the reason.

        Examples
        --------
        >>> curve.time_at(50)["estimate"].round(2).tolist()
        [5.67, 5.97]
        """
        return derived.time_at(self._fit, size, at, alpha, subjects, scale)

    @checked_keywords
    def delta_method(
        self,
        function: Callable[[pd.Series], LabelledValues],
        alpha: float = 0.05,
        *,
        subjects: bool = False,
    ) -> pd.DataFrame:
        """Estimate any function of `params`, such as a ratio of two groups, by the delta method.

        Parameters
        ----------
        function : callable
            Takes the coefficients as a Series, and returns a number or several.
        alpha : float
            One minus the level of the intervals.
        subjects : bool
            Call `function` on each subject's own coefficients instead. For a nonlinear curve these
            are its row of `subject_params`. For a linear model they are the main formula's, as
            they are for its own curve: ``p["age"]`` includes its group's slope, and its own and its
            cluster's effects. A term that `function` reads by name is not added to another.

        Returns
        -------
        DataFrame
            ``estimate se df lower upper``, with a row for each value or for each subject.

        Examples
        --------
        >>> ratio = curve.delta_method(lambda p: p["Linf:sex[male]"] / p["Linf:sex[female]"])
        >>> ratio[["estimate", "se"]].round(3).to_numpy()
        array([[0.914, 0.026]])
        """
        return derived.delta_method(self._fit, function, alpha, subjects)

    @checked_keywords
    def plot_velocity(
        self,
        by: Names = None,
        at: At = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        scale: Scale | None = None,
    ) -> Figure:
        """Draw each group's growth velocity over the observed times, with a pointwise band.

        Parameters
        ----------
        by : str or list of str, optional
            The variables that define the curves; others are averaged over. By default, the factors.
        at : dict, optional
            Values of the variables other than time, as in `marginal_slopes`.
        alpha : float
            One minus the level of the bands.
        ax : Axes, optional
            Where to draw.
        scale : {"model", "response"}, optional
            As in `inflection`.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = curve.plot_velocity()
        """
        from growthmodels.report.velocity import plot_velocity

        return plot_velocity(self._fit, by, at, alpha, ax, scale)
