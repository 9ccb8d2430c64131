"""The contrasts of Type III tests, which do not depend on how the factors are coded."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.design import Design
from growthmodels.data.formulas.formula import Formula, Piece
from growthmodels.data.reference_grid import Grid
from growthmodels.likelihood.mean.basis import constant_coefficients, orthonormal_basis

# The names of a term's factors, for each of the formulas whose product is the mean.
Term = tuple[tuple[str, ...], ...]


def term_contrasts(
    design: Design, formulas: Iterable[Formula], at: Mapping[Hashable, Any] | None
) -> dict[str, Array]:
    """Give the contrasts of each term of a product of formulas, main effects first.

    A term's factors are differenced, each level less the first. All other factors are averaged
    with equal weights, and other numbers are held at their means or at `at`.
    """
    formulas = list(formulas)
    averages = [_averages(design, formula, at) for formula in formulas]
    terms: list[Term] = list(itertools.product(*map(_terms, formulas)))
    terms.sort(key=lambda term: (sum(map(len, term)), -len(term[0])))
    contrasts = {}
    for term in terms:
        L = functools.reduce(np.kron, map(_contrast, formulas, averages, term))
        if any(term) and L.any():
            contrasts[":".join(name for part in term for name in part)] = L
    return contrasts


def average_row(design: Design, formula: Formula) -> Array:
    """Average a formula's columns over equally weighted levels, with numbers at their means."""
    return _contrast(formula, _averages(design, formula, None), ())


def _terms(formula: Formula) -> list[tuple[str, ...]]:
    """List the terms, and those that full indicators imply: `0 + sex` has an intercept."""
    found = {frozenset(piece.term): piece.term for piece in formula.pieces}
    for piece in formula.pieces:
        full = [name for name, coding in piece.codings.items() if len(coding) == coding.shape[1]]
        for count in range(len(full) + 1):
            for dropped in itertools.combinations(full, count):
                implied = tuple(
                    name for name in piece.term if name in piece.factors and name not in dropped
                )
                found.setdefault(frozenset(implied), implied)
    return list(found.values())


def _averages(
    design: Design, formula: Formula, at: Mapping[Hashable, Any] | None
) -> dict[str, Array]:
    """Give each numeric factor's typical value, and each other factor's weights on its levels."""
    grid, averages = Grid.at(design, at), {}
    for name, factor in formula.factors.items():
        variables = grid.variables([factor])
        table, _, size = grid.cross(variables)
        if factor.levels is None:
            averages[name] = factor.values(table, size).mean(axis=0)
        elif any(variable in grid.chosen for variable in variables):
            counts = np.bincount(factor.values(table, size), minlength=len(factor.levels))
            averages[name] = counts / size
        else:
            averages[name] = np.full(len(factor.levels), 1 / len(factor.levels))
    return averages


def _contrast(formula: Formula, averages: Mapping[str, Array], term: tuple[str, ...]) -> Array:
    def rows(name: str) -> Array:
        identity = np.eye(len(averages[name]))
        return identity if formula.factors[name].levels is None else identity[1:] - identity[0]

    def part(piece: Piece) -> Array:
        """Apply the contrast to one piece, with the rows in the order of `term`."""
        # Axes: one per factor of the term, then the piece's columns.
        total = np.ones((1,) * (len(term) + 1))
        for name in reversed(piece.factors):
            weights = rows(name) if name in term else averages[name][None]
            coded = weights @ piece.codings[name] if name in piece.codings else weights
            shape = [len(coded) if other == name else 1 for other in term]
            total = total[..., :, None] * coded.reshape(*shape, 1, coded.shape[1])
            total = total.reshape(*total.shape[:-2], total.shape[-2] * total.shape[-1])
        return total.reshape(int(np.prod(total.shape[:-1])), total.shape[-1])

    L = np.zeros((int(np.prod([len(rows(name)) for name in term])), len(formula.names)))
    for piece, span in formula.spans():
        if set(term) <= set(piece.factors):
            L[:, span] = part(piece)
    # Rounding in a coding would otherwise make a contrast seem to involve more terms.
    return np.where(np.abs(L) < 1e-14 * np.abs(L).max(axis=0, initial=0), 0.0, L)


def differences(X: Array) -> Array:
    """Give contrasts of the coefficients that vanish just when X @ coefficients is constant."""
    identity = np.eye(X.shape[1])
    constant = constant_coefficients(X, orthonormal_basis(X, [""] * X.shape[1], "The design"))
    if constant is None:
        return identity
    size = np.abs(constant) * np.abs(X).max(axis=0)
    first = int(np.argmax(size > 0.1 * size.max()))
    return np.delete(
        identity - np.outer(constant / constant[first], identity[first]), first, axis=0
    )
