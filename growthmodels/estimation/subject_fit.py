"""One subject's curve, fitted to its rows alone by least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from growthmodels.arrays import Array, unit_rows
from growthmodels.curves.design import CurveDesign
from growthmodels.curves.determination import negative_asymptotes, unbounded, undetermined
from growthmodels.curves.self_start import CellMeans, least_squares
from growthmodels.errors import InputError
from growthmodels.estimation.curve import inverse_root


@dataclass(frozen=True, eq=False)
class SubjectFit:
    """A minimum of the `rss`, with the derivatives of the residuals there."""

    curve_design: CurveDesign
    cells: CellMeans
    params: Array
    rss: float
    jacobian: Array

    @classmethod
    def best(
        cls, curve_design: CurveDesign, cells: CellMeans, starts: list[Array]
    ) -> SubjectFit | None:
        """Give the best minimum that is reached; None if every search runs off along a ridge."""
        found = []
        for first in [*starts, None] if curve_design.curve.starts_itself else starts:
            try:
                params = least_squares(curve_design, cells, first)
            except InputError:
                continue
            with np.errstate(all="ignore"):
                residuals = cells.residuals(curve_design, params)
                jacobian = cells.jacobian(curve_design, params)
            if np.isfinite(jacobian).all() and _is_minimum(cells, residuals, jacobian):
                found.append(
                    cls(curve_design, cells, params, float(residuals @ residuals), jacobian)
                )
        return min(found, key=lambda curve: curve.rss, default=None)

    def doubts(self, sd: float, y: Array) -> list[str]:
        """Word what is wrong with the estimates, given the errors' `sd` and the range of `y`."""
        curve_design, cells, params = self.curve_design, self.cells, self.params
        root = sd * inverse_root(self.jacobian.T @ self.jacobian)
        marks = np.zeros(len(params), dtype=bool)
        if sd:
            marks = undetermined(
                curve_design, cells.X, cells.time, params, root, float(np.abs(y).max())
            )
        if sd and not (marks.any() or curve_design.curve.starts_itself):
            marks = unbounded(curve_design, cells, params, root)
        doubts = [
            f"the asymptotic size {name} is negative"
            for name in negative_asymptotes(
                curve_design, cells.X, y, params, root * ~marks[:, None]
            )
        ]
        lost = (name for name, span in curve_design.spans.items() if marks[span].any())
        return [*doubts, *(f"the data barely determine {name}" for name in lost)]


def _is_minimum(cells: CellMeans, residuals: Array, jacobian: Array) -> bool:
    """Tell whether a Gauss-Newton step exists, and would move no parameter's part of the curve."""
    step, _, rank, _ = np.linalg.lstsq(unit_rows(jacobian.T).T, residuals, rcond=1e-7)
    size = np.sqrt(cells.weights @ (np.ones(len(cells.y)) if cells.log else cells.y**2))
    return bool(rank == len(step) and np.abs(step).max() <= 1e-4 * size)
