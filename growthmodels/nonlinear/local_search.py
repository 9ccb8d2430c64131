"""One search for a maximum, from one start to its end on or off a boundary."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from growthmodels.arrays import Array
from growthmodels.estimation.driver import TIE
from growthmodels.estimation.optimizer import FLAT, FOR_REPLICATES, Optimum, maximize
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.joint_modes import best_modes
from growthmodels.nonlinear.lindstrom_bates import rough_steps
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


Result = Optimum[ObjectiveValue]


def boundary_of(here: ObjectiveValue, roughly: bool = False) -> list[str]:
    """Name the parameters that lie on the edge of their range, or `roughly` there."""
    covariance = here.objective.subjects.covariance
    z = (_rounded(here) if roughly else here.x)[: covariance.size]
    held = covariance.near_edge(z)
    if held.any():
        here.objective.move_to(here)
        held &= np.abs(here.hessian.diagonal()[: len(z)]) < (1.0 if roughly else 100 * FLAT)
    return covariance.on_boundary(z, held)


def _rounded(here: ObjectiveValue) -> Array:
    covariance = here.objective.subjects.covariance
    z, psi = np.split(here.x, [covariance.size])
    shrink = np.ones(len(z))
    shrink[covariance.at.effects.start :] = _NO_EFFECT / _SMALL_EFFECT
    return np.concatenate([covariance.settled(z * shrink) / shrink, psi])


def zeroed(result: Result) -> Result:
    """Put the variances that are all but zero at zero, if that costs nothing."""
    here, x = result.point, _rounded(result.point)
    if not result.converged or np.allclose(x, here.x, rtol=1e-14, atol=0):
        return result
    there = here.objective.at(x, here.u)
    if there is None or abs(there.value - here.value) > 10 * TIE:
        return result
    return replace(result, x=x, point=there)


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """A search from one start, along some orthonormal `directions` or else all."""

    subjects: Subjects
    approximation: Approximation
    maxiter: int
    directions: Array | None = None
    is_replicate: bool = False

    def cold_start(self, x: Array) -> Result | None:
        """Begin with linearised steps, which are long and cheap."""
        if self.directions is not None or not self.maxiter:
            return self.warm_start(x)
        objective = Objective(self.subjects, self.approximation)
        zeros = np.zeros((len(objective.nodes[0]), len(self.subjects)))
        first = objective.at(x, zeros, roughly=True)
        if first is None:
            return None
        near = rough_steps(first)
        return self.warm_start(near.x, near.u)

    def warm_start(self, x: Array, u: Array | None = None) -> Result | None:
        """Maximise, and go on if some subject turns out to have a better mode."""
        objective, result = Objective(self.subjects, self.approximation), None
        for _ in range(4):
            objective.start_at(objective.at(x, u))
            if objective.current is None:
                break
            result = self._maximize(objective, x).after(result.iterations if result else 0)
            here = result.point
            x, u = here.x, best_modes(here.integral.pwrss, here.u)
            if np.array_equal(u, here.u):
                break
        return None if result is None else zeroed(result)

    def _maximize(self, objective: Objective, x: Array) -> Result:
        def run(x: Array, is_numerical: bool, maxiter: int, tolerance: float) -> Result:
            objective.is_numerical = is_numerical
            found = maximize(objective, x, maxiter, self.directions, tolerance, objective.move_to)
            assert found is not None
            return found

        tolerance = FOR_REPLICATES if self.is_replicate else _TOLERANCE
        first = run(x, False, min(self.maxiter, _PATIENCE), tolerance)
        if first.converged and not boundary_of(first.point, roughly=True):
            return first
        used = first.iterations
        return run(first.x, True, self.maxiter - used, tolerance / 100).after(used)
