"""Refits one mean under other covariance structures, to rank them or to test them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import distinct_rows
from growthmodels.comparison.likelihood_ratio import likelihood_ratio, ranking, ratio_table
from growthmodels.cov_struct import CovStruct, Unstructured
from growthmodels.cov_struct.base import as_structure
from growthmodels.cov_struct.binding import changed, needs
from growthmodels.data.formulas.formula import Formula, Plan
from growthmodels.data.reading import subject_codes
from growthmodels.errors import InputError, listing, warn
from growthmodels.estimation.record import Fit
from growthmodels.estimation.refitting import refitted
from growthmodels.inference.hypotheses import ChiSquareTest
from growthmodels.likelihood.mean.linear import constant_coefficients, orthonormal_basis
from growthmodels.resampling.null import Simulation
from growthmodels.specification.building import variant
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import RANDOM, SD_FORMULA, parameter_of


def compare_structures(
    model_data: ModelData, structures: Any, estimate: Callable[[ModelData], Fit]
) -> pd.DataFrame:
    """Fit under each structure, and rank the fits; failures come last, with their reason."""
    if isinstance(structures, (str, CovStruct)) or not structures:
        raise InputError("structures must be a list or a dict, as in ['cs', 'ar1', cs.Toeplitz()].")
    if not isinstance(structures, Mapping):
        structures = {
            given if isinstance(given, str) else repr(given): given for given in structures
        }
    fits, failures = {}, {}
    for name, structure in [(name, as_structure(given)) for name, given in structures.items()]:
        try:
            fit = estimate(variant(model_data, structure))
        except InputError as error:
            failures[name] = str(error)
            continue
        if fit.converged:
            fits[name] = fit
        else:
            failures[name] = f"The fit did not converge: {fit.solution.message}."
    if failures:
        warn(f"No fit under {listing(failures, 20)}; see the column 'failure'.", ConvergenceWarning)
    table = (
        ranking(fits) if fits else pd.DataFrame(columns=["llf", "df", "aic", "bic"], dtype=float)
    )
    table = table.reindex([*table.index, *failures])
    return table.assign(failure=[failures.get(name, "") for name in table.index])


def _estimated(fit: Fit) -> CovStruct:
    if fit.spec.covariance.variance_function.is_known:
        raise InputError(
            "A Fixed covariance has no parameters to test. Fit an estimated structure."
        )
    return fit.spec.structure


def variance_tests(fit: Fit, groups: Any, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test equal variances, and grouped ones (Lee and Hsu 2003, section 3.2)."""
    structure = _estimated(fit)
    if fit.spec.covariance.kernel.is_saturated:
        raise InputError(
            "Unstructured has no form with equal variances. Fit Toeplitz(), AR() or another."
        )
    if groups is None and not isinstance(structure.variances, str):
        groups = structure.variances
    options = {"equal": "equal", "grouped": groups, "distinct": "distinct"}
    if structure.variances == "mean":
        options |= {"mean": "mean", "distinct": None if groups is None else "distinct"}
    fits = {
        k: refitted(fit, changed(structure, variances=v))
        for k, v in options.items()
        if v is not None
    }
    pairs = [
        ("equal", "mean"),
        ("equal", "grouped"),
        ("grouped", "distinct"),
        ("equal", "distinct"),
    ]
    nested = {
        f"{null} vs {other}": (fits[other], fits[null])
        for null, other in pairs
        if null in fits and other in fits and fits[null].n_parameters < fits[other].n_parameters
    }
    return ratio_table(nested, simulation)


def structure_test(fit: Fit, simulation: Simulation | None = None) -> ChiSquareTest:
    """Test the whole covariance against the unstructured one (Prabhala 1995, section 2.5)."""
    if fit.approximation:
        raise InputError(
            "With random effects in a curve the response is not normal, so this model is not a "
            "special case of one with an unstructured covariance. Use gm.compare."
        )
    spec, formulas = fit.spec, dict(fit.spec.design.formulas)
    random = formulas.pop(RANDOM, None)
    _require_in_time(fit, random, formulas.pop(SD_FORMULA, None))
    variance_by, correlation_by = needs(spec.structure)[:2]
    # Beside random effects, groups that differ in their errors differ in every correlation.
    if random and len({variance_by, correlation_by} - {None}) == 1:
        variance_by = correlation_by = correlation_by if variance_by is None else variance_by
    general = Unstructured(
        variance_by=variance_by, correlation_by=correlation_by, across=spec.structure.across
    )
    full = refitted(fit, general, formulas)
    if full.n_parameters <= fit.n_parameters:
        raise InputError(
            f"{spec.structure!r} is as general as the unstructured covariance: there is nothing "
            "to test."
        )
    return likelihood_ratio(full, fit, known_nested=True, simulation=simulation)


def _require_in_time(fit: Fit, random: Formula | None, sd_formula: Formula | None) -> None:
    """Refuse a covariance that depends on more than the times and the groups."""
    design, structure = fit.spec.design, fit.spec.structure
    time, groups = {design.axis.name}, set(needs(structure)[:2]) - {None}
    rows = fit.rows
    visits = [
        rows.subject,
        rows.time,
        *([] if structure.across is None else [rows.cov_design.outcome]),
    ]
    has_replicates = len(distinct_rows(np.column_stack(visits))[0]) < len(rows)
    obstacles = {
        "weights beside random effects": random and design.weights is not None,
        "random effects that depend on more than time": random and set(random.columns) - time,
        "random effects beside across=": random and structure.across is not None,
        "random effects beside variances that change group within a subject": random
        and any(_changes_within_subject(fit, name) for name in groups),
        "random effects beside two different groupings": random and len(groups) > 1,
        "several rows of a subject at one time": design.axis.name is not None and has_replicates,
        "an sd_formula that depends on more than time": sd_formula
        and set(sd_formula.columns) - time,
        "variances='mean'": fit.spec.covariance.variance_function.follows_mean,
    }
    if found := [name for name, is_present in obstacles.items() if is_present]:
        raise InputError(
            f"With {' and '.join(found)}, this covariance is not a special case of the "
            "unstructured one. Use gm.compare."
        )


def _changes_within_subject(fit: Fit, name: Hashable) -> bool:
    sample = fit.model_data.layout.sample
    column = sample.labels.get(name) or sample.table.get(name)
    if column is None:
        return False
    subject = subject_codes(sample, fit.spec.design.subject)
    pairs = distinct_rows(np.column_stack([subject.values, column.values]))[0]
    return len(pairs) > len(subject.levels)


def homogeneity_tests(fit: Fit, by: Hashable, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test that groups share their variances, correlations or both (Prabhala's H01 to H03)."""
    structure = _estimated(fit)

    def under(variance_by: Hashable, correlation_by: Hashable) -> Fit:
        return refitted(
            fit, changed(structure, by=None, variance_by=variance_by, correlation_by=correlation_by)
        )

    if not fit.spec.covariance.correlation.size:
        return ratio_table({"variance": (under(by, None), under(None, None))}, simulation)
    if _changes_within_subject(fit, by):
        # Such a column, as a crossover's treatment is, cannot have correlations of its own.
        kept = needs(structure).correlation_by
        return ratio_table({"variance": (under(by, kept), under(None, kept))}, simulation)
    full = under(by, by)
    nulls = {"both": under(None, None), "variance": under(None, by), "correlation": under(by, None)}
    return ratio_table({name: (full, null) for name, null in nulls.items()}, simulation)


def kimura_tests(fit: Fit, simulation: Simulation | None = None) -> pd.DataFrame:
    """Test that the groups share each parameter of a curve, and all of them (Kimura 1980)."""
    formulas = fit.spec.design.formulas
    varying = [k for k, formula in formulas.items() if parameter_of(k) and len(formula.names) > 1]
    if not varying:
        raise InputError(
            "Every parameter is already shared. Build the model with between='0 + group'."
        )
    shared = Formula.learn(Plan("1", ((),), {}), {}, 1, {})[0]
    for key in varying:
        X = fit.model_data.matrix(key)
        if constant_coefficients(X, orthonormal_basis(X, fit.spec.kept_names(key), key)) is None:
            raise InputError(
                f"The formula for {parameter_of(key)} has no intercept, so a shared value is no "
                "special case of it. Give it one, or use gm.compare."
            )
    nulls = {parameter_of(key): [key] for key in varying}
    nulls["all parameters" if "all" in nulls else "all"] = varying
    pairs = {
        name: (fit, refitted(fit, fit.spec.structure, formulas | dict.fromkeys(keys, shared)))
        for name, keys in nulls.items()
    }
    return ratio_table(pairs, simulation)
