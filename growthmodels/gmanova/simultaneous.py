"""Bounds that hold for many contrasts at once (Grizzle and Allen 1968, "Confidence Intervals")."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, distinct_rows, row_kronecker
from growthmodels.data.frames import FrameLike, as_frame, own_index
from growthmodels.errors import InputError, require_alpha, require_choice
from growthmodels.inference.wald import Wald, independent_rows, t_quantile
from growthmodels.marginal.reference_grid import require_variable
from growthmodels.specification.specification import BETWEEN, WITHIN, Specification


def _roy_multiplier(L: Array, n_curve: int, df: int, alpha: float) -> float:
    """Give the multiple of the standard error that covers all a' L xi M b."""
    from growthmodels.gmanova.roy import LargestRoot

    rank = len(independent_rows(L))
    return (
        float(np.sqrt(df * LargestRoot(n_curve, rank, df).isf(alpha))) if rank and n_curve else 0.0
    )


def _bounds(wald: Wald, rows: Array, multiplier: Array | float, index: pd.Index) -> pd.DataFrame:
    estimate, margin = rows @ wald.params, multiplier * wald.se(rows)
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}, index
    )


def simultaneous_ci(
    wald: Wald, df: int, L: Array, M: Array, alpha: float, method: str
) -> pd.DataFrame:
    """Bound each element of L xi M."""
    require_alpha(alpha)
    require_choice("method", method, ("roy", "bonferroni"))
    rows = np.kron(L, M.T)
    if method == "roy":
        multiplier: Array | float = _roy_multiplier(L, len(independent_rows(M.T)), df, alpha)
    else:
        multiplier = t_quantile(alpha / len(rows), np.array(float(df)))
    return _bounds(
        wald,
        rows,
        multiplier,
        pd.MultiIndex.from_product(map(range, (len(L), M.shape[1])), names=["L", "M"]),
    )


def simultaneous_band(
    spec: Specification,
    wald: Wald,
    df: int,
    new: FrameLike,
    versus: Mapping[Hashable, Hashable] | None,
    alpha: float,
) -> pd.DataFrame:
    """Bound the curves of the groups in `new`, or their differences from another, at all times."""
    require_alpha(alpha)
    frame, design = as_frame(new, "new"), spec.design

    def columns(key: str, frame: pd.DataFrame) -> Array:
        sample = design.read(frame, design.formulas[key].columns)
        if len(sample) < len(frame) or not len(frame):
            raise InputError("`new` is empty or has missing values. Give complete rows.")
        return design.formulas[key].matrix(sample.table, len(sample))

    between, within = columns(BETWEEN, frame), columns(WITHIN, frame)
    if versus is not None:
        if not isinstance(versus, Mapping) or design.axis.name in versus:
            raise InputError("versus must give the other group, as in {'sex': 'female'}.")
        other = frame.copy()
        for name, value in versus.items():
            require_variable(design, name, "versus")
            other[name] = value
        between = between - columns(BETWEEN, other)
    multiplier = _roy_multiplier(
        between[distinct_rows(between)[0]], len(spec.kept_names(WITHIN)), df, alpha
    )
    return _bounds(wald, spec.reduced(row_kronecker(between, within)), multiplier, own_index(frame))
