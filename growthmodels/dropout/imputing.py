"""Imputes a trial's missed visits, by conditional means (Wolbers et al. 2022) or at random."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.data.columns import Column, read_labels
from growthmodels.data.frames import FrameLike, find_column
from growthmodels.dropout.grid import Grid, full_grid, require_filled
from growthmodels.dropout.imputer import Imputer
from growthmodels.dropout.record import Imputations, place_of
from growthmodels.dropout.strategies import Events, visits_attended
from growthmodels.errors import InputError, explained, listing, shown, silenced, warn
from growthmodels.resampling import refits
from growthmodels.specification.arguments import Seed
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.ordering import require_constant
from growthmodels.specification.specification import Specification

# The replicates' values then take 800 MB.
_MOST_VALUES = 1e8
_FEW_FAILURES = 0.05


def impute(
    model_data: ModelData,
    data: pd.DataFrame,
    arm: Hashable,
    reference: Hashable,
    strategy: str,
    listed: FrameLike | None,
    reps: int | None,
    seed: Seed,
    n_jobs: int | None,
) -> Imputations:
    """Draw `reps` imputations, or with none give the conditional means and their jackknife."""
    _require_plain(model_data.spec, arm)
    if "imputed" in data.columns:
        raise InputError("The data already have a column 'imputed'. Drop or rename it.")
    grid = full_grid(model_data, data)
    labels, arms = _arms(model_data.spec, grid, arm, reference)
    events = Events.read(model_data.spec.design, grid, strategy, listed)
    is_missed, n = np.isnan(grid.y), len(arms)
    if not is_missed.any():
        raise InputError("No visit was missed, so there is nothing to impute. Use model.fit().")
    if (reps or n) * is_missed.sum() > _MOST_VALUES:
        raise InputError(
            f"{reps or n:,} replicates of {is_missed.sum():,} imputed values are too many to keep. "
            "Use method='multiple' with fewer reps."
        )
    imputer = Imputer(model_data, grid, arm, arms, events)
    with explained(["If the data have a row for the baseline, make it a covariate instead."]):
        full, n_failed = imputer.fit(), 0
    task = partial(imputer.drawn if reps else imputer.left_out, full)
    with silenced(ConvergenceWarning):
        done, failures = refits.run(task, reps or n, seed, n_jobs, "Imputation")
    if failures:
        which = "to bootstrap samples" if reps else f"without {listing(grid.subjects[[*failures]])}"
        raise InputError(
            f"The refits {which} failed, and leaving them out would bias the standard errors. "
            f"{next(iter(failures.values()))} Use a simpler mean or covariance."
        )
    if reps:
        values, counts = zip(*done.values(), strict=True)
        if (n_failed := sum(counts)) > _FEW_FAILURES * reps:
            warn(
                f"{n_failed:,} refits failed, and their samples were drawn again, so the standard "
                "errors may be too small. Use a simpler mean or covariance.",
                ConvergenceWarning,
            )
    else:
        values = imputer.values(full), *done.values()
    first = np.minimum(events.unaffected, visits_attended(grid.y))
    is_after = is_missed & (np.arange(grid.y.shape[1]) >= first[:, None])
    return Imputations(
        model_data,
        "multiple" if reps else "conditional-mean",
        grid.frame,
        grid.subjects,
        arm,
        labels,
        arms,
        events.strategy,
        is_after,
        np.array(values),
        n_failed,
        int(np.count_nonzero(~is_missed & ~imputer.is_fitted)),
    )


def _require_plain(spec: Specification, arm: Hashable) -> None:
    design = spec.design
    spec.require_no_smooth("Imputation", "a refit would not carry the error of smoothing")
    obstacles = {
        "no subject": design.subject is None,
        "clusters or crossed effects": design.cluster is not None or design.crossed,
        "Box-Cox": spec.boxcox,
        "several responses": spec.structure.across is not None,
        "variances='mean'": spec.covariance.variance_function.follows_mean,
    }
    for name in (name for name, is_present in obstacles.items() if is_present):
        raise InputError(
            f"Imputation needs independent subjects with one normal response, but the model has "
            f"{name}. Put centres among the fixed terms, and transform the response beforehand."
        )
    if not isinstance(arm, Hashable) or arm not in spec.mean_columns:
        raise InputError(
            f"The arm {shown(arm)} is not in the model's mean, which uses "
            f"{listing(spec.mean_columns, 12)}. Name one of those, or add it."
        )


def _arms(
    spec: Specification, grid: Grid, arm: Hashable, reference: Hashable
) -> tuple[pd.Index, Array]:
    """Give the arms' labels with the reference first, and each subject's place among them."""
    column, (n, visits) = read_labels(find_column(grid.frame, arm)), grid.y.shape
    known = ~column.missing()
    subject = Column(np.arange(n).repeat(visits), "text", grid.subjects)
    require_constant({arm: column.take(known)}, subject.take(known), slice(None))
    require_filled(grid, [arm], spec)
    column = column.without_unused_levels()
    if len(column.levels) > n / 2:
        raise InputError(
            f"{shown(arm)} has {len(column.levels):,} values. Name the column of arms."
        )
    first = place_of(reference, column.levels, arm)
    order = np.append(first, np.delete(np.arange(len(column.levels)), first))
    return column.levels[order], np.argsort(order)[column.values[::visits]]
