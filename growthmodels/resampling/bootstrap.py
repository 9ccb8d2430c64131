"""Refits on resampled subjects, or on responses simulated from the fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.display.summary import Summary
from growthmodels.errors import require_alpha, require_choice, require_count
from growthmodels.estimation.record import Fit
from growthmodels.estimation.refitting import Refit, refitter
from growthmodels.inference.doubts import Doubt, gathered, report
from growthmodels.inference.reference import percentile_doubts
from growthmodels.prediction.working_forecast import Simulator
from growthmodels.resampling import refits
from growthmodels.specification.arguments import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """What ``bootstrap`` returns.

    Attributes
    ----------
    params, theta : DataFrame
        A row per replicate; that of a failed refit is NaN.
    failures : dict
        The reason, for each replicate that failed.

    Examples
    --------
    >>> replicates = res.bootstrap(20, seed=1)
    >>> replicates.params.shape, replicates.n_failed
    ((20, 4), 0)
    """

    params: pd.DataFrame
    theta: pd.DataFrame
    failures: dict[int, str]
    _doubts: Sequence[Doubt] = ()

    @property
    def n_failed(self) -> int:
        """The number of refits that failed."""
        return len(self.failures)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each coefficient over the replicates."""
        return self.params.std()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give percentile intervals for the coefficients, in the columns 0 and 1.

        Examples
        --------
        >>> res.bootstrap(20, seed=1).conf_int(alpha=0.1).shape  # warns: few subjects
        (4, 2)
        """
        require_alpha(alpha)
        for doubt in self._doubts:
            report(doubt)
        return self.params.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def __repr__(self) -> str:
        with gathered() as doubts:
            table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table.insert(0, "std err", self.bse)
        facts = {"Replicates": str(len(self.params)), "Failed refits": str(self.n_failed)}
        return Summary(
            "Bootstrap", facts, {"Coefficients": table}, list(map(str, doubts))
        ).as_text()


@dataclass(frozen=True, eq=False)
class _Replicate:
    fitted: Simulator
    refit: Refit
    kind: str

    def __call__(self, number: int, rng: np.random.Generator) -> Array:
        rows = self.fitted.rows
        if self.kind == "subject":
            rows = rows.resample(rng.integers(len(rows.units), size=len(rows.units)))
        else:
            rows = replace(rows, y=self.fitted.response(rng))
        solution = refits.converged(self.refit(rows, self.fitted.solution))
        return np.concatenate([solution.params, solution.theta])


def bootstrap(fit: Fit, reps: int, kind: str, seed: Seed, n_jobs: int | None) -> Bootstrap:
    """Refit `reps` times."""
    require_count("reps", reps)
    require_choice("kind", kind, ("subject", "parametric"))
    if kind == "subject":
        fit.model_data.require_units("Resampling subjects", "Use kind='parametric'.")
    else:
        fit.spec.require_no_smooth("kind='parametric'", "simulating from the curve misses its bias")
    task = _Replicate(Simulator(fit.solution, fit.rows), refitter(fit), kind)
    done, failures = refits.run(task, reps, seed, n_jobs, "Bootstrap")
    values = np.full((reps, len(fit.names) + len(fit.theta_names)), np.nan)
    for number, row in done.items():
        values[number] = row
    params, theta = np.split(values, [len(fit.names)], axis=1)
    tables = pd.DataFrame(params, columns=fit.names), pd.DataFrame(theta, columns=fit.theta_names)
    return Bootstrap(*tables, failures, percentile_doubts(fit, kind == "subject"))
