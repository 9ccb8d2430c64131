"""Predicts the size of a 5% test, which is also how often its 95% interval misses.

The predictions are exact for a balanced one-way layout, and approximations otherwise. The studies
in calibration/ check them. `reference` turns them into warnings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array, lengths, unit_rows
from growthmodels.errors import silenced
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.closed_form import closed_form_wald
from growthmodels.inference.kenward_roger import KenwardRoger
from growthmodels.inference.replicates import Replicates
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import DegreesOfFreedom, JointTest, whitened
from growthmodels.likelihood.solution import Solution

LEVEL = 0.05
# The weights of a covariance parameter and, under ML, of a coefficient in `_covariance_excess`.
# They are not derived. The first is above Box's 2/3, and calibration/ratios.py checks the two.
_PER_PARAMETER, _PER_COEFFICIENT = 0.8, 1.3


class _Distribution(NamedTuple):
    """Wald's chi-square on q rows, times `factor` / q, is F on q and `df` degrees of freedom."""

    factor: Array | float
    df: Array | float

    def tail(self, q: int, chi2: Array | float) -> Array:
        """Give the chance that the statistic exceeds a value; one if that cannot be found."""
        tail = special.fdtrc(q, np.minimum(self.df, 1e7), chi2 * self.factor / q)
        return np.nan_to_num(tail, nan=1.0)


@dataclass(frozen=True, eq=False)
class _Contrasts:
    """Rows that are each tested alone, or else independent rows that are tested jointly."""

    L: Array
    is_joint: bool = False

    @property
    def q(self) -> int:
        return len(self.L) if self.is_joint else 1

    def under(self, rule: DegreesOfFreedom) -> _Distribution:
        return _Distribution(*rule.joint(self.L) if self.q > 1 else (1.0, rule.single(self.L)))

    def share(self, root: Array, matrix: Array) -> Array:
        """Average a quadratic form, in coefficients that `root` rescales to covariance I."""
        if self.q == 1:
            axes = unit_rows(self.L @ root)
            return ((axes @ matrix) * axes).sum(axis=1)
        axes = np.linalg.svd(self.L @ root, full_matrices=False)[2]
        return np.trace(axes @ matrix @ axes.T) / self.q

    def variance_ratio(self, root: Array, other: Array) -> Array:
        """Give the variance under one covariance over that under another."""
        if self.q == 1:
            return (lengths(self.L @ root) / lengths(self.L @ other)) ** 2
        return (whitened(self.L @ other, self.L @ root) ** 2).sum() / self.q


def _is_plainly_sound(fit: Fit) -> bool:
    # A sandwich rests on the units that inform each contrast, however many others there are.
    return fit.cov_type == "nonrobust" and fit.is_large


def _is_tested(fit: Fit, L: Array) -> Array:
    """Mark the rows that have a standard error, and no warning of their own."""
    is_open = np.isin(fit.spec.names, fit.undetermined)
    return (fit.wald.se(L) > 0) & ~((L != 0) <= is_open).all(axis=1)


def t_sizes(fit: Fit, L: Array, multipliers: Callable[[float], Array]) -> Array:
    """Predict how often each row's interval misses, given the `multipliers` for an alpha."""
    sizes = np.full(len(L), LEVEL)
    if not _is_plainly_sound(fit) and (is_tested := _is_tested(fit, L)).any():
        critical = np.nan_to_num(multipliers(LEVEL)[is_tested], nan=np.inf)
        sizes[is_tested] = _size(fit, _Contrasts(L[is_tested]), critical**2)
    return sizes


def percentile_sizes(fit: Fit, L: Array, by_units: bool) -> Array:
    """Take percentile intervals for normal ones: with CR0's errors, if units were resampled."""
    if by_units:
        fit = replace(fit, cov_type="CR0")
    elif fit.cov_type != "nonrobust":
        fit = replace(fit, cov_type="nonrobust")
    return t_sizes(fit, L, lambda alpha: np.full(len(L), special.ndtri(1 - alpha / 2)))


def joint_size(fit: Fit, L: Array, test: JointTest) -> float:
    """Predict the size of a test of independent rows. One that is NaN has said why."""
    if np.isnan(test.pvalue):
        return LEVEL
    if fit.replicates is not None:
        return float(bootstrap_sizes(fit, fit.replicates, L).max())
    if _is_plainly_sound(fit):
        return LEVEL
    q, contrasts = len(L), _Contrasts(L, is_joint=True)
    with silenced():
        factor = 1.0 if np.isinf(test.df_denom) else contrasts.under(fit.wald.rule).factor
    critical = q * special.fdtri(q, min(test.df_denom, 1e7), 1 - LEVEL) / factor
    return float(_size(fit, contrasts, critical).max())


def _size(fit: Fit, contrasts: _Contrasts, critical: Array | float) -> Array:
    with silenced(), np.errstate(all="ignore"):
        tails = [each.tail(contrasts.q, critical) for each in _distributions(fit, contrasts)]
    return np.max(np.broadcast_arrays(*tails), axis=0)


def _distributions(fit: Fit, contrasts: _Contrasts) -> Iterator[_Distribution]:
    """Give the statistic's distribution under each covariance that may be the true one."""
    if fit.closed_form:
        yield contrasts.under(closed_form_wald(fit.closed_form.adjustment).rule)
        return
    reml, left = fit.reml_estimate, 1 - _kackar_harville(fit, contrasts)
    if fit.cov_type != "nonrobust" or reml is None:
        factor, df = _between_units(fit, contrasts)
    else:
        factor, df = _by_kenward_roger(reml.rule, contrasts)
        factor = factor / contrasts.variance_ratio(reml.rule.root, fit.wald.root)
    # For an unstructured covariance, this sums the series of which Kenward and Roger keep one term.
    yield _Distribution(factor * left**2, df * left)
    if fit.cov_type == "nonrobust" and (inside := fit.penalised_estimate):
        # A variance that is estimated as zero is held there, as if it were known. It need not be.
        factor, df = _by_kenward_roger(inside.rule, contrasts)
        # The penalty takes one degree of freedom, which is given back.
        bias = 0.0 if fit.reml else _ml_bias(inside.rule, contrasts) / (1 + 1 / df)
        yield _Distribution(factor / (1 + bias), df + 1)


def _by_kenward_roger(rule: Satterthwaite, contrasts: _Contrasts) -> _Distribution:
    return contrasts.under(KenwardRoger(rule.root, rule.theta_root, rule.derivatives))


def _ml_bias(rule: Satterthwaite, contrasts: _Contrasts) -> Array:
    """Give the share by which REML's variance of the contrasts exceeds ML's, by one scoring step.

    The two log-likelihoods differ by half the log determinant of the coefficients' covariance.
    """
    step = rule.derivatives.trace(axis1=1, axis2=2) / 2
    return np.maximum(contrasts.share(rule.root, np.tensordot(step, rule.derivatives, 1)), 0)


def _between_units(fit: Fit, contrasts: _Contrasts) -> _Distribution:
    """Take the covariance to be estimated from differences between units, as Hotelling's is."""
    q, rule = contrasts.q, fit.wald.rule
    has_units = fit.model_data.data is not None and fit.n_units > 1
    if not isinstance(rule, Sandwich) and has_units and fit.reml_estimate:
        solution = replace(fit.solution, z=fit.reml_estimate.z)
        rule = Sandwich.of("CR0", solution, fit.rows, fit.reml_estimate.rule.root)[0]
    df: Array | float = max(fit.n_units - 2, 1)
    if isinstance(rule, Sandwich):
        found, df = contrasts.under(rule), rule.single(contrasts.L)
        df = np.min(df) if q > 1 else df
    else:
        found = _Distribution((df - q + 1) / df, df - q + 1)
    is_shrunk = fit.cov_type == "CR0" or (fit.cov_type == "nonrobust" and not fit.reml)
    return found._replace(factor=found.factor * df / (df + 2)) if is_shrunk else found


def _kackar_harville(fit: Fit, contrasts: _Contrasts) -> Array | float:
    """Give the share of the contrasts' variance that comes from estimating the weights of GLS."""
    if fit.reml_estimate is None or fit.kackar_harville is None:
        return 0.0
    # The series that this begins would diverge at 1.
    return np.clip(contrasts.share(fit.reml_estimate.rule.root, fit.kackar_harville), 0, 0.9)


def bootstrap_sizes(fit: Fit, replicates: Replicates, L: Array) -> Array:
    """Predict the size of each row's test after the bootstrap.

    The statistic's distribution hardly depends on theta, unless few units inform a variance whose
    estimate may be zero. The excess was fitted to the one-way layout, in which the variance
    of a contrast is a chi-square that cannot fall below the errors' part. `_worst_excess` is its
    highest value, and it dies away with the root of the chance of an estimate of zero.
    """
    sizes, inside = np.full(len(L), LEVEL), fit.penalised_estimate
    if replicates.floor is None or inside is None or fit.reml_estimate is None:
        return sizes
    contrasts = _Contrasts(L)
    with np.errstate(all="ignore"):
        df = np.minimum(inside.rule.single(L) + 1, max(fit.n_units - 2, 1))
        ratio = contrasts.variance_ratio(fit.reml_estimate.rule.root, replicates.floor)
        at_zero = special.chdtr(df, (df if fit.reml else df + 2) / ratio)
        excess = np.minimum(_worst_excess(fit, df), 0.2 * np.sqrt(at_zero))
        has_part = contrasts.variance_ratio(inside.rule.root, replicates.floor) > 1.1
    return np.where(has_part, sizes + excess, sizes)


def _worst_excess(fit: Fit, df: Array) -> Array:
    return (0.14 if fit.reml else 0.19) / df


class Linked(NamedTuple):
    """Functions of theta with their standard errors, on scales on which they are nearly normal.

    Half the log of a ratio of mean squares has the share of its variance that comes from the
    `numerator`. That is one for the log of a standard deviation, and zero marks anything else.
    `is_effect` marks the parameters of random effects, whose variances are differences.
    """

    value: Array
    se: Array
    numerator: Array
    is_effect: Array | bool = False

    def interval(self, multipliers: Array | float) -> Array:
        """Give the ends, in two columns."""
        return self.value[:, None] + np.outer(self.se * multipliers, [-1, 1])


# Takes a solution, and a root of the covariance of its coordinates.
Measure = Callable[[Solution, Array], Linked]


def covariance_sizes(fit: Fit, measure: Measure, ends: Array) -> Array:
    """Predict how often some intervals miss, by their share of REML's confidence distribution.

    A ratio of mean squares is a multiple of the F that has its standard error. Anything else is
    normal, with the variance that Fisher's z has on its degrees of freedom. For a random effect, a
    large standard error need not mean few degrees of freedom, so these are at least the units'.
    """
    value, se, numerator, is_effect = own = measure(fit.solution, fit.x_root)
    if fit.closed_form:
        data = fit.closed_form.adjustment.data
        ratio = np.sqrt(data.n / data.df)
        value, se = value + numerator * np.log(ratio), se * ratio
    elif not fit.reml and fit.reml_estimate and fit.reml_estimate.converged:
        root = np.pad(fit.reml_estimate.rule.theta_root, [(0, len(fit.solution.lmbda)), (0, 0)])
        reml = measure(replace(fit.truth, boundary=()), root)[:3]
        value, se, numerator = np.where(np.isfinite(reml).all(axis=0), reml, own[:3])
    units = max(fit.n_units - 1, 3)
    with np.errstate(all="ignore"):
        distances = (ends - value[:, None]).T / se
        df = np.maximum(0.5 / se**2, units * np.asarray(is_effect))
        dfs = np.minimum(df / [numerator, 1 - numerator], 1e7)
        by_f = special.fdtrc(*dfs, np.exp(-distances * np.sqrt(2 / df)))
        df = np.where(is_effect, np.inf, np.maximum(1 / se**2, units))
        below = np.where(numerator > 0, by_f, special.ndtr(distances * np.sqrt(1 - 2 / df)))
    return np.nan_to_num(1 - (below[1] - below[0]), nan=LEVEL)


def bootstrap_covariance_sizes(fit: Fit, own: Linked) -> Array:
    """Do the same after the bootstrap, where variances of effects share the mean's worst case."""
    is_variance = (own.numerator > 0) & np.isfinite(own.se) & bool(fit.solution.covariance.terms)
    with np.errstate(all="ignore"):
        df = np.maximum(0.5 / own.se**2, max(fit.n_units - 2, 1))
    return np.where(is_variance, LEVEL + _worst_excess(fit, df), LEVEL)


def ratio_size(full: Fit, restricted: Fit) -> float:
    """Predict the size of a likelihood-ratio test from the mean of its statistic."""
    df = full.n_parameters - restricted.n_parameters
    in_mean = len(full.solution.coefficients) - len(restricted.solution.coefficients)
    excess = 0.0
    if in_mean > 0 and not full.is_large:
        excess += in_mean * (_mean_inflation(full) - 1)
    if df > in_mean:
        excess += max(_covariance_excess(full) - _covariance_excess(restricted), 0)
    size = special.chdtrc(df, special.chdtri(df, LEVEL) / (1 + excess / df))
    return float(np.nan_to_num(size, nan=1.0))


def exponent_size(fit: Fit) -> float:
    """Do the same for the test of a Box-Cox exponent, which has its share of the excess."""
    k = fit.n_parameters - len(fit.solution.coefficients)
    inflation = 1 + _covariance_excess(fit) / k
    return float(special.chdtrc(1, special.chdtri(1, LEVEL) / inflation))


def _mean_inflation(fit: Fit) -> float:
    """Give the factor by which the statistic for a coefficient is too large."""
    n, every = fit.n_units, np.eye(len(fit.names))[fit.spec.is_estimated]
    if fit.closed_form:
        return n / max(fit.closed_form.adjustment.df - 0.5, 0.5)
    if fit.reml_estimate is None:
        return n / max(n - 3, 0.5)
    rule, joint = fit.reml_estimate.rule, _Contrasts(every, is_joint=True)
    inflation = joint.variance_ratio(rule.root, fit.wald.root) * (1 + 1 / rule.single(every).min())
    is_scaled = fit.solution.covariance.variance_function.variances.known is None
    if is_scaled and not fit.spec.is_linear and fit.approximation is None:
        # Such a curve's standard errors allow for its coefficients, but its likelihood does not.
        n_rows = fit.spec.counts.n_rows
        inflation = inflation * n_rows / max(n_rows - len(every), 0.5)
    return float(np.max(inflation / (1 - _kackar_harville(fit, joint))))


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
