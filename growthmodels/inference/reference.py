"""The gate through which every test and interval gets its reference distribution, and its warning.

The distribution is t, F, normal or chi-square, or that of the fit's bootstrap replicates.
`small_samples` predicts how often it errs, and this warns if that is too often.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, chunks, distinct_rows
from growthmodels.errors import SmallSampleWarning, listing, require_alpha, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference import small_samples
from growthmodels.inference.replicates import Replicates, critical_values, pvalues
from growthmodels.inference.small_samples import LEVEL, Measure
from growthmodels.inference.wald import JointTest, t_pvalue, t_quantile

# The most often that a silent 5% test may reject. The bootstrap has no remedy beyond it.
_MOST_SIZE, _MOST_AFTER_BOOTSTRAP = 0.07, 0.08
_INTERVAL, _TEST = "a 95% interval would miss", "a 5% test would reject a true hypothesis"
_BOTH = "a 95% interval or a 5% test would be wrong"

# A name for each test or interval, or one phrase for them all.
Names = Sequence[str] | str


@dataclass(frozen=True, eq=False)
class Reference:
    """The distributions of some t statistics: Student's, on these degrees of freedom."""

    df: Array

    def pvalues(self, t: Array) -> Array:
        """Give both tails."""
        return t_pvalue(t, self.df)

    def multipliers(self, alpha: float) -> Array:
        """Give the multiples of the standard errors that make two-sided intervals."""
        return t_quantile(alpha, self.df)

    def table(self, estimate: Array, se: Array, alpha: float) -> pd.DataFrame:
        """Give ``estimate se df t pvalue lower upper``."""
        require_alpha(alpha)
        with np.errstate(divide="ignore", invalid="ignore"):
            t, margin = estimate / se, se * self.multipliers(alpha)
        columns = {"estimate": estimate, "se": se, "df": self.df, "t": t, "pvalue": self.pvalues(t)}
        return pd.DataFrame(columns | {"lower": estimate - margin, "upper": estimate + margin})


@dataclass(frozen=True, eq=False)
class Bootstrapped(Reference):
    """The distributions that the replicates give the rows of L. They have no degrees of freedom."""

    replicates: Replicates
    L: Array

    def pvalues(self, t: Array) -> Array:
        found = np.empty(len(t))
        for part in chunks(len(t), len(self.replicates)):
            found[part] = pvalues(self.replicates.t(self.L[part]), np.abs(t[part]))
        return found

    def multipliers(self, alpha: float) -> Array:
        if not len(self.L):
            return np.zeros(0)
        first, which = distinct_rows(self.L)
        parts = (self.L[first[part]] for part in chunks(len(first), len(self.replicates)))
        found = np.concatenate([critical_values(self.replicates.t(L), alpha) for L in parts])
        # What has no error needs no replicates.
        return checked_for_reps(np.where(self.L.any(axis=1), found[which], 0.0), alpha)


def checked_for_reps(multipliers: Array, alpha: float) -> Array:
    """Say why a bootstrap's interval is the whole line, if one is."""
    if np.isinf(multipliers).any():
        warn(
            f"An interval is infinite, as a level of {1 - alpha:.4g} needs at least "
            f"{np.ceil(1 / alpha - 1 - 1e-9):,.0f} usable replicates. Fit with more reps."
        )
    return multipliers


def t_reference(fit: Fit, L: Array, names: Names = (), use_t: bool = True) -> Reference:
    """Give the distribution of each row's statistic, which is normal if `use_t` is false."""
    if use_t and fit.replicates is not None:
        _check(
            fit, partial(small_samples.bootstrap_sizes, fit, fit.replicates, L), names, _BOTH, True
        )
        return Bootstrapped(np.full(len(L), np.nan), fit.replicates, L)
    reference = Reference(fit.wald.rule.single(L) if use_t else np.full(len(L), np.inf))
    _check(fit, lambda: small_samples.t_sizes(fit, L, reference.multipliers), names, _BOTH)
    return reference


def check_multipliers(fit: Fit, L: Array, multipliers: Array, names: Names) -> None:
    """Warn of 95% intervals that were found otherwise, and reach about so many standard errors."""
    _check(fit, lambda: small_samples.t_sizes(fit, L, lambda _: multipliers), names, _INTERVAL)


def joint_tests(
    fit: Fit,
    hypotheses: Sequence[tuple[Array, Array | float]],
    names: Names = (),
    chi_square: bool = False,
) -> list[JointTest]:
    """Test each L @ params = null, by F or by chi-square."""
    wald = fit.wald.asymptotic() if chi_square or fit.replicates is not None else fit.wald
    tests, rows = [], []
    for L, null in hypotheses:
        test, kept = wald.test(L, null), wald.independent(L, null)[0]
        if fit.replicates is not None:
            pvalue = pvalues(fit.replicates.chi2(kept), np.array(test.chi2))
            test = test._replace(df_denom=np.nan, pvalue=float(pvalue))
        tests.append(test)
        rows.append(kept)

    def sizes() -> Array:
        each = (small_samples.joint_size(fit, L, test) for L, test in zip(rows, tests, strict=True))
        return np.fromiter(each, float)

    _check(fit, sizes, names, _TEST, fit.replicates is not None)
    return tests


def covariance_intervals(
    fit: Fit,
    measure: Measure,
    alpha: float,
    names: Names = (),
    usual: Callable[[float], Array] | None = None,
) -> Array:
    """Give intervals for functions of theta, on the scale of their `measure`.

    They are Wald's, unless `usual` gives others for each alpha, or the fit has replicates.
    """
    require_alpha(alpha)
    own = measure(fit.solution, fit.x_root)
    if fit.replicates is not None:
        draws = _covariance_draws(fit, fit.replicates, measure)
        _check(
            fit, partial(small_samples.bootstrap_covariance_sizes, fit, own), names, _INTERVAL, True
        )
        # Near a variance of zero the replicates' statistics are small, and so is that estimate's
        # critical value, though the truth may be far from zero.
        multipliers = np.maximum(critical_values(draws, alpha), special.ndtri(1 - alpha / 2))
        multipliers[np.isnan(own.se)] = np.nan
        return own.interval(checked_for_reps(multipliers, alpha))
    ends = usual or (lambda level: own.interval(special.ndtri(1 - level / 2)))
    _check(fit, lambda: small_samples.covariance_sizes(fit, measure, ends(LEVEL)), names, _INTERVAL)
    return ends(alpha)


def _covariance_draws(fit: Fit, replicates: Replicates, measure: Measure) -> Array:
    """Give absolute t statistics; NaN for a replicate that would have no interval."""
    truth = measure(fit.solution.at(replicates.truth), fit.x_root[:, :0]).value
    found = [measure(*each) for each in replicates.solutions(fit.solution)]
    with np.errstate(all="ignore"):
        draws = [np.abs(each.value - truth) / each.se for each in found]
    return np.array(draws).reshape(len(draws), len(truth)).T


def check_ratios(pairs: Mapping[str, tuple[Fit, Fit]]) -> None:
    """Warn if the likelihood-ratio test of any full fit against its restricted one is liberal."""
    if pairs:
        sizes = np.array([small_samples.ratio_size(*pair) for pair in pairs.values()])
        remedy = "Pass reps=999 for a p-value by bootstrap."
        _report_worst(next(iter(pairs.values()))[0], sizes, list(pairs), _TEST, remedy)


def check_exponents(fit: Fit) -> None:
    """Warn if the profile intervals of the Box-Cox exponents are too short."""
    names = fit.solution.mean.transform.names
    sizes = np.full(len(names), small_samples.exponent_size(fit))
    _report_worst(fit, sizes, names, _INTERVAL, "Use theta_table(), after fit(ddf='bootstrap').")


def percentile_doubts(fit: Fit, by_units: bool) -> list[Doubt]:
    """Judge the coefficients' percentile intervals, from a bootstrap of units or of responses."""
    every = np.eye(len(fit.names))
    with gathered() as doubts:
        sizes = partial(small_samples.percentile_sizes, fit, every, by_units)
        _check(fit, sizes, fit.spec.names, _INTERVAL)
    return doubts


def _check(
    fit: Fit, sizes: Callable[[], Array], names: Names, claim: str, is_bootstrap: bool = False
) -> None:
    """Choose the remedy. A fit that did not converge has said so, and has no level to predict."""
    if not fit.converged:
        return
    remedy, most = "Fit with ddf='bootstrap'.", _MOST_SIZE
    if is_bootstrap:
        remedy = "Even the bootstrap falls short here, so take the result as a rough guide."
        most = _MOST_AFTER_BOOTSTRAP
    elif fit.closed_form:
        remedy = "Use exact tests such as mv_test, or GrowthCurve with fit(ddf='bootstrap')."
    elif fit.replicates is not None:
        remedy = "Use conf_int() or t_test(), which the bootstrap calibrates if use_t is True."
    _report_worst(fit, sizes(), names, claim, remedy, most)


def _report_worst(
    fit: Fit, sizes: Array, names: Names, claim: str, remedy: str, most: float = _MOST_SIZE
) -> None:
    is_liberal = sizes > most
    if is_liberal.any():
        if not isinstance(names, str):
            names = [name for name in itertools.compress(names, is_liberal) if name]
        units = "clusters" if fit.spec.counts.n_clusters else "subjects"
        units = "rows" if fit.spec.design.subject is None else units
        report(Doubt(sizes[is_liberal].max(), names, units, claim, remedy))


class Doubt(NamedTuple):
    """The worst size among some tests or intervals, with what a warning says of them."""

    size: float
    names: Names
    units: str
    claim: str
    remedy: str

    def __str__(self) -> str:
        often = f"roughly {self.size:.0%}" if self.size < 0.5 else "over half"
        which = self.names if isinstance(self.names, str) else listing(self.names, 3)
        return (
            f"Too few {self.units} inform {which or 'this result'}: {self.claim} {often} of the "
            f"time. {self.remedy}"
        )


_GATHERED: ContextVar[list[Doubt] | None] = ContextVar("gathered", default=None)


def report(doubt: Doubt) -> None:
    """Warn, unless the doubts are being gathered."""
    if (doubts := _GATHERED.get()) is None:
        warn(str(doubt), SmallSampleWarning)
    else:
        doubts.append(doubt)


@contextmanager
def gathered() -> Iterator[list[Doubt]]:
    """Put the doubts of this thread in a list, in place of warnings."""
    doubts: list[Doubt] = []
    token = _GATHERED.set(doubts)
    try:
        yield doubts
    finally:
        _GATHERED.reset(token)


@contextmanager
def one_warning(remedy: str = "") -> Iterator[None]:
    """Merge the warnings of a call that passes the gate several times, or has its own remedy."""
    with gathered() as doubts:
        yield
    if doubts:
        worst = max(doubts, key=lambda doubt: doubt.size)
        names = [name for each in doubts if not isinstance(each.names, str) for name in each.names]
        report(worst._replace(names=names or worst.names, remedy=remedy or worst.remedy))
