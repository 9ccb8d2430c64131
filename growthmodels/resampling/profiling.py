"""Profile likelihoods of a Box-Cox exponent, and of a coefficient of a curve."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from growthmodels.arrays import Array
from growthmodels.curves.self_start import improved
from growthmodels.errors import InputError, require_alpha, warn
from growthmodels.estimation.curve import cell_means, curve_mean
from growthmodels.estimation.optimizer import maximize
from growthmodels.estimation.record import Fit
from growthmodels.inference.reference import LEVEL, check_coefficients, check_exponents
from growthmodels.inference.wald import t_quantile
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.resampling import refits

# The log-likelihood, whether it is a maximum, and the vector at which it was reached.
Outcome = tuple[float, bool, Array]


class Profile:
    """The log-likelihood maximised with one entry of a vector of estimates held."""

    def __init__(self, fit: Fit, estimates: Array, root: Array, index: int) -> None:
        self.solution, self.index = refits.converged(fit.solution), index
        self.model_data, self.rows = fit.model_data, fit.rows
        self.llf, self.center = self.solution.llf, float(estimates[index])
        self.se = float(np.sqrt(root[index] @ root[index])) or 1.0
        # Near the maximum, the other entries follow along this line.
        self.along = root @ root[index] / self.se**2
        self.solved, self.llfs = {self.center: estimates}, {self.center: self.llf}

    def _maximize(self, starts: list[Array]) -> list[Outcome]:
        raise NotImplementedError

    def __call__(self, value: float) -> tuple[float, bool]:
        """Maximise at a value, starting from the nearest one solved; say whether that converged."""
        inner = [v for v in self.solved if min(self.center, value) <= v <= max(self.center, value)]
        near, *further = sorted(inner, key=lambda v: abs(v - value))
        last, ahead = self.solved[near], value - near
        starts = [last + ahead * self.along, last.copy()]
        if further:
            before, share = self.solved[further[0]], ahead / (near - further[0])
            starts[0] = last + share * (last - before)
            # Along a valley an asymptote often grows by a constant factor.
            with np.errstate(all="ignore"):
                geometric = last * (last / before) ** share
            starts.append(np.where(np.isfinite(geometric), geometric, starts[0]))
        for start in starts:
            start[self.index] = value
        outcomes = self._maximize(starts)
        if not outcomes:
            return -np.inf, False
        llf, converged, reached = max(outcomes, key=lambda outcome: outcome[0] + 1e-7 * outcome[1])
        if converged or llf > self.llf - 2:
            self.solved[value], self.llfs[value] = reached, llf
        return llf, converged

    def interval(self, cutoff: float, name: str) -> Array:
        """Find the values that a likelihood ratio of `cutoff` does not reject."""

        def drop(value: float) -> float:
            llf, converged = self(value)
            # A search that fell short can show that a value is plausible, but not that it is not.
            return 2 * (self.llf - llf) if converged or 2 * (self.llf - llf) < cutoff else np.nan

        ends = profile_interval(drop, self.center, self.se, cutoff)
        if np.isnan(ends).any():
            inside = [value for value, llf in self.llfs.items() if 2 * (self.llf - llf) < cutoff]
            warn(
                f"The profile of {name} could not be followed to an end of its interval, which is "
                f"NaN. The interval covers at least {min(inside):.6g} to {max(inside):.6g}."
            )
        return ends


class ExponentProfile(Profile):
    """The profile of one Box-Cox exponent."""

    def __init__(self, fit: Fit, number: int) -> None:
        super().__init__(fit, fit.solution.x, fit.x_root, len(fit.solution.z) + number)
        self.likelihood = fit.model_data.likelihood_of(fit.solution.mean, fit.rows)

    def _maximize(self, starts: list[Array]) -> list[Outcome]:
        free = np.delete(np.eye(len(starts[0])), self.index, axis=1)
        searches = filter(
            None, (maximize(self.likelihood.at, start, 100, free) for start in starts)
        )
        return [(found.point.value, found.converged, found.x) for found in searches]


class CoefficientProfile(Profile):
    """The profile of a curve's coefficient. The estimates are z and then the coefficients."""

    def __init__(self, fit: Fit, number: int) -> None:
        self.k, self.mean = len(fit.solution.z), curve_of(fit.solution)
        root = np.vstack([np.zeros((self.k, fit.wald.root.shape[1])), fit.wald.root])
        estimates = np.concatenate([fit.solution.z, fit.wald.params])
        super().__init__(fit, estimates, root, self.k + number)

    def _free(self, mean: CurveMean) -> Array:
        """Span the moves of x that leave the coefficient as it is."""
        row = np.concatenate([np.zeros(self.k), mean.basis[self.index - self.k]])
        return linalg.null_space(row[None] / np.abs(row).max())

    @classmethod
    def intervals(cls, fit: Fit, cutoffs: Array) -> pd.DataFrame:
        """Give the interval of each coefficient that was estimated."""
        ends = np.zeros((len(fit.names), 2))
        for j in np.flatnonzero(fit.spec.is_estimated).tolist():
            ends[j] = cls(fit, j).interval(cutoffs[j], fit.names[j])
        return pd.DataFrame(ends, fit.names)


class FixedCurveProfile(CoefficientProfile):
    """The profile for a curve without random effects.

    Far from the maximum the likelihood is a long bent valley. So each value is first fitted by
    least squares, and then gets coordinates of its own.
    """

    def __init__(self, fit: Fit, number: int) -> None:
        super().__init__(fit, number)
        self.cells = cell_means(fit.model_data)

    def _maximize(self, starts: list[Array]) -> list[Outcome]:
        k, guesses = self.k, [start[self.k :] for start in starts]
        polished = improved(self.mean.curve_design, self.cells, guesses, [self.index - k])
        # Under correlated errors, least squares may lead away from the maximum.
        candidates = [polished, *(guesses[:1] if self.solution.covariance.size > 1 else [])]
        outcomes = []
        for params in (params for params in candidates if params is not None):
            try:
                mean = curve_mean(self.model_data.spec, self.rows, params)
            except InputError:
                continue
            mean = replace(mean, transform=self.mean.transform)
            likelihood = self.model_data.likelihood_of(mean, self.rows)
            start = np.concatenate([starts[1][:k], mean.start(self.rows)])
            if found := maximize(likelihood.at, start, 100, self._free(mean)):
                reached = np.concatenate([found.x[:k], mean.params(found.x[k:], np.zeros(0))])
                outcomes.append((found.point.value, found.converged, reached))
        return outcomes


def exponent_profiles(fit: Fit) -> dict[str, Profile]:
    """Set up the profile of each estimated Box-Cox exponent."""
    if not len(fit.solution.lmbda):
        raise InputError("No Box-Cox exponent was estimated. Build the model with boxcox=True.")
    return {
        name: ExponentProfile(fit, j) for j, name in enumerate(fit.solution.mean.transform.names)
    }


def exponent_intervals(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give each Box-Cox exponent with its profile likelihood interval."""
    require_alpha(alpha)
    profiles, cutoff = exponent_profiles(fit), special.chdtri(1, alpha)
    check_exponents(fit)
    rows = [[profile.center, *profile.interval(cutoff, name)] for name, profile in profiles.items()]
    return pd.DataFrame(rows, list(profiles), ["estimate", "lower", "upper"])


def coefficient_intervals(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the profile interval of each coefficient of a curve, with a cut-off set by t."""
    require_alpha(alpha)
    df = fit.df[0]
    square = float(t_quantile(alpha, df)) ** 2
    cutoff = len(fit.rows) * np.log1p(square / df) if np.isfinite(df) else square
    check_coefficients(fit, t_quantile(LEVEL, fit.df))
    return FixedCurveProfile.intervals(fit, np.full(len(fit.names), cutoff))


def profile_interval(
    drop: Callable[[float], float], center: float, se: float, cutoff: float
) -> Array:
    """Find where twice the fall of a profile log-likelihood reaches `cutoff`, on each side.

    `drop` gives NaN where it is not known. An end is infinite if the profile levels off short of
    the cut-off, and NaN if the way to it is lost.
    """
    from scipy import optimize

    def excess(value: float) -> float:
        return float(np.sqrt(np.maximum(drop(value), 0)) - np.sqrt(cutoff))

    def end(step: float) -> float:
        inside, llf, setbacks = center, -np.inf, 0
        while setbacks < 16:
            reached = excess(inside + step)
            if reached < 0:
                is_level = abs(step) > 2 * se and abs(reached - llf) < 1e-5
                if is_level or abs(inside - center) > 1e4 * se:
                    return np.copysign(np.inf, step)
                inside, llf, step = inside + step, reached, 1.4 * step
                continue
            if reached >= 0:
                with contextlib.suppress(ValueError):
                    root = optimize.brentq(excess, inside, inside + step, xtol=1e-7 * se)
                    # A jump across the cut-off means that the search changed to a worse branch.
                    if abs(excess(root)) < 1e-3:
                        return float(root)
            step, setbacks = step / 2, setbacks + 1
        return np.nan

    return np.array([end(sign * se * np.sqrt(cutoff) / 2) for sign in (-1, 1)])
