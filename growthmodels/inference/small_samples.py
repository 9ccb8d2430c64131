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
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.kenward_roger import KenwardRoger
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import DegreesOfFreedom, whitened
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


def t_sizes(evidence: Evidence, L: Array, multipliers: Callable[[float], Array]) -> Array:
    """Predict how often each row's interval misses, given the `multipliers` for an alpha."""
    sizes = np.full(len(L), LEVEL)
    if evidence.is_ample:
        return sizes
    # The other rows have no standard error, or a warning of their own.
    is_tested = (evidence.wald.se(L) > 0) & L[:, ~evidence.undetermined].any(axis=1)
    if is_tested.any():
        critical = np.nan_to_num(multipliers(LEVEL)[is_tested], nan=np.inf)
        sizes[is_tested] = _size(evidence, _Contrasts(L[is_tested]), critical**2)
    return sizes


def joint_size(evidence: Evidence, L: Array, df: float) -> float:
    """Predict the size of an F test of independent rows, or of chi-square if `df` is infinite."""
    if evidence.is_ample:
        return LEVEL
    q, contrasts = len(L), _Contrasts(L, is_joint=True)
    with silenced():
        factor = 1.0 if np.isinf(df) else contrasts.under(evidence.wald.rule).factor
    critical = q * special.fdtri(q, min(df, 1e7), 1 - LEVEL) / factor
    return float(_size(evidence, contrasts, critical).max())


def _size(evidence: Evidence, contrasts: _Contrasts, critical: Array | float) -> Array:
    with silenced(), np.errstate(all="ignore"):
        tails = [each.tail(contrasts.q, critical) for each in _distributions(evidence, contrasts)]
    return np.max(np.broadcast_arrays(*tails), axis=0)


def _distributions(evidence: Evidence, contrasts: _Contrasts) -> Iterator[_Distribution]:
    """Give the statistic's distribution under each covariance that may be the true one."""
    if evidence.exact:
        yield contrasts.under(evidence.exact)
        return
    reml, left = evidence.by_reml, 1 - _kackar_harville(evidence, contrasts)
    if evidence.cov_type != "nonrobust" or reml is None:
        factor, df = _between_units(evidence, contrasts)
    else:
        factor, df = _by_kenward_roger(reml, contrasts)
        factor = factor / contrasts.variance_ratio(reml.root, evidence.wald.root)
    # For an unstructured covariance, this sums the series of which Kenward and Roger keep one term.
    yield _Distribution(factor * left**2, df * left)
    if evidence.cov_type == "nonrobust" and (inside := evidence.penalised):
        # A variance that is estimated as zero is held there, as if it were known. It need not be.
        factor, df = _by_kenward_roger(inside, contrasts)
        # The penalty takes one degree of freedom, which is given back.
        bias = 0.0 if evidence.reml else _ml_bias(inside, contrasts) / (1 + 1 / df)
        yield _Distribution(factor / (1 + bias), df + 1)


def _by_kenward_roger(rule: Satterthwaite, contrasts: _Contrasts) -> _Distribution:
    return contrasts.under(KenwardRoger(rule.root, rule.theta_root, rule.derivatives))


def _ml_bias(rule: Satterthwaite, contrasts: _Contrasts) -> Array:
    """Give the share by which REML's variance of the contrasts exceeds ML's, by one scoring step.

    The two log-likelihoods differ by half the log determinant of the coefficients' covariance.
    """
    step = rule.derivatives.trace(axis1=1, axis2=2) / 2
    return np.maximum(contrasts.share(rule.root, np.tensordot(step, rule.derivatives, 1)), 0)


def _between_units(evidence: Evidence, contrasts: _Contrasts) -> _Distribution:
    """Take the covariance to be estimated from differences between units, as Hotelling's is."""
    q, kind = contrasts.q, evidence.cov_type
    df: Array | float = max(evidence.n_units - 2, 1)
    if evidence.sandwich:
        found = contrasts.under(evidence.sandwich)
        df = evidence.sandwich.single(contrasts.L).min() if q > 1 else found.df
    else:
        found = _Distribution((df - q + 1) / df, df - q + 1)
    is_shrunk = kind == "CR0" or (kind == "nonrobust" and not evidence.reml)
    return found._replace(factor=found.factor * df / (df + 2)) if is_shrunk else found


def _kackar_harville(evidence: Evidence, contrasts: _Contrasts) -> Array | float:
    """Give the share of the contrasts' variance that comes from estimating the weights of GLS."""
    if evidence.by_reml is None or evidence.kackar_harville is None:
        return 0.0
    # The series that this begins would diverge at 1.
    return np.clip(contrasts.share(evidence.by_reml.root, evidence.kackar_harville), 0, 0.9)


def bootstrap_sizes(evidence: Evidence, L: Array) -> Array:
    """Predict the size of each row's test after the bootstrap.

    The statistic's distribution hardly depends on theta, unless few units inform a variance whose
    estimate may be zero. The excess was fitted to the one-way layout, in which the variance of a
    contrast is a chi-square that cannot fall below the errors' part. `_worst_excess` is its highest
    value, and it dies away with the root of the chance of an estimate of zero. A serial correlation
    sets the number of rows that count, so it is given the highest value. So are crossed terms, any
    of whose variances may be near zero.
    """
    reml, inside, replicates = evidence.by_reml, evidence.penalised, evidence.replicates
    excess, contrasts = np.zeros(len(L)), _Contrasts(L)
    with np.errstate(all="ignore"):
        if reml and evidence.is_serial:
            excess = _worst_excess(evidence.reml, reml.single(L))
        if inside and evidence.is_crossed:
            excess = np.maximum(excess, _worst_excess(evidence.reml, inside.single(L) + 1))
        if reml and inside and replicates and replicates.floor is not None:
            df = np.minimum(inside.single(L) + 1, max(evidence.n_units - 2, 1))
            ratio = contrasts.variance_ratio(reml.root, replicates.floor)
            if evidence.n_effects == 1:
                # The contrast that depends most on a single variance shows how far from zero it is.
                is_free = reml.root.any(axis=1)
                moved = np.nan_to_num(whitened(replicates.floor[is_free], reml.root[is_free]))
                ratio = np.full(len(L), np.linalg.norm(moved, 2) ** 2)
            at_zero = special.chdtr(df, (df if evidence.reml else df + 2) / ratio)
            own = np.minimum(_worst_excess(evidence.reml, df), 0.2 * np.sqrt(at_zero))
            has_part = contrasts.variance_ratio(inside.root, replicates.floor) > 1.1
            excess = np.maximum(excess, np.where(has_part, own, 0))
    return LEVEL + excess


def _worst_excess(reml: bool, df: Array) -> Array:
    return (0.14 if reml else 0.19) / df


class Linked(NamedTuple):
    """Functions of theta with their standard errors, on scales on which they are nearly normal.

    Half the log of a ratio of mean squares has the share of its variance that comes from the
    `numerator`. That is one for the log of a standard deviation, and zero marks anything else.
    `is_indirect` marks what is not estimated by a mean square of its own: a random effect's
    variance is a difference, and a deviation under `sd_formula` is extrapolated to zero.
    `is_covariance` marks a covariance on its own scale, which is skewed.
    """

    value: Array
    se: Array
    numerator: Array
    is_indirect: Array | bool = False
    is_covariance: Array | bool = False

    def interval(self, multipliers: Array | float) -> Array:
        """Give the ends, in two columns."""
        return self.value[:, None] + np.outer(self.se * multipliers, [-1, 1])


# Takes a solution, and a root of the covariance of its coordinates.
Measure = Callable[[Solution, Array], Linked]


def unbiased(fit: Fit, measure: Measure) -> Linked:
    """Take a measure at the REML estimate, or at the fit's own wherever that gives none."""
    own = measure(fit.solution, fit.x_root)
    if fit.closed_form:
        data = fit.closed_form.adjustment.data
        ratio = np.sqrt(data.n / data.df)
        return own._replace(value=own.value + own.numerator * np.log(ratio), se=own.se * ratio)
    if not (_may_be_biased(fit) and fit.reml_estimate and fit.reml_estimate.converged):
        return own
    root = np.pad(fit.reml_estimate.rule.theta_root, [(0, len(fit.solution.lmbda)), (0, 0)])
    reml = measure(replace(fit.truth, boundary=()), root)[:3]
    value, se, numerator = np.where(np.isfinite(reml).all(axis=0), reml, own[:3])
    return own._replace(value=value, se=se, numerator=numerator)


def covariance_sizes(fit: Fit, measure: Measure, ends: Array) -> Array:
    """Predict how often some intervals miss, by their share of REML's confidence distribution.

    A ratio of mean squares is a multiple of the F that has its standard error. Anything else is
    normal, with the variance that Fisher's z has on its degrees of freedom. If it is indirect, a
    large standard error need not mean few degrees of freedom, so these are at least the units'.
    """
    value, se, numerator, is_indirect, is_covariance = unbiased(fit, measure)
    units = max(fit.n_units - 1, 3)
    with np.errstate(all="ignore"):
        distances = (ends - value[:, None]).T / se
        df = np.maximum(0.5 / se**2, units * np.asarray(is_indirect))
        dfs = np.minimum(df / [numerator, 1 - numerator], 1e7)
        by_f = special.fdtrc(*dfs, np.exp(-distances * np.sqrt(2 / df)))
        df = np.where(is_indirect, np.inf, np.maximum(1 / se**2, units))
        below = np.where(numerator > 0, by_f, special.ndtr(distances * np.sqrt(1 - 2 / df)))
        below = np.where(is_covariance, _below_covariance(value / se, distances, units), below)
    return np.nan_to_num(1 - np.abs(below[1] - below[0]), nan=LEVEL)


def _below_covariance(t: Array, distances: Array, df: int) -> Array:
    """Take a covariance for the shifted chi-square that has its skewness.

    With a correlation r, t squared is df r^2 / (1 + r^2), and the skewness of a Wishart matrix's
    entry is (6 r + 2 r^3) / (1 + r^2)^1.5 over the root of df.
    """
    # The intervals that miss are those whose estimate is too near zero, so t is raised by one.
    share = np.minimum((np.abs(t) + 1) ** 2 / df, 0.5)
    matched = np.minimum(8 * df / (share * (6 - 4 * share) ** 2), 1e7)
    ratio = np.maximum(1 + np.copysign(1, t) * distances * np.sqrt(2 / matched), 0)
    return special.chdtrc(matched, matched / ratio)


def _may_be_biased(fit: Fit) -> bool:
    """ML's bias is about c / sqrt(2 n) standard errors, and under a tenth is not worth a refit."""
    return not (fit.reml or (fit.n_units > 50 * fit.n_coefficients**2 and fit.is_large))


def bootstrap_covariance_sizes(fit: Fit, own: Linked) -> Array:
    """Do the same after the bootstrap, where variances of effects share the mean's worst case."""
    is_variance = (own.numerator > 0) & np.isfinite(own.se) & bool(fit.solution.covariance.terms)
    with np.errstate(all="ignore"):
        df = np.maximum(0.5 / own.se**2, max(fit.n_units - 2, 1))
    return np.where(is_variance, LEVEL + _worst_excess(fit.reml, df), LEVEL)


def ratio_size(full: Fit, restricted: Fit) -> float:
    """Predict the size of a likelihood-ratio test from the mean of its statistic."""
    df = full.n_parameters - restricted.n_parameters
    in_mean = full.n_coefficients - restricted.n_coefficients
    excess = 0.0
    if in_mean > 0 and not full.is_large:
        excess += in_mean * (_mean_inflation(full) - 1)
    if df > in_mean:
        excess += max(_covariance_excess(full) - _covariance_excess(restricted), 0)
    size = special.chdtrc(df, special.chdtri(df, LEVEL) / (1 + excess / df))
    return float(np.nan_to_num(size, nan=1.0))


def exponent_size(fit: Fit) -> float:
    """Do the same for the test of a Box-Cox exponent, which has its share of the excess."""
    k = fit.n_parameters - fit.n_coefficients
    inflation = 1 + _covariance_excess(fit) / k
    return float(special.chdtrc(1, special.chdtri(1, LEVEL) / inflation))


def _mean_inflation(fit: Fit) -> float:
    """Give the factor by which the statistic for a coefficient is too large."""
    n, every = fit.n_units, np.eye(len(fit.names))[fit.spec.is_estimated & ~fit.spec.is_penalised]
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
    return float(np.max(inflation / (1 - _kackar_harville(Evidence.of(fit), joint))))


def _covariance_excess(fit: Fit) -> float:
    """Give what fitting the covariance adds to twice the log-likelihood, beyond one a parameter.

    For an unstructured covariance with a known mean, Box's (1949) correction makes that a share
    of the k parameters that tends to (2/3) k / rows. The same form is used for every structure.
    """
    counts, c = fit.spec.counts, fit.n_coefficients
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
