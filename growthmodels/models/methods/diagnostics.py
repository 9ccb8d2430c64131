"""Diagnostics of single subjects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from growthmodels.errors import checked_keywords
from growthmodels.models.likelihood_results import LikelihoodResults
from growthmodels.resampling import influence as deletion
from growthmodels.specification.arguments import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DiagnosticsMixin(LikelihoodResults):
    """Each subject's influence on the fit, and a figure of each subject."""

    @checked_keywords
    def influence(self, n_jobs: int | None = 1) -> pd.DataFrame:
        """Leave out each subject and refit, to see which ones move the estimates.

        A model with clusters leaves out each cluster. Every refit estimates the covariance anew,
        but keeps an estimated Box-Cox exponent, so that the coefficients stay on one scale.

        Parameters
        ----------
        n_jobs : int
            Workers for joblib; -1 uses every core, or a whole Dask cluster.

        Returns
        -------
        DataFrame
            ``cooks_d`` is Cook's distance. Each ``dfb_`` column is a coefficient with the subject
            minus that without it, in standard errors of the full fit. ``mahalanobis`` is the
            squared distance of the subject's rows from the population curve of the full fit, and
            ``pvalue`` refers it to chi-square. With few subjects that p-value is somewhat too
            large.

        Examples
        --------
        >>> mixed.influence()["mahalanobis"].idxmax()
        'M09'
        """
        return deletion.influence(self._fit, n_jobs)

    @checked_keywords
    def plot_influence(self, table: pd.DataFrame | None = None, n_jobs: int | None = 1) -> Figure:
        """Draw each subject's Cook's distance and Mahalanobis distance, and name the largest.

        Parameters
        ----------
        table : DataFrame, optional
            What `influence` returned, to save refitting.
        n_jobs : int
            As in `influence`.

        Examples
        --------
        >>> figure = gmanova.plot_influence()
        """
        from growthmodels.report import subject_plots

        return subject_plots.plot_influence(self._fit, table, n_jobs)

    @checked_keywords
    def plot_subjects(self, subjects: Names = None, one_step_ahead: bool = False) -> Figure:
        """Draw a panel for each subject, with its data, the population's curve and its own.

        The curves join the fitted values at the subject's times, on the scale of the response. A
        subject has a curve of its own only if the model has random effects.

        Parameters
        ----------
        subjects : label or list of labels, optional
            The subjects to draw, at most 60. By default all are drawn, or of more than 30 subjects,
            24 that are evenly spread through the list.
        one_step_ahead : bool
            Whether to add the values of `one_step_ahead`, as in Chi and Reinsel's Figure 2.

        Examples
        --------
        >>> figure = mixed.plot_subjects(["F01", "M09"])
        """
        from growthmodels.report import subject_plots

        return subject_plots.plot_subjects(self._fit, subjects, one_step_ahead)
