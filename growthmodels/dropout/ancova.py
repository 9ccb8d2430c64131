"""The difference between the arms at each visit, as a function of the deltas.

Least squares is linear in the response. So each replicate is analysed once, together with a column
for each arm that marks the values which its delta moves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from growthmodels.arrays import Array, transposed
from growthmodels.data.reading import read_for_fit
from growthmodels.dropout.grid import require_filled, response_column
from growthmodels.dropout.record import Imputations
from growthmodels.errors import InputError, require_alpha, shown, warn
from growthmodels.inference.wald import t_pvalue
from growthmodels.specification.arguments import formula_request
from growthmodels.specification.smooth_terms import refuse_smooths
from growthmodels.specification.specification import WITHIN

# A tipping point is sought up to this many standard deviations of the response away.
_FARTHEST = 1e3


def _covariates(record: Imputations, text: str, names: Mapping[str, object]) -> Array:
    """Build the covariates' columns, by visit and subject."""
    spec, y = record.model_data.spec, record.completed(0)
    if not isinstance(text, str) or "~" in text.lstrip("~ "):
        raise InputError(f"covariates must be terms such as 'baseline + sex', not {shown(text)}.")
    response, frame = response_column(spec), record.frame.copy()
    frame[response] = y.ravel()
    formula = f"{spec.design.response.name} ~ {text.lstrip('~ ')}"
    request = formula_request(formula, {}, frame, names, subject=None, time=None, missing="raise")
    plan = request.plans[WITHIN].with_intercept()
    if used := [name for name in (record.arm, response) if name in plan.columns]:
        raise InputError(
            f"The analysis already has {shown(used[0])}, so leave it out of covariates. For "
            "another analysis, use pool()."
        )
    require_filled(record.grid, [name for name in plan.columns if name in frame], spec)
    reading = read_for_fit(replace(request, plans={WITHIN: plan}, time=None))
    refuse_smooths(reading.design.formulas.values())
    return reading.matrices[WITHIN].reshape(*y.shape, -1).swapaxes(0, 1)


class _Visit:
    """One visit's regression on the arms and the covariates."""

    def __init__(self, arms: Array, covariates: Array) -> None:
        indicators = np.eye(arms.max() + 1)[arms, 1:]
        sizes = np.abs(covariates).max(axis=0)
        others = linalg.orth(covariates / np.where(sizes > 0, sizes, 1), rcond=1e-11)
        own, triangle = np.linalg.qr(indicators - others @ (others.T @ indicators))
        self.basis = np.hstack([others, own])
        self.leverage, self.df = (self.basis**2).sum(axis=1), len(arms) - self.basis.shape[1]
        if np.abs(triangle.diagonal()).min() < 1e-7 or self.df < 1:
            raise InputError("The covariates leave no way to tell the arms apart. Use fewer.")
        self.weights = np.linalg.solve(triangle, own.T)

    def residuals(self, values: Array) -> Array:
        """Take the fit out of each row of some values."""
        return values - values @ self.basis @ self.basis.T

    def jackknife(self, y: Array, moved: Array) -> Array:
        """Give the contrasts of [y, moved] on all subjects, and then without each in turn."""
        # A subject who has a coefficient to itself moves no contrast.
        scale = np.where(self.leverage > 1 - 1e-9, 0, 1 / np.maximum(1 - self.leverage, 1e-9))
        own = y[1:].diagonal() - ((y[1:] @ self.basis) * self.basis).sum(axis=1)
        errors = np.column_stack([own, self.residuals(moved).T]) * scale[:, None]
        contrasts = self.contrasts(y, moved)
        contrasts[1:] -= self.weights.T[:, :, None] * errors[:, None]
        return contrasts

    def contrasts(self, y: Array, moved: Array) -> Array:
        """Give them by replicate, by contrast, and for y and then each arm's delta."""
        shifts = np.broadcast_to(self.weights @ moved.T, (len(y), len(self.weights), len(moved)))
        return np.concatenate([(y @ self.weights.T)[..., None], shifts], axis=2)

    def squares(self, y: Array, moved: Array) -> Array:
        """Give the mean over the replicates of the residual products of [y, moved]."""
        errors, shifts = self.residuals(y), self.residuals(moved)
        both = np.vstack([errors.mean(axis=0), shifts])
        products = both @ transposed(both)
        products[0, 0] = (errors**2).sum(axis=1).mean()
        return products


class Ancova:
    """The analysis of each visit, for any deltas."""

    def __init__(self, record: Imputations, covariates: str, names: Mapping[str, object]) -> None:
        self.record, grid = record, record.grid
        is_missed, is_in = np.isnan(grid.y), np.eye(len(record.labels))[record.arms].T
        visit_of = np.nonzero(is_missed)[1]
        contrasts, variances, self.df = [], [], np.zeros((grid.y.shape[1], 1))
        for j, columns in enumerate(_covariates(record, covariates, names)):
            visit, moved = _Visit(record.arms, columns), is_in * record.is_after[:, j]
            y = np.tile(grid.y[:, j], (len(record.values), 1))
            y[:, is_missed[:, j]] = record.values[:, visit_of == j]
            contrasts.append((visit.contrasts if record.is_multiple else visit.jackknife)(y, moved))
            factors = (visit.weights**2).sum(axis=1) / visit.df
            variances.append(factors[:, None, None] * visit.squares(y, moved))
            self.df[j] = visit.df
            if np.abs(visit.residuals(y[0])).max() <= 1e-10 * np.abs(y[0]).max():
                # A baseline that is also a covariate leaves only rounding to test.
                contrasts[-1] *= np.nan
        self.contrasts, self.variances = np.stack(contrasts, axis=1), np.array(variances)

    def at(self, deltas: Array) -> tuple[Array, ...]:
        """Give estimates, standard errors and degrees of freedom, by visit and other arm."""
        v = np.append(1, deltas)
        return self.record.pooled(self.contrasts @ v, (self.variances @ v @ v)[None], self.df)

    def table(self, deltas: Array, alpha: float) -> pd.DataFrame:
        """Give a row for each visit and each arm but the reference."""
        record, axis = self.record, self.record.model_data.spec.design.axis
        table, others = record.table(self.at(deltas), alpha), record.labels[1:]
        table.insert(0, axis.name, axis.index(axis.occasions.repeat(len(others))), True)
        table.insert(0, record.arm, others.take(np.arange(len(table)) % len(others)), True)
        return record.noted(table, deltas)

    def pvalue(self, arm: int, own: float, reference: float = 0.0) -> float:
        """Test one arm at the last visit, with a delta for it and for the reference."""
        deltas = np.zeros(len(self.record.labels))
        deltas[[arm, 0]] = own, reference
        estimate, se, df = (part[-1, arm - 1] for part in self.at(deltas))
        return float(t_pvalue(estimate / se, df))

    def tipping_point(self, arm: int, alpha: float) -> float:
        """Find the delta that takes the p-value to alpha; NaN if there is none."""
        require_alpha(alpha)
        label, slope = shown(self.record.labels[arm]), self.contrasts[0, -1, arm - 1, 1 + arm]
        if not self.record.is_after[self.record.arms == arm, -1].any():
            warn(f"Nobody in {label} is imputed at the last visit, so no delta tips it.")
            return np.nan

        def excess(delta: float) -> float:
            return self.pvalue(arm, delta) - alpha

        # At this delta the estimate is zero.
        null = -self.at(np.zeros(len(self.record.labels)))[0][-1, arm - 1] / slope
        if excess(0) < 0:
            return float(optimize.brentq(excess, 0, null, xtol=1e-9 * abs(null)))
        spread = np.nanstd(self.record.grid.y)
        steps = np.copysign(spread, -null) * np.geomspace(0.1, _FARTHEST, 40)
        far = next((delta for delta in steps if excess(delta) < 0), None)
        outcome = "no delta makes it so" if far is None else "this delta would make it so"
        warn(f"{label} is not significant at the last visit even with no delta, and {outcome}.")
        return np.nan if far is None else float(optimize.brentq(excess, 0, far, xtol=1e-9 * spread))
