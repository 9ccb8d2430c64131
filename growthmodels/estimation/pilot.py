"""A first fit to some of the subjects, which saves steps where each step passes over all rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.optimizer import maximize
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.rows import Rows

_LEAST_SUBJECTS = 400
_LEAST_STRIDE = 6
_MOST_STEPS = 15
# The least curvature, a standard error of 0.5, at which the sample has found every parameter.
_SHARP = 4


def pilot_rows(likelihood: Likelihood) -> Rows | None:
    """Take every so many subjects, if the full fit is large and its steps are dear."""
    rows, route = likelihood.rows, likelihood.route
    if not isinstance(route, ChainRoute) or route.is_reducible:
        return None
    n = len(rows.subjects)
    stride = n // max(_LEAST_SUBJECTS, 7 * int(np.sqrt(n)))
    # A random choice, since subjects may be listed in a cycle of groups.
    chosen = np.sort(np.random.default_rng(0).choice(n, n // max(stride, 1), replace=False))
    return rows.take(rows.subjects.rows_of(chosen)) if stride >= _LEAST_STRIDE else None


def pilot_start(likelihood: Likelihood, first: Callable[[Likelihood], Array]) -> Array | None:
    """Climb roughly from the `first` start; None unless that ends at a clear maximum."""
    if not likelihood.has_full_rank():
        return None
    with np.errstate(all="ignore"):
        found = maximize(likelihood.at, first(likelihood), _MOST_STEPS, tolerance=0.5)
    if found is None or not found[0].converged:
        return None
    return found[0].x if np.linalg.eigvalsh(-found[1].hessian)[0] > _SHARP else None
