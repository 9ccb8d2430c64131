"""The univariate analysis of variance of repeated measures, with Type III sums of squares.

Each term is a hypothesis L xi M = 0 about the cell means xi, as in GMANOVA. With orthonormal
columns in M, its sums of squares are the traces of the multivariate matrices H and E.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array
from growthmodels.data.columns import Table
from growthmodels.data.frames import FrameLike
from growthmodels.data.labels import warn_of_near_duplicates
from growthmodels.data.selection import Selection, select
from growthmodels.descriptive.wide_table import levels_by_subject, request_for, wide_table
from growthmodels.errors import InputError, checked_keywords, explained, listing, shown, warn
from growthmodels.gmanova.covariates import polynomials
from growthmodels.inference.wald import f_pvalue, whitened
from growthmodels.likelihood.mean.linear import triangle
from growthmodels.specification.arguments import Names, as_names

_MOST_CELLS = 2000
_COLUMNS = [
    *("F", "df_num", "df_denom", "pvalue", "eta2_generalized", "mauchly", "mauchly_pvalue"),
    *("gg_epsilon", "gg_pvalue", "hf_epsilon", "hf_pvalue"),
]

Term = tuple[Hashable, ...]


@checked_keywords
def repeated_anova(
    data: FrameLike, response: Hashable, subject: Names, within: Names, between: Names = None
) -> pd.DataFrame:
    """Give the classical repeated-measures ANOVA, with Mauchly's test and both corrections.

    The sums of squares are of Type III, so groups may differ in size. A subject who misses any
    cell is dropped, with a warning; `GrowthCurve` can use such subjects.

    Parameters
    ----------
    data : DataFrame
        One row for each subject and combination of the `within` factors.
    response : str
        A column of `data`.
    subject : str or list of str
        The column, or columns, that say whose each row is.
    within : str or list of str
        The factors that vary within a subject. Numbers count as labels.
    between : str or list of str, optional
        The factors that define groups of subjects. Numbers count as labels.

    Returns
    -------
    DataFrame
        A row for each term, with ``F df_num df_denom pvalue``, the generalised eta squared,
        Mauchly's W and its p-value, and the epsilon and the corrected p-value of Greenhouse and
        Geisser (``gg``) and of Huynh and Feldt (``hf``). An epsilon above 1 is used as 1.

    Examples
    --------
    >>> table = gm.repeated_anova(dental, "distance", "child", within="age", between="sex")
    >>> table[["F", "pvalue", "gg_epsilon", "gg_pvalue"]].round(3)
                  F  pvalue  gg_epsilon  gg_pvalue
    sex       9.292   0.005         NaN        NaN
    age      35.347   0.000       0.867      0.000
    sex:age   2.362   0.078       0.867      0.088
    """
    within, between = as_names(within), as_names(between)
    if not within:
        raise InputError("within must name at least one factor that varies within a subject.")
    request = request_for(data, response, subject, None, [*between, *within])
    rows = select(request)
    for name, column in rows.labels.items():
        warn_of_near_duplicates(column, name)
    with explained(rows.hints):
        return _analysed(rows, response, request.subject, within, between)


def _analysed(
    rows: Selection,
    response: Hashable,
    subject: Hashable,
    within: list[Hashable],
    between: list[Hashable],
) -> pd.DataFrame:
    owner, factors = rows.labels[subject], {name: rows.labels[name] for name in within}
    remedy = "If it is a repeated factor, list it in within=."
    groups = levels_by_subject(
        {name: rows.labels[name] for name in between}, owner, subject, remedy
    )
    _require_levels(groups)
    _require_levels(factors)
    Y = wide_table(
        rows.table[response].values,
        owner,
        _cells(factors, len(owner.values)),
        math.prod(_shape(factors)),
        functools.partial(_name_cell, factors),
    )
    complete = np.isnan(Y).sum(axis=1) == 0
    _report_incomplete(complete, owner.levels, rows.offered_subjects, within)
    return _table(Y[complete], {k: column.take(complete) for k, column in groups.items()}, factors)


def _shape(factors: Table) -> list[int]:
    return [len(column.levels) for column in factors.values()]


def _cells(factors: Table, n_rows: int) -> Array:
    """Give each combination of levels a number, the first factor varying slowest."""
    cells = np.zeros(n_rows, dtype=np.intp)
    for column in factors.values():
        cells = cells * len(column.levels) + column.values
    return cells


def _name_cell(factors: Table, cell: int) -> str:
    codes = zip(factors.items(), np.unravel_index(cell, _shape(factors)), strict=True)
    return ", ".join(f"{name} = {shown(column.levels[code])}" for (name, column), code in codes)


def _require_levels(factors: Table) -> None:
    for name, column in factors.items():
        if len(column.levels) < 2:
            raise InputError(
                f"The factor {shown(name)} has only the level {listing(column.levels)}. Drop it."
            )
    if math.prod(_shape(factors)) > _MOST_CELLS:
        raise InputError(
            f"The levels of {listing(factors)} make {math.prod(_shape(factors)):,} cells, and the "
            f"limit is {_MOST_CELLS:,}. For a number such as time or age, use GrowthCurve."
        )


def _report_incomplete(
    complete: Array, labels: pd.Index, offered: int, within: list[Hashable]
) -> None:
    if not complete.any():
        raise InputError(
            f"No subject has every level of {listing(within)}. If a factor defines groups of "
            "subjects, list it in between=. For incomplete records, use GrowthCurve."
        )
    if complete.sum() < offered:
        named = "" if complete.all() else f" (among them {listing(labels[~complete])})"
        warn(
            f"{offered - complete.sum()} of {offered} subjects were dropped because they miss a "
            f"value{named}. GrowthCurve uses incomplete records."
        )


def _terms(factors: Table) -> Iterator[tuple[Term, Array]]:
    """Give the constant and each term, with orthonormal contrasts of the cells in columns."""
    bases = {k: polynomials(np.arange(float(len(c.levels)))) for k, c in factors.items()}
    for size in range(len(factors) + 1):
        for term in itertools.combinations(factors, size):
            parts = (basis[:, 1:] if k in term else basis[:, :1] for k, basis in bases.items())
            yield term, functools.reduce(np.kron, parts, np.ones((1, 1)))


def _group_sizes(group: Array, groups: Table) -> Array:
    sizes = np.bincount(group, minlength=math.prod(_shape(groups)))
    if not sizes.all():
        raise InputError(
            f"No complete subject has {_name_cell(groups, int(sizes.argmin()))}, and Type III "
            "tests need every combination. Merge levels; or, for a numeric covariate or an empty "
            "cell, use GrowthCurve with anova()."
        )
    if len(group) == len(sizes):
        raise InputError(
            f"{len(group)} complete subject(s) in {len(sizes)} group(s) leave no degrees of "
            "freedom for error. Drop a between factor, or use GrowthCurve."
        )
    return sizes


def _table(Y: Array, groups: Table, factors: Table) -> pd.DataFrame:
    group = _cells(groups, len(Y))
    sizes = _group_sizes(group, groups)
    df, rounding = len(Y) - len(sizes), 1e-26 * float((Y**2).sum())
    Y = Y - Y.mean()
    means = pd.DataFrame(Y).groupby(group).mean().to_numpy()
    root = triangle(Y - means[group])
    all_error = float((root**2).sum())
    if all_error <= rounding:
        raise InputError(
            "The response does not vary among the subjects of a group, so there is no error to "
            "test against. Check that `response` names the right column."
        )
    rows, between_terms = {}, list(_terms(groups))
    for within, M in _terms(factors):
        roots = np.zeros(M.shape[1])
        singular = np.linalg.svd(root @ M, compute_uv=False)
        roots[: len(singular)] = singular**2
        # Scores that sum to a constant, such as ranks, leave a stratum with no error.
        has_error = roots.sum() > rounding
        for between, L in between_terms[0 if within else 1 :]:
            effect = float((whitened(L.T / np.sqrt(sizes), L.T @ means @ M) ** 2).sum())
            df_num, df_denom = L.shape[1] * len(roots), df * len(roots)
            F = effect / df_num / (roots.sum() / df_denom) if has_error else np.nan
            row = [F, df_num, df_denom, f_pvalue(F, df_num, df_denom)]
            row.append(effect / (effect + all_error))
            if within and has_error:
                row += mauchly(roots, df, Y.shape[1])
                for epsilon in epsilons(roots, df):
                    used = float(np.minimum(epsilon, 1))
                    row += [epsilon, f_pvalue(F, used * df_num, used * df_denom)]
            rows[":".join(map(str, between + within))] = dict(zip(_COLUMNS, row, strict=False))
    return pd.DataFrame(list(rows.values()), list(rows), _COLUMNS)


def mauchly(roots: Array, df: int, n_cells: int) -> tuple[float, float]:
    """Give Mauchly's W and its p-value from the eigenvalues of E; NaN if E is singular."""
    d = len(roots)
    if d < 2 or df < d or roots.min() <= 1e-20 * roots.max():
        return np.nan, np.nan
    log_w = float(np.log(roots / roots.mean()).sum())
    rho = 1 - (2 * d**2 + d + 2) / (6 * d * df)
    # Box's expansion. R has 3 n_cells where the textbooks have 3 d. That moves the p-value in its
    # third decimal, and we follow R so that a class gets the same table from both.
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * n_cells + 2)
    weight_of_second = weight / (288 * (df * d * rho) ** 2)
    chi2_df = d * (d + 1) / 2 - 1
    first, second = special.chdtrc([chi2_df, chi2_df + 4], max(-df * rho * log_w, 0))
    return float(np.exp(log_w)), float(min(first + weight_of_second * (second - first), 1))


def epsilons(roots: Array, df: int) -> tuple[float, float]:
    """Give Greenhouse and Geisser's epsilon, and Huynh and Feldt's as Lecoutre corrected it."""
    d = len(roots)
    if d == 1:
        return 1.0, 1.0
    shares = roots / roots.sum()
    effective = 1 / float(shares @ shares)
    room = df - effective
    return effective / d, ((df + 1) * effective - 2) / (d * room) if room > 1e-9 else np.nan
