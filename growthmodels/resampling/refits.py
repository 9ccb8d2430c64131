"""Runs many refits through joblib, and accounts for those that fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from growthmodels.display.progress import progress_bar
from growthmodels.errors import InputError, shown, silenced, warn
from growthmodels.likelihood.solution import Solution
from growthmodels.specification.arguments import Seed, as_generator

# Takes the number of a refit and its own random numbers; raises if it fails.
T = TypeVar("T")
Task = Callable[[int, np.random.Generator], T]

_BATCHES = 64


def _run_batch(task: Task[T], numbers: Sequence[int], entropy: list[int]) -> list[T | str]:
    outcomes: list[T | str] = []
    for number in numbers:
        try:
            with silenced(), np.errstate(all="ignore"):
                outcomes.append(task(int(number), np.random.default_rng([*entropy, number])))
        except (InputError, np.linalg.LinAlgError) as error:
            outcomes.append(str(error))
    return outcomes


def run(
    task: Task[T],
    count: int,
    seed: Seed,
    n_jobs: int | None,
    description: str,
    fate: str = "listed in .failures",
    harmless: float = 0.0,
) -> tuple[dict[int, T], dict[int, str]]:
    """Give the results and the failures by number. Each task's seed depends on its number alone.

    Failures draw a warning, unless their share is `harmless`.
    """
    import joblib

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs={shown(n_jobs)} must be a number of workers, or -1 for all.")
    entropy = as_generator(seed).integers(2**63, size=2).tolist()
    workers = joblib.effective_n_jobs(n_jobs)
    batches = np.array_split(np.arange(count), min(count, max(_BATCHES, 4 * workers)))
    outcomes: list[T | str] = []
    with progress_bar(count, description) as bar, joblib.Parallel(n_jobs=n_jobs) as parallel:
        # Not every backend streams its results, so the bar moves between waves of batches.
        wave = 1 if workers == 1 else 4 * workers
        for start in range(0, len(batches), wave):
            calls = (
                joblib.delayed(_run_batch)(task, batch, entropy)
                for batch in batches[start : start + wave]
            )
            for done in parallel(calls):
                outcomes += done
                bar.update(len(done))
    failures = {number: reason for number, reason in enumerate(outcomes) if isinstance(reason, str)}
    if len(failures) > harmless * count:
        warn(
            f"{len(failures)} of {count} refits failed, and are {fate}. "
            f"The first: {next(iter(failures.values()))}",
            ConvergenceWarning,
        )
    return {
        number: value for number, value in enumerate(outcomes) if not isinstance(value, str)
    }, failures


def converged(solution: Solution) -> Solution:
    """Count a refit that reached no maximum as failed."""
    if solution.message:
        raise InputError(f"The fit did not converge: {solution.message}.")
    return solution
