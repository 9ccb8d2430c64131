"""The contrasts of Type III tests, which do not depend on how the factors are coded."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from growthmodels.arrays import Array
from growthmodels.data.design import Design
from growthmodels.data.formulas.formula import Formula, Piece
from growthmodels.inference.nested_cells import NestedCells
from growthmodels.likelihood.mean.linear import constant_coefficients, orthonormal_basis
from growthmodels.marginal.reference_grid import Grid

# The names of a term's factors, for each of the formulas whose product is the mean.
Term = tuple[tuple[str, ...], ...]


def term_contrasts(grid: Grid, formulas: Iterable[Formula]) -> dict[str, Array]:
    """Give the contrasts of each term of a product of formulas, main effects first.

    A term's factors are differenced, each level less the first. All other factors are averaged
    with equal weights, and other numbers are where the grid holds them.
    """
    formulas = list(formulas)
    terms: list[Term] = list(itertools.product(*map(_terms, formulas)))
    terms.sort(key=lambda term: (sum(map(len, term)), -len(term[0])))
    if grid.design.facts and grid.design.facts.nested:
        found = _nested_contrasts(grid, formulas, terms)
    else:
        averages = [_averages(grid, formula) for formula in formulas]
        found = {term: _product(formulas, averages, term) for term in terms}
    return {":".join(sum(term, ())): L for term, L in found.items() if any(term) and L.any()}


def _product(formulas: list[Formula], averages: list[dict[str, Array]], term: Term) -> Array:
    return functools.reduce(np.kron, map(_contrast, formulas, averages, term))


def _nested_contrasts(grid: Grid, formulas: list[Formula], terms: list[Term]) -> dict[Term, Array]:
    """Compare and average only those cells of the nested factors that exist."""
    cells = NestedCells.of(grid)
    column_of = {
        factor.name: factor.columns[0]
        for factor in grid.design.factors
        if factor.levels is not None and len(factor.columns) == 1
        if factor.columns[0] in cells.table
    }

    def split(term: Term) -> tuple[frozenset[Hashable], Term]:
        """Give a term's nested variables, with those that they lie in, and its other factors."""
        nested = cells.enclosing(column_of[name] for name in sum(term, ()) if name in column_of)
        return nested, tuple(tuple(n for n in part if n not in column_of) for part in term)

    def key(term: Term) -> tuple[frozenset[Hashable], frozenset[str]]:
        return split(term)[0], frozenset(sum(split(term)[1], ()))

    # `treatment` and `kind:treatment` are one term, which takes the fuller name.
    distinct = {key(term): term for term in terms}
    in_cell = [Grid(grid.design, grid.chosen | cell) for cell in cells]
    averages = [[_averages(cell, formula) for formula in formulas] for cell in in_cell]
    contrasts = {}
    for (nested, others), term in distinct.items():
        margins = [margin for margin, same in distinct if same == others and margin < nested]
        by_cell = np.array([_product(formulas, each, split(term)[1]) for each in averages])
        L = np.tensordot(cells.contrasts(nested, margins), by_cell, 1).reshape(-1, by_cell.shape[2])
        contrasts[term] = np.where(np.abs(L) < 1e-13 * np.abs(by_cell).max(axis=(0, 1)), 0.0, L)
    return {term: contrasts[term] for term in terms if term in contrasts}


def average_row(design: Design, formula: Formula) -> Array:
    """Average a formula's columns over equally weighted levels, with numbers at their means."""
    return _contrast(formula, _averages(Grid(design, {}), formula), ())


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


def _averages(grid: Grid, formula: Formula) -> dict[str, Array]:
    """Give each numeric factor's typical value, and each other factor's weights on its levels."""
    averages = {}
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
