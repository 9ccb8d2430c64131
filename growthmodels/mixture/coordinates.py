"""Where each class's parameters lie in the optimiser's vector x, and what users call them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.likelihood.mean.linear import LinearMean, orthonormal_basis
from growthmodels.likelihood.mean.transform import Transform
from growthmodels.specification.classes import is_common, membership_columns
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import MEMBERSHIP, Specification


class Parts(NamedTuple):
    """Working parameters, with a row for each class. What is shared is repeated."""

    coefficients: Array
    logits: Array
    z: Array

    def take(self, classes: Array) -> Parts:
        """Reorder, drop or repeat classes."""
        return Parts(*(part[classes] for part in self))


@dataclass(frozen=True, eq=False)
class Coordinates:
    """x holds each class's own coefficients, the common ones, the logits, and the covariances.

    The working columns of the mean are those of `mean`, with the common ones last. Those of
    membership are the user's times `logit_basis`, and the first class's logits are zero.
    """

    spec: Specification
    mean: LinearMean
    logit_basis: Array
    count: int
    vary: tuple[str, ...]

    @classmethod
    def of(cls, model_data: ModelData) -> Coordinates:
        """Make both sets of columns orthonormal."""
        spec, rows, W = model_data.spec, model_data.rows, membership_columns(model_data)
        order = np.argsort(is_common(spec), kind="stable")
        names = [spec.names[j] for j in order]
        # The basis is triangular, so the common coefficients depend on no class's own.
        basis = orthonormal_basis(rows.weighted(rows.X)[:, order], names, "The mean")
        mean = LinearMean(model_data.mean.transform, basis[np.argsort(order)])
        logit_basis = orthonormal_basis(W, spec.design.formulas[MEMBERSHIP].names, MEMBERSHIP)
        logit_basis = logit_basis * np.sign(logit_basis.diagonal())
        return cls(spec, mean, logit_basis, spec.classes.count, spec.classes.vary)

    @classmethod
    def natural(cls, spec: Specification) -> Coordinates:
        """Keep the user's own columns and units, which needs no rows."""
        order = np.argsort(is_common(spec), kind="stable")
        mean = LinearMean(Transform(1.0), np.eye(len(order))[:, order])
        logit_basis = np.eye(len(spec.design.formulas[MEMBERSHIP].names))
        return cls(spec, mean, logit_basis, spec.classes.count, spec.classes.vary)

    def with_count(self, count: int) -> Coordinates:
        """Change the number of classes."""
        return replace(self, count=count)

    @property
    def covariance(self) -> Covariance:
        """The form of each class's covariance."""
        return self.spec.covariance

    @property
    def scale(self) -> float:
        """The size of one working unit."""
        return self.mean.transform.sd

    @cached_property
    def n_own(self) -> int:
        """The number of coefficients that a class has to itself."""
        return int(np.count_nonzero(~is_common(self.spec)))

    @cached_property
    def varies(self) -> Array:
        """Mark the covariance coordinates that differ by class."""
        marks, at = np.zeros(self.covariance.size, dtype=bool), self.covariance.at
        marks[at.error], marks[at.effects] = "errors" in self.vary, "effects" in self.vary
        return marks

    @cached_property
    def places(self) -> Parts:
        """The place in x of each class's parameters. The first class has no row of logits."""
        G, m = self.count, len(self.logit_basis)
        coefficients = _places(np.arange(len(self.spec.names)) < self.n_own, G)
        logits = coefficients.max() + 1 + np.arange((G - 1) * m).reshape(G - 1, m)
        z = coefficients.max() + 1 + logits.size + _places(self.varies, G)
        return Parts(coefficients, logits, z)

    @cached_property
    def n_params(self) -> int:
        """The number of coefficients and logits."""
        return int(self.places.coefficients.max() + 1 + self.places.logits.size)

    @cached_property
    def size(self) -> int:
        """The length of x."""
        return int(self.places.z.max(initial=self.n_params - 1) + 1)

    def split(self, x: Array) -> Parts:
        """Give each class its parameters."""
        coefficients, logits, z = (x[place] for place in self.places)
        return Parts(coefficients, np.vstack([np.zeros(len(self.logit_basis)), logits]), z)

    def joined(self, parts: Parts) -> Array:
        """Undo `split`."""
        x, at = np.empty(self.size), self.places
        x[at.coefficients], x[at.z] = parts.coefficients, parts.z
        x[at.logits] = parts.logits[1:] - parts.logits[0]
        return x

    @cached_property
    def class_params(self) -> Array:
        """The place in `params` of each class's coefficient for each of the user's columns."""
        return _places(~is_common(self.spec), self.count)

    @cached_property
    def jacobian(self) -> Array:
        """The matrix that turns the start of x into the user's `params`."""
        size = self.places.coefficients.max() + 1
        own = np.zeros((size, size))
        for rows, columns in zip(self.class_params, self.places.coefficients, strict=True):
            own[np.ix_(rows, columns)] = self.scale * self.mean.basis
        return linalg.block_diag(own, *[self.logit_basis] * (self.count - 1))

    @cached_property
    def names(self) -> list[str]:
        """The names of `params`."""
        return param_names(self.spec, self.count)

    @cached_property
    def theta_varies(self) -> Array:
        """Mark the natural covariance parameters that differ by class."""
        effects = self.covariance.effects
        size = len(self.covariance.names)
        is_error = np.arange(size) < size - (len(effects.names) if effects else 0)
        return np.where(is_error, "errors" in self.vary, "effects" in self.vary)

    @cached_property
    def theta_places(self) -> Array:
        """The place in `theta` of each class's natural parameters."""
        return _places(self.theta_varies, self.count)

    @cached_property
    def theta_names(self) -> list[str]:
        """The names of `theta`."""
        return _labels(self.covariance.names, self.theta_varies, self.count)

    def in_theta(self, by_class: Array) -> Array:
        """Arrange a value for each class and natural parameter as `theta` is."""
        values = np.empty((len(self.theta_names), *by_class.shape[2:]), by_class.dtype)
        values[self.theta_places] = by_class
        return values

    def theta(self, x: Array) -> Array:
        """Give the covariance parameters as users see them."""
        natural = [self.covariance.natural(z, self.scale) for z in x[self.places.z]]
        return self.in_theta(np.array(natural))


def param_names(spec: Specification, count: int) -> list[str]:
    """Name the coefficients and the logits."""
    logits = spec.design.formulas[MEMBERSHIP].names
    return [
        *_labels(spec.names, ~is_common(spec), count),
        *(f"logit[{g}]:{name}" for g in range(2, count + 1) for name in logits),
    ]


def _places(is_own: Array, count: int) -> Array:
    """Give places to each class's own parameters in turn, and then to the shared ones."""
    own = int(np.count_nonzero(is_own))
    places = np.empty((count, len(is_own)), dtype=np.intp)
    places[:, is_own] = np.arange(count * own).reshape(count, own)
    places[:, ~is_own] = count * own + np.arange(len(is_own) - own)
    return places


def _labels(names: tuple[str, ...] | list[str], is_own: Array, count: int) -> list[str]:
    own = [name for name, mark in zip(names, is_own, strict=True) if mark]
    shared = [name for name in names if name not in own]
    return [f"class[{g}]:{name}" for g in range(1, count + 1) for name in own] + shared
