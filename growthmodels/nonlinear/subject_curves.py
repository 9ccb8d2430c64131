"""Each subject's own curve on the working scale, as a function of its random effects."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomTerm
from growthmodels.curves.design import CurveDesign
from growthmodels.likelihood.mean.curve import NO_EXPONENTS, CurveMean
from growthmodels.likelihood.rows import Rows


class CurveExpansion(NamedTuple):
    """A curve, with its derivatives in each effect and in each free parameter's typical value."""

    value: Array
    by_effect: Array
    by_typical: Array


class SubjectCurves:
    """The curve of some rows at the working coefficients `psi`."""

    def __init__(self, mean: CurveMean, psi: Array, rows: Rows, weighted: bool = True) -> None:
        self.mean, self.rows = mean, rows
        self.root_weight = rows.root_weight if weighted else None
        self.time = np.ascontiguousarray(rows.X[:, 0])
        self.typical = mean.curve_design.arguments(rows.X[:, 1:], mean.params(psi, NO_EXPONENTS))

    def response(self, effects: Array) -> Array:
        """Give the curve on the scale of the response. `effects` has a value for each row."""
        curve_design = self.mean.curve_design
        return curve_design.curve.value(self.time, *curve_design.moved(self.typical, effects))

    def working(self, response: Array) -> Array:
        """Take values of the response to the working scale."""
        working = self.mean.transform.forward(response, self.rows.segment, NO_EXPONENTS)
        return working if self.root_weight is None else working * self.root_weight

    def expansion(self, effects: Array, in_full: bool = False) -> CurveExpansion:
        """Differentiate in the effects, and only `in_full` in the typical values too."""
        curve_design = self.mean.curve_design
        free = list(curve_design.widths) if in_full else []
        names = list(dict.fromkeys([*curve_design.random, *free]))
        own, places = curve_design.moved(self.typical, effects), curve_design.places(names)
        value, *derivatives = curve_design.curve.expansion(self.time, own, places)
        gain = 1 / self.mean.transform.stretch(value, self.rows.segment, NO_EXPONENTS)
        gain = gain if self.root_weight is None else gain * self.root_weight
        by_effect = np.empty((len(curve_design.random), *value.shape))
        by_typical = np.empty((len(free), *value.shape))
        for k, (name, place, derivative) in enumerate(zip(names, places, derivatives, strict=True)):
            is_log = name in curve_design.lognormal
            if name in curve_design.random:
                np.multiply(
                    derivative * own[place] if is_log else derivative, gain, out=by_effect[k]
                )
            if name in free:
                derivative = derivative * np.exp(effects[k]) if is_log else derivative
                np.multiply(derivative, gain, out=by_typical[free.index(name)])
        return CurveExpansion(self.working(value), by_effect, by_typical)

    def design(self, by_typical: Array) -> Array:
        """Turn derivatives in the typical values into a column for each of the coefficients."""
        return self.mean.curve_design.by_coefficient(self.rows.X[:, 1:], by_typical)


def acting_on(curve_design: CurveDesign, terms: Iterable[RandomTerm]) -> Array:
    """Give the matrix that adds up the effects of some terms, by the parameter that they move."""
    columns = [name for term in terms for name in term.effects.columns]
    return np.array([[a == b for b in columns] for a in curve_design.random], dtype=float)


def effect_basis(covariance: Covariance, mean: CurveMean) -> Array:
    """Give the matrix that takes working effects to the user's, added up by parameter."""
    return _by_parameter(covariance, mean, lambda term: term.effects.basis)


def loading(covariance: Covariance, mean: CurveMean, z: Array) -> Array:
    """Give the L of b = L u, in the user's units. It is linear in z."""
    return _by_parameter(covariance, mean, lambda term: term.root(z))


def _by_parameter(
    covariance: Covariance, mean: CurveMean, matrix_of: Callable[[RandomTerm], Array]
) -> Array:
    scale, terms = mean.transform.scale(NO_EXPONENTS), covariance.terms
    if len(terms) == 1:
        return scale * matrix_of(terms[0])
    return scale * np.hstack([acting_on(mean.curve_design, [t]) @ matrix_of(t) for t in terms])
