"""Steps of EM (Dempster, Laird and Rubin 1977) from many starts at once.

The covariance is held up to a factor, so one set of Gram matrices serves every start, and a step is
two products of matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, chunks, row_kronecker
from growthmodels.mixture.coordinates import Coordinates, Parts
from growthmodels.mixture.likelihood import Subjects, log_priors, normalised

# Keeps a class that has lost its members where it is.
_RIDGE = 1e-6
_MOST_LOGIT_STEP = 2.0


class Starts(NamedTuple):
    """Parameters by start and class. `variances` are the factors of the covariance."""

    kind: Array
    coefficients: Array
    logits: Array
    variances: Array

    @classmethod
    def of(cls, kind: str, coefficients: Array, logits: Array) -> Starts:
        """Begin at the covariance that is held."""
        kinds = np.full(len(logits), kind, dtype=object)
        return cls(kinds, coefficients, logits, np.ones(logits.shape[:2]))

    @classmethod
    def joined(cls, parts: list[Starts]) -> Starts:
        """Put several sets in one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Array | slice) -> Starts:
        """Keep some starts."""
        return Starts(*(part[index] for part in self))


class HeldCovariance:
    """The mixture whose covariance is a multiple of that at z, with one for each class if asked."""

    def __init__(
        self, subjects: Subjects, coordinates: Coordinates, z: Array, by_class: bool = False
    ) -> None:
        self.subjects, self.coordinates, self.z, self.by_class = subjects, coordinates, z, by_class
        products = subjects.products(z)
        self.gram, self.constant = products.by_cluster(), subjects.constant - products.logdet / 2
        self._sizes = subjects.rows.subjects.sizes
        # A subject's log density is linear in these, and their sums are all that a step needs.
        ones = np.ones(len(subjects))
        self._moments = np.column_stack([self.gram.reshape(len(ones), -1), self._sizes, ones])
        self._has_covariates = subjects.W.shape[1] > 1

    def expect(self, starts: Starts) -> tuple[Array, Array]:
        """Give the posterior by start, class and subject, and each subject's log-likelihood."""
        u, variances = self.subjects.residuals(starts.coefficients), starts.variances[..., None]
        squares = (u[..., :, None] * u[..., None, :]).reshape(*u.shape[:2], -1)
        W = self.subjects.W
        priors = log_priors(starts.logits, W if self._has_covariates else W[:1])
        constant = np.zeros_like(variances) if self._has_covariates else priors
        weights = np.concatenate([squares / variances / -2, np.log(variances) / -2, constant], 2)
        logs = (weights.reshape(-1, weights.shape[2]) @ self._moments.T).reshape(*u.shape[:2], -1)
        return normalised(logs + priors if self._has_covariates else logs)

    def stepped(self, starts: Starts, steps: int) -> tuple[Starts, Array]:
        """Take some steps, and give each subject's log-likelihood at the end."""
        ends, values = [], []
        for part in chunks(len(starts.kind), starts.logits[0].size * len(self.subjects)):
            some = starts.take(part)
            for _ in range(steps):
                some = self._maximised(some, self.expect(some)[0])
            ends.append(some)
            values.append(self.expect(some)[1])
        return Starts.joined(ends), np.nan_to_num(np.concatenate(values), nan=-1e100)

    def _maximised(self, starts: Starts, posterior: Array) -> Starts:
        (S, G, n), width = posterior.shape, self.gram.shape[1]
        sums = (posterior.reshape(-1, n) @ self._moments).reshape(S, G, -1)
        grams = sums[..., :-2].reshape(S, G, width, width)
        sizes, members = sums[..., -2], sums[..., -1]
        coefficients = self._coefficients(starts, grams / starts.variances[..., None, None])
        u = self.subjects.residuals(coefficients)
        squares, variances = np.einsum("sga,sgab,sgb->sg", u, grams, u), starts.variances
        if not self.coordinates.covariance.variance_function.is_known:
            variances = np.repeat(squares.sum(axis=1, keepdims=True) / self._sizes.sum(), G, 1)
            if self.by_class:
                # A few rows' worth of the pooled variance keeps a small class's from collapsing.
                variances = (squares + width * variances) / (sizes + width)
        logits = np.log(members + _RIDGE)[..., None]
        if self._has_covariates:
            logits = self._logits(starts.logits, posterior)
        return Starts(starts.kind, coefficients, logits, np.maximum(variances, 1e-12))

    def _coefficients(self, starts: Starts, grams: Array) -> Array:
        """Solve the weighted least squares of all classes together, as some terms are common."""
        places = self.coordinates.places.coefficients
        size, u = places.max() + 1, self.subjects.residuals(starts.coefficients)
        normal = np.zeros((len(u), size, size)) + _RIDGE * np.eye(size)
        scores, right = (grams[..., :-1, :] @ u[..., None]), np.zeros((len(u), size, 1))
        for g, own in enumerate(places):
            normal[:, own[:, None], own] += grams[:, g, :-1, :-1]
            right[:, own] += scores[:, g]
        return starts.coefficients + np.linalg.solve(normal, right)[:, places, 0]

    def _logits(self, logits: Array, posterior: Array) -> Array:
        """Take a step of Newton's method for each class, as if its counts were Poisson."""
        W, m = self.subjects.W, logits.shape[2]
        prior = np.exp(log_priors(logits, W))
        information = (prior @ row_kronecker(W, W)).reshape(*logits.shape, m) + np.eye(m) / 100
        step = np.linalg.solve(information, ((posterior - prior) @ W)[..., None])[..., 0]
        longest = np.abs(step).max(axis=2, keepdims=True)
        return logits + step / np.maximum(longest / _MOST_LOGIT_STEP, 1)

    def parts(self, starts: Starts, number: int) -> Parts:
        """Give one start's parameters, with its factors put into the covariance."""
        coordinates, logs = self.coordinates, np.log(starts.variances[number]) / 2
        logits = starts.logits[number]
        shares = np.exp(log_priors(logits, self.subjects.W)).mean(axis=1)
        own = np.array([rescaled(coordinates, self.z, sd, sd) for sd in np.exp(logs)])
        pooled = np.exp(shares @ logs)
        z = np.where(coordinates.varies, own, rescaled(coordinates, self.z, pooled, pooled))
        return Parts(starts.coefficients[number], logits, z)


def rescaled(coordinates: Coordinates, z: Array, errors: float, effects: float) -> Array:
    """Multiply the standard deviations of the errors, and those of the random effects."""
    covariance, z = coordinates.covariance, z.copy()
    z[: covariance.variance_function.n_levels] += np.log(errors)
    z[covariance.at.effects] *= effects
    return z
