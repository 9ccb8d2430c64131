"""The results of `GrowthCurve.fit_bayes`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.cov_struct import AR, Exchangeable, Independence, Markov, Toeplitz
from growthmodels.data.matrices import as_matrix
from growthmodels.display.progress import progress_bar
from growthmodels.display.summary import Summary
from growthmodels.errors import (
    InputError,
    listing,
    require_alpha,
    require_choice,
    require_count,
    warn,
)
from growthmodels.fitted.conventions import error_variance
from growthmodels.inference.mixture import Mixture
from growthmodels.likelihood.bayes.posterior import Posterior, posterior_at_mode, sample_posterior
from growthmodels.models.linear_model import LinearModel
from growthmodels.models.linear_results import as_xi
from growthmodels.models.results import Results
from growthmodels.prediction.posterior import (
    BayesPrediction,
    PosteriorForecaster,
    Region,
    require_mode,
)
from growthmodels.prediction.query import Query
from growthmodels.report import summary as summaries
from growthmodels.resampling.cross_validation import Forecaster
from growthmodels.resampling.refits import as_generator

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The draws whose exact conditional distributions are kept for prediction.
_COMPONENTS = 2000
_PRIORS: dict[type, str] = {
    Toeplitz: "uniform on the positive definite correlations",
    AR: "uniform on the stationary autocorrelations up to the order",
    Exchangeable: "uniform on rho",
    Markov: "uniform on the correlation at the median gap",
    Independence: "no correlation",
}


def fit_bayes(model: LinearModel, method: str, draws: int, chains: int, seed: Any) -> BayesResults:
    """Find the mode of the correlations, and sample about it if asked."""
    require_choice("method", method, ("mcmc", "mode"))
    require_count("draws", draws, 8)
    require_count("chains", chains)
    spec, rng = model._spec, as_generator(seed)
    extras = {
        repr(spec.structure): type(spec.structure) not in _PRIORS
        or spec.structure.variances != "equal"
        or spec.design.groups,
        "random effects": spec.covariance.effects,
        "Box-Cox": spec.options["boxcox"],
    }
    if any(extras.values()):
        raise InputError(
            "fit_bayes does not support "
            f"{' or '.join(name for name, found in extras.items() if found)}. It supports "
            "Toeplitz, AR, Exchangeable, Markov and Independence with one variance and one group."
        )
    mode = model._estimator(model._mean, reml=True).fit(model._likelihood)[0]
    if method == "mode":
        posterior = posterior_at_mode(model._likelihood, mode)
    else:
        with progress_bar(draws * chains, "Sampling") as bar:
            posterior = sample_posterior(model._likelihood, mode, draws, chains, rng, bar.update)
    values = posterior.draw(rng, draws * chains).reshape(chains, draws, -1)
    results = BayesResults(
        model, method, posterior.thinned(_COMPONENTS), values, int(rng.integers(2**62))
    )
    for alert in results._alerts():
        warn(alert, ConvergenceWarning)
    return results


class BayesResults(Results, tag="BayesResults"):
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

    def __init__(
        self, model: LinearModel, method: str, posterior: Posterior, values: Array, seed: int
    ) -> None:
        self.method, self._posterior, self._values, self._refit_seed = (
            method,
            posterior,
            values,
            seed,
        )
        mode, c = posterior.mode, len(posterior.mode.coefficients)
        if method == "mcmc":
            jacobian = mode.mean.jacobian(mode.lmbda)
            mode = replace(
                mode, coefficients=np.linalg.solve(jacobian, values[..., :c].mean(axis=(0, 1)))
            )
        self._adopt(model, mode)
        self.params = self._by_coefficient(mode.params)

    def _parts(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "method": self.method,
            "posterior": self._posterior,
            "values": self._values,
            "seed": self._refit_seed,
        }

    @classmethod
    def _from_parts(cls, **parts: Any) -> Any:
        return cls(**parts)

    def _predict(self, query: Query) -> BayesPrediction:
        return BayesPrediction(query, self._posterior)

    def _forecaster(self, use_partial: bool) -> Forecaster:
        draws = min(self._values[..., 0].size, 1000) if self.method == "mcmc" else 0
        return PosteriorForecaster(
            self.model._estimator(self._solution.mean, reml=True), self._posterior.mode, draws
        )

    @property
    def scale(self) -> float:
        """The variance of the error: the square of ``sigma`` in `theta`."""
        return error_variance(self._solution, self.theta.to_numpy())

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, one chain after another: the coefficients, then `theta`.

        At the mode the correlations are constant, and the rest are drawn exactly given them.
        """
        flat = self._values.reshape(-1, self._values.shape[2])
        return pd.DataFrame(flat, columns=self._names.append(self._theta_names), copy=True)

    @property
    def xi(self) -> pd.DataFrame:
        """`params`, with a row per between-subject column."""
        return as_xi(self.model._spec, self.params)

    @property
    def theta(self) -> pd.Series:
        """The posterior means of sigma and the correlations; at the mode, their REML estimates."""
        means = self._values[..., len(self._names) :].mean(axis=(0, 1))
        return pd.Series(
            means if self.method == "mcmc" else self._solution.theta, self._theta_names
        )

    def _coefficients(self) -> Mixture:
        parts = [
            (solution.params, np.sqrt((root**2).sum(axis=1)))
            for solution, root in self._posterior.components()
        ]
        center, scale = map(np.array, zip(*parts, strict=True))
        return Mixture(center, scale, self._posterior.df)

    def _table(self, alpha: float) -> pd.DataFrame:
        """Give each parameter's mean, standard deviation and central interval."""
        require_alpha(alpha)
        draws, levels, names = (
            self.draws,
            np.array([alpha / 2, 1 - alpha / 2]),
            summaries.interval_names(alpha),
        )
        table = pd.DataFrame({"mean": pd.concat([self.params, self.theta]), "sd": draws.std()})
        table[names] = draws.quantile(levels).T.to_numpy()
        if self.method == "mode":
            c, exact = len(self._names), self._coefficients()
            table.iloc[:c, 1:] = np.column_stack([exact.sd(), *map(exact.quantile, levels)])
            table.iloc[c:, 1:] = np.nan
            table.iloc[c, 2:] = np.sqrt(self.variance_distribution().ppf(levels))
        return table

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations of the coefficients."""
        return self._by_coefficient(self._table(0.05)["sd"].to_numpy()[: len(self._names)])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give central credible intervals of level 1 - `alpha` for the coefficients.

        Examples
        --------
        >>> mode.conf_int().loc["sex[male]:age"].round(2).tolist()
        [0.54, 1.0]
        """
        return self._table(alpha).iloc[: len(self._names), 2:].set_axis([0, 1], axis=1)

    def credible_region(self, alpha: float = 0.05) -> Region:
        """Give the joint region of the coefficients at the mode (Lee and Chang's equation 15).

        Examples
        --------
        >>> round(mode.credible_region().bound, 2)
        9.84
        """
        require_mode(self._posterior)
        return Region(self.params, next(self._posterior.components())[1], self._posterior.df, alpha)

    def variance_distribution(self) -> Any:
        """Give the inverse gamma distribution of sigma squared at the mode, frozen as in SciPy.

        Examples
        --------
        >>> round(float(mode.variance_distribution().median()), 2)
        5.25
        """
        from scipy import stats

        require_mode(self._posterior)
        return stats.invgamma(
            self._posterior.df / 2, scale=self._solution.unit**2 * self._posterior.rss[0] / 2
        )

    def density(self, name: str, x: Any) -> Array:
        """Evaluate the posterior density of a coefficient or of sigma (their equation 16).

        It averages exact conditional densities, and so is smoother than a histogram of `draws`.

        Examples
        --------
        >>> mode.density("sex[male]:age", [0.77]).round(1)
        array([3.4])
        """
        require_choice("name", name, [*self._names, "sigma"])
        values, posterior = as_matrix(x, "x").ravel(), self._posterior
        if name != "sigma":
            center, scale, df = self._coefficients()
            column = [self._names.get_loc(name)]
            return Mixture(center[:, column], scale[:, column], df).density(values)
        positive = np.where(values > 0, values, np.inf)
        ratio = self._solution.unit**2 * posterior.rss[:, None] / (2 * positive**2)
        logs = special.xlogy(posterior.df / 2, ratio) - ratio - special.gammaln(posterior.df / 2)
        return 2 * np.exp(logs).mean(axis=0) / positive

    def diagnostics(self) -> pd.DataFrame:
        """Give each parameter's ``r_hat`` and ``ess_bulk``, as ArviZ defines them.

        Examples
        --------
        >>> bool(posterior.diagnostics()["r_hat"].max() < 1.01)
        True
        """
        from growthmodels.inference.mixing import ess_bulk, r_hat

        if self.method == "mode":
            raise InputError(
                "At the mode there are no chains to check. Use fit_bayes(method='mcmc')."
            )
        rows = [(r_hat(chains), ess_bulk(chains)) for chains in self._values.transpose(2, 0, 1)]
        return pd.DataFrame(rows, self._names.append(self._theta_names), ["r_hat", "ess_bulk"])

    def _alerts(self) -> list[str]:
        alerts = []
        if self._solution.problem:
            alerts.append(
                f"The search for the posterior mode did not converge: {self._solution.problem}."
            )
        if self.method == "mcmc":
            table = self.diagnostics()
            poor = table.index[~((table["r_hat"] <= 1.01) & (table["ess_bulk"] >= 400))]
            if len(poor):
                alerts.append(
                    f"The chains have not converged for {listing(poor, show=str)}: R-hat is above "
                    "1.01, or the effective sample size is below 400. Take more draws."
                )
        return alerts

    @property
    def converged(self) -> bool:
        """Whether the mode was found and, after sampling, the diagnostics are good."""
        return not self._alerts()

    def to_arviz(self) -> Any:
        """Give the draws to ArviZ, which must be installed, as a posterior by chain.

        Examples
        --------
        >>> dict(posterior.to_arviz().posterior.sizes)  # doctest: +SKIP
        {'chain': 4, 'draw': 1000}
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        draws = dict(zip(self.draws.columns, self._values.transpose(2, 0, 1).copy(), strict=True))
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws)
        return arviz.from_dict({"posterior": draws})

    def plot_trace(self, names: Any = None) -> Figure:
        """Draw the chains and the histogram of some parameters; by default, of the first twelve.

        Examples
        --------
        >>> figure = posterior.plot_trace(["sigma", "rho"])
        """
        from growthmodels.report import plotting

        return plotting.plot_trace(self.draws, len(self._values), names)

    def plot_predictive(self, new: Any, given: Any = None, ax: Axes | None = None) -> Figure:
        """Draw the predictive density of each row of `new`, as in Lee and Chang's Figure 1.

        Examples
        --------
        >>> figure = mode.plot_predictive(dental.iloc[[3]], given=dental.head(3))
        """
        from growthmodels.report import plotting

        return plotting.plot_predictive(self, new, given, ax)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the posterior, with central intervals of level 1 - `alpha`.

        Examples
        --------
        >>> "R-hat" in posterior.summary().as_text()
        True
        """
        facts, table, c = self.model._describe(), self._table(alpha), len(self._names)
        facts["Prior"] = f"flat coefficients; 1 / sigma^2; {_PRIORS[type(self.model.cov_struct)]}"
        facts["Method"] = "t approximation at the posterior mode of the correlations"
        if self.method == "mcmc":
            facts["Method"] = "MCMC, {} chain(s) of {:,} draws".format(*self._values.shape)
            table[["R-hat", "ESS"]] = self.diagnostics().to_numpy()
        covariance = (
            table.iloc[c:]
            if self.method == "mcmc"
            else table.iloc[c:].rename(columns={"mean": "estimate"}).drop(columns="sd")
        )
        tables = {"Coefficients": table.iloc[:c], "Covariance": covariance}
        return Summary(
            "Bayesian growth curve", facts, tables, self._alerts(), self.model._spec.census.notes
        )
