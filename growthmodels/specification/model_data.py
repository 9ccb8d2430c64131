"""A model with its data, before anything is estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT
from growthmodels.data.column_facts import ColumnFacts
from growthmodels.data.design import Design, Sample
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.reading import subject_codes
from growthmodels.data.subjects import as_index, spelled_key
from growthmodels.errors import InputError, listing
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.linear import (
    LinearMean,
    Mean,
    constant_coefficients,
    orthonormal_basis,
)
from growthmodels.likelihood.mean.transform import Transform
from growthmodels.likelihood.routes.clusters import ClusterRoute
from growthmodels.likelihood.routes.dense import DenseRoute
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.routes.routing import general_route
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.choices import box_cox_transform
from growthmodels.specification.ordering import row_order, unsorted
from growthmodels.specification.specification import Specification, grouping_keys

_FIRST_EXPONENTS = (1.0, 0.5, 0.0, -0.5, -1.0, 2.0)


class Layout(NamedTuple):
    """A model's data: in the caller's order, and as `rows` sorted by `order`."""

    sample: Sample
    endog: Array
    exog: Array
    rows: Rows
    order: Array | slice

    @classmethod
    def of(cls, spec: Specification, sample: Sample) -> Layout:
        """Lay out rows that were checked before."""
        subject = subject_codes(sample, spec.design.subject).values
        y = spec.endog(sample)
        X = spec.exog(sample.table, len(sample))
        order = row_order(spec.design, spec.structure, sample, subject)
        return cls(sample, y, X, spec.rows(sample, y, X, subject, order), order)

    def row_labels(self) -> pd.Index:
        """Give an output its own copy of the index, which its reader may rename."""
        return self.sample.index.copy(deep=True)


@dataclass(frozen=True, eq=False)
class ModelData:
    """A specification with its `data`, which are None once they have been removed."""

    spec: Specification
    data: Layout | None
    k_constant: int

    @classmethod
    def of(cls, spec: Specification, data: Layout | None) -> ModelData:
        """Join a specification to its data, and count its constants."""
        return cls(spec, data, count_constants(spec, None if data is None else data.exog))

    def without_data(self) -> ModelData:
        """Forget the rows, and all that the specification holds for single rows."""
        facts = self.mean_design.facts
        if facts is not None:
            facts = facts.without_own_values(self.spec.counts.n_subjects)
        spec = replace(self.spec, design=replace(self.spec.design, facts=facts))
        return ModelData(spec.without_own_times(), None, self.k_constant)

    @cached_property
    def mean_design(self) -> Design:
        """The design of the mean alone, with the facts that its reference grids need."""
        spec, design = self.spec, self.spec.design
        columns, formulas = spec.mean_columns, spec.mean_formulas
        time_derived = {
            name: f for name, f in (design.time_derived or {}).items() if name in columns
        }
        design = replace(design, formulas=formulas, time_derived=time_derived)
        if self.data is None:
            return design
        sample = self.data.sample
        subject = subject_codes(sample, design.subject).values
        facts = ColumnFacts.of(design, sample.table, subject, spec.curve_time, bool(spec.aliasing))
        return replace(design, facts=facts)

    @property
    def layout(self) -> Layout:
        """The data, which must still be here."""
        if self.data is None:
            raise InputError(
                "This needs the data of the fit, which remove_data() has dropped. Fit again."
            )
        return self.data

    @cached_property
    def rows(self) -> Rows:
        """The sorted rows, as the likelihood sees them."""
        rows = self.layout.rows
        if not self.spec.boxcox:
            return rows
        return replace(rows, segment=self.mean.transform.segment(rows.time))

    @property
    def subjects(self) -> pd.Index:
        """The subjects' labels. With no subject column each row is one, and goes by its index."""
        layout, name = self.layout, self.spec.design.subject
        if name is None:
            return layout.row_labels()
        return as_index(layout.sample.labels[name].levels, name)

    def labels(self, grouping: str) -> pd.Index:
        """Give the labels of a grouping's groups."""
        if grouping == SUBJECT:
            return self.subjects
        name = grouping_keys(self.spec.design)[grouping]
        return as_index(self.layout.sample.labels[name].levels, name)

    @property
    def units(self) -> pd.Index:
        """The labels of the independent units: the clusters, or else the subjects."""
        return self.labels(SUBJECT if self.spec.design.cluster is None else CLUSTER)

    def require_units(self, what: str, remedy: str) -> None:
        """Refuse something that needs independent units, if crossed groupings link all rows."""
        design = self.spec.design
        if design.crossed and len(self.rows.units) < 2:
            names = listing(map(spelled_key, grouping_keys(design).values()))
            raise InputError(
                f"{what} needs independent units, but the groupings {names} are crossed, and none "
                f"holds the others. {remedy}"
            )

    def by_row(self, values: Array) -> pd.Series:
        """Label values of the sorted rows as the caller had them."""
        return pd.Series(unsorted(values, self.layout.order), self.layout.row_labels())

    def likelihood_of(self, mean: Mean, rows: Rows) -> Likelihood:
        """Lay out the likelihood of some rows, with this model's covariance."""
        return Likelihood(self.spec.covariance, rows, *mean.terms(rows))

    def identified(self, mean: Mean) -> Likelihood:
        """Lay out the likelihood, refusing a covariance that no data on these times identify."""
        likelihood = self.likelihood_of(mean, self.rows)
        covariance, route = self.spec.covariance.unsmoothed, likelihood.route
        if covariance.is_crossed:
            covariance, route = covariance.within, general_route(covariance.within, self.rows)
        redundant = redundant_parameters(covariance, route)
        if redundant:
            raise InputError(
                f"{listing(redundant, 8, str)} are not identified: on these times, different "
                "values give the same covariance. Drop a random effect, or use a structure with "
                "fewer parameters."
            )
        return likelihood

    # A linear mean needs no starting values, so these can be known before a fit.

    @cached_property
    def mean(self) -> LinearMean:
        """The linear mean in working coordinates."""
        return linear_mean(self.spec, self.layout.rows)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the linear model."""
        return self.identified(self.mean)

    def matrix(self, key: str) -> Array:
        """Evaluate one formula of the mean on the sorted rows."""
        sample = self.layout.sample
        whole = self.spec.design.formulas[key].matrix(sample.table, len(sample))
        return np.compress(self.spec.kept(key), whole[self.layout.order], axis=1)


def count_constants(spec: Specification, exog: Array | None) -> int:
    """Give 1 if a linear mean can be constant, even with no column of ones; otherwise 0."""
    if not spec.is_linear:
        return 0
    if all(map(has_constant, spec.mean_formulas.values())):
        return 1
    if exog is None:
        # Only in the oldest saved files, which did not keep the count.
        return int("Intercept" in spec.names)
    columns = exog / np.maximum(np.abs(exog).max(axis=0), 1e-300)
    nearest = columns @ np.linalg.lstsq(columns, np.ones(len(exog)), rcond=None)[0]
    return int(np.abs(nearest - 1).max() < 1e-8)


def has_constant(formula: Formula) -> bool:
    """Find an intercept, or a full set of indicators."""
    return any(
        all(name in piece.codings and _is_identity(piece.codings[name]) for name in piece.factors)
        for piece in formula.pieces
    )


def _is_identity(coding: Array) -> bool:
    size = len(coding)
    return (
        coding.shape[1] == np.count_nonzero(coding) == size
        and coding.diagonal().tolist() == [1] * size
    )


def error_variance(solution: Solution, theta: Array) -> float:
    """Average the variances of the error, with any covariates of the variance at their means."""
    function = solution.covariance.variance_function
    if function.is_known or function.covariates.names:
        sd = solution.scale * function.levels(solution.z)
    else:
        sd = theta[: function.size]
    return float(sd @ sd) / len(sd)


def linear_mean(spec: Specification, rows: Rows) -> LinearMean:
    """Make the weighted columns orthonormal, and the least-squares residuals of size one."""
    if (smooths := spec.covariance.smooths) is None:
        return _unpenalised_mean(spec, rows, spec.names)
    fixed, c = smooths.fixed, len(spec.names)
    names = [spec.names[j] for j in fixed]
    mean, basis = (
        _unpenalised_mean(spec, replace(rows, X=rows.X[:, fixed]), names),
        np.zeros((c, c)),
    )
    basis[np.ix_(fixed, fixed)] = mean.basis
    basis[np.ix_(smooths.columns, smooths.columns)] = smooths.mixing @ smooths.effects.basis
    intercepts = None if mean.intercepts is None else np.eye(c)[:, fixed] @ mean.intercepts
    return replace(mean, basis=basis, intercepts=intercepts)


def _unpenalised_mean(spec: Specification, rows: Rows, names: Sequence[str]) -> LinearMean:
    X, box_cox = rows.weighted(rows.X), spec.boxcox
    variances = spec.covariance.variance_function.variances
    basis = orthonormal_basis(X, names, "The mean")

    def residual_sd(y: Array) -> float:
        """Give the residual standard deviation, or zero if it is only rounding."""
        size = float(np.abs(y).max())
        residuals = rows.weighted(y / size)
        total = residuals @ residuals
        for _ in range(2):
            residuals = residuals - X @ (basis @ (residuals @ X @ basis)) / len(y)
            left = residuals @ residuals
            # Near an exact fit, a second pass takes out what rounding in the basis left behind.
            if left > 1e-6 * total:
                break
        return size * float(np.sqrt(left / len(y))) if left > 1e-29 * total else 0.0

    transform, intercepts, first = Transform(1.0), None, None
    if box_cox is None:
        size = residual_sd(rows.y)
    else:
        transform = box_cox_transform(box_cox, spec.design, rows.y, rows.time)
        segment, count = transform.segment(rows.time), len(transform.names)
        plain = orthonormal_basis(rows.X, names, "The mean")
        found = [
            constant_coefficients(rows.X, plain, segment == s)
            for s in range(len(transform.segments))
        ]
        if all(column is not None for column in found):
            transform, intercepts = replace(transform, absorbed=True), np.array(found).T
        # At the geometric mean all exponents have one Jacobian, so the smallest residuals win.
        size, first = min(
            (residual_sd(transform.forward(rows.y, segment, np.full(count, exponent))), exponent)
            for exponent in _FIRST_EXPONENTS[: None if count else 1]
        )
        if variances.known is not None:
            transform = replace(transform, shares=0 * transform.shares)
    if variances.known is not None:
        size = variances.scale
    elif not 1e-150 < size < 1e150:
        raise InputError(
            f"The residuals of {spec.design.response.name} have the size {size:g}: the mean fits "
            "exactly, or the units are extreme. Check that the response is not among the "
            "predictors, or rescale it."
        )
    return LinearMean(replace(transform, sd=size), basis, intercepts, first)


def redundant_parameters(covariance: Covariance, route: Route) -> list[str]:
    """Name the parameters that no data on these times could tell apart, if they share a grid."""
    if isinstance(route, ClusterRoute):
        return redundant_parameters(covariance.within, route.within)
    simple = covariance.size <= 2 and not covariance.effects
    if simple or not isinstance(route, DenseRoute) or route.blocks[0].seen is None:
        return []
    # At an irregular point, a dependence among the derivatives of V is structural.
    z = 0.45 + 0.2 * np.cos(1 + np.arange(covariance.size))
    z[covariance.at.correlation] /= np.sqrt(max(covariance.correlation.each, 1))
    gram = np.zeros((len(z), len(z)))
    for block in route.blocks:
        index, first, _ = covariance.derivatives(z, block.cov_design)
        observed = first[:, 0, block.seen.T @ block.seen]
        gram[index[:, None], index] += observed @ observed.T
    if not np.isfinite(gram).all():
        return []
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    spectrum, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return covariance.moved_by(z, axes[:, spectrum < 1e-13])
