"""A curve whose parameters depend on groups and covariates."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from growthmodels.arrays import Array, distinct_rows
from growthmodels.curves.base import Curve


@dataclass(frozen=True, eq=False)
class CurveDesign:
    """Each free parameter is linear in its own run of columns of X; the others are `fixed`.

    After those runs, X has the columns that the curve reads. A subject's own effect is added to
    each `random` parameter, or multiplies it by its exponential if it is also `lognormal`. A
    `held` parameter has one coefficient, which no search moves.
    """

    curve: Curve
    widths: dict[str, int]
    fixed: dict[str, float]
    random: tuple[str, ...] = ()
    lognormal: tuple[str, ...] = ()
    held: tuple[str, ...] = ()

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The columns, and the coefficients, of each free parameter."""
        edges = itertools.pairwise(itertools.accumulate(self.widths.values(), initial=0))
        return dict(zip(self.widths, itertools.starmap(slice, edges), strict=True))

    @cached_property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(self.widths.values())

    @cached_property
    def is_estimated(self) -> Array:
        """Mark the coefficients that are not held."""
        return np.repeat([name not in self.held for name in self.widths], [*self.widths.values()])

    @property
    def weakly_identified(self) -> list[int]:
        """The coefficients of the parameters that one curve barely determines."""
        spans = (self.spans[name] for name in self.curve.weakly_identified if name in self.spans)
        return [j for span in spans for j in range(span.start, span.stop)]

    def places(self, names: Iterable[str]) -> list[int]:
        """Find some parameters among the curve's."""
        return [self.curve.parameters.index(name) for name in names]

    def parameters(self, X: Array, params: Array, effects: Array | None = None) -> list[Array]:
        """Give every parameter of the curve, row by row.

        `effects` has a column for each random parameter. Without it the subject is typical.
        """
        spans = self.spans
        typical = [
            X[:, spans[name]] @ params[spans[name]]
            if name in spans
            else np.full(len(X), self.fixed[name])
            for name in self.curve.parameters
        ]
        return typical if effects is None else self.moved(typical, effects.T)

    def nearest(self, X: Array, values: Array) -> Array:
        """Find the coefficients that come nearest to a column of values for each free parameter."""
        pairs = zip(self.spans.values(), values.T, strict=True)
        return np.concatenate([np.linalg.lstsq(X[:, at], v, rcond=None)[0] for at, v in pairs])

    def constant(self, X: Array, values: Array) -> Array:
        """Do the same for one value of each free parameter, which all groups share."""
        groups = X[distinct_rows(X)[0]]
        return self.nearest(groups, np.tile(values, (len(groups), 1)))

    def moved(self, typical: Sequence[Array], effects: Iterable[Array]) -> list[Array]:
        """Apply an effect to each random parameter."""
        own = list(typical)
        for name, j, effect in zip(self.random, self.places(self.random), effects, strict=True):
            own[j] = own[j] * np.exp(effect) if name in self.lognormal else own[j] + effect
        return own

    def arguments(self, X: Array, params: Array, effects: Array | None = None) -> list[Array]:
        """Give all that the curve takes after the time: its parameters, then its columns."""
        columns = (X[:, j] for j in range(self.size, X.shape[1]))
        return [*self.parameters(X, params, effects), *columns]

    def value(self, X: Array, time: Array, params: Array, effects: Array | None = None) -> Array:
        """Evaluate."""
        with np.errstate(all="ignore"):
            return self.curve.value(time, *self.arguments(X, params, effects))

    def gradient(self, X: Array, time: Array, params: Array) -> Array:
        """Differentiate the typical subject's curve in the coefficients."""
        with np.errstate(all="ignore"):
            found = self.curve.expansion(time, self.arguments(X, params), self.places(self.widths))
            return self.by_coefficient(X, np.array(found[1:]))

    def by_coefficient(self, X: Array, derivatives: Array) -> Array:
        """Turn a row of derivatives for each free parameter into a column for each coefficient."""
        return X[:, : self.size] * derivatives.repeat(list(self.widths.values()), axis=0).T
