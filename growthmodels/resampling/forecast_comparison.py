"""Cross-validates several fits at several horizons (Lee and Hsu 2003, Tables 2 and 3)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.display.summary import with_notes
from growthmodels.errors import InputError, listing, require_count, shown, silenced, warn
from growthmodels.estimation.record import Estimate
from growthmodels.resampling.cross_validation import cross_validate

_MEASURES = ["msd", "mad", "mard", "mard_predicted", "n_failed"]


def forecast_errors(
    fits: Mapping[Hashable, Estimate],
    last: int | Iterable[int],
    use_partial: bool,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Give a row for each fit and each horizon."""
    horizons = list(last) if isinstance(last, Iterable) else [last]
    if not horizons:
        require_count("last", last)
    for horizon in horizons:
        require_count("last", horizon)
    horizons = list(dict.fromkeys(horizons))
    rows, failures = [], {}
    for name, fit in fits.items():
        for horizon in horizons:
            try:
                with silenced(ConvergenceWarning):
                    errors = cross_validate(fit, horizon, use_partial, n_jobs)
            except InputError as error:
                raise InputError(f"For {shown(name)}: {error}") from None
            rows.append([getattr(errors, measure) for measure in _MEASURES])
            if errors.failures:
                failures[name] = next(iter(errors.failures.values()))
    if failures:
        warn(
            f"Some refits of {listing(failures)} failed, so those rows average over fewer "
            f"subjects; see n_failed. The first: {next(iter(failures.values()))}",
            ConvergenceWarning,
        )
    names = pd.Index(list(fits), tupleize_cols=False).repeat(len(horizons))
    index = pd.MultiIndex.from_arrays([names, horizons * len(fits)], names=["fit", "last"])
    table = pd.DataFrame(rows, index, _MEASURES)
    first, *others = (np.sort(fit.rows.y) for fit in fits.values())
    if all(np.array_equal(first, other) for other in others):
        return table
    note = "These fits have different responses, so their errors are not comparable."
    return with_notes(table, [note])
