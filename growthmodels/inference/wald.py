"""Estimates and tests of linear combinations of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from growthmodels.arrays import Array, lengths, qr_triangle, unit_rows
from growthmodels.errors import InputError
from growthmodels.inference.satterthwaite import Satterthwaite


class DegreesOfFreedom(Protocol):
    """A rule for the denominator degrees of freedom of contrasts L."""

    def single(self, L: Array) -> Array:
        """Give them for each row on its own."""

    def joint(self, L: Array) -> tuple[float, float]:
        """Give a factor for the F statistic of independent rows, and the degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Constant:
    """One value for every contrast; infinity gives normal and chi-square tests."""

    df: float

    def single(self, L: Array) -> Array:
        return np.full(len(L), float(self.df))

    def joint(self, L: Array) -> tuple[float, float]:
        return 1.0, float(self.df)


class JointTest(NamedTuple):
    """A test of several rows at once."""

    chi2: float
    F: float
    df_num: int
    df_denom: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Penalty:
    """The penalised `columns`, and a root of the covariance of their prior."""

    columns: Array
    prior_root: Array

    def reduction(self, L: Array, root: Array) -> Array:
        """Combine independent rows, leaving out what only the prior informs, such as a gap."""
        fixed, every = np.delete(L, self.columns, axis=1), np.eye(len(L))
        free = independent_rows(fixed)
        wiggly = np.delete(every, free, axis=0)
        if len(free) and len(wiggly):
            wiggly -= (
                np.linalg.lstsq(fixed[free].T, (wiggly @ fixed).T, rcond=None)[0].T @ every[free]
            )
        axes, sizes, _ = np.linalg.svd(wiggly @ L @ self.prior_root, full_matrices=False)
        is_open = sizes > 1e-10 * sizes.max(initial=0)
        standard = (axes[:, is_open] / sizes[is_open]).T @ wiggly
        posterior = standard @ L @ root
        left, axes = np.linalg.eigh(posterior @ posterior.T)
        count = max(round((1 - left).sum()), not len(free))
        return np.vstack([every[free], axes[:, :count].T @ standard])


@dataclass(frozen=True, eq=False)
class Wald:
    """Coefficients with a root of their covariance.

    Variances are sums of squares of L @ root. Forming the covariance first would lose every
    digit for a design such as a cubic in calendar years.
    """

    params: Array
    root: Array
    rule: DegreesOfFreedom
    # Under Box-Cox, params = centred + intercepts @ origin, and the origin may drown the rest.
    centred: Any = None
    intercepts: Any = None
    origin: Any = None
    # The derivatives of the covariance along any directions that the data do not identify.
    unidentified: Satterthwaite | None = None
    # With smooths: the same basis, fitted with next to no penalty, which it then notes.
    unpenalised: Wald | None = None
    penalty: Penalty | None = None

    def for_test(self, L: Array) -> Wald:
        """Choose the estimates for a test. Unequal smoothing would make equal curves differ."""
        plain = self.unpenalised
        if plain is None or plain.penalty is None or len(L) == 1:
            return self
        return plain if L[:, plain.penalty.columns].any() else self

    def estimate(self, L: Array) -> Array:
        """Give L @ params, keeping the digits of a contrast in which the origin cancels."""
        if self.centred is None:
            return L @ self.params
        shares, sizes = L @ self.intercepts, np.abs(self.intercepts).sum(axis=1)
        # What rounding leaves of a share of zero would bring the origin back. The standard errors
        # put the other entries of L into the units of the intercepts.
        se = lengths(self.root)
        rounding = 1e-12 * np.abs(L) @ (sizes + se / (sizes @ se))
        return L @ self.centred + (shares * (np.abs(shares) > rounding[:, None])) @ self.origin

    def is_unidentified(self, L: Array) -> Array:
        """Mark the rows whose variance depends on a parameter that the data do not identify."""
        if self.unidentified is None:
            return np.zeros(len(L), dtype=bool)
        # These derivatives are relative to the variance, so less than this is only rounding.
        derivatives = self.unidentified.variance_derivatives(unit_rows(L @ self.unidentified.root))
        return np.abs(derivatives).max(axis=1) > 1e-5

    def se(self, L: Array) -> Array:
        """Give the standard error of each row of L @ params; NaN if it `is_unidentified`."""
        se = lengths(L @ self.root)
        return se if self.unidentified is None else np.where(self.is_unidentified(L), np.nan, se)

    def asymptotic(self) -> Wald:
        """Swap the rule for that of normal and chi-square tests."""
        plain = self.unpenalised and self.unpenalised.asymptotic()
        return replace(self, rule=Constant(np.inf), unpenalised=plain)

    def independent(self, L: Array, null: Array | float) -> tuple[Array, Array]:
        """Drop the rows of L @ params = null that the others imply."""
        null = np.broadcast_to(np.asarray(null, dtype=float), len(L))
        # A coefficient that is held at zero adds nothing to a hypothesis about others.
        estimated = L * (self.root.any(axis=1) | (self.params != 0))
        L = estimated if estimated.any() else L
        kept = independent_rows(L)
        if not len(kept):
            raise InputError("The hypothesis has only rows of zeros. Give at least one contrast.")
        if len(kept) < len(L) and len(independent_rows(np.column_stack([L, null]))) > len(kept):
            raise InputError("The rows of the hypothesis contradict each other. Remove some.")
        L, null = L[kept], null[kept]
        if self.penalty is None or len(L) == 1:
            return L, null
        reduction = self.penalty.reduction(L, self.root)
        return (reduction @ L, reduction @ null) if len(reduction) else (L, null)

    def test(self, L: Array, null: Array | float = 0.0) -> JointTest:
        """Test L @ params = null by the rule alone. A user's test goes through `reference`."""
        if (chosen := self.for_test(L)) is not self:
            return chosen.test(L, null)
        L, null = self.independent(L, null)
        if self.is_unidentified(L).any():
            return JointTest(np.nan, np.nan, len(L), np.nan, np.nan)
        standard = whitened(L @ self.root, self.estimate(L) - null)
        chi2, rows = float(standard @ standard), len(L)
        factor, df = (1.0, float(self.rule.single(L)[0])) if rows == 1 else self.rule.joint(L)
        F = factor * chi2 / rows
        return JointTest(chi2, F, rows, df, f_pvalue(F, rows, df))


def whitened(root: Array, values: Array) -> Array:
    """Decorrelate values whose covariance is root @ root.T; NaN if that is singular."""
    sd = lengths(root)
    if len(root) > root.shape[1] or not (np.isfinite(sd).all() and sd.all()):
        return values * np.nan
    triangle = qr_triangle((root / sd[:, None]).T)
    if np.abs(triangle.diagonal()).min() < 1e-14:
        return values * np.nan
    return linalg.solve_triangular(triangle, (values.T / sd).T, trans="T", check_finite=False)


def independent_rows(L: Array) -> Array:
    """Pick rows that span the others, whatever the units of the rows and columns."""
    if len(L) == 1:
        return np.flatnonzero(L.any(axis=1))
    for axis in (0, 1):
        size = np.abs(L).max(axis=axis, keepdims=True)
        L = L / np.where(size > 0, size, 1)
    triangle, order = linalg.qr(L.T, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-12)])


def f_pvalue(F: float, df_num: float, df_denom: float) -> float:
    """Give the upper tail of F, for finite or infinite denominator degrees of freedom."""
    if df_denom > 1e10:
        return float(special.chdtrc(df_num, df_num * F))
    return float(special.fdtrc(df_num, df_denom, F))


def t_pvalue(t: Array, df: Array) -> Array:
    """Give both tails of t."""
    return 2 * special.stdtr(np.minimum(df, 1e300), -np.abs(t))


def t_quantile(alpha: float, df: Array) -> Array:
    """Give the multiplier of a two-sided interval."""
    from scipy import stats

    # Below 0.02 degrees of freedom the quantile passes 1e60, and SciPy's search for it fails.
    df = np.asarray(df)
    t = stats.t.isf(alpha / 2, np.clip(df, 0.02, 1e10))
    return np.select([df > 1e10, df < 0.02], [stats.norm.isf(alpha / 2), np.inf], t)
