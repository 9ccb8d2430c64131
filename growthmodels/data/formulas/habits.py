"""Answers what R users type in a formula with what to write instead."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import patsy
from patsy.parse_formula import parse_formula

RANDOM_EFFECTS = "Random effects go in re_formula=, as in '1 + age', and their group in subject=."
POWER = "Write a power with **, as in I(age**2), and all two-way interactions as (a + b)**2."

_STRUCTURE = "The covariance goes in cov_struct=, its times in time= and its group in subject=."
_NAMES = {
    "offset": "Subtract an offset from the response, as in 'I(y - x) ~ age'.",
    **dict.fromkeys(["factor", "ordered", "interaction"], "Write C(x) for a factor."),
    "relevel": "Write C(x, Treatment('its reference level')).",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "s": "Write bs(x, df=4) for a spline.",
    "ifelse": "Write np.where(test, yes, no).",
    "pmax": "Write np.maximum(x, 0).",
    "pmin": "Write np.minimum(x, 0).",
    "c": "Write a list in square brackets, as in knots=[8, 10].",
    "cbind": "Stack the responses in one column with gm.to_long.",
    "Error": "The subject goes in subject=.",
    "TRUE": "Write True.",
    "FALSE": "Write False.",
    **dict.fromkeys(["us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "ad", "adh"], _STRUCTURE),
}
# Each pattern is looked for in a formula that cannot be read.
_SIGNS = {
    r"\bas\.(factor|character)\b": "Write C(x) for a factor.",
    r"\bas\.(numeric|integer)\b": "Write x.astype(float), or convert the column beforehand.",
    r"%in%": "Write x.isin([...]) for membership, and a / b for nesting.",
    r"\|": RANDOM_EFFECTS,
    r"\^": POWER,
    r"\$": "Name the column alone, with no frame and no dollar sign.",
    r"(^|[~+\s])\.($|[+\s-])": "A dot does not stand for the other columns. List them.",
}


def advice_for_name(name: str) -> str:
    """Say what replaces a function or a constant of R's; empty if nothing is known."""
    return _NAMES.get(name) or (f"Write np.{name}." if hasattr(np, name) else "")


def advice_for_text(text: str) -> str:
    """Say how to mend a formula or a term that cannot be read; empty if nothing is known."""
    if quoted := re.search(r"`([^`]*)`", text):
        return f'Write Q("{quoted[1]}") in place of the backticks.'
    return next((tip for sign, tip in _SIGNS.items() if re.search(sign, text)), "")


def lost_powers(right_side: str) -> list[str]:
    """Word a warning for each term, such as ``age**2``, that a formula reduces to ``age``."""
    return [
        f"In a formula, {written} is the same as {base}: it crosses terms, and does not multiply "
        f"numbers. Write I({written.replace(':', ' * ')}) for the power."
        for written, base in _self_crossings(parse_formula(right_side))
    ]


def _self_crossings(node: Any) -> Iterator[tuple[str, str]]:
    if node.type in ("**", "*", ":"):
        left, right = (side.origin.relevant_code() for side in node.args)
        terms = _terms(left)
        is_power = node.type == "**" and right != "1"
        if len(terms) == 1 and (is_power or (node.type != "**" and terms == _terms(right))):
            base = left if node.args[0].type == "PYTHON_EXPR" or left[0] == "(" else f"({left})"
            yield f"{base}{node.type}{right}", terms[0].name()
    for side in node.args:
        yield from _self_crossings(side)


def _terms(text: str) -> list[Any]:
    try:
        return [term for term in patsy.ModelDesc.from_formula(text).rhs_termlist if term.factors]
    except patsy.PatsyError:
        return []
