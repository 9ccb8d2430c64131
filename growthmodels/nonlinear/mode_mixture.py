"""Errors and intervals for subjects whose rows suit several curves.

Each mode of a subject's effects gives a t distribution, by the working model there. The estimate is
that of the likeliest mode, and its error is measured in the mixture of them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.errors import listing, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.normal_scores import mixture_score
from growthmodels.inference.wald import t_quantile
from growthmodels.likelihood.rows import Rows, mode_shares

_BISECTIONS = 50
# Other modes with this share would spoil a 95% interval that left them out.
_REAL_SHARE = 0.05


class ModeMixture(NamedTuple):
    """Each part has a row for each mode, the likeliest first, and a column for each quantity."""

    share: Array
    center: Array
    variance: Array
    df: Array

    def se_and_interval(self, alpha: float) -> tuple[Array, Array, Array]:
        """Give the root mean squared error of the first centre, and the ends of an interval."""
        se = np.sqrt(self.variance)
        margin = se * t_quantile(alpha, np.where(se > 0, self.df, np.inf))
        lower, upper = self.center - margin, self.center + margin
        # A mode whose curve is undefined at some time says nothing there.
        share = self.share * np.isfinite(margin + self.center)
        mixed = np.flatnonzero(share[1:].any(axis=0) & np.isfinite(margin[0] + self.center[0]))
        if len(mixed):
            share = share[:, mixed] / share[:, mixed].sum(axis=0)
            center, variance, df, below, above = (
                np.where(share > 0, part[:, mixed], part[0, mixed])
                for part in (*self[1:], lower, upper)
            )
            mixture = ModeMixture(share, center, variance, df)
            se[0, mixed] = np.sqrt((share * (variance + (center - center[0]) ** 2)).sum(axis=0))
            # The interval is only ever widened, so it always holds the estimate.
            lower[0, mixed] = np.minimum(below[0], mixture.plain_quantile(alpha / 2, below))
            upper[0, mixed] = np.maximum(above[0], mixture.plain_quantile(1 - alpha / 2, above))
        return se[0], lower[0], upper[0]

    def quantile(self, level: float) -> Array:
        """Give the end of the interval that has this probability below it."""
        if level == 0.5:
            return self.center[0]
        return self.se_and_interval(2 * min(level, 1 - level))[1 if level < 0.5 else 2]

    def normal_score(self, x: Array) -> Array:
        """Invert `quantile`, on the scale of a standard normal. NaN where there is no spread."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = (x - self.center) / np.sqrt(self.variance)
        score = np.where(self.variance[0] > 0, mixture_score(t[:1], self.df[:1], 1.0), np.nan)
        share = self.share * (np.isfinite(t) & ~np.isnan(self.df))
        mixed = np.flatnonzero(share[1:].any(axis=0))
        if len(mixed):
            share = share[:, mixed] / share[:, mixed].sum(axis=0)
            of_all = mixture_score(t[:, mixed], self.df[:, mixed], share)
            # As other modes only widen an interval, they only move a score toward zero.
            score[mixed] = np.clip(of_all, np.minimum(score[mixed], 0), np.maximum(score[mixed], 0))
        return score

    def reaching(self, multipliers: Array, alpha: float) -> ModeMixture:
        """Make each mode normal, and so wide that its interval reaches so many standard errors."""
        variance = self.variance * (multipliers / special.ndtri(1 - alpha / 2)) ** 2
        return self._replace(variance=variance, df=np.full_like(self.df, np.inf))

    def plain_quantile(self, level: float, of_each: Array) -> Array:
        """Bisect between the modes' own quantiles."""
        low, high = of_each.min(axis=0), of_each.max(axis=0)
        se, df = np.sqrt(self.variance), np.fmin(self.df, 1e10)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            with np.errstate(divide="ignore", invalid="ignore"):
                below = special.stdtr(df, (middle - self.center) / se)
            is_low = (self.share * below).sum(axis=0) < level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return (low + high) / 2


def effect_shares(covariance: Covariance, rows: Rows) -> Array:
    """Give each mode's share, with a column for each effect of each subject and then each cluster.

    A cluster has the shares of its subject whose curve is most in doubt.
    """
    shares, parts = mode_shares(rows), []
    for term in covariance.terms:
        groups = rows.runs(term.grouping)
        doubtful = np.lexsort((shares[:, 0], groups.member))[groups.starts]
        parts.append(shares[doubtful].repeat(len(term.effects.columns), axis=0))
    return np.concatenate(parts).T


def warn_of_other_modes(fit: Fit) -> None:
    """Name the subjects for whom an answer from the likeliest curve is not the only one."""
    is_doubtful = mode_shares(fit.rows)[fit.rows.subjects.starts, 0] < 1 - _REAL_SHARE
    if is_doubtful.any():
        warn(
            f"The rows of {listing(fit.model_data.subjects[is_doubtful])} suit more than one "
            "curve, as their effects have a second mode. These answers follow the likeliest curve "
            "alone, so their intervals are too short. random_effects_table() allows for every mode."
        )
