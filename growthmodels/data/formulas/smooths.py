"""The basis of ``smooth(x, k)``: a cubic P-spline (Eilers and Marx 1996), laid out as in mgcv.

Its first column is a line, which the penalty leaves free. The other k - 2 are the *wiggles*, scaled
so that the penalty is the sum of the squares of their coefficients.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy
from numpy.typing import ArrayLike
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.data.formulas.syntax import parse
from growthmodels.errors import InputError, require_count, warn

_LEAST_K, MAX_K = 4, 100
# The knots reach this share of the range beyond each end.
_MARGIN = 0.001


class PSpline:
    """A stateful transform. `wiggles` holds the B-splines' coefficients in each wiggle."""

    def __init__(self) -> None:
        self.points: list[Array] = []

    def memorize_chunk(self, x: ArrayLike, k: int = 10, **others: object) -> None:
        """Collect points, as patsy's protocol for stateful transforms asks."""
        if others or np.ndim(k):
            raise InputError(
                "smooth() takes one column, k= and by=. Its basis is always a P-spline, and random "
                "effects go in re_formula or a bar, as in (1 | child)."
            )
        require_count("k", k, _LEAST_K)
        if k > MAX_K:
            raise InputError(f"smooth() takes at most k={MAX_K}, not {k}.")
        self.points.append(np.asarray(x, dtype=float).ravel())
        self.asked = int(k)

    def memorize_finish(self) -> None:
        """Place the knots, centre the curve, and diagonalise the penalty."""
        x, counts = np.unique(np.concatenate(self.points), return_counts=True)
        self.points, self.distinct = [], len(x)
        if len(x) < 3 or not np.isfinite(x).all():
            raise InputError(
                f"smooth() needs at least 3 distinct finite values, and has {len(x)}. With two, "
                "write the column itself."
            )
        k, margin = max(min(self.asked, len(x)), _LEAST_K), _MARGIN * (x[-1] - x[0])
        self.low, self.high = float(x[0] - margin), float(x[-1] + margin)
        self.center = float(np.average(x, weights=counts))
        centred = linalg.null_space((counts @ self._splines(x, np.eye(k)))[None])
        _, roughness, axes = np.linalg.svd(np.diff(centred, 2, axis=0), full_matrices=False)
        wiggles = (centred @ axes.T / roughness)[:, ::-1]
        # An eigenvector's sign is arbitrary.
        self.wiggles = wiggles * np.sign(np.cos(np.arange(k)) @ wiggles)

    def _splines(self, x: Array, coefficients: Array) -> Array:
        """Evaluate, continuing as a line beyond the range."""
        from scipy.interpolate import BSpline

        steps = len(coefficients) - 3
        spline = BSpline(np.arange(-3.0, steps + 4), coefficients, 3)
        place = (x - self.low) * (steps / (self.high - self.low))
        inside = np.clip(place, 0, steps)
        values, beyond = spline(inside), np.flatnonzero(place != inside)
        values[beyond] += (place - inside)[beyond, None] * spline(inside[beyond], 1)
        return values

    def transform(self, x: ArrayLike, k: int = 10) -> Array:
        """Give the line, and then the wiggles from the smoothest on."""
        x = np.asarray(x, dtype=float).ravel()
        return np.column_stack([x - self.center, self._splines(x, self.wiggles)])


smooth = patsy.stateful_transform(PSpline)


def is_smooth(state: Mapping[str, object]) -> bool:
    """Tell whether what a transform has learnt is that of `smooth`."""
    return "wiggles" in state


def as_call(code: str) -> ast.Call | None:
    """Parse a factor, if the whole of it is a call of that name."""
    node: Any = parse(code) if code.startswith("smooth") else None
    node = getattr(node, "body", node)
    return node if isinstance(node, ast.Call) and ast.unparse(node.func) == "smooth" else None


def without_by(code: str) -> tuple[str, ...]:
    """Write ``smooth(x, by=g)`` as the factors of ``g:smooth(x)``."""
    call = as_call(code)
    groups = [word.value for word in call.keywords if word.arg == "by"] if call else []
    if not (call and groups):
        return (code,)
    others = [word for word in call.keywords if word.arg != "by"]
    factors = getattr(groups[0], "elts", groups)
    # A column's name may be given as text.
    names = (
        f"Q({f.value!r})" if isinstance(f, ast.Constant) else ast.unparse(f)
        for f in factors
        if ast.unparse(f) != "None"
    )
    return *names, ast.unparse(ast.Call(call.func, call.args, others))


def warn_beyond_range(name: str, state: Mapping[str, Any], line: Array) -> None:
    """Say so if some rows lie outside the range on which a smooth was fitted."""
    x, low, high = line + state["center"], state["low"], state["high"]
    if ((x < low) | (x > high)).any():
        margin = (high - low) * _MARGIN / (1 + 2 * _MARGIN)
        ends = np.round([low + margin, high - margin], 10) + 0
        warn(
            f"{name} was fitted from {ends[0]:g} to {ends[1]:g}. Beyond that it is continued as a "
            "straight line, which the data cannot confirm."
        )
