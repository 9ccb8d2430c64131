"""Leave-one-subject-out prediction (Lee and Hsu 2003, section 4; Lee and Chang 2000, section 4)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.arrays import Array
from growthmodels.bayes.posterior import posterior_at_mode, sample_posterior
from growthmodels.display.summary import Summary, with_notes
from growthmodels.errors import InputError, listing, require_count, shown, silenced, warn
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.record import BayesFit, Estimate, Fit
from growthmodels.estimation.refitting import Refit, refitter
from growthmodels.estimation.working_rows import working_pair
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution
from growthmodels.prediction.working_forecast import point_prediction
from growthmodels.resampling import refits

# Fits the first rows, and predicts the second from the third on the scale of the response.
Forecaster = Callable[[Rows, Rows, Rows, np.random.Generator], Array]
_MEASURES = ["msd", "mad", "mard", "mard_predicted", "n_failed"]


@dataclass(frozen=True, eq=False)
class RefitForecaster:
    """Refits from the full fit, and predicts."""

    solution: Solution
    refit: Refit

    def __call__(
        self, training: Rows, wanted: Rows, given: Rows, rng: np.random.Generator
    ) -> Array:
        """Predict the wanted rows from a fit to the training rows."""
        solution = refits.converged(self.refit(training, self.solution))
        wanted, known = working_pair(solution, wanted, given)
        return point_prediction(solution, wanted, known or given)


@dataclass(frozen=True, eq=False)
class PosteriorForecaster:
    """Finds the posterior of other rows, and predicts by its mean. No draws means the mode."""

    estimator: Estimator
    mode: Solution
    draws: int

    def __call__(
        self, training: Rows, wanted: Rows, given: Rows, rng: np.random.Generator
    ) -> Array:
        """Predict the wanted rows."""
        mode = refits.converged(self.estimator.refit(training, self.mode))
        likelihood = self.estimator.likelihood(training)
        posterior = (
            sample_posterior(likelihood, mode, self.draws, 1, rng)
            if self.draws
            else posterior_at_mode(likelihood, mode)
        )
        return np.mean(
            [point_prediction(solution, wanted, given) for solution, _ in posterior.components()],
            axis=0,
        )


def _forecaster(fit: Estimate, use_partial: bool) -> Forecaster:
    if isinstance(fit, BayesFit):
        draws = min(fit.draws[..., 0].size, 1000) if fit.method == "mcmc" else 0
        estimator = Estimator.of(fit.model_data, fit.solution.mean, reml=True)
        return PosteriorForecaster(estimator, fit.posterior.mode, draws)
    assert isinstance(fit, Fit)
    if use_partial and fit.closed_form:
        raise InputError(
            "A partial record makes the data incomplete. Use GrowthCurve for use_partial=True."
        )
    return RefitForecaster(fit.solution, refitter(fit))


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What ``cross_validate`` returns.

    Attributes
    ----------
    predictions : DataFrame
        The subject, the time, ``observed`` and ``predicted`` for each held-out row, under the
        caller's index. Where a refit failed, ``predicted`` is NaN. With ``across=``, that column
        names each row's response; the measures pool the responses, whatever their units.
    failures : dict
        The reason, for each subject whose refit failed. The measures leave those out.

    Examples
    --------
    >>> errors = res.cross_validate()
    >>> round(errors.mad, 3), errors.n_failed
    (1.318, 0)
    """

    predictions: pd.DataFrame
    failures: dict[Hashable, str]

    @property
    def _errors(self) -> pd.Series:
        return (self.predictions["observed"] - self.predictions["predicted"]).abs()

    @property
    def msd(self) -> float:
        """The mean squared deviation."""
        return float((self._errors**2).mean())

    @property
    def mad(self) -> float:
        """The mean absolute deviation."""
        return float(self._errors.mean())

    @property
    def mard(self) -> float:
        """The mean absolute deviation relative to the observed value."""
        return float((self._errors / self.predictions["observed"].abs()).mean())

    @property
    def mard_predicted(self) -> float:
        """The mean absolute deviation relative to the predicted value, as in Lee and Chang."""
        return float((self._errors / self.predictions["predicted"].abs()).mean())

    @property
    def n_failed(self) -> int:
        """The number of refits that failed."""
        return len(self.failures)

    def __repr__(self) -> str:
        facts = {"MSD": f"{self.msd:.5g}", "MAD": f"{self.mad:.5g}", "MARD": f"{self.mard:.5g}"}
        facts |= {"Predictions": str(self._errors.count()), "Failed refits": str(self.n_failed)}
        return Summary("Leave-one-subject-out prediction", facts, {}).as_text()


@dataclass(frozen=True, eq=False)
class _LeaveOut:
    rows: Rows
    held: Array
    use_partial: bool
    forecaster: Forecaster
    has_shared_effects: bool

    def __call__(self, number: int, rng: np.random.Generator) -> Array:
        own = self.rows.subjects.member == number
        wanted = own & self.held
        training = self.rows.take(~(wanted if self.use_partial else own))
        # The others of a cluster say something of its effects.
        known = own
        if self.has_shared_effects:
            known = self.rows.units.member == self.rows.units.member[own.argmax()]
        predicted = self.forecaster(
            training, self.rows.take(wanted), self.rows.take(known & ~wanted), rng
        )
        if not np.isfinite(predicted).all():
            raise InputError("The prediction is not finite.")
        return predicted


def _from_the_end(rows: Rows, by_visit: bool) -> Array:
    """Count how many of its subject's rows, or else visits, come after each row."""
    step = np.cumsum(np.diff(rows.time, prepend=0) != 0) if by_visit else np.arange(len(rows))
    subjects = rows.subjects
    return step[subjects.starts + subjects.sizes - 1][subjects.member] - step


def cross_validate(
    fit: Estimate, last: int, use_partial: bool, n_jobs: int | None
) -> CrossValidation:
    """Predict each subject's last values from a fit without them."""
    require_count("last", last)
    if use_partial not in (True, False):
        raise InputError(f"use_partial={use_partial!r} must be True or False.")
    rows, layout, design = fit.rows, fit.model_data.layout, fit.spec.design
    if design.axis.name is None or not design.axis.ordered:
        raise InputError("To know which values are last, the model needs a time= that is ordered.")
    if len(rows.subjects) < 2 or last > rows.subjects.sizes.max():
        raise InputError(
            f"last={last} needs several subjects, and one with that many rows; there are "
            f"{len(rows.subjects)}, with at most {rows.subjects.sizes.max()}."
        )
    across = fit.spec.structure.across
    held = _from_the_end(rows, by_visit=across is not None) < last
    is_shared = bool(fit.spec.covariance.shared_terms)
    task = _LeaveOut(rows, held, bool(use_partial), _forecaster(fit, use_partial), is_shared)
    seed = fit.seed if isinstance(fit, BayesFit) else 0
    done, failures = refits.run(task, len(rows.subjects), seed, n_jobs, "Cross-validation")
    predicted = np.full(len(rows), np.nan)
    for number, values in done.items():
        start = rows.subjects.starts[number]
        predicted[start + np.flatnonzero(held[start:][: rows.subjects.sizes[number]])] = values
    named = design.subject is not None
    subjects = fit.model_data.subjects
    columns = dict(subjects[rows.subject].to_frame(index=False).items()) if named else {}
    caller = np.arange(len(rows))[layout.order]
    columns[design.axis.name] = design.axis.index(rows.time)
    if across is not None:
        columns[across] = layout.sample.labels[across].labels()[caller]
    columns |= {"observed": rows.y, "predicted": predicted}
    chosen = np.flatnonzero(held)[np.argsort(caller[held])]
    frame = pd.DataFrame(columns).iloc[chosen].set_axis(layout.sample.index[caller[chosen]])
    return CrossValidation(frame, {subjects[number]: reason for number, reason in failures.items()})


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
