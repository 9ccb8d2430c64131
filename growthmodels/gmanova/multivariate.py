"""The four classical statistics of a hypothesis matrix H against an error matrix E."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.inference.wald import f_pvalue


class Statistic(NamedTuple):
    """A statistic with its F transform. `exact` says whether the p-value is."""

    value: float
    F: float
    df_num: float
    df_denom: float
    pvalue: float
    exact: bool


@dataclass(frozen=True, eq=False)
class Roots:
    """The eigenvalues of E^-1 H, largest first, for `size` variables."""

    values: Array
    size: int
    df_hypothesis: int
    df_error: int

    @classmethod
    def of(cls, standardized: Array, df_error: int) -> Roots:
        """Take the departures from the hypothesis, whitened on both sides, a row per contrast."""
        values = np.linalg.svd(standardized, compute_uv=False) ** 2
        return cls(values, standardized.shape[1], len(standardized), df_error)

    @property
    def chi2(self) -> float:
        """Bartlett's chi-square, on size * df_hypothesis degrees of freedom."""
        return float(self._bartlett * np.log1p(self.values).sum())

    @property
    def _bartlett(self) -> float:
        return self.df_error - (self.size - self.df_hypothesis + 1) / 2

    def _statistic(
        self, value: float, F: float, df_num: float, df_denom: float, exact: bool
    ) -> Statistic:
        if not df_denom > 0:
            return Statistic(float(value), np.nan, df_num, np.nan, np.nan, False)
        return Statistic(
            float(value), float(F), df_num, df_denom, f_pvalue(F, df_num, df_denom), exact
        )

    def wilks(self) -> Statistic:
        """Use Rao's F, which is exact with one or two roots."""
        p, q, log = self.size, self.df_hypothesis, np.log1p(self.values).sum()
        t = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p * q > 2 else 1.0
        df = self._bartlett * t - (p * q - 2) / 2
        return self._statistic(
            np.exp(-log), np.expm1(log / t) * df / (p * q), p * q, df, min(p, q) <= 2
        )

    def pillai(self) -> Statistic:
        """Use Pillai's F."""
        s, df_num = len(self.values), self.size * self.df_hypothesis
        value, rest = (self.values / (1 + self.values)).sum(), (1 / (1 + self.values)).sum()
        df = s * (self.df_error - self.size + s)
        return self._statistic(value, value / rest * df / df_num, df_num, df, s == 1)

    def hotelling_lawley(self) -> Statistic:
        """Use the F of `trace_approximation`."""
        factor, df = trace_approximation(self.size, self.df_hypothesis, self.df_error)
        value, df_num = self.values.sum(), self.size * self.df_hypothesis
        return self._statistic(value, factor * value / df_num, df_num, df, len(self.values) == 1)

    def roy(self) -> Statistic:
        """Give the usual F, which is only an upper bound, beside the exact p-value."""
        from growthmodels.gmanova.roy import LargestRoot

        df_num = max(self.size, self.df_hypothesis)
        df = self.df_error - df_num + self.df_hypothesis
        bound = self._statistic(self.values[0], self.values[0] * df / df_num, df_num, df, True)
        if len(self.values) == 1:
            return bound
        return bound._replace(
            pvalue=LargestRoot(self.size, self.df_hypothesis, self.df_error).sf(bound.value)
        )


def trace_approximation(size: int, df_hypothesis: int, df_error: int) -> tuple[float, float]:
    """Give k and df such that k tr(E^-1 H) / (size * df_hypothesis) is about F.

    This is McKeon's approximation where the trace has a variance, else Pillai and Samson's.
    Both are exact with one root.
    """
    s, spare = min(size, df_hypothesis), df_error - size - 1
    if s == 1 or spare <= 2:
        df = s * spare + 2.0
        return df / s, df
    b = (size + spare) * (df_hypothesis + spare) / ((spare + 1) * (spare - 2))
    df = 4 + (size * df_hypothesis + 2) / (b - 1)
    return df * spare / (df - 2), df
