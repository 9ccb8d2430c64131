"""What a curve supplies, what the sigmoid ones share, and the grid search that starts them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from growthmodels.arrays import Array, transposed


class Curve(ABC):
    """A function of time and of named parameters, all of which broadcast together.

    If it reads `columns` of the data, their values follow the parameters in every call.
    """

    # Whether it can propose starting values from the data.
    starts_itself = False

    @property
    @abstractmethod
    def name(self) -> str:
        """What the user calls it."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The other columns of the data that it reads."""
        return ()

    @property
    def common_parameters(self) -> tuple[str, ...]:
        """The parameters that must be the same for all subjects."""
        return ()

    @property
    def weakly_identified(self) -> tuple[str, ...]:
        """The parameters that a single curve barely determines.

        Least squares leaves them where they start, and a fit estimates them only if subjects or
        groups differ in them.
        """
        return ()

    @property
    def restart_offsets(self) -> list[dict[str, float]]:
        """Changes of the `weakly_identified` parameters that may lead to another maximum."""
        return []

    def laid_on(self, t: Array) -> Curve:
        """Learn what the curve needs to know of the times of a fit."""
        return self

    @abstractmethod
    def value(self, t: Array, *parameters: Array) -> Array:
        """Evaluate."""

    @abstractmethod
    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        """Differentiate in each parameter."""

    def expansion(self, t: Array, arguments: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
        """Give the value, and then the derivatives in the `wanted` parameters."""
        gradient = self.gradient(t, *arguments) if wanted else []
        return [self.value(t, *arguments), *(gradient[j] for j in wanted)]

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        """Propose parameter vectors for means `y` at times `t`, a row for each, best first."""
        return np.zeros((0, len(self.parameters)))

    def se_limits(self, t: Array, *parameters: Array) -> list[Array | float]:
        """Give the standard error at which each parameter counts as undetermined, if known.

        These are conventions. An error of half a size or a rate lets its 95% interval reach zero.
        """
        return []

    def asymptotes(self, *parameters: Array) -> dict[str, Array | bool]:
        """Name each parameter that may be the curve's final size, and mark where it is that."""
        return {}


BUILT_IN: dict[str, Curve] = {}
C = TypeVar("C", bound=type)


def built_in(cls: C) -> C:
    """Register a curve under its name."""
    BUILT_IN[cls().name] = cls()
    return cls


class Sigmoid(Curve):
    """asymptote * g(rate * (t - location)), where g may have further parameters of shape."""

    starts_itself = True
    # Values of the further parameters to start from.
    shapes: tuple[tuple[float, ...], ...] = ((),)

    @abstractmethod
    def standard(self, u: Array, *shape: Array) -> Array:
        """Give g, the curve with an asymptote and a rate of one and a location of zero."""

    @abstractmethod
    def standard_derivatives(self, u: Array, *shape: Array) -> list[Array]:
        """Differentiate g in u, and then in each parameter of shape."""

    @abstractmethod
    def standard_inverse(self, share: Array, *shape: Array) -> Array:
        """Give the u at which g is `share`; NaN if there is none."""

    def has_inflection(self, *shape: Array) -> Array | bool:
        """Tell whether the curve is steepest at its location."""
        return True

    def value(self, t: Array, *parameters: Array) -> Array:
        """Evaluate."""
        asymptote, rate, location, *shape = parameters
        return asymptote * self.standard(rate * (t - location), *shape)

    def gradient(self, t: Array, *parameters: Array) -> list[Array]:
        """Differentiate in each parameter."""
        asymptote, rate, location, *shape = parameters
        u = rate * (t - location)
        derivative, *others = (asymptote * part for part in self.standard_derivatives(u, *shape))
        return [self.standard(u, *shape), derivative * (t - location), -derivative * rate, *others]

    def expansion(self, t: Array, arguments: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
        # The derivative in the asymptote is g, so the value costs nothing more.
        gradient = self.gradient(t, *arguments)
        return [arguments[0] * gradient[0], *(gradient[j] for j in wanted)]

    def se_limits(self, t: Array, *parameters: Array) -> list[Array | float]:
        """Take half the asymptote and the rate, the span of the times, and 3 for a shape.

        That is half the range of the usual shapes, -2 to 4.
        """
        asymptote, rate, _, *shape = parameters
        return [np.abs(asymptote) / 2, np.abs(rate) / 2, np.ptp(t), *(3.0 for _ in shape)]

    def asymptotes(self, *parameters: Array) -> dict[str, Array | bool]:
        return {self.parameters[0]: True}

    def candidates(self, t: Array, y: Array, weights: Array) -> Array:
        """Propose parameter vectors, a row for each, best first.

        Rates and locations are tried on a grid over the span of the times, so that units do not
        matter, and the asymptote, which is linear, is solved for.
        """
        span, found = np.ptp(t) or 1.0, []
        for shape in self.shapes:
            for sign in (1, -1):
                rate = sign * np.geomspace(0.25, 60, 14)[:, None] / span
                anchors = t.min() + span * np.linspace(0, 1, 11)
                outside = np.array([0.02, 0.1, 0.25, 0.5, 1, 2, 4]) / np.abs(rate)
                location = np.hstack([t.min() - outside, anchors + 0 * rate, t.max() + outside])
                rate, location = (
                    part.reshape(-1, 1) for part in np.broadcast_arrays(rate, location)
                )
                g = self.standard(rate * (t - location), *np.array(shape))
                asymptote = g @ (weights * y) / (g**2 @ weights)
                rss = np.nan_to_num((y - asymptote[:, None] * g) ** 2 @ weights, nan=np.inf)
                for best in np.argsort(rss)[: 1 if shape else 2]:
                    found.append(
                        [rss[best], asymptote[best], rate[best, 0], location[best, 0], *shape]
                    )
        return np.array(sorted(found))[: 6 if len(self.shapes) > 1 else 4, 1:]


def grid(*axes: Array) -> list[Array]:
    """Cross some values, and give each of them as a column."""
    return [part.reshape(-1, 1) for part in np.meshgrid(*axes, indexing="ij")]


def linear_fits(columns: list[Array], y: Array, weights: Array) -> tuple[Array, Array]:
    """Regress `y` on some columns, each with a row per point of the grid.

    Gives the coefficients at each point, and the points in order of their fit, best first.
    """
    root = np.sqrt(weights)
    design = np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1) * root[:, None])
    lengths = np.sqrt((design**2).sum(axis=1)) + 1e-300
    design = design / lengths[:, None]
    gram = transposed(design) @ design + 1e-12 * np.eye(len(columns))
    solved = np.linalg.solve(gram, ((root * y) @ design)[..., None])
    rss = ((root * y - (design @ solved)[..., 0]) ** 2).sum(axis=1)
    return solved[..., 0] / lengths, np.argsort(rss)
