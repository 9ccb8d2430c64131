"""The correlation of the errors of two rows of a subject, averaged over the pairs of rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, Runs, distinct_rows
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.likelihood.solution import Solution

# A sample of this many pairs gives the average to about 0.001.
_MOST_PAIRS = 200_000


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
