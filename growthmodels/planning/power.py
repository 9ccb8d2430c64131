"""The precision of a planned study, and the power of its two-sided t test.

Whitening a subject's rows in order of time makes each add its own term to X' V^-1 X, whatever
follows it. So under dropout each term is simply weighted by the share that is still observed.
"""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, lengths
from growthmodels.data.frames import Values
from growthmodels.errors import (
    InputError,
    listing,
    require_alpha,
    require_choice,
    require_count,
    shown,
)
from growthmodels.inference.hypotheses import read_constraints
from growthmodels.inference.wald import t_quantile
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.linear import orthonormal_basis
from growthmodels.planning.schedule import Schedule

_MOST_SUBJECTS = 10**9


@dataclass(frozen=True, eq=False)
class Precision:
    """A `root` of the covariance of the coefficients that can be estimated, for n = 1."""

    names: tuple[str, ...]
    n_arms: int
    root: Array
    aliasing: Aliasing | None

    @classmethod
    def of(cls, schedule: Schedule, covariances: list[Array], retention: Array) -> Precision:
        """Add up the expected information of one subject in each arm."""
        white = np.vstack(
            [
                np.sqrt(retention[schedule.visit[rows], None])
                * linalg.solve_triangular(np.linalg.cholesky(V), schedule.X[rows], lower=True)
                for rows, V in zip(schedule.arms.values(), covariances, strict=True)
            ]
        )
        aliasing = Aliasing.of(white, schedule.names, [slice(None)])
        kept = np.ones(len(schedule.names), dtype=bool) if aliasing is None else aliasing.kept
        names = [name for name, keep in zip(schedule.names, kept, strict=True) if keep]
        root = orthonormal_basis(white[:, kept], names, "The design") / np.sqrt(len(white))
        return cls(schedule.names, len(covariances), root, aliasing)

    def test(self, hypothesis: Any, alpha: float = 0.05, ddf: str = "subjects") -> PlannedTest:
        """Read a hypothesis as `t_test` does."""
        require_alpha(alpha)
        require_choice("ddf", ddf, ("subjects", "asymptotic"))
        L, null = read_constraints(hypothesis, list(self.names))
        if len(L) > 1:
            raise InputError(f"The hypothesis has {len(L)} rows. Plan for one contrast at a time.")
        if self.aliasing is not None:
            if not self.aliasing.is_estimable(L).all():
                raise InputError(
                    "The design cannot estimate this hypothesis: it does not determine "
                    f"{listing(self.aliasing.dropped)}. Add times or arms, keep some subjects at "
                    "every time, or simplify the formula."
                )
            L = L[:, self.aliasing.kept]
        if not L.any():
            raise InputError("The hypothesis has only zeros. Give a contrast of the coefficients.")
        n_arms = self.n_arms if ddf == "subjects" else None
        return PlannedTest(float(lengths(L @ self.root)[0]), float(null[0]), alpha, n_arms)


@dataclass(frozen=True)
class PlannedTest:
    """A test of a contrast whose standard error is `sd` for n = 1; normal if `n_arms` is None."""

    sd: float
    null: float
    alpha: float
    n_arms: int | None

    @property
    def least(self) -> int:
        """The smallest n at which there is a test."""
        return 1 if self.n_arms is None else 2

    def se(self, n: int) -> float:
        """Give the standard error with n subjects in each arm."""
        require_count("n", n)
        return self.sd / float(n) ** 0.5

    def power(self, effect: float, n: int) -> float:
        """Give the chance of rejecting, in either direction, if the contrast is `effect`."""
        from scipy import stats

        require_count("n", n, self.least)
        shift = self._distance(effect) / self.se(n)
        df = np.inf if self.n_arms is None else self.n_arms * (float(n) - 1)
        critical = t_quantile(self.alpha, np.array(df))
        if df > 1e7:
            return float(stats.norm.sf(critical - shift) + stats.norm.sf(critical + shift))
        # SciPy's noncentral t may give NaN far in a tail, where the chance is one or zero.
        tails = stats.nct.sf(critical, df, [shift, -shift])
        return float(
            min(np.where(np.isnan(tails), [float(shift > critical), 0.0], tails).sum(), 1.0)
        )

    def sample_size(self, effect: float, power: float) -> int:
        """Find the least n that has a power."""
        if not isinstance(power, Real) or not self.alpha < power < 1:
            raise InputError(
                f"power={shown(power)} cannot be aimed at: it must lie above alpha={self.alpha:g} "
                "and below 1. Use 0.8 for 80%."
            )
        enough = self.least
        while self.power(effect, enough) < power:
            if enough > _MOST_SUBJECTS:
                raise InputError(
                    f"A power of {power:g} cannot be reached: effect={shown(effect)} is at or too "
                    f"near the hypothesis's own value, {self.null + 0:g}. Give the effect that the "
                    "study should detect, in the units of the response."
                )
            enough *= 4
        sizes = range(self.least, enough + 1)
        return sizes[bisect.bisect_left(sizes, power, key=lambda n: self.power(effect, n))]

    def _distance(self, effect: Values) -> float:
        if (
            isinstance(effect, bool)
            or not isinstance(effect, Real)
            or not np.isfinite(float(effect))
        ):
            raise InputError(f"effect={shown(effect)} must be one finite number.")
        return abs(float(effect) - self.null)
