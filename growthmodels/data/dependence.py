"""Finds the numeric columns that other variables largely determine.

Such a column cannot stay at its mean while those variables move. One regression finds them all:
the column on a flexible curve in a variable, alone or for each value of a second variable.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array, row_kronecker
from growthmodels.data.columns import Column, Table

# The share of a column's variance that a variable must explain. Holding a covariate while a
# correlated one moves is what adjustment means, so only time counts short of an exact function.
_BY_TIME, _BY_OTHERS = 0.75, 0.99
# Subjects' own parabolas explain three quarters even of a random walk.
_BY_PARABOLAS = 0.9
# These many rows settle such shares, and keep the regressions quick.
_ENOUGH_ROWS = 2000
# With more variables than this, only the pairs that include time are tried.
_MOST_PAIRED = 8
_MOST_LEVELS = 24


class _Residuals(NamedTuple):
    """What a regression leaves of each column: sums of squares, and their degrees of freedom."""

    squares: Array
    df: int


def find_determinants(
    held: Sequence[Hashable],
    variables: Table,
    time: Hashable,
    subject: Array,
    steady: set[Hashable],
) -> dict[Hashable, tuple[Hashable, ...]]:
    """Name, for each of the `held` columns, the variables that largely determine it.

    The `steady` variables are those that are constant within each subject.
    """
    rows = _some_rows(subject)
    table = {name: column.take(rows) for name, column in variables.items()}
    usable = {name: column for name, column in table.items() if _is_usable(column)}
    found: dict[Hashable, dict[Hashable, None]] = {}
    # A subject's rows repeat its steady columns, and would count as evidence again and again.
    firsts = np.unique(subject[rows], return_index=True)[1]
    for is_steady, kept in ((True, firsts), (False, slice(None))):
        names = [name for name in held if name in usable and (name in steady) == is_steady]
        if not names:
            continue
        sources = {k: c.take(kept) for k, c in usable.items() if k in steady or not is_steady}
        Y = np.column_stack([sources[name].values for name in names])
        Y = Y - Y.mean(axis=0)
        for used, without, with_it, share in _comparisons(Y, sources, time, subject[rows][kept]):
            for name in itertools.compress(names, _explains(Y, without, with_it, share)):
                if name not in used:
                    found.setdefault(name, {})[used[0]] = None
    return {name: tuple(sources) for name, sources in found.items()}


def _some_rows(subject: Array) -> Array:
    """Choose whole subjects, unless they are very long."""
    if len(subject) <= _ENOUGH_ROWS:
        return np.arange(len(subject))
    rng = np.random.default_rng(0)
    count = subject.max() + 1
    chosen = rng.permutation(count)[: max(20, count * _ENOUGH_ROWS // len(subject))]
    rows = np.flatnonzero(np.isin(subject, chosen))
    return rng.permutation(rows)[: 2 * _ENOUGH_ROWS]


def _is_usable(column: Column) -> bool:
    is_complete = not column.missing().any() and np.isfinite(column.values).all()
    return bool(is_complete and (not column.is_labels or len(column.levels) <= _MOST_LEVELS))


def _comparisons(
    Y: Array, table: Table, time: Hashable, subject: Array
) -> Iterator[tuple[tuple[Hashable, ...], _Residuals, _Residuals, float]]:
    """Give some variables, the regressions without and with the first, and the share it needs."""
    shares = {name: _BY_TIME if name == time else _BY_OTHERS for name in table}
    mean_alone = _Residuals((Y**2).sum(axis=0), len(Y) - 1)
    for name, column in table.items():
        yield (name,), mean_alone, _regressed(Y, _basis(column, 12)), shares[name]
    if time in table:
        means, lines, parabolas = _own_curves(Y, table[time].values.astype(float), subject)
        yield (time,), means, lines, _BY_TIME
        yield (time,), means, parabolas, _BY_PARABOLAS
    bases = {name: _basis(column, 12 if name == time else 2) for name, column in table.items()}
    alone = {name: _regressed(Y, basis) for name, basis in bases.items()}
    for a, b in itertools.combinations(table, 2):
        if time in (a, b) or len(table) <= _MOST_PAIRED:
            both = _regressed(Y, row_kronecker(bases[a], bases[b]))
            yield (a, b), alone[b], both, shares[a]
            yield (b, a), alone[a], both, shares[b]


def _basis(column: Column, knots: int) -> Array:
    """Give indicators of labels, or a broken line in a number."""
    distinct, code = np.unique(column.values, return_inverse=True)
    if column.is_labels or len(distinct) <= knots:
        return np.eye(len(distinct))[code]
    corners = np.quantile(distinct, np.linspace(0, 1, knots))
    return np.column_stack([np.interp(column.values, corners, peak) for peak in np.eye(knots)])


def _regressed(Y: Array, X: Array) -> _Residuals:
    coefficients, _, rank, _ = np.linalg.lstsq(X.T @ X, X.T @ Y, rcond=1e-10)
    return _Residuals(((Y - X @ coefficients) ** 2).sum(axis=0), len(Y) - int(rank))


def _own_curves(Y: Array, time: Array, subject: Array) -> Iterator[_Residuals]:
    """Regress on a mean for each subject, then on a line in time, and then on a parabola."""
    code = np.unique(subject, return_inverse=True)[1]
    t = (time - time.mean()) / (np.ptp(time) or 1.0)
    left, df = np.column_stack([np.vander(t, 3, increasing=True), Y]), len(Y)
    for power in range(3):
        x = left[:, power : power + 1]
        products = np.column_stack([np.bincount(code, column) for column in (x * left).T])
        is_new = products[:, power] > 1e-20
        slopes = products / np.where(is_new, products[:, power], np.inf)[:, None]
        left, df = left - x * slopes[code], df - int(is_new.sum())
        yield _Residuals((left[:, 3:] ** 2).sum(axis=0), df)


def _explains(Y: Array, without: _Residuals, with_it: _Residuals, share: float) -> Array:
    """Mark the columns whose adjusted partial R-squared reaches `share`, and not by chance."""
    gained = without.df - with_it.df
    if gained < 1 or with_it.df < 3:
        return np.zeros(Y.shape[1], dtype=bool)
    is_left = without.squares > 1e-12 * (Y**2).sum(axis=0)
    left = np.clip(with_it.squares / np.where(is_left, without.squares, 1.0), 0, 1)
    pvalue = special.betainc(with_it.df / 2, gained / 2, left)
    return is_left & (left * without.df / with_it.df < 1 - share) & (pvalue < 1e-4)
