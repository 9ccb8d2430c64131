"""The results of `GrowthCurve.fit_bayes`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array
from growthmodels.bayes import summaries as posterior
from growthmodels.data.frames import FrameLike
from growthmodels.estimation.record import BayesFit
from growthmodels.inference.xi import as_xi
from growthmodels.models.model import Model
from growthmodels.models.results import Results
from growthmodels.prediction.posterior import BayesPrediction, Region
from growthmodels.report.summary import Summary, summarize_posterior
from growthmodels.specification.arguments import Names
from growthmodels.specification.model_data import error_variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from growthmodels.models.growth_curve import GrowthCurve


class BayesResults(Results[BayesFit, BayesPrediction]):
    """A posterior distribution.

    Rows passed as `given` condition a prediction, but do not update the posterior. To let a
    partial record inform it, include that record in the fit.

    Attributes
    ----------
    params : Series
        The posterior means of the coefficients.
    method : {"mcmc", "mode"}

    Examples
    --------
    >>> mode.params.round(2).tolist()
    [17.32, 0.48, 16.6, 0.77]
    """

    model: GrowthCurve

    def __init__(self, model: Model, fit: BayesFit) -> None:
        super().__init__(model, fit)
        self.params = fit.by_coefficient(fit.solution.params)

    @property
    def scale(self) -> float:
        """The variance of the error: the square of ``sigma`` in `theta`."""
        return error_variance(self._fit.solution, self.theta.to_numpy())

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, one chain after another: the coefficients, then `theta`.

        If a coefficient is also called ``rho``, say, the one in `theta` is ``theta.rho`` here.
        At the mode the correlations are constant, and the rest are drawn exactly given them.
        """
        return posterior.draws(self._fit)

    @property
    def xi(self) -> pd.DataFrame:
        """`params`, with a row per between-subject column."""
        return as_xi(self._fit.spec, self.params)

    @property
    def theta(self) -> pd.Series:
        """The posterior means of sigma and the correlations; at the mode, their REML estimates."""
        return posterior.theta(self._fit)

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations of the coefficients."""
        sd = posterior.table(self._fit, 0.05)["sd"].to_numpy()
        return self._fit.by_coefficient(sd[: len(self.params)])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give central credible intervals of level 1 - `alpha` for the coefficients.

        Examples
        --------
        >>> mode.conf_int().loc["sex[male]:age"].round(2).tolist()
        [0.54, 1.0]
        """
        rows = posterior.checked_table(self._fit, alpha)[: len(self.params)]
        return rows[["lower", "upper"]].set_axis([0, 1], axis=1)

    def credible_region(self, alpha: float = 0.05) -> Region:
        """Give the joint region of the coefficients at the mode (Lee and Chang's equation 15).

        Examples
        --------
        >>> round(mode.credible_region().bound, 2)
        9.84
        """
        return posterior.credible_region(self._fit, alpha)

    def variance_distribution(self) -> Any:
        """Give the inverse gamma distribution of sigma squared at the mode, frozen as in SciPy.

        Examples
        --------
        >>> round(float(mode.variance_distribution().median()), 2)
        5.25
        """
        return posterior.variance_distribution(self._fit)

    def density(self, name: str, x: ArrayLike) -> Array:
        """Evaluate the posterior density of a coefficient or of sigma (their equation 16).

        It averages exact conditional densities, and so is smoother than a histogram of `draws`.

        Examples
        --------
        >>> mode.density("sex[male]:age", [0.77]).round(1)
        array([3.4])
        """
        return posterior.density(self._fit, name, x)

    def diagnostics(self) -> pd.DataFrame:
        """Give each parameter's ``r_hat`` and ``ess_bulk``, as ArviZ defines them.

        Examples
        --------
        >>> bool(posterior.diagnostics()["r_hat"].max() < 1.01)
        True
        """
        return posterior.diagnostics(self._fit)

    @property
    def converged(self) -> bool:
        """Whether the mode was found and, after sampling, the diagnostics are good."""
        return not posterior.alerts(self._fit)

    def to_arviz(self) -> Any:
        """Give the draws to ArviZ, which must be installed, as a posterior by chain.

        The names are those of `draws`, but ArviZ keeps ``draw`` and ``chain`` for itself. A
        coefficient with such a name becomes ``params.draw`` or ``params.chain``.

        Examples
        --------
        >>> dict(posterior.to_arviz().posterior.sizes)  # doctest: +SKIP
        {'chain': 4, 'draw': 1000}
        """
        return posterior.to_arviz(self._fit)

    def plot_trace(self, names: Names = None) -> Figure:
        """Draw the chains and the histogram of some parameters; by default, of the first twelve.

        Examples
        --------
        >>> figure = posterior.plot_trace(["sigma", "rho"])
        """
        from growthmodels.report import plotting

        return plotting.plot_trace(self.draws, len(self._fit.draws), names)

    def plot_predictive(
        self, new: FrameLike, given: FrameLike | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw the predictive density of each row of `new`, as in Lee and Chang's Figure 1.

        Examples
        --------
        >>> figure = mode.plot_predictive(dental.iloc[[3]], given=dental.head(3))
        """
        from growthmodels.report import plotting

        return plotting.plot_predictive(self._fit, new, given, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the posterior, with central intervals of level 1 - `alpha`.

        Examples
        --------
        >>> "R-hat" in posterior.summary().as_text()
        True
        """
        return summarize_posterior(self._fit, alpha)
