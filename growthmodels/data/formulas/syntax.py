"""Reads the Python inside a formula, and recognises what was written as R would have it."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import NamedTuple

import numpy as np
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from growthmodels.data.columns import decoded
from growthmodels.errors import InputError

# Functions that deal with a missing value themselves, so that its row need not be lost.
SEES_MISSING = re.compile(r"(is|not)(na|null)|nan|fill|finite|interpolate|combine_first|fm(ax|in)")
_CARRIES_VALUES = {"groupby", "shift", "replace"}
_CHOOSES = {"where", "mask", "select"}
_COMPARES = {"C", "between", "eq", "isin", "map", "ne", "replace"}
# A row's value under these does not depend on the other rows, once they have learnt their state.
_ROWWISE = {
    *("C", "I", "Q", "Diff", "Helmert", "Poly", "Sum", "Treatment", "abs"),
    *("bs", "cc", "center", "cr", "poly", "scale", "standardize", "te"),
}
_SMOOTH = {"exp", "log", "log2", "log10", "log1p", "sqrt", "sin", "cos", "maximum", "minimum"}
_ARITHMETIC = (
    *(ast.Expression, ast.Name, ast.Attribute, ast.Load, ast.BinOp, ast.UnaryOp),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub),
)
RANDOM_EFFECTS = (
    "GrowthCurve takes random effects as a term of their own in its main formula, as in "
    "'+ (1 + age | child)', or in re_formula=. A nonlinear curve takes them in random=."
)
POWER = "Write a power with **, as in I(age**2), and all two-way interactions as (a + b)**2."

_STRUCTURE = "The covariance goes in cov_struct=, its times in time= and its group in subject=."
_NAMES = {
    "offset": "Subtract an offset from the response, as in 'I(y - x) ~ age'.",
    **dict.fromkeys(["factor", "ordered", "interaction"], "Write C(x) for a factor."),
    "relevel": "Write C(x, Treatment('its reference level')).",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "s": "Write smooth(x) for a curve that chooses its shape, or bs(x, df=4) for a fixed spline.",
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


class Syntax(NamedTuple):
    """A term, compiled so that each function passes through ``_hook``.

    A column written as ``Q("its name")`` goes by the name ``_quoted0``, and so on.
    """

    compiled: CodeType
    values: tuple[str, ...]
    functions: tuple[str, ...]
    quoted: tuple[str, ...]
    # Names such as "Sepal.Length", which Python reads as an attribute.
    dotted: tuple[str, ...]
    is_column: bool
    is_coded: bool
    # Only arithmetic, NumPy's elementwise functions and patsy's own.
    is_plain: bool
    # Only sums, products, powers and the like, which mean the same on an array as on a Series.
    is_arithmetic: bool
    has_text: bool
    # Whether the last digits of a huge integer matter.
    is_exact: bool
    # The names whose missing values are dealt with, that are compared, and that meet | or ^.
    tolerated: frozenset[str]
    compared: frozenset[str]
    bitwise: frozenset[str]


def parse(code: str) -> ast.Expression:
    """Read a term as Python."""
    try:
        return ast.parse(code, mode="eval")
    except SyntaxError:
        advice = advice_for_text(code) or (
            f'Write a column whose name has spaces or signs as Q("{code}").'
        )
        raise InputError(f"The formula's term {code!r} cannot be read. {advice}") from None


def called(node: ast.AST) -> str:
    """Give the last name of the function that a node calls; empty if it is no such call."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", None) or getattr(function, "attr", "")


def names_in(nodes: Iterable[ast.AST]) -> frozenset[str]:
    """Collect the names under some nodes."""
    return frozenset(n.id for node in nodes for n in ast.walk(node) if isinstance(n, ast.Name))


@functools.lru_cache(maxsize=512)
def syntax_of(code: str) -> Syntax:
    """Examine a term."""
    quoting = _Quoting()
    tree = quoting.visit(parse(code))
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    heads = [call.func for call in calls]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
        node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    free = [node for node in nodes if isinstance(node, ast.Name) and node.id not in bound]
    free.sort(key=lambda node: node.col_offset)
    is_coded = called(tree.body) == "C"
    return Syntax(
        values=tuple(dict.fromkeys(node.id for node in free if node not in heads)),
        functions=tuple(node.id for node in free if node in heads),
        quoted=tuple(quoting.names),
        dotted=tuple(
            ast.unparse(n) for n in nodes if isinstance(n, ast.Attribute) and n not in heads
        ),
        is_column=isinstance(tree.body, ast.Name),
        is_coded=is_coded,
        is_plain=all(map(_is_plain, nodes)),
        is_arithmetic=all(map(_is_arithmetic, nodes)),
        has_text=any(isinstance(getattr(node, "value", None), str) for node in nodes),
        is_exact=is_coded or any(isinstance(n, (ast.Mod, ast.FloorDiv, ast.Eq)) for n in nodes),
        tolerated=names_in(part for call in calls for part in _tolerated(call)),
        compared=names_in(n for n in nodes if isinstance(n, ast.Compare) or called(n) in _COMPARES),
        bitwise=_bitwise(code, nodes),
        # Last, since the hooks change the tree.
        compiled=compile(ast.fix_missing_locations(_Hooking().visit(tree)), "<formula>", "eval"),
    )


class _Quoting(ast.NodeTransformer):
    def __init__(self) -> None:
        self.names: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            self.names.append(node.args[0].value)  # type: ignore[arg-type]
            return ast.copy_location(ast.Name(f"_quoted{len(self.names) - 1}", ast.Load()), node)
        return self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        # The columns' bytes are decoded, so arm == b"new" must be too.
        if isinstance(node.value, bytes):
            node.value = str(decoded(node.value))
        return node


class _Hooking(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.func = ast.Call(ast.Name("_hook", ast.Load()), [node.func], [])
        return node


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        is_numpys = getattr(node.value, "id", None) == "np"
        return is_numpys and (node.attr == "pi" or isinstance(vars(np).get(node.attr), np.ufunc))
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Attribute) or called(node) in _ROWWISE
    return not isinstance(node, (ast.Subscript, ast.MatMult, ast.comprehension, ast.Lambda))


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return called(node) == "I" or called(node) in _SMOOTH
    if isinstance(node, ast.Constant):
        return isinstance(node.value, (int, float))
    return isinstance(node, _ARITHMETIC)


def _tolerated(call: ast.Call) -> list[ast.AST]:
    """List the parts of a call in which a missing value does not spoil the row."""
    name = called(call)
    words = [name, *(keyword.arg or "" for keyword in call.keywords)]
    if name in _CARRIES_VALUES or any(map(SEES_MISSING.search, words)):
        return [call]
    if name in _CHOOSES and call.args:
        # NumPy takes a comparison with a missing value to be false, where R says "unknown".
        tested = names_in(call.args[:1])
        choices = [node for part in (call.func, *call.args[1:]) for node in ast.walk(part)]
        return [node for node in choices if isinstance(node, ast.Name) and node.id not in tested]
    return []


def _bitwise(code: str, nodes: list[ast.AST]) -> frozenset[str]:
    """Find the names on either side of | or ^, and refuse a number there."""
    sides = [
        side
        for node in nodes
        if isinstance(node, ast.BinOp) and isinstance(node.op, (ast.BitOr, ast.BitXor))
        for side in (node.left, node.right)
    ]
    if any(isinstance(side, ast.Constant) for side in sides):
        raise from_r(code)
    return names_in(side for side in sides if isinstance(side, ast.Name))


def from_r(code: str) -> InputError:
    """Word the error for a sign that means something else in Python."""
    return InputError(f"The formula's term {code} is R's syntax. {advice_for_text(code)}")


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


def _self_crossings(node: ParseNode) -> Iterator[tuple[str, str]]:
    if node.type in ("**", "*", ":"):
        left, right = (side.origin.relevant_code() for side in node.args)
        terms = _terms(left)
        is_power = node.type == "**" and right != "1"
        if len(terms) == 1 and (is_power or (node.type != "**" and terms == _terms(right))):
            base = left if node.args[0].type == "PYTHON_EXPR" or left[0] == "(" else f"({left})"
            yield f"{base}{node.type}{right}", terms[0].name()
    for side in node.args:
        yield from _self_crossings(side)


def _terms(text: str) -> list[patsy.Term]:
    try:
        return [term for term in patsy.ModelDesc.from_formula(text).rhs_termlist if term.factors]
    except patsy.PatsyError:
        return []
