"""The right side of a formula. patsy parses it and picks the codings; NumPy builds the rows."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import patsy

from growthmodels.arrays import Array, row_kronecker
from growthmodels.data.columns import Table
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.factors import MAX_COLUMNS, Factor
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.scope import Scope
from growthmodels.data.formulas.smooths import as_call, without_by
from growthmodels.data.formulas.syntax import advice_for_text, lost_powers
from growthmodels.errors import InputError, shown, warn

Terms = tuple[tuple[str, ...], ...]
# Each factor's name, its width, and its levels if it has any.
Shapes = tuple[tuple[str, int, tuple[Hashable, ...] | None], ...]


class _Parsed(NamedTuple):
    response: str
    terms: Terms
    warnings: list[str]


@functools.lru_cache(maxsize=256)
def _parse(text: str) -> _Parsed:
    """Read the left side as arithmetic, as R does, and the right side as terms."""
    left, right = _sides(text)
    try:
        response = patsy.EvalFactor(left.strip()).name() if left.strip() else ""
        parsed = patsy.ModelDesc.from_formula(f"~ {right}")
    except (patsy.PatsyError, AssertionError) as error:
        advice = advice_for_text(text) or (
            'Write arithmetic inside I(), and a name that has spaces or signs as Q("its name").'
        )
        raise InputError(f"The formula cannot be read: {error}\n{advice}") from None
    terms = tuple(tuple(factor.name() for factor in term.factors) for term in parsed.rhs_termlist)
    return _Parsed(response, terms, lost_powers(right))


def _sides(text: str) -> tuple[str, str]:
    """Split at the first ~ that is outside brackets and quotes."""
    depth = 0
    for found in re.finditer(r"""'[^']*'|"[^"]*"|[][(){}~]""", text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if found[0] == "~" and not depth:
            return text[: found.start()], text[found.end() :]
    return "", text


class Plan(NamedTuple):
    """The terms of a formula, with their names resolved but no rows read yet."""

    text: str
    terms: Terms
    expressions: dict[str, Expression]
    # The terms again, if they fall into blocks that are each coded on their own.
    blocks: tuple[Terms, ...] = ()

    @classmethod
    def of_blocks(cls, texts: Any, scope: Scope, argument: str) -> Plan:
        """Read one formula that has no response, or a list of them."""
        listed = texts if isinstance(texts, (list, tuple)) and texts else [texts]
        plans = [cls.right_side(text, scope, argument) for text in listed]
        # A smooth's wiggles will be a block of their own, so they must come last.
        blocks = tuple(tuple(sorted(plan.terms, key=_has_smooth)) for plan in plans)
        expressions = {code: e for plan in plans for code, e in plan.expressions.items()}
        return cls("; ".join(listed), sum(blocks, ()), expressions, blocks)

    def with_intercept(self) -> Plan:
        """Make sure that there is an intercept, which then comes first."""
        return self._replace(terms=((), *filter(None, self.terms)))

    @classmethod
    def right_side(cls, text: str, scope: Scope, argument: str) -> Plan:
        """Read a formula that has no response."""
        parsed = _parse(_require_text(text, argument))
        if parsed.response:
            raise InputError(f"{argument}={text!r} takes no response. Remove all before the ~.")
        return cls._of(text, parsed, scope)

    @classmethod
    def with_response(cls, text: str, scope: Scope) -> tuple[str, Expression, Plan]:
        """Read a whole formula, giving first the name of its response."""
        parsed = _parse(_require_text(text, "formula"))
        if not parsed.response:
            raise InputError(
                f"The formula {text!r} needs exactly one response, as in 'distance ~ age'. "
                "gm.to_long turns a column per time into one response."
            )
        response = Expression.resolve(parsed.response, scope)
        return parsed.response, response, cls._of(text, parsed, scope)

    @classmethod
    def _of(cls, text: str, parsed: _Parsed, scope: Scope) -> Plan:
        terms = parsed.terms
        if not terms:
            raise InputError(f"The formula {text!r} has no terms. Use '1' for a constant.")
        if "smooth" in text and not scope.has_own_smooth():
            terms = tuple(tuple(dict.fromkeys(sum(map(without_by, term), ()))) for term in terms)
        for message in parsed.warnings:
            warn(message)
        codes = dict.fromkeys(code for term in terms for code in term)
        return cls(text, terms, {code: Expression.resolve(code, scope) for code in codes})

    @classmethod
    def of_columns(cls, expressions: dict[str, Expression]) -> Plan:
        """Stand for a matrix that the user built, a term per column."""
        return cls(" + ".join(expressions), tuple((name,) for name in expressions), expressions)

    @classmethod
    def of_column(cls, name: str) -> Plan:
        """Stand for one column, with no intercept."""
        return cls.of_columns({name: Expression.of_column(name)})

    @property
    def columns(self) -> list[Hashable]:
        """The columns of the frame that are used."""
        return _columns(self.expressions.values())


def _has_smooth(term: tuple[str, ...]) -> bool:
    return any(map(as_call, term))


def _require_text(text: object, argument: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{argument} must be a string such as '0 + sex', not {shown(text)}.")
    return text


def _columns(expressions: Iterable[Expression]) -> list[Hashable]:
    return list(dict.fromkeys(name for e in expressions for name in e.columns.values()))


@dataclass(frozen=True, eq=False)
class Piece:
    """Neighbouring columns of one term: the products of some factors, the first varying fastest."""

    term: tuple[str, ...]
    factors: tuple[str, ...]
    codings: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Formula:
    """All that is needed to build the same columns for any rows."""

    text: str
    factors: dict[str, Factor]
    pieces: tuple[Piece, ...]
    names: tuple[str, ...]
    # For random effects, the label and the width of each block.
    blocks: tuple[tuple[str, int], ...] = ()

    @classmethod
    def learn(
        cls, plan: Plan, table: Table, n_rows: int, forms: Mapping[Hashable, Form]
    ) -> tuple[Formula, Array]:
        """Fix the levels, codings and transforms on the rows of the fit, and build those rows."""
        factors, values, contrasts = {}, {}, {}
        for name, expression in plan.expressions.items():
            factors[name], values[name], contrasts[name] = Factor.learn(
                name, expression, table, n_rows, forms
            )
        require_workable_width(_least_width(plan.terms, factors), n_rows)
        coded = [
            _choose_codings(terms, factors, contrasts) for terms in plan.blocks or [plan.terms]
        ]
        if not all(names for _, names in coded):
            raise InputError(f"The formula {plan.text!r} gives no columns. Add an intercept.")
        blocks = tuple(
            (" + ".join(":".join(term) or "Intercept" for term in terms), len(names))
            for terms, (_, names) in zip(plan.blocks, coded, strict=False)
        )
        pieces, names = (sum(parts, ()) for parts in zip(*coded, strict=True))
        for name in (name for name, factor in factors.items() if factor.smooth):
            names = tuple(each.replace(f"{name}[0]", f"{name}[line]") for each in names)
        formula = cls(plan.text, factors, pieces, names, blocks)
        return formula, formula.assemble(values, n_rows)

    @property
    def columns(self) -> list[Hashable]:
        """The columns of the frame that are used."""
        return _columns(factor.expression for factor in self.factors.values())

    def matrix(self, table: Table, n_rows: int) -> Array:
        """Build the columns for other rows."""
        return self.assemble({k: f.values(table, n_rows) for k, f in self.factors.items()}, n_rows)

    @property
    def smooths(self) -> list[Factor]:
        """The factors that are calls of ``smooth``."""
        return [factor for factor in self.factors.values() if factor.smooth]

    def width_in(self, piece: Piece, name: str) -> int:
        """Count the columns that one factor gives a piece."""
        return piece.codings[name].shape[1] if name in piece.codings else self.factors[name].width

    def spans(self) -> Iterator[tuple[Piece, slice]]:
        """Pair each piece with the positions of its columns."""
        start = 0
        for piece in self.pieces:
            width = math.prod(self.width_in(piece, name) for name in piece.factors)
            yield piece, slice(start, start + width)
            start += width

    def assemble(self, values: Mapping[str, Array], n_rows: int) -> Array:
        """Multiply out the factors' values."""
        matrix = np.empty((n_rows, len(self.names)))
        for piece, span in self.spans():
            parts = [
                piece.codings[name].take(values[name], 0) if name in piece.codings else values[name]
                for name in reversed(piece.factors)
            ]
            matrix[:, span] = functools.reduce(row_kronecker, parts) if parts else 1.0
        return matrix


def require_workable_width(width: int, n_rows: int) -> None:
    """Refuse a mean that is too large to build."""
    if width > MAX_COLUMNS or width * n_rows > 2e9:
        raise InputError(
            f"The mean would have at least {width:,} columns on {n_rows:,} rows, which is beyond "
            "the limits. Treat time as a number, as in poly(time, 3), or drop interactions."
        )


def _least_width(terms: Terms, factors: Mapping[str, Factor]) -> int:
    sizes = {k: f.width if f.levels is None else len(f.levels) - 1 for k, f in factors.items()}
    return sum(math.prod(sizes[name] for name in term) for term in terms)


def _choose_codings(
    terms: Terms, factors: Mapping[str, Factor], contrasts: Mapping[str, object]
) -> tuple[tuple[Piece, ...], tuple[str, ...]]:
    """Ask patsy for the pieces and their names, remembering the answer for default codings."""
    shapes = tuple(
        (name, factor.width, None if factor.levels is None else tuple(factor.levels.tolist()))
        for name, factor in factors.items()
    )
    is_small = sum(len(levels or ()) for _, _, levels in shapes) <= 100
    if is_small and all(contrast is None for contrast in contrasts.values()):
        # The text is part of the key, since the levels 1 and 1.0 are equal but are named apart.
        return _default_codings(terms, shapes, repr(shapes))
    return _codings(terms, shapes, contrasts)


@functools.lru_cache(maxsize=64)
def _default_codings(
    terms: Terms, shapes: Shapes, text: str
) -> tuple[tuple[Piece, ...], tuple[str, ...]]:
    return _codings(terms, shapes, {})


def _codings(
    terms: Terms, shapes: Shapes, contrasts: Mapping[str, object]
) -> tuple[tuple[Piece, ...], tuple[str, ...]]:
    """Show patsy one stand-in row, so that its cost does not grow with the data."""
    stand_in = {
        name: np.zeros((1, width))
        if levels is None
        else patsy.builtins.C(list(levels[:1]), contrasts.get(name), list(levels))
        for name, width, levels in shapes
    }
    lookups = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [lookups], lambda: iter([stand_in]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError, TypeError) as error:
        if () in terms and ("Intercept",) in terms:
            raise InputError("A column named 'Intercept' hides the constant. Rename it.") from None
        coded = [f"{name} has {list(levels)}" for name, _, levels in shapes if levels]
        raise InputError(
            f"A factor cannot be coded as asked ({error}); {'; '.join(coded)}."
        ) from None
    pieces = tuple(
        Piece(
            tuple(factor.name() for factor in term.factors),
            tuple(factor.name() for factor in subterm.factors),
            {factor.name(): coding.matrix for factor, coding in subterm.contrast_matrices.items()},
        )
        for term, subterms in info.term_codings.items()
        for subterm in subterms
    )
    return pieces, tuple(info.column_names)
