"""Refits one mean under other covariance structures, to rank them or to test them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.analysis.comparison import compare, likelihood_ratio
from growthmodels.analysis.hypotheses import ChiSquareTest
from growthmodels.cov_struct import CovStruct, Fixed, Unstructured
from growthmodels.cov_struct.aliases import as_structure
from growthmodels.cov_struct.binding import changed, needs
from growthmodels.errors import InputError, listing, silenced, warn
from growthmodels.fitted.specification import RANDOM


def compare_structures(model: Any, structures: Any, **options: Any) -> pd.DataFrame:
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
            with silenced(ConvergenceWarning):
                fit = model._variant(structure).fit(**options)
        except InputError as error:
            failures[name] = str(error)
            continue
        if fit.converged:
            fits[name] = fit
        else:
            failures[name] = f"The fit did not converge: {fit._solution.problem}."
    if failures:
        warn(f"No fit under {listing(failures, 20)}; see the column 'failure'.", ConvergenceWarning)
    table = (
        compare(fits) if fits else pd.DataFrame(columns=["llf", "df", "aic", "bic"], dtype=float)
    )
    table = table.reindex([*table.index, *failures])
    return table.assign(failure=[failures.get(name, "") for name in table.index])


def ratio_table(pairs: Mapping[str, tuple[Any, Any]]) -> pd.DataFrame:
    """Test each pair of a full and a restricted fit."""
    tests = [likelihood_ratio(*pair, known_nested=True) for pair in pairs.values()]
    return pd.DataFrame(
        [(t.statistic, t.df, t.pvalue) for t in tests], list(pairs), ["statistic", "df", "pvalue"]
    )


def _estimated(results: Any) -> CovStruct:
    if isinstance(results.model.cov_struct, Fixed):
        raise InputError(
            "A Fixed covariance has no parameters to test. Fit an estimated structure."
        )
    return results.model.cov_struct


def variance_tests(results: Any, groups: Any) -> pd.DataFrame:
    """Test equal variances, and grouped ones (Lee and Hsu 2003, section 3.2)."""
    structure = _estimated(results)
    if isinstance(structure, Unstructured):
        raise InputError(
            "Unstructured has no form with equal variances. Fit Toeplitz(), AR() or another."
        )
    if groups is None and not isinstance(structure.variances, str):
        groups = structure.variances
    options = {"equal": "equal", "grouped": groups, "distinct": "distinct"}
    fits = {
        k: results._refitted(changed(structure, variances=v))
        for k, v in options.items()
        if v is not None
    }
    pairs = [("equal", "grouped"), ("grouped", "distinct"), ("equal", "distinct")]
    return ratio_table(
        {
            f"{null} vs {other}": (fits[other], fits[null])
            for null, other in pairs
            if null in fits
            and other in fits
            and fits[null]._n_parameters < fits[other]._n_parameters
        }
    )


def structure_test(results: Any) -> ChiSquareTest:
    """Test the whole covariance against the unstructured one (Prabhala 1995, section 2.5)."""
    model, formulas = results.model, dict(results.model._spec.design.formulas)
    random = formulas.pop(RANDOM, None)
    if random and (
        set(random.columns) - {model._spec.design.axis.name}
        or model._spec.design.weights is not None
    ):
        raise InputError(
            "With weights, or random effects that depend on more than time, this covariance is "
            "not a special case of the unstructured one. Use gm.compare."
        )
    variance_by, correlation_by = needs(model.cov_struct)[:2]
    # Beside random effects, groups that differ in their errors differ in every correlation.
    if random and len({variance_by, correlation_by} - {None}) == 1:
        variance_by = correlation_by = correlation_by if variance_by is None else variance_by
    full = results._refitted(
        Unstructured(variance_by=variance_by, correlation_by=correlation_by), formulas
    )
    if full._n_parameters <= results._n_parameters:
        raise InputError(
            f"{model.cov_struct!r} is as general as the unstructured covariance: there is nothing "
            "to test."
        )
    return likelihood_ratio(full, results, known_nested=True)


def homogeneity_tests(results: Any, by: Hashable) -> pd.DataFrame:
    """Test that groups share their variances, correlations or both (Prabhala's H01 to H03)."""
    structure = _estimated(results)

    def fit(variance_by: Any, correlation_by: Any) -> Any:
        return results._refitted(
            changed(structure, by=None, variance_by=variance_by, correlation_by=correlation_by)
        )

    if not results.model._spec.covariance.correlation.size:
        return ratio_table({"variance": (fit(by, None), fit(None, None))})
    full = fit(by, by)
    nulls = {"both": fit(None, None), "variance": fit(None, by), "correlation": fit(by, None)}
    return ratio_table({name: (full, null) for name, null in nulls.items()})
