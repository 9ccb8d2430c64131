"""Compares fits by their likelihoods, where that is valid."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HypothesisTestWarning

from growthmodels.analysis.hypotheses import ChiSquareTest
from growthmodels.analysis.nesting.covariance import covariance_is_nested
from growthmodels.analysis.nesting.mean import mean_is_nested, transform_is_nested
from growthmodels.analysis.nesting.row_matching import match_rows
from growthmodels.cov_struct import Independence, Markov
from growthmodels.display.summary import noted
from growthmodels.errors import InputError, listing, warn
from growthmodels.likelihood.mean.basis import triangle
from growthmodels.models.model import Model


def fingerprint(model: Model, reml: bool) -> dict[str, Any]:
    """Identify a model's rows whatever their order and labels, and for REML its mean."""
    rows, design = model._rows, model._spec.design
    hashes = pd.util.hash_array(rows.y + 0.0)
    marks: dict[str, Any] = {"response": int(hashes.sum())}
    if design.subject is not None:
        marks[f"subject {design.subject}"] = int(
            pd.util.hash_array(rows.subjects.sum(hashes)).sum()
        )
    occasion = np.searchsorted(design.axis.occasions, rows.time).astype(np.uint64)
    if design.axis.labels is None:
        marks[f"time {design.axis.name}"] = int(pd.util.hash_array(hashes + occasion).sum())
    if reml:
        # The restricted likelihood depends on the span of the columns and on their volume.
        logs = np.log(np.abs(triangle(np.column_stack([rows.X, rows.y])).diagonal()))
        return {
            "rows": marks,
            "mean": [float(logs[:-1].sum()), float(logs[-1]), float(rows.X.shape[1])],
        }
    return {"rows": marks, "mean": []}


def require_comparable(fits: Mapping[Any, Any]) -> None:
    """Refuse likelihoods that are not of the same data, and warn of any that is no maximum."""
    for name, fit in fits.items():
        if not hasattr(fit, "_fingerprint"):
            raise InputError(f"{name!r} is a {type(fit).__name__}. Pass the results of fit().")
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
        ours, theirs = first._fingerprint, second._fingerprint
        if any(
            ours["rows"][key] != theirs["rows"][key] for key in ours["rows"].keys() & theirs["rows"]
        ):
            raise InputError(
                f"{a!r} and {b!r} were fitted to different rows or responses ({first.nobs} and "
                f"{second.nobs} observations). Drop incomplete rows beforehand; to compare "
                "transforms, use boxcox=."
            )
        if first.method != second.method:
            raise InputError(
                f"{a!r} was fitted by {first.method} and {b!r} by {second.method}. Use one method."
            )
        same_mean = np.allclose(ours["mean"], theirs["mean"], rtol=0, atol=1e-6)
        if first.method == "REML" and not (same_mean and _box_cox(first) == _box_cox(second)):
            raise InputError(
                f"{a!r} and {b!r} are REML fits with different means or transforms, whose "
                "likelihoods cannot be compared. Fit both with reml=False."
            )


def _box_cox(fit: Any) -> Any:
    return fit.model._spec.options.get("boxcox")


def compare(results: Mapping[Any, Any]) -> pd.DataFrame:
    """Rank fits of the same rows by AIC.

    Fits to different rows, and REML fits with different means, are refused.

    Parameters
    ----------
    results : dict
        Results by name, of any of the three model classes.

    Returns
    -------
    DataFrame
        ``llf``, the number of parameters ``df``, ``aic`` and ``bic``, the best first. Fits that
        did not converge come last, and a note names them.

    Examples
    --------
    >>> gm.compare({"ar1": res, "unstructured": gmanova}).round(1)
                    llf  df    aic    bic
    unstructured -209.7  14  447.5  485.0
    ar1          -220.3   6  452.7  468.8
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError(
            "compare takes a dict of results by name, as in {'ar1': first, 'un': second}."
        )
    require_comparable(results)
    ranked = sorted(results, key=lambda name: (not results[name].converged, results[name].aic))
    rows = [
        (fit.llf, fit._n_parameters, fit.aic, fit.bic) for fit in map(results.__getitem__, ranked)
    ]
    table = pd.DataFrame(rows, pd.Index(ranked, tupleize_cols=False), ["llf", "df", "aic", "bic"])
    failed = [name for name in ranked if not results[name].converged]
    return noted(table, f"Not converged: {listing(failed, 20)}.") if failed else table


def likelihood_ratio(full: Any, restricted: Any, known_nested: bool = False) -> ChiSquareTest:
    """Test a restricted fit against a full one, checking that it is a special case unless known."""
    require_comparable({"full": full, "restricted": restricted})
    statistic, df = 2 * (full.llf - restricted.llf), full._n_parameters - restricted._n_parameters
    if df <= 0:
        raise InputError(
            f"The restricted fit has {restricted._n_parameters} parameters and the full one "
            f"{full._n_parameters}. Call the method on the larger model, or use gm.compare for "
            "models that are not nested."
        )
    part = "" if known_nested else _part_not_nested(full, restricted)
    if part or statistic < -1e-5:
        reason = f"The full model cannot give its {part}" if part else "Its likelihood is higher"
        warn(
            "The restricted model is not a special case of the full one, so the test is not valid. "
            f"{reason}. Use gm.compare for models that are not nested.",
            HypothesisTestWarning,
        )
    elif _null_is_on_boundary(full.model, restricted.model):
        warn(
            "The null hypothesis lies on the boundary of the parameter space, so the chi-square "
            "p-value is too large; for a single variance, twice too large.",
            HypothesisTestWarning,
        )
    return ChiSquareTest._of(max(statistic, 0.0) if statistic > -1e-5 else statistic, df)


def _part_not_nested(full: Any, restricted: Any) -> str:
    """Name the part of the restricted model that the full one cannot give, if the rows show one."""
    if full.model._kept is None or restricted.model._kept is None:
        return ""
    matching = match_rows(full.model._rows, restricted.model._rows)
    checks = {
        "transform of the response": transform_is_nested,
        "mean": mean_is_nested,
        "covariance": covariance_is_nested,
    }
    return next(
        (part for part, check in checks.items() if not check(full, restricted, matching)), ""
    )


def _null_is_on_boundary(full: Model, restricted: Model) -> bool:
    ours, theirs = (model._spec.covariance.effects for model in (full, restricted))
    loses_variance = ours is not None and ours.rank > (theirs.rank if theirs else 0)
    return loses_variance or (
        isinstance(full.cov_struct, Markov) and isinstance(restricted.cov_struct, Independence)
    )
