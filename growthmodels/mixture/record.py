"""The immutable record of a fitted mixture."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, directional_derivatives
from growthmodels.estimation.record import Estimate
from growthmodels.inference.wald import Constant, Wald
from growthmodels.likelihood.factored_covariance import WithinSubjects
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.likelihood import log_priors, normalised
from growthmodels.specification.classes import membership_columns
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import Specification


@dataclass(frozen=True, eq=False)
class MixtureFit:
    """The estimate `x` with a `root` of its covariance, and what outlasts the rows.

    `members` counts the subjects assigned to each class, and `classification` has their mean
    posterior, a row for each assigned class. `shares_root` is a root of the shares' covariance.
    """

    model_data: ModelData
    coordinates: Coordinates
    x: Array
    root: Array
    llf: float
    converged: bool
    boundary: tuple[str, ...]
    alerts: tuple[str, ...]
    # The same without the subjects' labels, which go when the rows do.
    unlabelled_alerts: tuple[str, ...]
    notes: tuple[str, ...]
    starts: pd.DataFrame
    shares: Array
    shares_root: Array
    classification: Array
    members: Array
    entropy: float

    @property
    def spec(self) -> Specification:
        """The model, apart from its rows."""
        return self.model_data.spec

    @property
    def classes(self) -> pd.Index:
        """The numbers of the classes, in an index that no other table has."""
        return pd.Index(np.arange(1, self.coordinates.count + 1), name="class")

    @cached_property
    def wald(self) -> Wald:
        """The coefficients and logits, with large-sample errors."""
        jacobian, size = self.coordinates.jacobian, self.coordinates.n_params
        return Wald(jacobian @ self.x[:size], jacobian @ self.root[:size], Constant(np.inf))

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * (len(self.x) - self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the log of the number of subjects."""
        return float(len(self.x) * np.log(self.spec.counts.n_subjects) - 2 * self.llf)

    def error_root(self, function: Callable[[Array], Array]) -> Array:
        """Give a root of the covariance of a function of x, by the delta method."""
        with np.errstate(all="ignore"):
            return directional_derivatives(function, self.x, self.root)

    def component(self, g: int) -> Estimate:
        """Give one class as a linear model."""
        coordinates, parts = self.coordinates, self.coordinates.split(self.x)
        covariance, none = coordinates.covariance, np.zeros(0)
        solution = Solution(
            covariance, coordinates.mean, parts.z[g], none, parts.coefficients[g], self.llf
        )
        return Estimate(self.model_data, solution, "ML")

    def posterior_at(self, x: Array) -> Array:
        """Give the probabilities of the classes, with a column for each subject of the fit."""
        priors = priors_at(self.coordinates, x, membership_columns(self.model_data))
        return normalised(priors + log_densities(self.coordinates, x, self.model_data.rows))[0]

    @cached_property
    def posterior(self) -> Array:
        """The same at the estimate."""
        return self.posterior_at(self.x)

    def without_data(self) -> MixtureFit:
        """Forget the rows."""
        model_data = self.model_data.without_data()
        coordinates = replace(self.coordinates, spec=model_data.spec)
        return replace(
            self, model_data=model_data, coordinates=coordinates, alerts=self.unlabelled_alerts
        )


def priors_at(coordinates: Coordinates, x: Array, membership: Array) -> Array:
    """Give the log probability of each class, with a column for each row of the user's columns."""
    return log_priors(coordinates.split(x).logits, membership @ coordinates.logit_basis)


def curves_at(coordinates: Coordinates, x: Array, X: Array) -> Array:
    """Give each class's curve in working units, as a column."""
    return X @ (coordinates.mean.basis @ x[coordinates.places.coefficients].T)


def by_covariance(coordinates: Coordinates, x: Array) -> list[tuple[Array, slice]]:
    """Pair each distinct covariance with the classes that have it."""
    each = x[coordinates.places.z]
    if not coordinates.vary:
        return [(each[0], slice(None))]
    return [(z, slice(g, g + 1)) for g, z in enumerate(each)]


def log_densities(coordinates: Coordinates, x: Array, rows: Rows) -> Array:
    """Give each class's log density of each subject's rows, apart from a constant."""
    curves = curves_at(coordinates, x, rows.X)
    residuals = rows.weighted(rows.y[:, None] / coordinates.scale - curves)
    return np.hstack(
        [
            WithinSubjects(coordinates.covariance, z, rows).loglike(residuals[:, classes])
            for z, classes in by_covariance(coordinates, x)
        ]
    ).T
