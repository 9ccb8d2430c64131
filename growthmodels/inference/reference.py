"""The gate through which every test and interval gets its reference distribution, and its warning.

The distribution is t, F, normal or chi-square, or that of the fit's bootstrap replicates.
`small_samples` predicts how often it errs, and this warns if that is too often.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, chunks, distinct_rows
from growthmodels.errors import require_alpha, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference import small_samples
from growthmodels.inference.doubts import Doubt, Names, gathered, report
from growthmodels.inference.evidence import Evidence, evidence_under, units_of
from growthmodels.inference.replicates import Replicates, critical_values, pvalues
from growthmodels.inference.small_samples import LEVEL, Measure
from growthmodels.inference.wald import JointTest, independent_rows, t_pvalue, t_quantile

# The most often that a silent 5% test may reject. The bootstrap has no remedy beyond it.
_MOST_SIZE, _MOST_AFTER_BOOTSTRAP = 0.07, 0.08
_INTERVAL, _TEST = "a 95% interval would miss", "a 5% test would reject a true hypothesis"
_BOTH = "a 95% interval or a 5% test would be wrong"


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


def t_reference(
    evidence: Evidence, L: Array, names: Names = (), use_t: bool = True, df: Array | None = None
) -> Reference:
    """Give the distribution of each row's statistic, which is normal if `use_t` is false.

    A caller that has the rows' degrees of freedom can pass them, since a sandwich's are slow.
    """
    if use_t and evidence.replicates is not None:
        _check(evidence, partial(small_samples.bootstrap_sizes, evidence, L), names, _BOTH, True)
        return Bootstrapped(np.full(len(L), np.nan), evidence.replicates, L)
    if df is None:
        df = evidence.wald.rule.single(L) if use_t else np.full(len(L), np.inf)
    reference = Reference(df)
    _check(
        evidence, partial(small_samples.t_sizes, evidence, L, reference.multipliers), names, _BOTH
    )
    return reference


def check_coefficients(fit: Fit, multipliers: Array, evidence: Evidence | None = None) -> None:
    """Warn of 95% intervals that were found otherwise, and reach about so many standard errors."""
    evidence, every = evidence or Evidence.of(fit), np.eye(len(fit.names))
    sizes = partial(small_samples.t_sizes, evidence, every, lambda _: multipliers)
    _check(evidence, sizes, fit.spec.names, _INTERVAL)


def joint_tests(
    evidence: Evidence,
    hypotheses: Sequence[tuple[Array, Array | float]],
    names: Names = (),
    chi_square: bool = False,
) -> list[JointTest]:
    """Test each L @ params = null: by chi-square if asked, and else by the replicates or by F."""
    replicates = None if chi_square else evidence.replicates
    wald = evidence.wald.asymptotic() if chi_square or replicates is not None else evidence.wald
    tests, rows = [], []
    for L, null in hypotheses:
        test, kept = wald.test(L, null), wald.for_test(L).independent(L, null)[0]
        if replicates is not None:
            pvalue = pvalues(replicates.chi2(kept), np.array(test.chi2))
            test = test._replace(df_denom=np.nan, pvalue=float(pvalue))
        tests.append(test)
        rows.append(kept)

    def size(L: Array, test: JointTest) -> float:
        if np.isnan(test.pvalue):
            # Such a test has said why.
            return LEVEL
        if (penalty := wald.for_test(L).penalty) is not None:
            # The test errs when one of its smooths' lines does.
            L = L * ~np.isin(np.arange(L.shape[1]), penalty.columns)
            if not len(L := L[independent_rows(L)]):
                return LEVEL
            test = wald.test(L)
        if replicates is None:
            return small_samples.joint_size(evidence, L, test.df_denom)
        return float(small_samples.bootstrap_sizes(evidence, L).max())

    _check(
        evidence, lambda: np.array([*map(size, rows, tests)]), names, _TEST, replicates is not None
    )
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
    evidence, own = Evidence.of(fit), measure(fit.solution, fit.x_root)
    if fit.replicates is not None:
        draws = _covariance_draws(fit, fit.replicates, measure)
        sizes = partial(small_samples.bootstrap_covariance_sizes, fit, own)
        _check(evidence, sizes, names, _INTERVAL, True)
        multipliers = np.where(np.isnan(own.se), np.nan, critical_values(draws, alpha))
        found = own.interval(checked_for_reps(multipliers, alpha))
        # Near a variance of zero the replicates' statistics are small, though the truth may be far
        # from zero. Wald's interval at the REML estimate errs the other way there.
        least = small_samples.unbiased(fit, measure) if fit.solution.covariance.terms else own
        both = np.hstack([found, least.interval(special.ndtri(1 - alpha / 2))])
        return np.column_stack([both.min(axis=1), both.max(axis=1)])
    ends = usual or (lambda level: own.interval(special.ndtri(1 - level / 2)))
    sizes = partial(small_samples.covariance_sizes, fit, measure, ends(LEVEL))
    _check(evidence, sizes, names, _INTERVAL)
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
        units = units_of(next(iter(pairs.values()))[0])
        _report_worst(units, sizes, list(pairs), _TEST, remedy)


def check_exponents(fit: Fit) -> None:
    """Warn if the profile intervals of the Box-Cox exponents are too short."""
    names = fit.solution.mean.transform.names
    sizes = np.full(len(names), small_samples.exponent_size(fit))
    remedy = "Use theta_table(), after fit(ddf='bootstrap')."
    _report_worst(units_of(fit), sizes, names, _INTERVAL, remedy)


def percentile_doubts(fit: Fit, by_units: bool) -> list[Doubt]:
    """Judge percentile intervals as normal ones: with CR0's errors, if units were resampled."""
    evidence = evidence_under(fit, "CR0" if by_units else "nonrobust")
    with gathered() as doubts:
        check_coefficients(fit, np.full(len(fit.names), special.ndtri(1 - LEVEL / 2)), evidence)
    return doubts


def _check(
    evidence: Evidence,
    sizes: Callable[[], Array],
    names: Names,
    claim: str,
    is_bootstrap: bool = False,
) -> None:
    """Warn with the right remedy. A fit that did not converge has said so, and has no level."""
    if evidence.converged:
        most = _MOST_AFTER_BOOTSTRAP if is_bootstrap else _MOST_SIZE
        remedy = _remedy(evidence, claim, is_bootstrap)
        _report_worst(evidence.units, sizes(), names, claim, remedy, most)


def _remedy(evidence: Evidence, claim: str, is_bootstrap: bool) -> str:
    if is_bootstrap and evidence.is_linear and claim != _INTERVAL:
        return (
            "Even the bootstrap falls short here. Report fit(reml=True) if that is more cautious."
        )
    if is_bootstrap:
        return "Even the bootstrap falls short here, so take the result as a rough guide."
    if evidence.replicates is not None:
        return (
            "The fit's replicates do not serve this call. Use its t or F tests, or their intervals."
        )
    if evidence.wald.unpenalised:
        if evidence.reml:
            return "Use a simpler covariance, or bs() for the smooth and ddf='bootstrap'."
        return "Fit with reml=True."
    if evidence.exact and claim == _INTERVAL:
        return "Fit a GrowthCurve with ddf='bootstrap'."
    return (
        "Use GMANOVA's exact t tests, or mv_test."
        if evidence.exact
        else "Fit with ddf='bootstrap'."
    )


def _report_worst(
    units: str, sizes: Array, names: Names, claim: str, remedy: str, most: float = _MOST_SIZE
) -> None:
    is_liberal = sizes > most
    if is_liberal.any():
        if not isinstance(names, str):
            names = [name for name in itertools.compress(names, is_liberal) if name]
        report(Doubt(sizes[is_liberal].max(), names, units, claim, remedy))
