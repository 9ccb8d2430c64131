"""The distribution of a new subject's value, where the effects bend the curve and so skew it.

A value is a function of standard normal variables: its error, and the spherical effects. These are
integrated by quasi-Monte Carlo, with the first axis turned to the direction of the linearised value
and sampled twice as widely, so that the nodes reach seven standard deviations into each tail.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array, chunks, distinct_rows, run_starts
from growthmodels.errors import warn
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.precision import Errors
from growthmodels.nonlinear.subject_curves import SubjectCurves, loading
from growthmodels.nonlinear.working_model import curve_of

_NODES = 2**13
_WIDENING = 2.0
_SCORES = np.linspace(-6, 6, 49)
# A share of undefined curves that would move the usual centiles.
_REAL_SHARE = 1e-3


class QuantileMap(NamedTuple):
    """Matching quantiles of some rows' linearised and true distributions, on the working scale."""

    rows: Array
    linearised: Array
    true: Array

    def to_true(self, values: Array) -> Array:
        """Move quantiles of the linearised distributions to the true ones."""
        return self._moved(values, self.linearised, self.true)

    def to_linearised(self, values: Array) -> Array:
        """Undo `to_true`."""
        return self._moved(values, self.true, self.linearised)

    def _moved(self, values: Array, source: Array, target: Array) -> Array:
        """Interpolate each row, and continue its outermost segments as lines."""
        x, line, moved = values[self.rows], np.arange(len(self.rows)), values.copy()
        k = (source[:, 1:-1] <= x[:, None]).sum(axis=1)
        slope = (target[line, k + 1] - target[line, k]) / (source[line, k + 1] - source[line, k])
        moved[self.rows] = target[line, k] + slope * (x - source[line, k])
        return moved


def quantile_map(solution: Solution, rows: Rows, is_new: Array) -> QuantileMap:
    """Tabulate those of the rows marked as new whose value is not linear in the effects."""
    places = np.flatnonzero(is_new)
    with np.errstate(all="ignore"):
        center, sd, values = _values(solution, rows.take(places), 16)
        departure = values - center - sd * _nodes(16, 1)[0][0, :, None]
        is_bent = ~(np.abs(departure) <= 1e-9 * (sd + np.abs(center))).all(axis=0)
        is_bent &= np.isfinite(center) & (sd > 0)
        places, center, sd = places[is_bent], center[is_bent], sd[is_bent]
        true = np.empty((len(places), len(_SCORES)))
        if len(places):
            bent = rows.take(places)
            first, which = distinct_rows(np.column_stack([bent.X, bent.cov_design.H, sd]))
            table = np.array(list(_quantiles(solution, bent.take(first))))[which]
            true, lost = table[:, :-1], table[:, -1]
            if (lost > _REAL_SHARE).any():
                warn(
                    f"At {np.count_nonzero(lost > _REAL_SHARE):,} row(s) the curve is undefined "
                    f"for up to {lost.max():.1%} of new subjects, so the centiles are of the rest. "
                    "If a parameter must be positive, list it in lognormal=."
                )
    return QuantileMap(places, center[:, None] + sd[:, None] * _SCORES, true)


@cache
def _nodes(count: int, size: int) -> tuple[Array, Array]:
    """Give the centres of the cells of Sobol's net, a row for each variable, and their weights."""
    from scipy.stats import qmc

    nodes = special.ndtri(qmc.Sobol(size, scramble=False).random(count).T + 0.5 / count)
    nodes[0] *= _WIDENING
    weights = np.exp(-(1 - _WIDENING**-2) * nodes[0] ** 2 / 2)
    return nodes, weights / weights.sum()


def _values(solution: Solution, rows: Rows, count: int) -> tuple[Array, Array, Array]:
    """Give the linearised centres and standard deviations, and the values by node and row."""
    mean, errors = curve_of(solution), Errors(solution.covariance, rows)
    curves = SubjectCurves(mean, solution.coefficients, rows, weighted=False)
    root, covariance = loading(solution.covariance, mean, solution.z), errors.covariance
    z, cov_design = solution.z[: covariance.size], errors.rows.cov_design
    typical = curves.expansion(np.zeros((len(root), len(rows))))
    error_sd = rows.unweighted(np.sqrt(covariance.variance(z, cov_design)))
    gradient = np.vstack([error_sd, root.T @ typical.by_effect])
    sd = np.linalg.norm(gradient, axis=0)
    # Householder's reflection. The error's sd is positive, so it changes smoothly from row to row.
    mirror, nodes = gradient / sd + np.eye(len(gradient), 1), _nodes(count, len(gradient))[0]
    turned = mirror[:, None] * (nodes.T @ mirror / mirror[0]) - nodes[..., None]
    own = curves.response(np.tensordot(root, turned[1:], 1))
    if covariance.variance_function.follows_mean:
        each = cov_design.take(np.tile(np.arange(len(rows)), count))
        H = covariance.variance_function.covariates.with_mean(each.H, own.ravel())
        at_own = covariance.sd(z, each._replace(H=H)).reshape(own.shape)
        error_sd = error_sd * at_own / covariance.sd(z, cov_design)
    return typical.value, sd, curves.working(own) + error_sd * turned[0]


def _quantiles(solution: Solution, rows: Rows) -> Iterator[Array]:
    """Give each row's quantiles at the scores, and then its share of undefined values."""
    weights = _nodes(_NODES, 1)[1]
    for part in chunks(len(rows), 16 * _NODES):
        for values in _values(solution, rows.take(np.arange(len(rows))[part]), _NODES)[2].T:
            order = np.argsort(values)
            order = order[np.isfinite(values[order])]
            if len(order) < 2:
                yield np.append(_SCORES * np.nan, 1)
                continue
            starts = run_starts(values[order])
            mass = np.add.reduceat(weights[order], starts)
            # Each tail is summed from its own end, which keeps its digits.
            below, above = np.cumsum(mass) - mass / 2, np.cumsum(mass[::-1])[::-1] - mass / 2
            scores = special.ndtri(np.minimum(below, above) / mass.sum()) * np.sign(above - below)
            yield np.append(_at_scores(scores, values[order][starts]), 1 - mass.sum())


def _at_scores(scores: Array, values: Array) -> Array:
    """Interpolate, and continue as a line where undefined curves have cut a tail short."""
    inside = np.clip(_SCORES, scores[0], scores[-1])
    slope = np.ptp(np.interp([-1, 1], scores, values)) / 2
    return np.interp(inside, scores, values) + slope * (_SCORES - inside)
