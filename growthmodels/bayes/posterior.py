"""The posterior of Lee and Chang (2000, section 3), with the mean and variance integrated out.

Under the prior 1 / sigma^2, the density of the correlations is the restricted likelihood
profiled over sigma (their equation 12). Given the correlations, sigma^2 is inverse gamma and
the coefficients are multivariate t (their equation 10).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.bayes.sampler import run_chain, tune
from growthmodels.estimation.optimizer import maximize
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.solution import Solution


class Conditional(NamedTuple):
    """What is known of the mean and the variance, given the correlation coordinates `z`."""

    z: Array
    coefficients: Array
    # Times sigma, a root of the covariance of the coefficients.
    cov_root: Array
    rss: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """An equal mixture of conditionals: one at the `mode`, or one per draw, stacked."""

    mode: Solution
    df: int
    z: Array
    coefficients: Array
    cov_root: Array
    rss: Array

    @classmethod
    def of(cls, mode: Solution, df: int, conditionals: list[Conditional]) -> Posterior:
        """Stack conditionals."""
        return cls(mode, df, *map(np.array, zip(*conditionals, strict=True)))

    def thinned(self, most: int) -> Posterior:
        """Keep evenly spaced components."""
        keep = slice(None, None, -(-len(self.rss) // most))
        arrays = (self.z, self.coefficients, self.cov_root, self.rss)
        return Posterior(self.mode, self.df, *(array[keep].copy() for array in arrays))

    def components(self) -> Iterator[tuple[Solution, Array]]:
        """Give each component as a fit with sigma^2 = rss / df, and a root of its scale matrix."""
        for z, coefficients, root, rss in zip(
            self.z, self.coefficients, self.cov_root, self.rss, strict=True
        ):
            sigma = np.sqrt(rss / self.df)
            solution = replace(self.mode, z=np.append(np.log(sigma), z), coefficients=coefficients)
            yield solution, self.mode.mean.jacobian(self.mode.lmbda) @ root * sigma

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the user's coefficients, sigma and the correlations, once per component or more."""
        mode, which = self.mode, np.arange(count) % len(self.rss)
        sigma = np.sqrt(self.rss[which] / rng.chisquare(self.df, count))
        noise = np.einsum(
            "sij,sj->si", self.cov_root[which], rng.standard_normal((count, len(mode.coefficients)))
        )
        params = (self.coefficients[which] + sigma[:, None] * noise) @ mode.mean.jacobian(
            mode.lmbda
        ).T
        correlations = np.array([mode.covariance.natural(np.append(0, z), 1)[1:] for z in self.z])
        return np.column_stack([params, mode.scale * sigma, correlations[which]])


class Marginal:
    """The log posterior density of the correlation coordinates."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.df = len(likelihood.rows) - likelihood.X.shape[1]

    def __call__(self, z: Array) -> tuple[float, Any]:
        """Give the log density, up to a constant, and the conditional at `z`."""
        point = self.likelihood.at(np.concatenate([[0.0], z]), reml=True)
        if point is None or not point.rss > 0:
            return -np.inf, None
        with np.errstate(divide="ignore"):
            prior = self.likelihood.covariance.kernel.log_prior(z)
        density = prior - (point.logdet + self.df * np.log(point.rss)) / 2
        return density, Conditional(z, point.coefficients, point.cov_root, point.rss)

    def laplace(self, mode: Solution) -> tuple[Array, Array]:
        """Give the centre of a normal approximation, and a root of its covariance."""
        # The prior pulls the peak in z inside, even where the mode of rho is on a boundary.
        found = maximize(self._with_prior, np.append(mode.z[0], np.clip(mode.z[1:], -2, 2)), 50)
        found = found or maximize(self._with_prior, mode.z * (np.arange(len(mode.z)) == 0), 50)
        assert found
        spectrum, axes = np.linalg.eigh(-found.point.hessian)
        cov = (axes / np.maximum(spectrum, 0.25)) @ axes.T
        return found.x[1:], np.linalg.cholesky(cov[1:, 1:])

    def _with_prior(self, x: Array) -> _Expansion | None:
        point = self.likelihood.at(x, reml=True)
        if point is None:
            return None
        # Each prior is a sum of one term per coordinate.
        step, log_prior = 1e-3, self.likelihood.covariance.kernel.log_prior
        up, down = (
            np.array([log_prior(x[1:] + move[1:]) for move in s * np.eye(len(x))])
            for s in (step, -step)
        )
        prior = log_prior(x[1:])
        if not np.isfinite(up + down).all():
            return None
        curvature = np.diag(up + down - 2 * prior) / step**2
        return _Expansion(
            point.value + prior,
            point.gradient + (up - down) / (2 * step),
            point.hessian + curvature,
        )


@dataclass
class _Expansion:
    value: float
    gradient: Array
    hessian: Array


def posterior_at_mode(likelihood: Likelihood, mode: Solution) -> Posterior:
    """Hold the correlations at their posterior mode, which is their REML estimate."""
    marginal = Marginal(likelihood)
    return Posterior.of(mode, marginal.df, [marginal(mode.z[1:])[1]])


def sample_posterior(
    likelihood: Likelihood,
    mode: Solution,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    tick: Callable[[], object] = lambda: None,
) -> Posterior:
    """Sample the correlations, one chain after another."""
    if len(mode.z) == 1:
        return posterior_at_mode(likelihood, mode)
    marginal = Marginal(likelihood)
    proposal = tune(marginal, *marginal.laplace(mode), rng)
    kept = [
        state for _ in range(chains) for state in run_chain(marginal, proposal, draws, rng, tick)
    ]
    return Posterior.of(mode, marginal.df, kept)
