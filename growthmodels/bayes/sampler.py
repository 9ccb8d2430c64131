"""Metropolis-Hastings for a smooth density in a few unbounded coordinates."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from growthmodels.arrays import Array

S = TypeVar("S")
# Gives a log density, and whatever the caller wants to keep with each draw.
Target = Callable[[Array], tuple[float, S]]

_MOST_STEPS = 10


class Proposal(NamedTuple):
    """A multivariate t distribution, and the number of steps to take for each draw.

    Proposals do not depend on the current state. The target's tails fall off exponentially and
    the t's do not, so the chain cannot stick in them.
    """

    center: Array
    root: Array
    steps: int = 1

    @property
    def df(self) -> float:
        """Heavier tails than this would waste most proposals in many dimensions."""
        return 4.0 + len(self.center)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Give points with their log densities, up to a constant."""
        size = len(self.center)
        standard = rng.standard_normal((count, size)) / np.sqrt(
            rng.chisquare(self.df, (count, 1)) / self.df
        )
        log_density = -(self.df + size) / 2 * np.log1p((standard**2).sum(axis=1) / self.df)
        return self.center + standard @ self.root.T, log_density


def tune(target: Target[S], center: Array, root: Array, rng: np.random.Generator) -> Proposal:
    """Match the proposal to the target's moments, by rounds of importance sampling."""
    proposal, size = Proposal(center, 1.2 * root), len(center)
    count = 150 + 40 * size
    for _ in range(5):
        points, log_density = proposal.draw(rng, count)
        log_weights = np.array([target(point)[0] for point in points]) - log_density
        if not np.isfinite(log_weights).any():
            proposal = Proposal(center, proposal.root / 4)
            continue
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        effective = 1 / (weights @ weights)
        # Few effective points move the proposal only a little.
        trust = effective / (effective + 2 * size + 5)
        mean = weights @ points
        covariance = (points - mean).T * weights @ (points - mean)
        covariance = trust * covariance + (1 - trust) * proposal.root @ proposal.root.T
        steps = int(np.clip(np.round(0.8 * count / effective), 1, _MOST_STEPS))
        proposal = Proposal(
            trust * mean + (1 - trust) * proposal.center, np.linalg.cholesky(covariance), steps
        )
        if effective > 0.7 * count:
            break
    return proposal


def run_chain(
    target: Target[S],
    proposal: Proposal,
    draws: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> list[S]:
    """Run a chain, and after its warm-up keep what the target returns beside each density."""
    warmup = 50
    points, log_density = proposal.draw(rng, (warmup + draws) * proposal.steps)
    thresholds = np.log(rng.random(len(points)))
    kept: list[S] = []
    weight, state = -np.inf, target(proposal.center)[1]
    for step, point in enumerate(points, 1):
        log_target, candidate = target(point)
        if (
            log_target > -np.inf
            and log_target - log_density[step - 1] - weight > thresholds[step - 1]
        ):
            weight, state = log_target - log_density[step - 1], candidate
        if step % proposal.steps == 0 and step > warmup * proposal.steps:
            kept.append(state)
            tick()
    return kept
