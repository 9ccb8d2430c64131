"""The shares of the variance that belong to the mean, to the random effects and to the error."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, Runs, distinct_rows, lies_within
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT, RandomTerm
from growthmodels.data.subjects import spelled_key
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, require_alpha, shown, warn
from growthmodels.estimation.record import Fit
from growthmodels.estimation.working_rows import working_pair
from growthmodels.inference.doubts import one_warning
from growthmodels.inference.reference import covariance_intervals
from growthmodels.inference.small_samples import Linked
from growthmodels.inference.theta import error_root
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.marginal.reference_grid import At
from growthmodels.specification.specification import grouping_keys
from growthmodels.variance.counterfactual import rows_at

_LINEARISED = "This is approximate: the curve is linearised at each subject's own parameters."
_AVERAGED = (
    "The subject's row counts the correlation of the errors, averaged over the pairs of a "
    "subject's rows."
)
_FAR_APART = "Serial correlation counts as error, so rows that are close in time are more alike."
# A sample of this many pairs gives the average to about 0.001.
_MOST_PAIRS = 200_000
_ERROR = "error"


def average_variances(solution: Solution, rows: Rows) -> dict[str, float]:
    """Give a row's variance from each grouping and the error, averaged over rows (Johnson 2014)."""
    covariance, z = solution.covariance, solution.z
    columns = {term.grouping: term.loadings(z, rows.cov_design) for term in covariance.terms}
    columns[_ERROR] = covariance.sd(z, rows.cov_design)[:, None]
    return {
        name: float((rows.unweighted(c) ** 2).sum(axis=1).mean()) for name, c in columns.items()
    }


def _of_response(fit: Fit, rows: Rows, response: Hashable) -> Rows:
    """Keep the rows of one response, since variances in different units cannot be pooled."""
    across = fit.spec.structure.across
    if across is None:
        if response is not None:
            raise InputError("response= is for a structure with across=. Leave it out.")
        return rows
    levels = fit.spec.design.groups[across].tolist()
    if not isinstance(response, Hashable) or response not in levels:
        raise InputError(
            f"Each level of {shown(across)} has its own shares of variance. Choose one of "
            f"{listing(levels, 12)}, as in response={shown(levels[0])}."
        )
    return rows.take(rows.cov_design.outcome == levels.index(response))


def r_squared(fit: Fit, response: Hashable) -> pd.Series:
    """Give Nakagawa and Schielzeth's marginal and conditional R squared."""
    solution, rows = fit.solution, _of_response(fit, fit.rows, response)
    fitted = solution.transformed(solution.typical(rows), rows.segment) / solution.scale
    mean, parts = fitted.var(ddof=1), average_variances(solution, rows)
    total = mean + sum(parts.values())
    return pd.Series({"marginal": mean / total, "conditional": 1 - parts[_ERROR] / total})


@one_warning()
def icc(fit: Fit, at: At, alpha: float, response: Hashable) -> pd.DataFrame:
    """Give the share of the variance that the rows of a group have in common."""
    require_alpha(alpha)
    covariance, rows = fit.solution.covariance, fit.rows
    if not covariance.terms and not _is_exchangeable(fit):
        argument = "re_formula" if fit.spec.is_linear else "random"
        raise InputError(
            "The intraclass correlation needs random effects, or an exchangeable covariance with "
            f"one variance. Build the model with {argument}=."
        )
    if at is not None:
        rows = working_pair(fit.solution, rows_at(fit.model_data, at), fit.model_data.rows)[0]
        _warn_of_unused(fit, at)
    rows, seen = (_of_response(fit, part, response) for part in (rows, fit.rows))
    kernel, pairs, notes = covariance.kernel, [], []
    is_correlated = kernel.holds_constant or not kernel.is_timeless
    # Under clusters the errors may be all that describes a subject. A covariance common to all
    # pairs is a random intercept under another name.
    if is_correlated and (not covariance.effects or kernel.holds_constant):
        # Holding the time chooses the variances, and leaves the rows as far apart as they are.
        pairs = error_pairs(
            rows.subjects, rows.cov_design._replace(position=seen.cov_design.position)
        )
        notes += [_AVERAGED] * (not _is_exchangeable(fit))
    elif is_correlated:
        notes.append(_FAR_APART)

    keys, terms = grouping_keys(fit.spec.design), {t.grouping: t for t in covariance.terms}
    codes = {name: seen.codes(name) for name in dict.fromkeys([SUBJECT, *terms])}

    def variances(solution: Solution) -> dict[str, float]:
        parts = average_variances(solution, rows)
        common = parts[_ERROR] * average_correlation(solution, pairs)
        return parts | {SUBJECT: parts.get(SUBJECT, 0.0) + common, _ERROR: parts[_ERROR] - common}

    def row_of(grouping: str) -> list[float]:
        # Two rows of a group also share each grouping that holds it.
        outer = [name for name in codes if lies_within(codes[grouping], codes[name])]
        if grouping == CLUSTER:
            # Even if each cluster has one subject.
            outer = [CLUSTER]

        def split(solution: Solution) -> Array:
            parts = variances(solution)
            shared = sum(parts.pop(name) for name in outer)
            return np.array([shared, sum(parts.values())])

        # A group's mean square has the variance of smaller groups once for each of their rows.
        inner = [name for name in codes if lies_within(codes[name], codes[grouping])]
        parts = variances(fit.solution)
        noise = parts[_ERROR] + sum(
            parts[name] * sizes[name] for name in inner if name not in outer
        )
        size = sizes[grouping] * split(fit.solution)[1] / noise
        return _with_interval(fit, split, size, alpha, bool(pairs) and SUBJECT in outer)

    sizes = {name: _group_size(seen, term) for name, term in terms.items()}
    sizes[SUBJECT] = len(rows) / len(rows.subjects)
    has_own = bool(covariance.effects or pairs)
    found = {name: row_of(name) for name in codes if name != SUBJECT or has_own}
    if fit.spec.choices.bars:
        found = {spelled_key(keys[name]): row for name, row in found.items()}
    elif not has_own:
        found = {SUBJECT: found[CLUSTER], **found}
    table = pd.DataFrame(list(found.values()), list(found), ["estimate", "lower", "upper"])
    notes += [_LINEARISED] * fit.solution.mean.has_random_parameters
    return with_notes(table, notes)


def _warn_of_unused(fit: Fit, at: Iterable[Hashable]) -> None:
    """Warn if `at` holds a column that changes nothing, and leaves out one that matters."""
    spec, variance_function = fit.spec, fit.spec.covariance.variance_function
    if not spec.is_linear or variance_function.follows_mean:
        return
    design = spec.design
    used = [*spec.covariance_columns, *design.groups, design.weights]
    used += [design.axis.name] * (len(variance_function.variances.groups) > 1)
    unused = [name for name in at if name not in used]
    left = [name for name in dict.fromkeys(used) if name not in (None, spec.structure.across, *at)]
    if unused and left:
        warn(
            f"Holding {listing(unused)} changes nothing: the variances depend on {listing(left)}, "
            "over which they are averaged. Give a value for that in at=."
        )


def _group_size(rows: Rows, term: RandomTerm) -> float:
    """Give the mean number of rows in a group, leaving out subjects whose Z is all zero."""
    reach = rows.subjects.sum(np.abs(term.design(rows.cov_design)).sum(axis=1))
    counts = np.bincount(rows.codes(term.grouping), reach[rows.subjects.member] > 0)
    return float(counts.sum() / max(np.count_nonzero(counts), 1))


def _is_exchangeable(fit: Fit) -> bool:
    covariance = fit.solution.covariance
    is_single = covariance.correlation.size == 1 and covariance.variance_function.size == 1
    return is_single and covariance.kernel.holds_constant and not covariance.kernel.is_saturated


def _with_interval(
    fit: Fit, split: Callable[[Solution], Array], size: float, alpha: float, is_signed: bool
) -> list[float]:
    """Give shared / (shared + rest), with the F interval of a one-way layout in groups of `size`.

    The two mean squares get Satterthwaite's degrees of freedom. So the interval is the exact one
    for a REML fit of a balanced layout, and carries over to any other model.
    """

    def log_mean_squares(solution: Solution) -> Array:
        shared, rest = split(solution)
        return np.log([rest + size * shared, rest])

    def measure(solution: Solution, x_root: Array) -> Linked:
        """Give Fisher's z, which is half the log of the ratio of the mean squares."""
        between, within = error_root(log_mean_squares, solution, x_root)
        with np.errstate(all="ignore"):
            z = np.subtract(*log_mean_squares(solution)) / 2
            # The mean squares may be correlated, so both are scaled to the variance of z.
            se = np.linalg.norm(between - within) / 2 if z else np.nan
            numerator = between @ between / (between @ between + within @ within)
        return Linked(np.array([z]), np.array([se]), np.array([numerator]))

    def by_f(level: float) -> Array:
        z, se, numerator = measure(fit.solution, fit.x_root)[:3]
        with np.errstate(all="ignore"):
            df = np.minimum(0.5 / se**2 / [numerator, 1 - numerator], 1e9)
            return z - np.log([special.fdtri(*df, [1 - level / 2, level / 2])]) / 2

    shared, rest = split(fit.solution)
    estimate = shared / (shared + rest)
    if shared == 0 or rest + size * shared <= 0:
        return [estimate, np.nan, np.nan]
    (z,) = covariance_intervals(fit, measure, alpha, "the intraclass correlation", by_f)
    with np.errstate(over="ignore"):
        ends = 1 - size / (np.exp(2 * z) + size - 1)
    return [estimate, *(ends if is_signed else np.maximum(ends, 0))]


class ErrorPairs(NamedTuple):
    """The distinct pairs in one stratum, as stacks of single rows, with the count of each."""

    left: CovarianceDesign
    right: CovarianceDesign
    counts: Array


def error_pairs(subjects: Runs, cov_design: CovarianceDesign) -> list[ErrorPairs]:
    """Pair each row with the later ones of its subject."""
    row = np.arange(len(subjects.member))
    later = (subjects.starts + subjects.sizes)[subjects.member] - row - 1
    ends = np.cumsum(later)
    if not ends[-1]:
        return []
    is_many = ends[-1] > _MOST_PAIRS
    rng = np.random.default_rng(0)
    number = rng.integers(ends[-1], size=_MOST_PAIRS) if is_many else np.arange(ends[-1])
    first = np.searchsorted(ends, number, side="right")
    second = first + ends[first] - number
    marks = np.column_stack(
        [cov_design.stratum, cov_design.position, cov_design.level, cov_design.H]
    )
    kept, which = distinct_rows(np.hstack([marks[first], marks[second]]))
    first, second, counts = first[kept, None], second[kept, None], np.bincount(which)
    stratum = cov_design.stratum[first[:, 0]]
    return [
        ErrorPairs(cov_design.take(first[own]), cov_design.take(second[own]), counts[own])
        for own in (stratum == number for number in np.unique(stratum))
    ]


def average_correlation(solution: Solution, pairs: list[ErrorPairs]) -> float:
    """Divide the pairs' average covariance by their average variance; zero if there are none."""
    covariance, z, shared, whole = solution.covariance, solution.z, 0.0, 0.0
    for left, right, counts in pairs:
        shared += counts @ covariance.error_between(z, left, right).ravel()
        whole += counts @ (covariance.sd(z, left) ** 2 + covariance.sd(z, right) ** 2).ravel() / 2
    return shared / whole if pairs else 0.0
