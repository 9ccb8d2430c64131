"""The immutable record of a fit. Every feature of a result is a function of one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.bayes.posterior import Posterior
from growthmodels.cov_struct.parts.component import distinct
from growthmodels.errors import listing
from growthmodels.estimation.working_rows import working_rows
from growthmodels.gmanova.adjustment import Adjustment
from growthmodels.inference.misspecification import correlation_warning, sandwich_note
from growthmodels.inference.reml_estimate import (
    REMLEstimate,
    estimate_by_reml,
    kackar_harville,
    residual_rows,
)
from growthmodels.inference.replicates import Replicates
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.smoothness import effective_df, linearity_tests
from growthmodels.inference.wald import Wald
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.specification.fingerprint import Fingerprint
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import Specification

# With this many units for each parameter, and this many degrees of freedom for every contrast, even
# a normal test after ML rejects under 6.7% in a one-way layout.
_LARGE, _AMPLE_DF = 10, 100
# Beyond this share of its basis, a smooth can misplace a peak by several standard errors.
_NEARLY_ALL = 0.8


@lru_cache(maxsize=32)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Remember an index of text, which is slow to build. Hand out only copies."""
    return pd.Index(names)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model with its data, and the estimates at which its mean and residuals are found."""

    model_data: ModelData
    solution: Solution
    method: str

    @property
    def spec(self) -> Specification:
        """The model, apart from its rows."""
        return self.model_data.spec

    @cached_property
    def rows(self) -> Rows:
        """The sorted rows of the fit, with all that their covariance takes from the estimates."""
        solution, rows = self.solution, self.model_data.rows
        if (
            solution.mean.has_random_parameters
            or solution.covariance.variance_function.follows_mean
        ):
            return working_rows(solution, rows)
        return rows

    @property
    def names(self) -> pd.Index:
        """The names of the coefficients, in an index that no other table has."""
        return _index_of(self.spec.names).copy(deep=True)

    @property
    def theta_names(self) -> pd.Index:
        """The names of the other parameters."""
        return pd.Index(self.solution.covariance.names + self.solution.mean.transform.names)

    @property
    def joint_names(self) -> pd.Index:
        """Both lists in one. A name in theta that a coefficient has too, such as rho, is marked."""
        others = distinct(list(self.theta_names), self.spec.names, "theta.")
        return pd.Index([*self.spec.names, *others])

    def by_coefficient(self, values: Array) -> pd.Series:
        """Label a copy of a value for each coefficient."""
        return pd.Series(np.array(values), self.names, copy=False)

    def without_data(self) -> Estimate:
        """Forget the rows."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """How `GMANOVA` adjusted for covariates, and the contrasts of A that its summary tests."""

    adjustment: Adjustment
    description: str
    terms: dict[str, Array]
    covariates: Any
    weight_matrix: Array | None


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """Estimates by likelihood or in closed form, with roots of their covariances.

    `x_root` is for the optimiser's coordinates, and `z_root` for the covariance coordinates when
    the Box-Cox exponents are held.
    """

    wald: Wald
    ddf: str
    cov_type: str
    x_root: Array
    z_root: Array
    closed_form: ClosedForm | None = None
    # Under Box-Cox, how the working coefficients follow each column of `x_root`.
    lmbda_sensitivity: Array | None = None
    # The coefficients of a curve that the data do not determine.
    undetermined: tuple[str, ...] = ()
    # How a curve's random effects were integrated out; None where the likelihood is exact.
    approximation: Approximation | None = None
    # What is found from the rows on demand, once they have been removed.
    kept_fingerprint: Fingerprint | None = None
    kept_reml_estimate: REMLEstimate | None = None
    kept_penalised_estimate: REMLEstimate | None = None
    kept_kackar_harville: Array | None = None
    kept_units: int | None = None
    # The final sizes of a curve that are below zero, though the responses are not.
    negative: tuple[str, ...] = ()
    # Under ddf="bootstrap". The rule in `wald` then serves forecasts alone.
    replicates: Replicates | None = None
    kept_misspecification: tuple[str, ...] = ()
    kept_linearity_tests: Array | None = None

    @property
    def reml(self) -> bool:
        """Whether the likelihood is the restricted one."""
        return self.method == "REML"

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum at which the covariance is identified."""
        return not self.solution.message

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.solution.llf

    @property
    def n_parameters(self) -> int:
        """The number of parameters of the mean, the covariance and the transform."""
        solution = self.solution
        return self.n_coefficients + len(solution.z) + len(solution.lmbda)

    @property
    def n_coefficients(self) -> int:
        """The number of the mean's parameters. A smooth's wiggles count as one of the others."""
        smooths = self.solution.covariance.smooths
        return len(smooths.fixed if smooths else self.solution.coefficients)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * (self.n_parameters - self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the log of the number of rows."""
        return float(self.n_parameters * np.log(self.spec.counts.n_rows) - 2 * self.llf)

    @cached_property
    def df(self) -> Array:
        """The degrees of freedom of each coefficient."""
        return self.wald.rule.single(np.eye(len(self.names)))

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Checksums of the rows, by which two fits are known to be of the same data."""
        return self.kept_fingerprint or Fingerprint.of(self.model_data, self.reml)

    @property
    def n_units(self) -> int:
        """The number of independent units. With crossed terms, the fewest groups stand in."""
        counts = self.spec.counts
        if counts.n_crossed:
            return min(counts.n_clusters or counts.n_subjects, *counts.n_crossed.values())
        if self.model_data.data is None:
            return self.kept_units or self.spec.counts.n_subjects
        return len(self.model_data.rows.units)

    @cached_property
    def is_large(self) -> bool:
        """Whether so many units inform each contrast that no test needs a check of its size."""
        if self.n_units <= _LARGE * self.n_parameters:
            return False
        rule = self.wald.rule
        if self.solution.boundary or not isinstance(rule, Satterthwaite):
            estimate = (self.solution.boundary and self.penalised_estimate) or self.reml_estimate
            return estimate is None or estimate.rule.least_df > _AMPLE_DF
        return rule.least_df > _AMPLE_DF

    @cached_property
    def reml_estimate(self) -> REMLEstimate | None:
        """The REML estimate, on which forecast intervals rest; None if there is none."""
        if self.reml and isinstance(self.wald.rule, Satterthwaite):
            return REMLEstimate(self.solution.z, self.wald.rule, self.converged)
        return self.kept_reml_estimate or self._by_reml(penalised=False)

    @property
    def truth(self) -> Solution:
        """The model to simulate from. It has REML's covariance, since ML's is too small."""
        reml = self.reml_estimate
        return replace(self.solution, z=reml.z) if reml and reml.converged else self.solution

    @cached_property
    def penalised_estimate(self) -> REMLEstimate | None:
        """The same with a G that is never singular, for the intervals of random effects."""
        if not self.solution.covariance.terms:
            return None
        return self.kept_penalised_estimate or self._by_reml(penalised=True)

    @cached_property
    def kackar_harville(self) -> Array | None:
        """What estimating the covariance adds to the coefficients' error, in a small sample."""
        if self.model_data.data is None or self.is_large or self.reml_estimate is None:
            return self.kept_kackar_harville
        return kackar_harville(self.reml_estimate, self.solution.covariance, *self._residual_rows())

    def _residual_rows(self) -> tuple[Rows, Array]:
        """Give the rows of the working model, and a basis that scales their columns well."""
        solution = self.solution
        return residual_rows(solution, self.rows, with_wiggles=True), solution.mean.jacobian(
            solution.lmbda
        )

    def _by_reml(self, penalised: bool) -> REMLEstimate | None:
        if self.model_data.data is None or self.closed_form:
            return None
        solution = self.solution
        rows, basis = self._residual_rows()
        return estimate_by_reml(solution.covariance, rows, solution.z, basis, penalised)

    @cached_property
    def misspecification(self) -> tuple[str, ...]:
        """What the residuals say against the covariance."""
        if self.model_data.data is None:
            return self.kept_misspecification
        found = correlation_warning(self) or sandwich_note(self)
        return (found,) if found else ()

    @cached_property
    def linearity_tests(self) -> Array:
        """Each smooth's statistic against a straight line, and its p-value."""
        kept = self.kept_linearity_tests
        return linearity_tests(self) if kept is None else kept

    @property
    def cramped(self) -> list[str]:
        """A remark on each smooth that uses nearly all of its basis."""
        smooths = self.solution.covariance.smooths
        if smooths is None or not self.converged:
            return []
        edf, most = effective_df(self.solution, self.wald.root), np.bincount(smooths.member) + 1
        return [
            f"{smooths.labels[j]} uses {edf[j]:.1f} of its {most[j]} degrees of freedom, so it may "
            f"be too stiff. Raise k to {2 * most[j] + 2}, and see whether the curve changes."
            for j in np.flatnonzero((edf > _NEARLY_ALL * most) & smooths.can_grow)
        ]

    @property
    def alerts(self) -> list[str]:
        """What a user must be told before reading any number."""
        alerts = [] if self.converged else [f"The fit did not converge: {self.solution.message}."]
        if self.negative:
            alerts.append(
                f"The asymptotic size {listing(self.negative, show=str)} is negative, though the "
                "responses are not. The data do not level off as this curve does, so its "
                "parameters have lost their meaning. Hold one with fixed=, or try another curve."
            )
        if self.undetermined:
            alerts.append(
                f"The data do not determine {listing(self.undetermined, 12, str)}: these are "
                "poorly identified, and their estimates and Wald intervals mean little. Hold a "
                "parameter with fixed=, or try another curve."
            )
        return alerts

    def without_data(self) -> Fit:
        model_data = self.model_data.without_data()
        solution = replace(self.solution, covariance=model_data.spec.covariance)
        return replace(
            self,
            model_data=model_data,
            solution=solution,
            kept_fingerprint=self.fingerprint,
            kept_reml_estimate=self.reml_estimate,
            kept_penalised_estimate=self.penalised_estimate,
            kept_kackar_harville=self.kackar_harville,
            kept_units=self.n_units,
            kept_misspecification=self.misspecification,
            kept_linearity_tests=self.linearity_tests if solution.covariance.smooths else None,
        )


@dataclass(frozen=True, eq=False)
class BayesFit(Estimate):
    """A posterior, and its `draws` by chain, draw and parameter. `seed` is for later refits."""

    posterior: Posterior
    draws: Array
    seed: int

    @classmethod
    def of(
        cls, model_data: ModelData, method: str, posterior: Posterior, draws: Array, seed: int
    ) -> BayesFit:
        """Evaluate the curve at the posterior mean of the coefficients."""
        solution = posterior.mode
        if method == "mcmc":
            means = draws[..., : len(solution.coefficients)].mean(axis=(0, 1))
            jacobian = solution.mean.jacobian(solution.lmbda)
            solution = replace(solution, coefficients=np.linalg.solve(jacobian, means))
        return cls(model_data, solution, method, posterior, draws, seed)

    def without_data(self) -> BayesFit:
        model_data = self.model_data.without_data()
        mode = replace(self.posterior.mode, covariance=model_data.spec.covariance)
        posterior = replace(self.posterior, mode=mode)
        return self.of(model_data, self.method, posterior, self.draws, self.seed)
