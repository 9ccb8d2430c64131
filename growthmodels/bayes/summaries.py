"""Summaries of a posterior distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array
from growthmodels.bayes.plug_in import check_mode, evidence_at_mode
from growthmodels.bayes.t_mixture import Mixture
from growthmodels.cov_struct.parts.component import distinct
from growthmodels.data.frames import Values
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, listing, require_alpha, require_choice
from growthmodels.estimation.record import BayesFit
from growthmodels.prediction.posterior import Region, require_mode


def draws(fit: BayesFit) -> pd.DataFrame:
    """Lay the chains end to end."""
    flat = fit.draws.reshape(-1, fit.draws.shape[2])
    return pd.DataFrame(flat, columns=fit.joint_names, copy=True)


def theta(fit: BayesFit) -> pd.Series:
    """Give the posterior means of theta, or at the mode its REML estimate."""
    means = fit.draws[..., len(fit.names) :].mean(axis=(0, 1))
    return pd.Series(means if fit.method == "mcmc" else fit.solution.theta, fit.theta_names)


def _coefficients(fit: BayesFit) -> Mixture:
    parts = [
        (solution.params, np.sqrt((root**2).sum(axis=1)))
        for solution, root in fit.posterior.components()
    ]
    center, scale = map(np.array, zip(*parts, strict=True))
    return Mixture(center, scale, fit.posterior.df)


def table(fit: BayesFit, alpha: float) -> pd.DataFrame:
    """Give each parameter's mean, standard deviation and central interval."""
    require_alpha(alpha)
    sampled, levels = draws(fit), np.array([alpha / 2, 1 - alpha / 2])
    means = pd.concat([fit.by_coefficient(fit.solution.params), theta(fit)])
    means = means.set_axis(fit.joint_names)
    rows = pd.DataFrame({"mean": means, "sd": sampled.std()})
    rows[["lower", "upper"]] = sampled.quantile(levels).T.to_numpy()
    if fit.method == "mode":
        c, exact = len(fit.names), _coefficients(fit)
        rows.iloc[:c, 1:] = np.column_stack([exact.sd(), *map(exact.quantile, levels)])
        rows.iloc[c:, 1:] = np.nan
        rows.iloc[c, 2:] = np.sqrt(variance_distribution(fit).ppf(levels))
    return rows


def checked_table(fit: BayesFit, alpha: float) -> pd.DataFrame:
    """Give the same, for a user who will see its intervals."""
    rows = table(fit, alpha)
    check_mode(evidence_at_mode(fit), np.eye(len(fit.names)), fit.spec.names)
    return rows


def credible_region(fit: BayesFit, alpha: float) -> Region:
    """Give the joint region of the coefficients (Lee and Chang 2000, equation 15)."""
    require_mode(fit.posterior)
    check_mode(evidence_at_mode(fit), np.eye(len(fit.names)), joint=True)
    root = next(fit.posterior.components())[1]
    return Region(fit.by_coefficient(fit.solution.params), root, fit.posterior.df, alpha)


def variance_distribution(fit: BayesFit) -> Any:
    """Give the inverse gamma distribution of sigma squared at the mode."""
    from scipy import stats

    require_mode(fit.posterior)
    scale = fit.solution.scale**2 * fit.posterior.rss[0] / 2
    return stats.invgamma(fit.posterior.df / 2, scale=scale)


def density(fit: BayesFit, name: str, x: Values) -> Array:
    """Average the exact conditional densities of a coefficient or of sigma (their equation 16)."""
    # Sigma follows the coefficients.
    require_choice("name", name, list(fit.joint_names[: len(fit.names) + 1]))
    values, posterior = as_matrix(x, "x").ravel(), fit.posterior
    if name in fit.names:
        center, scale, df = _coefficients(fit)
        column = [fit.names.get_loc(name)]
        return Mixture(center[:, column], scale[:, column], df).density(values)
    positive = np.where(values > 0, values, np.inf)
    ratio = fit.solution.scale**2 * posterior.rss[:, None] / (2 * positive**2)
    logs = special.xlogy(posterior.df / 2, ratio) - ratio - special.gammaln(posterior.df / 2)
    return 2 * np.exp(logs).mean(axis=0) / positive


def diagnostics(fit: BayesFit) -> pd.DataFrame:
    """Give each parameter's R-hat and effective sample size."""
    from growthmodels.bayes.mixing import ess_bulk, r_hat

    if fit.method == "mode":
        raise InputError("At the mode there are no chains to check. Use fit_bayes(method='mcmc').")
    rows = [(r_hat(chains), ess_bulk(chains)) for chains in fit.draws.transpose(2, 0, 1)]
    return pd.DataFrame(rows, fit.joint_names, ["r_hat", "ess_bulk"])


def alerts(fit: BayesFit) -> list[str]:
    """Say if the mode was not found, or the chains have not mixed."""
    found = []
    if fit.solution.message:
        found.append(f"The search for the posterior mode did not converge: {fit.solution.message}.")
    if fit.method == "mcmc":
        checks = diagnostics(fit)
        # The thresholds that Vehtari et al. (2021) recommend.
        poor = checks.index[~((checks["r_hat"] <= 1.01) & (checks["ess_bulk"] >= 400))]
        if len(poor):
            found.append(
                f"The chains have not converged for {listing(poor, show=str)}: R-hat is above "
                "1.01, or the effective sample size is below 400. Take more draws."
            )
    return found


def to_arviz(fit: BayesFit) -> Any:
    """Give the draws to ArviZ, by chain."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
    # ArviZ would take a parameter that is named like one of its dimensions for that dimension.
    names = distinct(list(fit.joint_names), ("chain", "draw"), "params.")
    chains = dict(zip(names, fit.draws.transpose(2, 0, 1).copy(), strict=True))
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=chains)
    return arviz.from_dict({"posterior": chains})
