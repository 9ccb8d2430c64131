"""Finds the least-squares fit of a curve from the data alone, to start the likelihood from."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.curves.design import CurveDesign
from growthmodels.errors import InputError

_BINS = 40
_MOST_GROUPS = 50
_MOST_RAW = 3
# A start whose sum of squares is this many times the best, after a few steps, is given up.
_BEHIND = 20
# MINPACK counts evaluations, of which an iteration may need several.
_TRIALS_PER_STEP = 3
# Stands in for a residual that is not finite, so that the search steps back.
_HUGE = 1e100


@dataclass(frozen=True, eq=False)
class CellMeans:
    """Weighted means of the rows with one design and time; least squares needs no more.

    With `log`, the means are of log y, and are compared with the log of the curve.
    """

    X: Array
    time: Array
    y: Array
    weights: Array
    log: bool

    @classmethod
    def merged(cls, lines: Array, cell: Array, y: Array, weights: Array, log: bool) -> CellMeans:
        """Merge the rows of each `cell`, whose time and design are one of the `lines`."""
        totals = np.bincount(cell, weights)
        means = np.bincount(cell, weights * (np.log(y) if log else y)) / totals
        return cls(lines[:, 1:], lines[:, 0], means, totals, log)

    def pooled(self, members: Array, width: int) -> CellMeans:
        """Merge some cells into a few bins of time, with `width` columns of ones as the design."""
        time, y, weights = self.time[members], self.y[members], self.weights[members]
        distinct, rank = np.unique(time, return_inverse=True)
        bins = rank * min(_BINS, len(distinct)) // len(distinct)
        totals = np.bincount(bins, weights)
        time, y = (np.bincount(bins, weights * values) / totals for values in (time, y))
        return CellMeans(np.ones((len(totals), width)), time, y, totals, self.log)

    def residuals(self, design: CurveDesign, params: Array) -> Array:
        """Give the weighted departures of the curve."""
        value = design.value(self.X, self.time, params)
        return np.sqrt(self.weights) * ((np.log(value) if self.log else value) - self.y)

    def jacobian(self, design: CurveDesign, params: Array) -> Array:
        """Differentiate `residuals`."""
        value = design.value(self.X, self.time, params) if self.log else 1.0
        gradient = design.gradient(self.X, self.time, params)
        return gradient * (np.sqrt(self.weights) / value)[:, None]


def least_squares(
    design: CurveDesign, cells: CellMeans, start: Array | None, maxiter: int = 200
) -> Array:
    """Improve the user's start, or else the best of several derived from the data."""
    return _from_start(design, cells, start, 1e-14, _TRIALS_PER_STEP * maxiter)


def rough_fits(
    design: CurveDesign, cells: CellMeans, start: Array | None, maxiter: int = 200
) -> Iterator[Array]:
    """Propose starts for a model whose subjects differ, the likeliest first.

    One curve through all subjects may be far from the typical subject's, or may run off to
    infinity. So the least-squares fit is followed by values that were never improved.
    """
    yield _from_start(design, cells, start, 1e-4, 30 if maxiter else 0, design.weakly_identified)
    if start is not None:
        yield start
        return
    with np.errstate(all="ignore"):
        _, candidates = _candidates(design, cells, np.arange(len(cells.y)))
    for candidate in candidates[:_MOST_RAW]:
        yield design.constant(cells.X, candidate)


def restarts(design: CurveDesign, cells: CellMeans, params: Array) -> Iterator[Array]:
    """Offset the weakly identified parameters of a start, and fit the others again."""
    for offset in design.curve.restart_offsets:
        if offset.keys() <= design.widths.keys() - set(design.held):
            change = np.array([offset.get(name, 0.0) for name in design.widths])
            start = params + design.constant(cells.X, change)
            found = improved(design, cells, [start], design.weakly_identified, 1e-4, 30)
            if found is not None:
                yield found


def _from_start(
    design: CurveDesign,
    cells: CellMeans,
    start: Array | None,
    tolerance: float,
    most: int,
    held: Iterable[int] = (),
) -> Array:
    starts = _starts(design, cells) if start is None else [start]
    best = improved(design, cells, starts, held, tolerance, most)
    if best is None:
        where = "any starting value found" if start is None else "start_params"
        raise InputError(
            f"The curve is not {'positive' if cells.log else 'finite'} on every row at {where}. "
            "Give start_params nearer to the data."
        )
    return best


def improved(
    design: CurveDesign,
    cells: CellMeans,
    starts: Iterable[Array],
    held: Iterable[int] = (),
    tolerance: float = 1e-12,
    most: int = 300,
) -> Array | None:
    """Improve each start in every coefficient but the `held` ones, and give the best."""
    free = design.is_estimated.copy()
    free[list(held)] = False
    with np.errstate(all="ignore"):
        fits = [_polish(design, cells, start, free, tolerance, most) for start in starts]
    rss, params = min(fits, key=lambda fit: fit[0], default=(np.inf, None))
    return params if np.isfinite(rss) else None


def _polish(
    design: CurveDesign, cells: CellMeans, start: Array, free: Array, tolerance: float, most: int
) -> tuple[float, Array]:
    """Run Levenberg and Marquardt's method on the `free` coefficients."""
    size, params = float(np.abs(cells.residuals(design, start)).max()) or 1.0, start.copy()
    if not np.isfinite(size):
        return np.inf, start
    # MINPACK wants at least as many residuals as parameters.
    padding = np.zeros((max(0, len(start) - len(cells.y)), len(start)))

    def residuals(values: Array) -> Array:
        params[free] = values
        found = cells.residuals(design, params) / size
        found = np.where(np.abs(found) < _HUGE, found, _HUGE)
        return np.append(found, padding[:, 0]) if len(padding) else found

    def jacobian(values: Array) -> Array:
        params[free] = values
        found = cells.jacobian(design, params) / size
        found = np.where(np.isfinite(found), found, 0.0)
        return (np.vstack([found, padding]) if len(padding) else found)[:, free]

    if free.any() and most:
        from scipy import optimize

        options = {"ftol": tolerance, "xtol": tolerance, "maxfev": most, "factor": 1}
        params[free] = optimize.leastsq(
            residuals, start[free], Dfun=jacobian, full_output=True, **options
        )[0]
    rss = float(np.sum(cells.residuals(design, params) ** 2))
    return (rss if np.isfinite(rss) else np.inf), params


def _starts(design: CurveDesign, cells: CellMeans) -> Iterator[Array]:
    """Start from one curve for all rows, and from one for each group."""
    common = _one_curve(design, cells, np.arange(len(cells.y)))
    if common is None:
        return
    first, group = distinct_rows(cells.X)
    tables = [np.tile(common, (len(first), 1))]
    if 1 < len(first) <= _MOST_GROUPS:
        own = [_one_curve(design, cells, np.flatnonzero(group == g)) for g in range(len(first))]
        tables.append(np.array([common if curve is None else curve for curve in own]))
    for table in tables:
        yield design.nearest(cells.X[first], table)


def _single(design: CurveDesign) -> CurveDesign:
    return replace(design, widths=dict.fromkeys(design.widths, 1))


def _candidates(
    design: CurveDesign, cells: CellMeans, members: Array
) -> tuple[CellMeans, list[Array]]:
    """Merge some cells into bins, and propose values of the free parameters for those."""
    binned = cells.pooled(members, len(design.widths))
    if len(binned.y) < len(design.widths) and len(members) < len(cells.y):
        return binned, []
    y = np.exp(binned.y) if cells.log else binned.y
    weights = binned.weights / y**2 if cells.log else binned.weights
    proposed = design.curve.candidates(binned.time, y, weights)[:, design.places(design.widths)]
    return binned, [c for c in proposed if np.isfinite(binned.residuals(_single(design), c)).all()]


def _one_curve(design: CurveDesign, cells: CellMeans, members: Array) -> Array | None:
    """Fit the free parameters of one curve to some cells."""
    single, (binned, candidates) = _single(design), _candidates(design, cells, members)
    free = np.ones(single.size, dtype=bool)
    free[single.weakly_identified] = False
    least, best = np.inf, None
    for start in candidates:
        if best is not None:
            rss, start = _polish(single, binned, start, free, 1e-3, 8)
            # A rival has found the same curve, or is far behind and crawling toward infinity.
            if rss > _BEHIND * least or np.allclose(start, best, rtol=1e-2, atol=0):
                continue
        rss, params = _polish(single, binned, start, free, 1e-9, 80)
        if rss < least:
            least, best = rss, params
    return best
