"""Takes lme4's random effects, such as ``(1 + age | child)``, out of a formula's text."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

from growthmodels.errors import InputError, warn

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\|\||.""", re.DOTALL)
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}
_OPERATORS = {"+", "-", "*", "/", ":"}


class Bar(NamedTuple):
    """The `terms` that vary between the combinations of the columns in `grouping`."""

    terms: str
    grouping: tuple[str, ...]
    is_diagonal: bool
    # The term as it was written, for messages.
    text: str


def split_bars(formula: str, is_flag: Callable[[str], bool]) -> tuple[str, list[Bar]]:
    """Give the formula without its random effects, and a `Bar` for each grouping that they name.

    `is_flag` tells whether a name holds only truth values, or the integers 0 and 1.
    """
    (_, response), *sides = _split(formula, {"~"})
    if len(sides) != 1 or "|" not in sides[0][1]:
        return formula, []
    kept, bars = [], []
    for sign, term in _split(sides[0][1], {"+", "-"}):
        found = _bars_of(term.strip(), is_flag)
        if found and sign == "-":
            raise InputError(f"The random effects {term.strip()} cannot be subtracted. Add them.")
        bars += found
        kept += [] if found else [sign + term]
    fixed = "".join(kept).strip().removeprefix("+").strip()
    return (f"{response}~ {fixed or 1}" if bars else formula), bars


def _split(text: str, signs: set[str]) -> list[tuple[str, str]]:
    """Cut at the signs that are outside brackets and quotes. Each piece follows its sign."""
    pieces, depth = [["", ""]], 0
    for token in _TOKEN.findall(text):
        depth += _DEPTH.get(token, 0)
        if depth == 0 and token in signs:
            pieces.append([token, ""])
        else:
            pieces[-1][1] += token
    return [(sign, piece) for sign, piece in pieces]


def _inside(term: str) -> str | None:
    """Give what one pair of parentheses holds, if they enclose the whole term."""
    tokens, depth = _TOKEN.findall(term), 0
    for place, token in enumerate(tokens, 1):
        depth += _DEPTH.get(token, 0)
        if depth == 0:
            return term[1:-1] if place == len(tokens) and tokens[0] == "(" else None
    return None


def _bars_of(term: str, is_flag: Callable[[str], bool]) -> list[Bar]:
    """Read one term of a sum; empty if it is a fixed effect."""
    (_, terms), *rest = _split(_inside(term) or "", {"|", "||"})
    if not rest:
        return []
    sign, right = rest[0]
    left = [piece.strip() for _, piece in _split(terms, _OPERATORS)]
    operands = left[-1], _split(right, _OPERATORS)[0][1].strip()
    # Only random effects would spell out an intercept inside parentheses.
    may_be_or = sign == "|" and not {"0", "1"} & {*left}
    if may_be_or and all(_may_be_true(operand, is_flag) for operand in operands):
        if len(_split(right, {":", "/"})) == 1:
            if len(left) > 1:
                warn(
                    f"In {term}, the bar joins two columns of truth values, and is taken to mean "
                    "'or'. For random effects, begin with '1 +'. For 'or', write I(a | b)."
                )
            return []
        raise InputError(
            f"In {term}, the bar joins two columns of truth values, so it could mean 'or'. For "
            "that, write I(a | b). For random effects, begin with '1 +'."
        )
    if len(rest) > 1 or not terms.strip():
        raise InputError(f"{term} needs some terms, one bar and a grouping, as in (1 | child).")
    # a/b is a, and then b within a.
    bars = []
    columns: tuple[str, ...] = ()
    for _, level in _split(right, {"/"}):
        names = (_column(name.strip(), term) for _, name in _split(level, {":"}))
        columns = tuple(dict.fromkeys((*columns, *names)))
        bars.append(Bar(terms.strip(), columns, sign == "||", term))
    return bars


def _may_be_true(operand: str, is_flag: Callable[[str], bool]) -> bool:
    """Tell whether Python's | could take this. What a call or a comparison gives is not known."""
    name = _name(operand)
    return is_flag(name) if name is not None else bool(operand) and not operand[0].isdigit()


def _name(text: str) -> str | None:
    """Read a column's name, which may be written as Q("its name")."""
    if text.isidentifier():
        return text
    quoted = re.fullmatch(r"""Q\(\s*('[^']*'|"[^"]*")\s*\)""", text)
    return ast.literal_eval(quoted[1]) if quoted else None


def _column(text: str, term: str) -> str:
    if (name := _name(text)) is None:
        raise InputError(
            f"In {term}, the groups must be named by columns, joined by : or /, and {text!r} is "
            'not one. Any column serves as it is. Write a name with spaces or dots as Q("a b").'
        )
    return name
