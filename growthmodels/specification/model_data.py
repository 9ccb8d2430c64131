"""A model posed on its data, before anything is estimated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.data.column_facts import ColumnFacts
from growthmodels.data.design import Design, Sample
from growthmodels.data.reading import subject_codes
from growthmodels.data.subjects import as_index
from growthmodels.errors import InputError, listing
from growthmodels.estimation.driver import Estimator
from growthmodels.estimation.identification import redundant_parameters
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.linear import LinearMean, Mean
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.conventions import count_constants
from growthmodels.specification.linear_mean import linear_mean
from growthmodels.specification.ordering import row_order, unsorted
from growthmodels.specification.specification import Specification


class Layout(NamedTuple):
    """A model's data: in the caller's order, and as `rows` sorted by `order`."""

    sample: Sample
    endog: Array
    exog: Array
    rows: Rows
    order: Any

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
class Problem:
    """A specification with its `data`, which are None once they have been removed."""

    spec: Specification
    data: Layout | None
    k_constant: int

    @classmethod
    def of(cls, spec: Specification, data: Layout | None) -> Problem:
        """Join the two."""
        return cls(spec, data, count_constants(spec, None if data is None else data.exog))

    def without_data(self) -> Problem:
        """Forget the rows, and all that the specification holds for single rows."""
        facts = self.mean_design.facts
        if facts is not None:
            facts = facts.without_own_values(self.spec.census.n_subjects)
        spec = replace(self.spec, design=replace(self.spec.design, facts=facts))
        return Problem(spec.without_own_times(), None, self.k_constant)

    @cached_property
    def mean_design(self) -> Design:
        """The design of the mean alone, with the facts that its reference grids need."""
        spec, design = self.spec, self.spec.design
        columns, formulas = spec.mean_columns, spec.mean_formulas
        followers = {name: f for name, f in (design.followers or {}).items() if name in columns}
        design = replace(design, formulas=formulas, followers=followers)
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
        return (
            replace(rows, segment=self.mean.scale.segment(rows.time)) if self.spec.boxcox else rows
        )

    @property
    def subjects(self) -> pd.Index:
        """The subjects' labels. With no subject column each row is one, and goes by its index."""
        layout, name = self.layout, self.spec.design.subject
        if name is None:
            return layout.row_labels()
        return as_index(layout.sample.labels[name].levels, name)

    @property
    def units(self) -> pd.Index:
        """The labels of the independent units: the clusters, or else the subjects."""
        name = self.spec.design.cluster
        return (
            self.subjects
            if name is None
            else as_index(self.layout.sample.labels[name].levels, name)
        )

    def by_row(self, values: Array) -> pd.Series:
        """Label values of the sorted rows as the caller had them."""
        return pd.Series(unsorted(values, self.layout.order), self.layout.row_labels())

    def estimator(self, mean: Mean, reml: bool = False, maxiter: int = 200) -> Estimator:
        """Pair a mean with this model's covariance."""
        return Estimator(self.spec.covariance, mean, self.spec.design.axis, reml, maxiter)

    def identified(self, mean: Mean) -> Likelihood:
        """Lay out the likelihood, refusing a covariance that no data on these times identify."""
        likelihood = self.estimator(mean).likelihood(self.rows)
        redundant = redundant_parameters(self.spec.covariance, likelihood.route)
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

    @cached_property
    def maximum(self) -> Solution:
        """The ML fit of the linear model, however its results were estimated."""
        return self.estimator(self.mean).fit(self.likelihood)[0]

    def matrix(self, key: str) -> Array:
        """Evaluate one formula of the mean on the sorted rows."""
        sample = self.layout.sample
        whole = self.spec.design.formulas[key].matrix(sample.table, len(sample))
        return np.compress(self.spec.kept(key), whole[self.layout.order], axis=1)
