"""One search for a maximum, from one start to its end on or off a boundary."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.optimizer import FLAT, Optimum, maximize
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.lindstrom_bates import rough_steps
from growthmodels.nonlinear.modes import best_modes
from growthmodels.nonlinear.objective import Objective, ObjectiveValue
from growthmodels.nonlinear.pwrss import Subjects

# The squared distance to the maximum, in standard errors, at which a search ends.
_TOLERANCE = 1e-7
# After this many steps, the cheap Hessian has had its chance.
_PATIENCE = 30
# An effect below this share of the error's standard deviation is tried at zero. The covariance
# itself rounds only those below the second share.
_SMALL_EFFECT = 0.03
_NO_EFFECT = 1e-5
# Log-likelihoods this close are equal.
_TIE = 1e-6


class End(NamedTuple):
    """Where one search ended."""

    optimum: Optimum
    here: ObjectiveValue

    def beats(self, other: End | None) -> bool:
        """Prefer a maximum to any other end, and then the higher one."""
        if other is None or self.optimum.converged != other.optimum.converged:
            return other is None or self.optimum.converged
        return self.here.value > other.here.value + _TIE

    def after(self, steps: int) -> End:
        """Count the steps of an earlier search too."""
        total = self.optimum.iterations + steps
        return self._replace(optimum=self.optimum._replace(iterations=total))

    @property
    def boundary(self) -> list[str]:
        """The parameters that lie on the edge of their range."""
        return self._at_edge(self.here.x, 100 * FLAT)

    @property
    def is_near_boundary(self) -> bool:
        """Whether some parameter is all but on the edge of its range."""
        return bool(self._at_edge(self._rounded(), 1.0))

    def _at_edge(self, x: Array, flat: float) -> list[str]:
        covariance = self.here.objective.subjects.covariance
        z = x[: covariance.size]
        held = covariance.near_edge(z)
        if held.any():
            held &= np.abs(self.here.hessian.diagonal()[: len(z)]) < flat
        return covariance.on_boundary(z, held)

    def _rounded(self) -> Array:
        covariance, x = self.here.objective.subjects.covariance, self.here.x
        z, psi = np.split(x, [covariance.size])
        shrink = np.ones(len(z))
        shrink[covariance.at.effects] = _NO_EFFECT / _SMALL_EFFECT
        return np.concatenate([covariance.settled(z * shrink) / shrink, psi])

    def settled(self) -> End:
        """Put the variances that are all but zero at zero, if that costs nothing."""
        optimum, here = self
        x = self._rounded()
        if not optimum.converged or np.allclose(x, here.x, rtol=1e-14, atol=0):
            return self
        there = here.objective.at(x, here.u)
        if there is None or abs(there.value - here.value) > 10 * _TIE:
            return self
        return End(optimum._replace(x=x), there)


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """How to search: along some orthonormal `directions`, or else all."""

    subjects: Subjects
    approximation: Approximation
    maxiter: int
    directions: Array | None = None

    def cold_start(self, x: Array) -> End | None:
        """Begin with linearised steps, which are long and cheap."""
        if self.directions is not None or not self.maxiter:
            return self.warm_start(x)
        objective = Objective(self.subjects, self.approximation)
        first = objective.at(
            x, np.zeros((len(objective.nodes[0]), len(self.subjects))), roughly=True
        )
        if first is None:
            return None
        near = rough_steps(first)
        return self.warm_start(near.x, near.u)

    def warm_start(self, x: Array, u: Array | None = None) -> End | None:
        """Maximise, and go on if some subject turns out to have a better mode."""
        objective, end = Objective(self.subjects, self.approximation), None
        for _ in range(4):
            objective.latest = objective.at(x, u)
            if objective.latest is None:
                break
            end = self._maximize(objective, x).after(0 if end is None else end.optimum.iterations)
            x, u = end.here.x, best_modes(end.here.integral.pwrss, end.here.u)
            if np.array_equal(u, end.here.u):
                break
        return None if end is None else end.settled()

    def _maximize(self, objective: Objective, x: Array) -> End:
        def run(x: Array, is_exact: bool, maxiter: int, tolerance: float) -> End:
            objective.is_exact = is_exact
            found = maximize(objective, x, maxiter, self.directions, tolerance)
            assert found is not None
            return End(*found)

        end = run(x, False, min(self.maxiter, _PATIENCE), _TOLERANCE)
        if end.optimum.converged and not end.is_near_boundary:
            return end
        used = end.optimum.iterations
        return run(end.here.x, True, self.maxiter - used, _TOLERANCE / 100).after(used)
