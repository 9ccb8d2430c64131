"""Finds the smooths among the columns of a linear mean, and gives each group its own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array, distinct_rows, row_kronecker
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.smooths import Smooths
from growthmodels.data.formulas.factors import Factor
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.reading import Reading
from growthmodels.errors import InputError, listing, warn
from growthmodels.specification.choices import Choices, Linear
from growthmodels.specification.specification import BETWEEN, WITHIN, of_the_terms

# Each step of the search takes the cube of this many operations, for each covariance parameter.
MAX_WIGGLES = 400


def require_smooths_allowed(reading: Reading, choices: Choices) -> None:
    """Refuse a smooth in a place where it would go unpenalised."""
    design, mean = reading.design, choices.mean
    is_open = isinstance(mean, Linear) and not (mean.closed_form or mean.classes)
    allowed = [design.formulas[WITHIN], *of_the_terms(design, design.formulas).values()] * is_open
    refuse_smooths(formula for formula in design.formulas.values() if formula not in allowed)


def refuse_smooths(formulas: Iterable[Formula]) -> None:
    """Refuse the first smooth in some formulas."""
    for factor in (factor for formula in formulas for factor in formula.smooths):
        raise InputError(
            f"{factor.name} can stand only in GrowthCurve's main formula, or among its "
            "random effects. Elsewhere use a spline of fixed size, such as bs(x, df=5)."
        )


def basis_numbers(formula: Formula, factor: Factor) -> Array:
    """Say which of a factor's own columns each column of a formula has; -1 if it has none."""
    numbers = np.full(len(formula.names), -1)
    for piece, span in formula.spans():
        if factor.name in piece.factors:
            before = piece.factors[: piece.factors.index(factor.name)]
            stride = math.prod(formula.width_in(piece, name) for name in before)
            numbers[span] = np.arange(span.stop - span.start) // stride % factor.width
    return numbers


def wiggle_marks(reading: Reading) -> Array:
    """Mark the penalised columns of the mean."""
    between, within = (reading.design.formulas[key] for key in (BETWEEN, WITHIN))
    marks = np.zeros(len(within.names), dtype=bool)
    for factor in within.smooths:
        marks |= basis_numbers(within, factor) > 0
    return np.tile(marks, len(between.names))


class _Cells(NamedTuple):
    """The groups that each have their own copy of a smooth, and their `coding` in the mean."""

    labels: list[str]
    coding: Array
    member: Array

    @classmethod
    def of(cls, reading: Reading, factor: Factor, is_line: Array) -> _Cells:
        between, within = (reading.design.formulas[key] for key in (BETWEEN, WITHIN))
        table, n = reading.sample.table, len(reading.sample)
        names = (name for p in within.pieces if factor.name in p.factors for name in p.factors)
        others = between.factors | {n: within.factors[n] for n in names if n != factor.name}
        if numbers := [name for name, other in others.items() if other.levels is None]:
            raise InputError(
                f"{factor.name} can differ between groups, but {listing(numbers, show=str)} holds "
                f"numbers. If they are labels write C({numbers[0]}), and else add it to the main "
                "formula as a term of its own."
            )
        codes = np.column_stack([np.zeros(n, int), *(f.values(table, n) for f in others.values())])
        first, member = distinct_rows(codes)
        order = np.lexsort(codes[first].T[::-1])
        few = {name: column.take(first[order]) for name, column in table.items()}
        values = {name: f.values(few, len(first)) for name, f in within.factors.items()}
        ones = {factor.name: np.ones((len(first), factor.width))}
        coded = within.assemble(values | ones, len(first))
        coding = row_kronecker(between.matrix(few, len(first)), coded)[:, is_line]
        if len(coding) != coding.shape[1] or np.linalg.matrix_rank(coding) < len(coding):
            raise InputError(
                f"Each combination of {listing(others, show=str)} needs its own {factor.name}, but "
                f"there are {len(coding)} in the data and {coding.shape[1]} in the formula. Make "
                "one column that names the groups, and give it in by=."
            )
        labels = [
            "".join(
                f"{name}[{f.levels[c]}]:" for (name, f), c in zip(others.items(), row, strict=True)
            )
            for row in codes[first[order], 1:]
        ]
        return cls([label + factor.name for label in labels], coding, np.argsort(order)[member])


def smooths_of(reading: Reading, X: Array, kept: Array) -> Smooths | None:
    """Set up the prior of the wiggles. X has those columns of the mean that are `kept`."""
    between, within = (reading.design.formulas[key] for key in (BETWEEN, WITHIN))
    if not within.smooths:
        return None
    blocks, columns, mixings, lines, can_grow = [], [], [], [], []
    for factor in within.smooths:
        numbers, q = np.tile(basis_numbers(within, factor), len(between.names)), factor.width - 1
        cells = _Cells.of(reading, factor, numbers == 0)
        if not kept[numbers == 0].all():
            raise InputError(
                f"{factor.name} holds a line, which other terms repeat. Leave those terms out."
            )
        at = np.array([np.flatnonzero(numbers[kept] == j) for j in range(q + 1)])
        inverse = np.linalg.inv(cells.coding)
        blocks += [("identity", label, q) for label in cells.labels]
        columns.append(at[1:].T.ravel())
        mixings.append(np.kron(inverse, np.eye(q)))
        lines.append(cells.coding @ np.eye(X.shape[1])[at[0]])
        can_grow += [factor.smooth["distinct"] > q + 2] * len(inverse)
        _check_levels(factor, cells, X[:, ~wiggle_marks(reading)[kept]])
    chosen, mixing = np.concatenate(columns), linalg.block_diag(*mixings)
    if len(chosen) > MAX_WIGGLES:
        raise InputError(
            f"The smooths have {len(chosen):,} penalised coefficients, and the limit is "
            f"{MAX_WIGGLES}. Lower k, or give groups random smooths, as in (smooth(x) | group)."
        )
    squares = np.split(
        ((X[:, chosen] @ mixing) ** 2).mean(axis=0), np.cumsum([q for *_, q in blocks])[:-1]
    )
    sizes = np.concatenate([np.full(len(own), own.sum() ** -0.5) for own in squares])
    names = tuple(f"{label}[{j + 1}]" for _, label, q in blocks for j in range(q))
    effects = RandomEffects(names, np.diag(sizes), len(names), False, tuple(blocks), "mean:")
    if (weights := reading.design.weights) is not None:
        effects = effects.for_weights(reading.sample.table[weights].values)
    return Smooths(effects, chosen, mixing, np.vstack(lines), tuple(can_grow))


def _check_levels(factor: Factor, cells: _Cells, fixed: Array) -> None:
    """Warn if the curves are all centred on one level, since the mean has no term for theirs."""
    indicators = np.eye(len(cells.labels))[cells.member]
    fixed = fixed / np.maximum(np.abs(fixed).max(axis=0), 1e-300)
    if np.abs(indicators - fixed @ np.linalg.lstsq(fixed, indicators, rcond=None)[0]).max() > 1e-6:
        lacking = "a term for each group's level, as in 'g + smooth(x, by=g)'"
        warn(
            f"{factor.name} averages zero over the rows, and the formula lacks "
            f"{lacking if cells.labels[1:] else 'an intercept'}. Add it, unless that is meant."
        )


def smooth_notes(reading: Reading) -> Iterator[str]:
    """Say which smooths have fewer basis functions than were asked for."""
    factors = itertools.chain(*(formula.smooths for formula in reading.design.formulas.values()))
    for name, factor in {factor.name: factor for factor in factors}.items():
        if factor.width + 1 < factor.smooth["asked"]:
            distinct = factor.smooth["distinct"]
            yield f"{name} has {distinct} distinct values, so k was lowered to {factor.width + 1}."
