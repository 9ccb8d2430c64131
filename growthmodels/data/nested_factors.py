"""Fixed factors whose levels lie within those of others, as treatments do within kinds."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import patsy
import patsy.parse_formula
from patsy.infix_parser import ParseNode

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, Table, positions
from growthmodels.data.formulas.formula import Formula

_MOST_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class NestedFactor:
    """A factor, and those that it lies within.

    `observed` marks the cells that have rows. It has an axis for each `outer` factor, and a last
    one for the `inner`, along their reference levels.
    """

    inner: Hashable
    outer: tuple[Hashable, ...]
    observed: Array

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The factors, in the order of the axes."""
        return (*self.outer, self.inner)

    @property
    def reuses_labels(self) -> bool:
        """Whether one label of the inner factor stands for levels in several cells."""
        return bool(np.count_nonzero(self.observed) > self.observed.shape[-1])

    def is_observed(self, reference: Table, table: Table) -> Array:
        """Mark the rows of a grid whose cell exists."""
        return self.observed[tuple(positions(table[k], reference[k]) for k in self.variables)]

    def shares(self, reference: Table, table: Table, levels: Column) -> Array:
        """Divide each outer cell equally among those of the inner `levels` that it has."""
        counts = self.observed[..., positions(levels, reference[self.inner])].sum(axis=-1)
        count = counts[tuple(positions(table[name], reference[name]) for name in self.outer)]
        return self.is_observed(reference, table) / np.maximum(count, 1)


def find_nested(
    formulas: Iterable[Formula], reference: Table, table: Table, apart: Iterable[Hashable]
) -> tuple[NestedFactor, ...]:
    """Find the factors that ``a / b`` declares nested, or whose every level lies in one of another.

    The variables in `apart` are nested only if that is declared.
    """
    formulas = list(formulas)
    names = dict.fromkeys(name for formula in formulas for name in formula.columns)
    sizes = {k: len(reference[k].values) for k in names if len(reference[k].values) > 1}
    if len(sizes) < 2:
        return ()
    codes = {name: positions(table[name], reference[name]) for name in sizes}
    declared = {pair for formula in formulas for pair in _declared(formula)}
    implied = {pair for formula in formulas for pair in _only_within(formula)}
    free = set(sizes).difference(apart)

    def lies_within(inner: Hashable, outer: Hashable) -> bool:
        if (outer, inner) in implied and {inner, outer} <= free:
            # `a + a:b` may mean a crossed design too, unless some of its cells are missing.
            cells = len(np.unique(codes[outer] * (sizes[inner] + 1) + codes[inner]))
            return sizes[outer] < cells < sizes[outer] * sizes[inner]
        if not ({inner, outer} <= free and sizes[inner] > sizes[outer]):
            return False
        home = np.zeros(sizes[inner] + 1, dtype=np.intp)
        home[codes[inner]] = codes[outer]
        return bool((home[codes[inner]] == codes[outer]).all())

    found = []
    for inner in sizes:
        outer = tuple(k for k in sizes if (k, inner) in declared or lies_within(inner, k))
        shape = [sizes[name] for name in (*outer, inner)]
        if outer and np.prod(shape, dtype=float) <= _MOST_CELLS:
            observed = np.zeros(shape, dtype=bool)
            observed[tuple(codes[name] for name in (*outer, inner))] = True
            found.append(NestedFactor(inner, outer, observed))
    return tuple(found)


def _factor_columns(formula: Formula) -> dict[str, Hashable]:
    """Give the column of each factor that has levels."""
    factors = (f for f in formula.factors.values() if f.levels is not None and len(f.columns) == 1)
    return {factor.name: factor.columns[0] for factor in factors}


def _only_within(formula: Formula) -> Iterator[tuple[Hashable, Hashable]]:
    """Pair a with b, if a is in every term that has b, and in some others too."""
    columns = _factor_columns(formula)
    terms = {k: {piece.term for piece in formula.pieces if k in piece.term} for k in columns}
    yield from ((columns[a], columns[b]) for a in terms for b in terms if terms[b] < terms[a])


def _declared(formula: Formula) -> Iterator[tuple[Hashable, Hashable]]:
    """Give the outer and the inner column of each ``a / b``, unless b also stands alone."""
    if "/" not in formula.text:
        return
    try:
        right_side = patsy.parse_formula.parse_formula(formula.text).args[-1]
    except patsy.PatsyError:
        return
    alone = {piece.term[0] for piece in formula.pieces if len(piece.term) == 1}
    columns = _factor_columns(formula)
    for node in _nodes(right_side):
        if node.type == "/":
            outer, inner = (_factors(side) & columns.keys() for side in node.args)
            yield from ((columns[a], columns[b]) for a in outer for b in inner - outer - alone)


def _nodes(node: ParseNode) -> Iterator[ParseNode]:
    yield node
    for part in node.args:
        yield from _nodes(part)


def _factors(node: ParseNode) -> set[str]:
    leaves = (part for part in _nodes(node) if part.type == "PYTHON_EXPR")
    return {patsy.EvalFactor(leaf.token.extra).name() for leaf in leaves}
