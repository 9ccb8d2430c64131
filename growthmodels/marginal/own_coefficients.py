"""The coefficients of each subject's own curve, in a linear model.

Within one subject many columns repeat others: ``sex:age`` and ``center(age)`` are lines in age.
Their coefficients are added to those of the columns that they repeat. Which those are is found
from the columns' values, so it does not matter what a term is called.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from growthmodels.arrays import Array, distinct_rows
from growthmodels.data.columns import Table
from growthmodels.data.time_derived import changes_within
from growthmodels.errors import listing
from growthmodels.estimation.record import Fit
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification

# A column repeats others if less than this share of its length is its own.
_REPEATED = 1e-9


def effect_matrix(spec: Specification, table: Table, n_rows: int) -> Array:
    """Build the columns of the subject's effects, and then those of its cluster's."""
    return np.hstack(list(spec.term_columns(table, n_rows).values()))


class _Trials(NamedTuple):
    """The columns of each `kind` of subject on some rows, and the `order` of the main formula's."""

    stack: Array
    kind: Array
    order: Array

    def recipes(self, order: Array) -> Array:
        """Express each column by the earlier ones of `order`, where that can be done."""
        count, _, width = self.stack.shape
        lengths = np.linalg.norm(self.stack, axis=1, keepdims=True)
        divisors = np.where(lengths > 0, lengths, 1.0)
        normalised = self.stack / divisors
        basis, recipes = np.zeros_like(normalised), np.tile(np.eye(width), (count, 1, 1))
        for j in (*order, *np.setdiff1d(np.arange(width), order)):
            shares = np.linalg.pinv(basis, 1e-13) @ normalised[..., j : j + 1]
            repeats = (
                np.linalg.norm(normalised[..., j : j + 1] - basis @ shares, axis=(1, 2)) < _REPEATED
            )
            shares = np.where(np.abs(shares[..., 0]) < _REPEATED, 0.0, shares[..., 0])
            recipes[repeats, j] = (shares * lengths[:, :, j] / divisors[:, 0])[repeats]
            if j in order:
                basis[~repeats, :, j] = normalised[~repeats, :, j]
        return recipes[self.kind]


@dataclass(frozen=True, eq=False)
class OwnCoefficients:
    """Turns `params` and the effects into a coefficient for each of `names`, for every subject.

    `between` has each subject's row of A. `places` gives the position among the names of each
    column of the main formula and then of each effect. `recipes[i, j]` says what coefficient j of
    subject i counts toward; it is row j of the identity if that column repeats no others.
    """

    fit: Fit
    names: pd.Index
    between: Array
    places: Array
    trials: _Trials
    recipes: Array
    # The effects that are no part of any coefficient of the main formula, and that were not read.
    left_out: tuple[str, ...] = ()

    @classmethod
    def of(cls, fit: Fit, table: Table) -> OwnCoefficients:
        """Lay out the subjects, given each one's values of the between-subject variables."""
        spec = fit.spec
        effects = [name for term in spec.covariance.terms for name in term.effects.columns]
        # A column that is both fixed and random is one term, with one coefficient.
        places, names = pd.Index([*spec.kept_names(WITHIN), *effects]).factorize()
        A = spec.design.formulas[BETWEEN].matrix(table, len(fit.rows.subjects))
        trials = _trials(fit, np.unique(places, return_index=True)[1])
        return cls(fit, names, A, places, trials, trials.recipes(trials.order))

    def __call__(self, params: Array, effects: Array) -> Array:
        """Give a row for each name, with a column for each subject."""
        return np.einsum("ij,ijk->ki", self._by_term(params, effects), self.recipes)

    def _by_term(self, params: Array, effects: Array) -> Array:
        spec, kept = self.fit.spec, self.fit.spec.kept(WITHIN)
        xi = np.zeros(self.between.shape[1] * len(kept))
        xi[slice(None) if spec.aliasing is None else spec.aliasing.kept] = params
        fixed = self.between @ xi.reshape(-1, len(kept))[:, kept]
        return np.hstack([fixed, effects]) @ np.eye(len(self.names))[self.places]

    def for_function(self, function: Callable[[Array], Array], effects: Array) -> OwnCoefficients:
        """Keep apart the terms that a function reads itself, so that none is counted twice."""
        terms = self._by_term(self.fit.wald.params, effects)
        some = terms[:: max(1, len(terms) // 20)]
        identity = np.eye(len(self.names))
        steps = 1e-3 * np.where(terms.any(axis=0), np.abs(terms).max(axis=0), 1.0)

        def matters(c: Array, j: int) -> bool:
            moves = (steps[j], -c[j])
            return any(
                not np.array_equal(function(c), function(c + move * identity[j]), True)
                for move in moves
            )

        is_read = np.array([any(matters(c, j) for c in some) for j in range(len(identity))])
        is_apart = np.einsum("ijj->j", self.recipes) > 0
        is_effect = np.arange(len(identity)) >= len(self.trials.order)
        # In `sex / age` only the random slope is called age, and so it takes the groups' slopes.
        leading = np.flatnonzero(is_effect & is_read & ~is_apart)
        recipes = self.trials.recipes(np.append(leading, self.trials.order))
        recipes = np.where(is_read[:, None], identity, recipes)
        left_out = tuple(self.names[is_effect & is_apart & ~is_read])
        return replace(self, recipes=recipes, left_out=left_out)

    @property
    def note(self) -> str:
        """Name the effects that the answer leaves out."""
        if not self.left_out:
            return ""
        return (
            f"The random effects {listing(self.left_out)} are no part of a term of the main "
            "formula, and are left out. The function may read them by those names."
        )


def _trials(fit: Fit, firsts: Array) -> _Trials:
    """Lay out each subject's columns for comparison; `firsts` picks them from [B Z]."""
    spec, layout, subjects = fit.spec, fit.model_data.layout, fit.rows.subjects
    within, kept = spec.design.formulas[WITHIN], spec.kept(WITHIN)
    formulas = [within, *spec.term_formulas.values()]
    names = dict.fromkeys(name for formula in formulas for name in formula.columns)
    table = {name: layout.sample.table[name].take(layout.order) for name in names}
    steady = [
        name
        for name, column in table.items()
        if name != spec.design.axis.name and not changes_within(column, subjects.member)
    ]

    def columns(table: Table, size: int) -> Array:
        B = within.matrix(table, size)[:, kept]
        return np.hstack([B, effect_matrix(spec, table, size)])[:, firsts]

    # A subject's own rows may be too few. So each kind of subject is put through the same rows,
    # chosen from all the data to tell the columns apart.
    whole = columns(table, len(subjects.member))
    telling = linalg.qr((whole / np.abs(whole).max(axis=0)).T, mode="r", pivoting=True)[1]
    spaced = np.random.default_rng(0).integers(len(whole), size=20)
    rows = np.concatenate([telling[: whole.shape[1]], spaced])
    keys = [np.nan_to_num(table[name].values[subjects.starts], nan=np.inf) for name in steady]
    kinds, kind = distinct_rows(np.column_stack([np.zeros(len(subjects)), *keys]))
    own, shared = subjects.starts[kinds].repeat(len(rows)), np.tile(rows, len(kinds))
    trial = {k: column.take(own if k in steady else shared) for k, column in table.items()}

    # The terms with the fewest steady variables take the coefficients of the others.
    counts = np.zeros(len(kept))
    for piece, span in within.spans():
        counts[span] = sum(
            name in steady for f in piece.factors for name in within.factors[f].columns
        )
    order = np.argsort(counts[kept], kind="stable")
    return _Trials(columns(trial, len(own)).reshape(len(kinds), len(rows), -1), kind, order)
