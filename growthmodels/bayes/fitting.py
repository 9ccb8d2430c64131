"""Finds the posterior of Lee and Chang (2000)."""

from __future__ import annotations

from growthmodels.bayes.posterior import posterior_at_mode, sample_posterior
from growthmodels.display.progress import progress_bar
from growthmodels.errors import InputError, require_choice, require_count
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.record import BayesFit
from growthmodels.specification.arguments import Seed, as_generator
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import SD_FORMULA, Specification

# The draws whose exact conditional distributions are kept for prediction.
_COMPONENTS = 2000


def fit_bayes(model_data: ModelData, method: str, draws: int, chains: int, seed: Seed) -> BayesFit:
    """Find the mode of the correlations, and sample about it if asked."""
    require_choice("method", method, ("mcmc", "mode"))
    require_count("draws", draws, 8)
    require_count("chains", chains)
    rng = as_generator(seed)
    _require_prior(model_data.spec)
    mode = Estimator.of(model_data, model_data.mean, reml=True).fit(model_data.likelihood)[0]
    if method == "mode":
        posterior = posterior_at_mode(model_data.likelihood, mode)
    else:
        with progress_bar(draws * chains, "Sampling") as bar:
            posterior = sample_posterior(
                model_data.likelihood, mode, draws, chains, rng, bar.update
            )
    values = posterior.draw(rng, draws * chains).reshape(chains, draws, -1)
    thinned = posterior.thinned(_COMPONENTS)
    return BayesFit.of(model_data, method, thinned, values, int(rng.integers(2**62)))


def _require_prior(spec: Specification) -> None:
    is_plain = spec.structure.variances == "equal" and not (
        spec.design.groups or spec.structure.nugget
    )
    extras = {
        repr(spec.structure): not (is_plain and spec.covariance.kernel.prior),
        "random effects": spec.covariance.effects or spec.design.crossed,
        "clusters": spec.design.cluster is not None,
        "smooth()": spec.covariance.smooths,
        "sd_formula": SD_FORMULA in spec.design.formulas,
        "Box-Cox": spec.boxcox,
    }
    if any(extras.values()):
        raise InputError(
            "fit_bayes does not support "
            f"{' or '.join(name for name, found in extras.items() if found)}. It supports "
            "Toeplitz, AR, Exchangeable, Markov and Independence with one variance and one group."
        )
