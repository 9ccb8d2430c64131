"""Dual numbers: values that carry their exact first and second derivatives through arithmetic.

A formula written with these operations runs on plain arrays for its value, and on
`Dual.variables(z)` for its gradient and Hessian, so it is written only once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from growthmodels.arrays import Array, transposed


@dataclass
class Dual:
    """An array, with its derivatives along one and two trailing axes."""

    value: Array
    first: Array
    second: Array

    # Makes NumPy hand `array * dual` to the methods below.
    __array_ufunc__ = None

    @classmethod
    def variables(cls, z: Array) -> Dual:
        """Start differentiating with respect to the vector `z`."""
        return cls(z, np.eye(len(z)), np.zeros((len(z),) * 3))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: int | slice | Array) -> Dual:
        return Dual(np.asarray(self.value[index]), self.first[index], self.second[index])

    def constant(self, value: Array | float) -> Dual:
        """Wrap a value that does not depend on these variables."""
        value, size = np.asarray(value, dtype=float), self.first.shape[-1]
        return Dual(value, np.zeros((*value.shape, size)), np.zeros((*value.shape, size, size)))

    def through(self, value: Array, first: Array, second: Array) -> Dual:
        """Apply an elementwise function, given its value and two derivatives."""
        outer = self.first[..., :, None] * self.first[..., None, :]
        return Dual(
            np.asarray(value),
            first[..., None] * self.first,
            first[..., None, None] * self.second + second[..., None, None] * outer,
        )

    def sum(self) -> Dual:
        """Add up a vector."""
        return Dual(np.asarray(self.value.sum(0)), self.first.sum(0), self.second.sum(0))

    def __add__(self, other: Dual | Array | float) -> Dual:
        other = other if isinstance(other, Dual) else self.constant(other)
        value = np.asarray(self.value + other.value)
        return Dual(value, self.first + other.first, self.second + other.second)

    def __mul__(self, other: Dual | Array | float) -> Dual:
        scale = np.asarray(other.value if isinstance(other, Dual) else other)
        first, second = self.first * scale[..., None], self.second * scale[..., None, None]
        if isinstance(other, Dual):
            cross = self.first[..., :, None] * other.first[..., None, :]
            first = first + self.value[..., None] * other.first
            second = second + self.value[..., None, None] * other.second + cross + transposed(cross)
        return Dual(np.asarray(self.value * scale), first, second)

    def __neg__(self) -> Dual:
        return self * -1.0

    def __sub__(self, other: Dual | Array | float) -> Dual:
        return self + -other

    def __rsub__(self, other: Dual | Array | float) -> Dual:
        return -self + other

    def __truediv__(self, other: Dual | Array | float) -> Dual:
        if not isinstance(other, Dual):
            return self * (1 / other)
        inverse = 1 / other.value
        return self * other.through(inverse, -(inverse**2), 2 * inverse**3)

    __radd__ = __add__
    __rmul__ = __mul__


D = TypeVar("D", Array, Dual)


def exp(x: D) -> D:
    """Exponentiate an array or a dual."""
    if not isinstance(x, Dual):
        return np.exp(x)
    value = np.exp(x.value)
    return x.through(value, value, value)


def tanh(x: D) -> D:
    """Take the hyperbolic tangent of an array or a dual."""
    return x.through(*tanh_derivatives(x.value)) if isinstance(x, Dual) else np.tanh(x)


def tanh_derivatives(x: Array) -> tuple[Array, Array, Array]:
    """Give the hyperbolic tangent with its first two derivatives."""
    value = np.tanh(x)
    first = 1 - value**2
    return value, first, -2 * value * first


def join(parts: Sequence[Any]) -> Any:
    """Concatenate vectors, any of which may be duals."""
    like = next((part for part in parts if isinstance(part, Dual)), None)
    if like is None:
        return np.concatenate(parts)
    duals = [part if isinstance(part, Dual) else like.constant(part) for part in parts]
    return Dual(
        *map(np.concatenate, zip(*((j.value, j.first, j.second) for j in duals), strict=True))
    )
