"""A model apart from its data, and how it turns a sample into the likelihood's arrays."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from growthmodels.arrays import Array, row_kronecker, rowwise_product
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.binding import assemble, needs
from growthmodels.cov_struct.parts.component import CovarianceDesign
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import CLUSTER as CLUSTER
from growthmodels.cov_struct.parts.random_effects import SUBJECT
from growthmodels.curves.design import CurveDesign
from growthmodels.data.columns import Table
from growthmodels.data.design import Design, Sample
from growthmodels.data.formulas.factors import match_levels
from growthmodels.data.formulas.formula import Formula
from growthmodels.data.reading import SampleCounts
from growthmodels.errors import InputError, listing, warn
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.rows import Rows
from growthmodels.specification.choices import BoxCox, Choices, Classes, Linear, Nonlinear

# Keys of `Design.formulas`. A linear mean has the first two. A curve has its argument as WITHIN,
# and a formula under BETWEEN + ":" + name for each free parameter. A column that it reads is
# under INPUT + ":" + name. Saved files hold these keys, so they cannot change.
BETWEEN, WITHIN, INPUT = "between", "within", "input"
# A random term's key is its grouping, but that of the subjects is RANDOM. The crossed groupings are
# CROSSED + ":1" and so on.
RANDOM, CROSSED, SD_FORMULA = "random", "crossed", "spread"
MEMBERSHIP = "membership"

# Indexes a sample in the order of its sorted rows; a slice if they already are in order.
Order = Array | slice
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Specification:
    """All that a model knows, other than its rows."""

    design: Design
    counts: SampleCounts
    choices: Choices
    covariance: Covariance
    names: tuple[str, ...]
    # Under aliased="drop", the columns of `exog` and of each random term that are left out.
    aliasing: Aliasing | None = None
    term_aliasing: Mapping[str, Aliasing] = field(default_factory=dict)

    @property
    def structure(self) -> CovStruct:
        """The covariance structure of the errors."""
        return self.choices.structure

    @property
    def formula(self) -> str:
        """The main formula, with any bars."""
        return " + ".join([self.design.formulas[WITHIN].text, *self.choices.bars])

    @property
    def is_linear(self) -> bool:
        """Whether the mean is Y = A xi B, and not a nonlinear curve."""
        return isinstance(self.choices.mean, Linear)

    @property
    def boxcox(self) -> BoxCox | None:
        """The transform of a linear model's response."""
        return self.choices.mean.boxcox if isinstance(self.choices.mean, Linear) else None

    @property
    def classes(self) -> Classes:
        """The options of a mixture."""
        assert isinstance(self.choices.mean, Linear) and self.choices.mean.classes
        return self.choices.mean.classes

    @property
    def nonlinear(self) -> Nonlinear:
        """The options of a nonlinear model."""
        assert isinstance(self.choices.mean, Nonlinear)
        return self.choices.mean

    @cached_property
    def curve_design(self) -> CurveDesign:
        """A nonlinear model's curve, with the columns of each parameter."""
        keys = [key for key in self.mean_formulas if parameter_of(key)]
        widths = {parameter_of(key): len(self.kept_names(key)) for key in keys}
        mean = self.nonlinear
        return CurveDesign(mean.curve, widths, mean.fixed, mean.effects, mean.lognormal, mean.held)

    @property
    def is_estimated(self) -> Array:
        """Mark the coefficients, other than those that a curve holds at zero."""
        if self.is_linear:
            return np.ones(len(self.names), dtype=bool)
        return self.curve_design.is_estimated

    @property
    def is_penalised(self) -> Array:
        """Mark the coefficients of the smooths' wiggles."""
        marks = np.zeros(len(self.names), dtype=bool)
        if self.covariance.smooths:
            marks[self.covariance.smooths.columns] = True
        return marks

    @property
    def is_parametric(self) -> Array:
        """Mark the coefficients that are no part of a smooth."""
        smooths = self.covariance.smooths
        return ~(self.is_penalised | (smooths.lines.any(axis=0) if smooths else False))

    def require_no_smooth(self, what: str, reason: str) -> None:
        """Refuse something that needs unpenalised coefficients."""
        if self.covariance.smooths:
            raise InputError(
                f"{what} is not available with smooth(), as {reason}. A spline of fixed size, such "
                "as bs(x, df=5), allows it."
            )

    @property
    def mean_formulas(self) -> dict[str, Formula]:
        """The formulas of the mean."""
        return of_the_mean(self.design.formulas)

    @property
    def term_formulas(self) -> dict[str, Formula]:
        """The formula of each grouping's random term. A nonlinear curve's effects have none."""
        return of_the_terms(self.design, self.design.formulas)

    def term_columns(
        self, table: Table, n_rows: int, built: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """Give the columns in use of each random term; `built` may hold the formulas' matrices."""
        columns = {}
        for grouping, formula in self.term_formulas.items():
            Z = built[term_key(grouping)] if built else formula.matrix(table, n_rows)
            aliasing = self.term_aliasing.get(grouping)
            columns[grouping] = Z if aliasing is None else Z[:, aliasing.kept]
        return columns

    def without_own_times(self) -> Specification:
        """Keep only the first and the last time, if the rest are mostly those of single rows."""
        axis, covariance = self.design.axis, self.covariance
        is_shared = axis.labels is not None or 2 * len(axis.occasions) <= self.counts.n_rows
        if is_shared or covariance.needs_occasions or axis.is_abridged:
            return self
        axis = replace(axis, occasions=axis.occasions[[0, -1]], is_abridged=True)
        time_derived = {
            k: derived.unknown() for k, derived in (self.design.time_derived or {}).items()
        }
        design = replace(self.design, axis=axis, time_derived=time_derived)
        facts = covariance.correlation.facts
        covariates = covariance.variance_function.covariates
        covariance = assemble(
            self.structure, axis, facts, design.groups, covariance.random, covariates
        )
        covariance = replace(covariance, smooths=self.covariance.smooths)
        return replace(self, design=design, covariance=covariance)

    @property
    def mean_columns(self) -> list[Hashable]:
        """The columns that the population curve needs."""
        return list(dict.fromkeys(name for f in self.mean_formulas.values() for name in f.columns))

    @property
    def curve_time(self) -> Hashable:
        """The column along which the mean runs: the time, or else a nonlinear curve's argument."""
        time, columns = self.design.axis.name, self.design.formulas[WITHIN].columns
        return time if self.is_linear or time in columns else columns[0]

    @property
    def covariance_columns(self) -> list[Hashable]:
        """The columns in the formulas of the random effects, the variance and any classes."""
        keys = (*map(term_key, self.term_formulas), SD_FORMULA, MEMBERSHIP)
        formulas = (f for key, f in self.design.formulas.items() if key in keys)
        return list(dict.fromkeys(name for formula in formulas for name in formula.columns))

    @property
    def exog_width(self) -> int:
        """The number of columns of `exog`: one per coefficient, and those that a curve reads."""
        return len(self.names) + (0 if self.is_linear else 1 + len(self.nonlinear.curve.columns))

    def exog(self, table: Table, n_rows: int) -> Array:
        """Build the columns of the mean."""
        return self.reduced(self.all_columns(table, n_rows))

    def all_columns(self, table: Table, n_rows: int) -> Array:
        """Build the columns of the mean, the dropped ones too."""
        matrices = {key: f.matrix(table, n_rows) for key, f in self.mean_formulas.items()}
        return joined(matrices, self.is_linear)

    def reduced(self, L: Array) -> Array:
        """Leave out the dropped columns. A row that needs them becomes NaN, with a warning."""
        if self.aliasing is None:
            return L
        estimable = self.aliasing.is_estimable(L)
        if not estimable.all():
            warn(
                f"{np.count_nonzero(~estimable)} of {len(L)} value(s) cannot be estimated, and are "
                f"NaN. They need {listing(self.aliasing.dropped)}, which the data do not determine."
            )
        return np.where(estimable[:, None], L[:, self.aliasing.kept], np.nan)

    def kept(self, key: str) -> Array:
        """Mark the columns of one formula of the mean that are in use."""
        widths = {name: len(formula.names) for name, formula in self.mean_formulas.items()}
        if self.aliasing is None:
            return np.ones(widths[key], dtype=bool)
        if self.is_linear:
            return self.aliasing.kept.reshape(widths[BETWEEN], -1).sum(axis=int(key == BETWEEN)) > 0
        return self.aliasing.kept[curve_spans(widths)[key]]

    def kept_names(self, key: str) -> list[str]:
        """Name the columns of one formula of the mean that are in use."""
        return list(itertools.compress(self.design.formulas[key].names, self.kept(key)))

    def endog(self, sample: Sample) -> Array:
        """Evaluate the response."""
        return self.design.response.values(sample.table, len(sample))[:, 0]

    def rows(
        self,
        sample: Sample,
        y: Array,
        X: Array,
        subject: Array,
        order: Order,
        built: Mapping[str, Array] | None = None,
    ) -> Rows:
        """Put a sample in the given order, with what the covariance needs to know of each row."""
        design, covariance, time = self.design, self.covariance, sample.time[order]
        zeros = np.zeros(len(time), dtype=np.intp)
        root_weight = None
        if design.weights in sample.table:
            root_weight = np.sqrt(sample.table[design.weights].values[order])
        variance_group, correlation_group, outcome = (
            zeros if name is None else self._codes(sample, name)[order]
            for name in needs(self.structure)[:3]
        )
        subject, y, stratum = subject[order], y[order], zeros
        if design.groups:
            # Subjects that change their variance group cannot be sorted by it.
            is_steady = not np.diff(variance_group)[np.diff(subject) == 0].any()
            stratum = covariance.stratum(correlation_group, variance_group * is_steady)

        # The columns of a curve's random effects are its derivatives, which await the estimates.
        terms = [
            rowwise_product(columns[order], covariance.random[grouping].basis)
            for grouping, columns in self.term_columns(sample.table, len(sample), built).items()
        ]
        Z = terms[0] if len(terms) == 1 else np.concatenate([np.zeros((len(y), 0)), *terms], 1)
        cov_design = CovarianceDesign(
            stratum=stratum,
            position=covariance.correlation.locate(time),
            level=covariance.variance_function.level(variance_group, outcome, time),
            Z=Z if root_weight is None else Z * root_weight[:, None],
            outcome=outcome,
            H=self._variance_columns(sample, y, order),
        )
        groups = {}
        for grouping, key in grouping_keys(design).items():
            if grouping != SUBJECT and key in sample.labels:
                groups[grouping] = sample.labels[key].values[order]
            elif design.crossed and grouping not in (SUBJECT, *self.counts.changing):
                # Whichever the group is, it holds all of a subject's rows.
                groups[grouping] = subject
        return Rows(y, X[order], subject, time, zeros, root_weight, cov_design, groups)

    def _codes(self, sample: Sample, name: Hashable) -> Array:
        return match_levels(sample.labels[name], self.design.groups[name], name)

    def _variance_columns(self, sample: Sample, y: Array, order: Order) -> Array:
        """Build H. Until there are fitted means, the responses stand in for them."""
        covariates, columns = self.covariance.variance_function.covariates, np.zeros((len(y), 0))
        if SD_FORMULA in self.design.formulas:
            columns = self.design.formulas[SD_FORMULA].matrix(sample.table, len(sample))[order, 1:]
        H = covariates.working(columns) if covariates.names else columns
        return covariates.with_mean(H, np.nan_to_num(y), floor=0.05) if covariates.sign else H


def grouping_keys(design: Design) -> dict[str, Hashable]:
    """Give the columns of each grouping that a model has, in the order of the random terms."""
    keys = {SUBJECT: design.subject, **design.crossed, CLUSTER: design.cluster}
    return {grouping: key for grouping, key in keys.items() if key is not None}


def term_key(grouping: str) -> str:
    """Give the key of the formula of a grouping's random term."""
    return RANDOM if grouping == SUBJECT else grouping


def of_the_terms(design: Design, by_key: Mapping[str, T]) -> dict[str, T]:
    """Pick out what belongs to the formulas of the random terms, by grouping."""
    groupings = SUBJECT, *design.crossed, CLUSTER
    return {name: by_key[term_key(name)] for name in groupings if term_key(name) in by_key}


def of_the_mean(by_key: Mapping[str, T]) -> dict[str, T]:
    """Pick out what belongs to the formulas of the mean."""
    return {key: part for key, part in by_key.items() if key.startswith((WITHIN, BETWEEN, INPUT))}


def parameter_of(key: str) -> str:
    """Name the parameter of a curve that a formula is for; empty for other formulas."""
    return key.partition(":")[2] if key.startswith(BETWEEN) else ""


def joined(matrices: Mapping[str, Array], is_linear: bool) -> Array:
    """Combine the formulas' columns into those of the mean."""
    if not is_linear:
        kinds = (WITHIN, BETWEEN, INPUT)
        return np.hstack([m for kind in kinds for k, m in matrices.items() if k.startswith(kind)])
    between, within = matrices[BETWEEN], matrices[WITHIN]
    return (
        within if between.shape[1] == 1 and (between == 1).all() else row_kronecker(between, within)
    )


def curve_spans(widths: Mapping[str, int]) -> dict[str, slice]:
    """Find the columns of each of a curve's parameters, which follow that of its argument."""
    keys = [key for key in widths if key.startswith(BETWEEN)]
    edges = itertools.accumulate((widths[key] for key in keys), initial=1)
    return {key: slice(*pair) for key, pair in zip(keys, itertools.pairwise(edges), strict=True)}
