"""Each subject's own curve: that of its group, moved by its effects and by its cluster's."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.arrays import Array, directional_derivatives, lengths
from growthmodels.data.columns import Table
from growthmodels.errors import InputError, shown
from growthmodels.estimation.record import Fit
from growthmodels.inference.reference import Reference
from growthmodels.inference.reml_estimate import residual_rows
from growthmodels.marginal.averaging import estimable
from growthmodels.marginal.curves import Curves
from growthmodels.marginal.delta import differentiated, numbers_from
from growthmodels.marginal.estimates import expansion
from growthmodels.marginal.own_coefficients import OwnCoefficients, effect_matrix
from growthmodels.marginal.reference_grid import spelled
from growthmodels.marginal.scales import AnswerScale
from growthmodels.nonlinear.mode_mixture import warn_of_other_modes
from growthmodels.nonlinear.subject_curves import acting_on
from growthmodels.prediction.blups import OwnEffects
from growthmodels.prediction.correction import is_sound, warn_of_estimate
from growthmodels.prediction.prediction_error import function_error
from growthmodels.specification.specification import Specification


def require_mixed(fit: Fit, subjects: object) -> bool:
    """Read the argument `subjects`."""
    if not isinstance(subjects, (bool, np.bool_)):
        raise InputError(f"subjects={shown(subjects)} must be True or False.")
    if subjects and not fit.solution.covariance.terms:
        argument = "re_formula" if fit.spec.is_linear else "random"
        raise InputError(
            "subjects=True needs random effects, which give each subject a curve of its own. "
            f"Build the model with {argument}=."
        )
    return bool(subjects)


def effect_columns(spec: Specification) -> list[Hashable]:
    """List the columns that the effects of a linear model multiply."""
    return [name for formula in spec.term_formulas.values() for name in formula.columns]


@dataclass(frozen=True, eq=False)
class SubjectCurves(Curves):
    """The subjects of a fit. An expansion ends with its gradient in their `effects`.

    A function of a linear model's coefficients needs to be told the subjects' `own`.
    """

    effects: Array
    own: OwnCoefficients | None = None

    @classmethod
    def of(cls, scale: AnswerScale, names: list[Hashable], chosen: Table | None) -> SubjectCurves:
        """Give each subject its own value of some columns; the `chosen` one if it has several.

        `chosen` is None in a call that has no ``at``.
        """
        fit = scale.fit
        call = "derived(..., at={})" if chosen is None else "at={}"
        chosen = chosen or {}
        design, layout, rows = fit.spec.design, fit.model_data.layout, fit.rows
        starts = rows.subjects.starts
        labels, table = fit.model_data.subjects.to_frame(index=False), {}
        for name in dict.fromkeys([*names, *chosen]):
            column = layout.sample.table[name].take(layout.order)
            own = column.take(starts)
            is_constant = np.array_equal(own.values[rows.subjects.member], column.values, True)
            if is_constant and name in chosen:
                raise InputError(
                    f"Each subject has its own {shown(name)}. With subjects=True, leave it out of "
                    "at=."
                )
            if not is_constant and (name not in chosen or len(chosen[name].values) > 1):
                raise InputError(
                    f"{shown(name)} changes within a subject, so a subject has no single curve. "
                    f"Hold it at one value, as in {call.format(f'{{{shown(name)}: ...}}')}."
                )
            table[name] = own if is_constant else chosen[name].take(0 * starts)
            if (
                name not in labels
                and (own.is_labels or not is_constant)
                and not own.missing().any()
            ):
                labels[name] = spelled(table[name], name, design)
        solution = fit.solution
        found = OwnEffects.of(solution.covariance, solution.z, residual_rows(solution, rows))
        return cls(scale, labels, table, solution.scale * found.mean)

    @property
    def width(self) -> int:
        return super().width + self.effects.shape[1]

    def take(self, rows: Array | slice) -> SubjectCurves:
        return replace(super().take(rows), effects=self.effects[rows])

    def _evaluated(self, table: Table, which: Array) -> Array:
        spec, solution, effects = self.fit.spec, self.fit.solution, self.effects[which]
        X = estimable(spec, spec.all_columns(table, len(which)))
        if not spec.is_linear:
            return self.scale.from_left_side(_nonlinear_expansions(self.fit, X, effects))
        Z = effect_matrix(spec, table, len(which))
        shift = (Z * effects).sum(axis=1) / solution.scale
        working = solution.mean.fitted(X, solution.coefficients) + shift
        return self.scale.from_working(working, np.hstack([X, Z]))

    def of_parameters(self, function: Callable[..., ArrayLike]) -> Array:
        fit, own = self.fit, self._own_parameters()

        def values(params: Array, effects: Array) -> Array:
            return np.broadcast_to(function(*own(params, effects)), len(self))

        expansions = differentiated(fit, lambda params: values(params, self.effects))
        sizes = fit.solution.scale * np.concatenate(
            [lengths(term.effects.basis) for term in fit.solution.covariance.terms]
        )

        def moved(steps: Array) -> Array:
            return numbers_from(lambda b: values(fit.wald.params, b), self.effects + sizes * steps)

        return np.hstack(
            [expansions, directional_derivatives(moved, 0 * sizes, np.eye(len(sizes))) / sizes]
        )

    def _own_parameters(self) -> Callable[[Array, Array], Array | list[Array]]:
        """Give the subjects' own coefficients, one after another, from `params` and the effects."""
        if self.own is not None:
            return self.own
        X, curve_design = self.parameter_columns(), self.fit.spec.curve_design
        acting = acting_on(curve_design, self.fit.spec.covariance.terms)
        return lambda params, effects: curve_design.parameters(X, params, effects @ acting.T)

    def summarized(self, expansions: Array, alpha: float) -> pd.DataFrame:
        fit, solution = self.fit, self.fit.solution
        known = np.asarray(np.isfinite(expansions).all(axis=1))
        gradient = np.where(known[:, None], expansions[:, 1:], 0.0)
        by_coefficient, by_effect = np.split(gradient, [len(fit.names)], axis=1)
        gradients = by_coefficient, by_effect * solution.scale
        rows = residual_rows(solution, fit.rows)
        found = OwnEffects.of(solution.covariance, solution.z, rows)
        estimate, design, from_effects = found.function(*gradients)
        from_coefficients, df = fit.wald.se(design) ** 2, np.full(len(expansions), np.inf)

        is_plug_in = fit.ddf == "asymptotic"
        warn_of_estimate(fit, is_plug_in or is_sound(fit.penalised_estimate))
        warn_of_other_modes(fit)
        if not is_plug_in and fit.penalised_estimate:
            error = function_error(
                fit.penalised_estimate, solution.covariance, rows, gradients, estimate
            )
            from_effects = error.from_effects
            if fit.cov_type == "nonrobust":
                from_coefficients = error.from_coefficients
            # Satterthwaite's rule tends to zero with G, whose error is already allowed for.
            df = np.maximum(error.df, max(fit.n_units - 1, 1))
        se = np.where(known, np.sqrt(from_effects + from_coefficients), np.nan)
        return Reference(np.where(known, df, np.nan)).table(expansions[:, 0], se, alpha)


def _nonlinear_expansions(fit: Fit, X: Array, effects: Array) -> Array:
    """Differentiate in the subject's own parameters, and from those by the chain rule."""
    curve_design, names = fit.spec.curve_design, fit.spec.curve_design.curve.parameters
    acting = acting_on(curve_design, fit.spec.covariance.terms)
    effects = effects @ acting.T
    own = curve_design.arguments(X[:, 1:], fit.wald.params, effects)
    with np.errstate(all="ignore"):
        value, *found = curve_design.curve.expansion(X[:, 0], own, range(len(names)))
    partials = dict(zip(names, found, strict=True))
    by_typical, by_effect = dict(partials), []
    for name, effect in zip(curve_design.random, effects.T, strict=True):
        is_log = name in curve_design.lognormal
        by_effect.append(partials[name] * own[names.index(name)] if is_log else partials[name])
        by_typical[name] = partials[name] * np.exp(effect) if is_log else partials[name]
    free = np.array([by_typical[name] for name in curve_design.widths])
    by_term = (by_effect[j] for j in acting.argmax(axis=0))
    return expansion(
        value, np.column_stack([curve_design.by_coefficient(X[:, 1:], free), *by_term])
    )
