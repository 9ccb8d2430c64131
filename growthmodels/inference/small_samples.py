"""Predicts how often a 5% test rejects a true hypothesis, and warns if that is too often.

The predictions are approximations. The studies in calibration/ check the rule that they give.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array
from growthmodels.errors import SmallSampleWarning, listing, silenced, warn
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.closed_form import closed_form_wald
from growthmodels.inference.kenward_roger import KenwardRoger
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.wald import DegreesOfFreedom, f_pvalue, independent_rows, whitened

_LEVEL = 0.05
# A silent test should reject at most 8% of the time. This leaves room for the prediction's error.
_MOST_SIZE = 0.07
# The weights of a covariance parameter and, under ML, of a coefficient in `_covariance_excess`.
# They are not derived. The first is above Box's 2/3, and calibration/ratios.py checks the two.
_PER_PARAMETER, _PER_COEFFICIENT = 0.8, 1.3


class _Distribution(NamedTuple):
    """Wald's chi-square on q rows, times `factor` / q, is F on q and `df` degrees of freedom."""

    factor: float
    df: float

    @classmethod
    def of(cls, rule: DegreesOfFreedom, L: Array) -> _Distribution:
        return cls(1.0, float(rule.single(L)[0])) if len(L) == 1 else cls(*rule.joint(L))


def wald_size(fit: Fit, L: Array, chi_square: bool = False) -> float:
    """Predict the size of the fit's F test of some rows, or of their chi-square test."""
    if fit.is_large:
        return _LEVEL
    L = L * fit.spec.is_estimated
    L = L[independent_rows(L)]
    if not len(L) or fit.wald.is_unidentified(L).any():
        return _LEVEL
    with silenced(), np.errstate(all="ignore"):
        q, true = len(L), _true_distribution(fit, L)
        used = _Distribution(1.0, np.inf) if chi_square else _Distribution.of(fit.wald.rule, L)
    if np.isnan(used.df):
        # The test itself is NaN, and says why.
        return _LEVEL
    critical = special.fdtri(q, min(used.df, 1e7), 1 - _LEVEL) / used.factor
    return float(np.nan_to_num(f_pvalue(critical * true.factor, q, true.df), nan=1.0))


def _true_distribution(fit: Fit, L: Array) -> _Distribution:
    if fit.closed_form:
        return _Distribution.of(closed_form_wald(fit.closed_form.adjustment).rule, L)
    left = 1 - _kackar_harville(fit, L)
    if fit.cov_type != "nonrobust" or fit.reml_estimate is None:
        factor, df = _between_units(fit, L)
    else:
        rule = fit.reml_estimate.rule
        factor, df = _Distribution.of(KenwardRoger(rule.root, rule.theta_root, rule.derivatives), L)
        factor /= _understatement(fit, L)
    # For an unstructured covariance, this sums the series of which Kenward and Roger keep one term.
    return _Distribution(factor * left**2, df * left)


def _between_units(fit: Fit, L: Array) -> _Distribution:
    """Take the covariance to be estimated from differences between units, as Hotelling's is."""
    df = max(fit.n_units - 2, 1)
    if isinstance(fit.wald.rule, Sandwich):
        found = _Distribution.of(fit.wald.rule, L)
        df = fit.wald.rule.single(L).min()
    else:
        found = _Distribution((df - len(L) + 1) / df, df - len(L) + 1)
    is_shrunk = fit.cov_type == "CR0" or (fit.cov_type == "nonrobust" and not fit.reml)
    return found._replace(factor=found.factor * df / (df + 2)) if is_shrunk else found


def _understatement(fit: Fit, L: Array) -> float:
    """Give REML's variance of the contrasts over the fit's own."""
    if fit.reml_estimate is None:
        return 1.0
    return float((whitened(L @ fit.wald.root, L @ fit.reml_estimate.rule.root) ** 2).sum() / len(L))


def _kackar_harville(fit: Fit, L: Array) -> float:
    """Give the share of the contrasts' variance that comes from estimating the weights of GLS."""
    if fit.reml_estimate is None or fit.kackar_harville is None:
        return 0.0
    axes = np.linalg.svd(L @ fit.reml_estimate.rule.root, full_matrices=False)[2]
    # The series that this begins would diverge at 1.
    return float(np.clip(np.trace(axes @ fit.kackar_harville @ axes.T) / len(L), 0, 0.9))


def ratio_size(full: Fit, restricted: Fit) -> float:
    """Predict the size of a likelihood-ratio test from the mean of its statistic."""
    df = full.n_parameters - restricted.n_parameters
    in_mean = len(full.solution.coefficients) - len(restricted.solution.coefficients)
    excess = 0.0
    if in_mean > 0 and not full.is_large:
        excess += in_mean * (_mean_inflation(full) - 1)
    if df > in_mean:
        excess += max(_covariance_excess(full) - _covariance_excess(restricted), 0)
    size = special.chdtrc(df, special.chdtri(df, _LEVEL) / (1 + excess / df))
    return float(np.nan_to_num(size, nan=1.0))


def _mean_inflation(fit: Fit) -> float:
    """Give the factor by which the statistic for a coefficient is too large."""
    n, every = fit.n_units, np.eye(len(fit.names))[fit.spec.is_estimated]
    if fit.closed_form:
        return n / max(fit.closed_form.adjustment.df - 0.5, 0.5)
    if fit.reml_estimate is None:
        return n / max(n - 3, 0.5)
    df = fit.reml_estimate.rule.single(every).min()
    return _understatement(fit, every) * (1 + 1 / df) / (1 - _kackar_harville(fit, every))


def _covariance_excess(fit: Fit) -> float:
    """Give what fitting the covariance adds to twice the log-likelihood, beyond one a parameter.

    For an unstructured covariance with a known mean, Box's (1949) correction makes that a share
    of the k parameters that tends to (2/3) k / rows. The same form is used for every structure.
    """
    counts, c = fit.spec.counts, len(fit.solution.coefficients)
    k, n_rows = fit.n_parameters - c, float(counts.n_rows)
    if fit.model_data.data is not None:
        # The smallest groups with a covariance of their own count the most.
        sizes = np.unique(fit.rows.cov_design.stratum, return_counts=True)[1]
        n_rows = len(sizes) ** 2 / (1 / sizes).sum()
    if fit.spec.covariance.needs_occasions:
        # So do the occasions at which the fewest subjects are left.
        cells = counts.n_subjects * len(fit.spec.design.axis.occasions)
        n_rows *= min(counts.n_rows / cells, 1)
    load = _PER_PARAMETER * k / max(n_rows - c, 1)
    if not fit.reml:
        load = (_PER_PARAMETER * k + _PER_COEFFICIENT * c) / n_rows
    return k * load / max(1 - load, 0.01)


def size_warning(fit: Fit, sizes: Mapping[str, float], remedy: str = "") -> str:
    """Write the warning that names the tests whose size is too large; empty if there are none."""
    names = [name for name, size in sizes.items() if size > _MOST_SIZE]
    if not names:
        return ""
    which = f" for {listing(names)}" if any(names) else ""
    units = "clusters" if fit.spec.counts.n_clusters else "subjects"
    return (
        f"With so few {units} for this model, the usual p-value{which} is too small: a 5% test "
        f"would reject a true hypothesis roughly {min(max(sizes.values()), 0.5):.0%} of the time"
        f"{' or more' if max(sizes.values()) > 0.5 else ''}. {remedy or _remedies(fit)}"
    )


def _remedies(fit: Fit) -> str:
    simulate = "pass reps=999 to anova, profile_tests, test_xi or compare_lr_test"
    if fit.closed_form:
        return f"Use GMANOVA's exact tests, such as mv_test, or {simulate}."
    if not fit.spec.is_linear:
        return "Pass reps=999 to kimura_tests or compare_lr_test."
    if fit.cov_type != "nonrobust":
        return (
            f"Use cov_type='CR2' with ddf='satterthwaite' and a simple covariance, or {simulate}."
        )
    refit = "Use a simpler covariance"
    if fit.ddf != "kenward-roger":
        refit = "Fit with reml=True and ddf='kenward-roger' and use F tests"
    if fit.spec.counts.n_clusters:
        return f"{refit}, or {simulate}."
    return f"{refit}, {simulate}, or use GMANOVA's exact tests if the data are complete."


def check_wald(fit: Fit, contrasts: Mapping[str, Array], chi_square: bool = False) -> None:
    """Warn if the usual p-value of any of these tests cannot be trusted."""
    if message := size_warning(
        fit, {name: wald_size(fit, L, chi_square) for name, L in contrasts.items()}
    ):
        warn(message, SmallSampleWarning)


def check_ratios(pairs: Mapping[str, tuple[Fit, Fit]]) -> None:
    """Warn if the likelihood-ratio test of any full fit against its restricted one is liberal."""
    if not pairs:
        return
    full, restricted = next(iter(pairs.values()))
    remedy = "Pass reps=999 for a p-value by simulation."
    if full.spec.is_linear and len(full.names) > len(restricted.names):
        remedy += " Or test the mean by F with reml=True and ddf='kenward-roger'"
        remedy += "." if full.spec.counts.n_clusters else ", or in GMANOVA."
    if message := size_warning(
        full, {name: ratio_size(*pair) for name, pair in pairs.items()}, remedy
    ):
        warn(message, SmallSampleWarning)


def summary_note(fit: Fit, use_t: bool) -> str:
    """Write the summary's warning about the coefficients' tests and intervals, if it needs one."""
    if fit.is_large or not fit.converged:
        return ""
    rows = zip(fit.names, np.eye(len(fit.names)), strict=True)
    sizes = {
        name: wald_size(fit, L[None], not use_t) for name, L in rows if name not in fit.undetermined
    }
    message = size_warning(fit, sizes)
    return message and f"{message} The intervals are too short for the same reason."
