"""Compares fits by their likelihoods, where that is valid."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HypothesisTestWarning

from growthmodels.arrays import Array
from growthmodels.comparison.nested_covariance import covariance_is_nested
from growthmodels.comparison.nested_curve import is_plainly_nested, is_same_curve
from growthmodels.comparison.nested_mean import mean_is_nested, transform_is_nested
from growthmodels.comparison.row_matching import match_rows, representatives
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, warn
from growthmodels.estimation.record import Fit
from growthmodels.inference.hypotheses import ChiSquareTest, chi_square_test
from growthmodels.inference.pvalues import with_simulated
from growthmodels.inference.reference import check_ratios
from growthmodels.resampling.null import Simulated, Simulation, ratio_pvalue
from growthmodels.specification.ordering import unsorted


def require_comparable(fits: Mapping[Hashable, Fit]) -> None:
    """Refuse likelihoods that are not of the same data, and warn of any that is no maximum."""
    for name, fit in fits.items():
        if fit.method not in ("ML", "REML"):
            raise InputError(
                f"{name!r} was estimated by {fit.method}, which maximises no likelihood. Use ML."
            )
        if not fit.converged:
            warn(
                f"The fit {name!r} did not converge, so its likelihood is not a maximum.",
                ConvergenceWarning,
            )
    for (a, first), (b, second) in itertools.combinations(fits.items(), 2):
        if not first.fingerprint.has_rows_of(second.fingerprint):
            raise InputError(
                f"{a!r} and {b!r} were fitted to different rows or responses "
                f"({first.spec.counts.n_rows} and {second.spec.counts.n_rows} observations). Drop "
                f"incomplete rows beforehand. {_on_transforms(first, second)}"
            )
        if first.method != second.method:
            raise InputError(
                f"{a!r} was fitted by {first.method} and {b!r} by {second.method}. Use one method "
                "for both, as with reml=False."
            )
        if len({first.approximation, second.approximation} - {None}) > 1:
            raise InputError(
                f"{a!r} was fitted by {first.approximation} and {b!r} by {second.approximation}, "
                "whose likelihoods differ even for one model. Use one method."
            )
        is_same = first.fingerprint.has_mean_of(second.fingerprint)
        if first.reml and not (is_same and _have_one_form(first, second)):
            raise InputError(
                f"{a!r} and {b!r} are REML fits with different means or transforms, whose "
                "likelihoods cannot be compared. Fit both with reml=False."
            )


def _on_transforms(*fits: Fit) -> str:
    """Say how each kind of model takes a transform that its likelihood allows for."""
    options = (
        "GrowthCurve's boxcox=" if fit.spec.is_linear else "error='multiplicative' for logs"
        for fit in fits
    )
    return (
        "To compare transforms, leave the response as it is in the formula, and use "
        f"{' or '.join(dict.fromkeys(options))}."
    )


def _have_one_form(first: Fit, second: Fit) -> bool:
    """Tell whether two fits have the same curve, fixed values and transform."""
    if first.spec.is_linear or second.spec.is_linear:
        is_linear = first.spec.is_linear and second.spec.is_linear
        return is_linear and first.spec.boxcox == second.spec.boxcox
    ours, theirs = (
        (spec.nonlinear.fixed, spec.nonlinear.held, spec.nonlinear.error, spec.names)
        for spec in (first.spec, second.spec)
    )
    return ours == theirs and is_same_curve(first, second)


def ranking(results: Mapping[Hashable, Fit]) -> pd.DataFrame:
    """Rank fits by AIC, with those that did not converge last."""
    require_comparable(results)
    ranked = sorted(results, key=lambda name: (not results[name].converged, results[name].aic))
    rows = [
        (fit.llf, fit.n_parameters, fit.aic, fit.bic) for fit in map(results.__getitem__, ranked)
    ]
    table = pd.DataFrame(rows, pd.Index(ranked, tupleize_cols=False), ["llf", "df", "aic", "bic"])
    failed = [name for name in ranked if not results[name].converged]
    return with_notes(table, [f"Not converged: {listing(failed, 20)}."] if failed else [])


def likelihood_ratio(
    full: Fit, restricted: Fit, known_nested: bool = False, simulation: Simulation | None = None
) -> ChiSquareTest:
    """Test a restricted fit against a full one, checking that it is a special case unless known."""
    test, is_nested = _ratio(full, restricted, known_nested, simulation is not None)
    if simulation is None:
        # On a boundary the test errs the other way, and has said so.
        if is_nested and not _null_is_on_boundary(full.spec.covariance, restricted.spec.covariance):
            check_ratios({"": (full, restricted)})
        return test
    pvalue, n_failed = _simulated(full, restricted, simulation)
    return replace(test, pvalue=pvalue, reps=simulation.reps, n_failed=n_failed)


def ratio_table(
    pairs: Mapping[str, tuple[Fit, Fit]], simulation: Simulation | None = None
) -> pd.DataFrame:
    """Test each pair of a full fit and a special case of it."""
    tests = [_ratio(*pair, True, simulation is not None)[0] for pair in pairs.values()]
    table = pd.DataFrame(
        [(t.statistic, t.df, t.pvalue) for t in tests], list(pairs), ["statistic", "df", "pvalue"]
    )
    if simulation is None:
        check_ratios(pairs)
        return table
    outcomes = [_simulated(*pair, simulation) for pair in pairs.values()]
    return with_simulated(table, outcomes, simulation)


def _simulated(full: Fit, restricted: Fit, simulation: Simulation) -> Simulated:
    return ratio_pvalue(full, restricted, _same_rows(full, restricted), simulation)


def _same_rows(full: Fit, restricted: Fit) -> Array:
    """Find each of the full fit's sorted rows among those of the restricted fit."""
    ours, theirs = full.model_data.layout, restricted.model_data.layout
    if np.array_equal(ours.endog, theirs.endog):
        return unsorted(np.arange(len(theirs.endog)), theirs.order)[ours.order]
    matching = match_rows(full.rows, restricted.rows)
    if matching.counts.max() > 1:
        raise InputError(
            "reps= must pair the rows of the two fits, but they are in different orders and some "
            "cannot be told apart. Fit both models to the same frame."
        )
    return representatives(matching.restricted)[matching.full]


def _ratio(
    full: Fit, restricted: Fit, known_nested: bool, is_simulated: bool
) -> tuple[ChiSquareTest, bool]:
    """Give the chi-square test, and whether the models are nested."""
    require_comparable({"full": full, "restricted": restricted})
    statistic, df = 2 * (full.llf - restricted.llf), full.n_parameters - restricted.n_parameters
    if df <= 0:
        raise InputError(
            f"The restricted fit has {restricted.n_parameters} parameters and the full one "
            f"{full.n_parameters}. Call the method on the larger model, or use gm.compare for "
            "models that are not nested."
        )
    part = "" if known_nested else _part_not_nested(full, restricted)
    is_nested = not (part or statistic < -1e-5)
    if not is_nested:
        reason = f"The full model cannot give its {part}" if part else "Its likelihood is higher"
        warn(
            "The restricted model is not a special case of the full one, so the test is not valid. "
            f"{reason}. Use gm.compare for models that are not nested.",
            HypothesisTestWarning,
        )
    elif not is_simulated and _null_is_on_boundary(
        full.spec.covariance, restricted.spec.covariance
    ):
        warn(
            "The null hypothesis lies on the boundary of the parameter space, so the chi-square "
            "p-value is too large; for a single variance, twice too large. Pass reps=999 for a "
            "p-value by simulation.",
            HypothesisTestWarning,
        )
    return chi_square_test(max(statistic, 0.0) if statistic > -1e-5 else statistic, df), is_nested


def _part_not_nested(full: Fit, restricted: Fit) -> str:
    """Name the part of the restricted model that is no special case of the full one's, if any."""
    if full.model_data.data is None or restricted.model_data.data is None:
        is_linear = full.spec.is_linear and restricted.spec.is_linear
        if not (is_linear or is_plainly_nested(full, restricted)):
            warn(
                "The test is valid only if the restricted curve is a special case of the full one, "
                "and without the data that cannot be checked. Test before remove_data(), or use "
                "gm.compare.",
                HypothesisTestWarning,
            )
        return ""
    matching = match_rows(full.rows, restricted.rows)
    checks = {
        "transform of the response": transform_is_nested,
        "mean": mean_is_nested,
        "covariance": covariance_is_nested,
    }
    return next(
        (part for part, check in checks.items() if not check(full, restricted, matching)), ""
    )


def _null_is_on_boundary(full: Covariance, restricted: Covariance) -> bool:
    ours, theirs = (sum(term.effects.rank for term in c.terms) for c in (full, restricted))
    loses_variance = ours > theirs or _n_smooths(full) > _n_smooths(restricted)
    loses_correlation = (
        not restricted.correlation.size and not restricted.variance_function.is_known
    )
    loses_nugget = bool(full.correlation.nugget and not restricted.correlation.nugget)
    return (
        loses_variance or loses_nugget or (full.kernel.ends_at_independence and loses_correlation)
    )


def _n_smooths(covariance: Covariance) -> int:
    return covariance.size - covariance.unsmoothed.size
