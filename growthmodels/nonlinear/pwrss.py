"""The penalised weighted residual sum of squares of every subject, with its derivatives in u."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.stacks import mixed_by
from growthmodels.nonlinear.precision import Errors
from growthmodels.nonlinear.subject_curves import (
    CurveExpansion,
    SubjectCurves,
    effect_basis,
    loading,
)

# Larger values than this count as undefined, so that their squares do not overflow.
_HUGE = 1e100
# The curve's derivatives are differenced over this share of a working effect.
_STEP = 1e-5


class Subjects:
    """A model laid out on some rows, which it repeats and adds up by subject."""

    def __init__(self, covariance: Covariance, mean: CurveMean, rows: Rows) -> None:
        self.covariance, self.mean, self.rows = covariance, mean, rows
        self.errors = Errors(covariance, rows)

    def __len__(self) -> int:
        return len(self.rows.subjects)

    def take(self, chosen: Array) -> Subjects:
        """Keep some subjects, which are in no clusters; one that is chosen twice counts as two."""
        return Subjects(self.covariance, self.mean, self.rows.resample(chosen))

    def by_row(self, values: Array) -> Array:
        """Repeat each subject's values for its rows."""
        return np.repeat(values, self.rows.subjects.sizes, axis=-1)

    def total(self, values: Array) -> Array:
        """Add up the rows of each subject."""
        return np.add.reduceat(values, self.rows.subjects.starts, axis=-1)


class PWRSS:
    """e' R^-1 e + u'u as a function of u. `x` is z and then the working coefficients."""

    def __init__(self, subjects: Subjects, x: Array) -> None:
        covariance, mean = subjects.covariance, subjects.mean
        self.subjects, self.x = subjects, x
        self.curves = SubjectCurves(mean, x[covariance.size :], subjects.rows)
        self.y = self.curves.working(subjects.rows.y)
        self.precision = subjects.errors.at(x)
        self.loading = loading(covariance, mean, x)

    def zeros(self) -> Array:
        """Give the u of typical subjects."""
        return np.zeros((self.loading.shape[1], len(self.subjects)))

    def take(self, chosen: Array) -> PWRSS:
        """Keep some subjects."""
        return PWRSS(self.subjects.take(chosen), self.x)

    def effects(self, u: Array) -> Array:
        """Give the effects of each row."""
        return self.subjects.by_row(mixed_by(self.loading, u))

    def value(self, u: Array) -> Array:
        """Evaluate; infinite where the curve is undefined. `u` may have an axis in the middle."""
        value = self.curves.working(self.curves.response(self.effects(u)))
        curve = CurveExpansion(value, np.zeros((0, *value.shape)), value[:0])
        return PWRSSExpansion(self, u, curve).value

    def at(self, u: Array, in_full: bool = False) -> PWRSSExpansion:
        """Evaluate with the derivatives in the effects, or `in_full` in the coefficients too."""
        return PWRSSExpansion(self, u, self.curves.expansion(self.effects(u), in_full), in_full)


class PWRSSExpansion:
    """The quadratic expansion about each subject's u. J is the derivative of the curve in u."""

    def __init__(
        self, pwrss: PWRSS, u: Array, curve: CurveExpansion, in_full: bool = False
    ) -> None:
        self.pwrss, self.u, self.in_full = pwrss, u, in_full
        total, self.errors = pwrss.subjects.total, pwrss.y - curve.value
        self.curve, undefined = curve, np.zeros(1)
        if not np.abs(self.errors).max() + np.abs(curve.by_effect).max(initial=0) < _HUGE:
            # Zeros keep one subject's NaN out of its neighbours' sums.
            bad = ~(np.abs(self.errors) + np.abs(curve.by_effect).sum(axis=0) < _HUGE)
            self.errors = np.where(bad, 0.0, self.errors)
            self.curve = CurveExpansion(*(np.where(bad, 0.0, p) if len(p) else p for p in curve))
            undefined = total(np.where(bad, np.inf, 0.0))
        self.solved_errors = pwrss.precision.solve(self.errors)
        self.value = total(self.errors * self.solved_errors) + (u * u).sum(axis=0) + undefined

    @cached_property
    def J(self) -> Array:
        """The derivative of the curve in u."""
        return mixed_by(self.pwrss.loading.T, self.curve.by_effect)

    @cached_property
    def solved_J(self) -> Array:
        """R^-1 J."""
        return self.pwrss.precision.solve(self.J)

    @cached_property
    def score(self) -> Array:
        """Minus half the gradient of pwrss."""
        return self.pwrss.subjects.total(self.J * self.solved_errors) - self.u

    @cached_property
    def information(self) -> Array:
        """I + J' R^-1 J: half the Hessian of pwrss, if the curve were straight in u."""
        size, total = len(self.u), self.pwrss.subjects.total
        matrix = np.empty((size, *self.u.shape))
        for j in range(size):
            matrix[j, j:] = matrix[j:, j] = total(self.J[j:] * self.solved_J[j])
            matrix[j, j] += 1
        return matrix

    @cached_property
    def second_derivatives(self) -> list[CurveExpansion]:
        """The derivative of `curve` in each effect, by a forward difference."""
        pwrss, second_derivatives = self.pwrss, []
        basis = effect_basis(pwrss.subjects.covariance, pwrss.subjects.mean)
        effects = pwrss.effects(self.u)
        for k, step in enumerate(_STEP * np.abs(basis).max(axis=1)):
            moved = effects.copy()
            moved[k] += step
            there = pwrss.curves.expansion(moved, self.in_full)
            derivatives = ((a - b) / step for a, b in zip(there[1:], self.curve[1:], strict=True))
            second_derivatives.append(
                CurveExpansion(self.curve.by_effect[k], *map(_finite, derivatives))
            )
        return second_derivatives

    @cached_property
    def second_order(self) -> Array:
        """The term that Gauss-Newton leaves out: `information` less it is half the Hessian."""
        total, root = self.pwrss.subjects.total, self.pwrss.loading.T
        by_effects = np.array(
            [total(second.by_effect * self.solved_errors) for second in self.second_derivatives]
        )
        matrix = mixed_by(root, mixed_by(root, by_effects).swapaxes(0, 1))
        return (matrix + matrix.swapaxes(0, 1)) / 2


def _finite(values: Array) -> Array:
    return values if np.isfinite(values.sum()) else np.where(np.isfinite(values), values, 0.0)
