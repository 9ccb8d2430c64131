"""The REML estimate of the covariance and its error, on which intervals for subjects rest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from growthmodels.arrays import Array, directional_derivatives
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.estimation.optimizer import inverse_information, maximize
from growthmodels.inference.kenward_roger import second_order
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.likelihood.gaussian import Likelihood, LikelihoodValue
from growthmodels.likelihood.mean.transform import Transform, TransformedResponse
from growthmodels.likelihood.routes.dense import DenseProducts
from growthmodels.likelihood.routes.route import Route
from growthmodels.likelihood.routes.routing import dense_route, general_route
from growthmodels.likelihood.rows import Rows
from growthmodels.likelihood.solution import Solution

_MOST_STEPS = 100
# Matrices with this many entries in all take a few hundredths of a second.
_MOST_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class REMLEstimate:
    """The coordinates `z`, with a `rule` that holds roots of Cov(z) and of Cov(coefficients)."""

    z: Array
    rule: Satterthwaite
    converged: bool = True


def residual_rows(solution: Solution, rows: Rows, with_wiggles: bool = False) -> Rows:
    """Put the working residuals in `y`, and the derivatives of the working mean in `X`.

    Smooths can be estimated anew only from residuals `with_wiggles`, whose prior is about zero.
    """
    if with_wiggles and (smooths := solution.covariance.smooths):
        coefficients = solution.coefficients.copy()
        coefficients[smooths.columns] = 0
        solution = replace(solution, coefficients=coefficients)
    return replace(rows, y=solution.residuals(rows), X=solution.gradient(rows) / solution.scale)


def estimate_by_reml(
    covariance: Covariance, rows: Rows, start: Array, basis: Array, penalised: bool = False
) -> REMLEstimate | None:
    """Fit `residual_rows` by REML; None if their likelihood cannot be evaluated.

    The columns of ``rows.X @ basis`` should be well scaled. With `penalised`, the likelihood is
    multiplied by the root of det(G). This boundary-avoiding penalty keeps G about one standard
    error away from being singular.
    """
    likelihood = _likelihood(covariance, rows, basis)

    def objective(z: Array) -> _Objective | None:
        point = likelihood.at(z, reml=True)
        if point is None:
            return None
        return _penalised(point) if penalised else _Objective(point, point.value)

    # Coordinates flatten out toward an edge, so a search that began there would stay there.
    for z in (covariance.inside(start), start):
        found = maximize(objective, z, _MOST_STEPS)
        if found is not None:
            top = found.point
            z_root = inverse_information(-top.hessian)
            rule = Satterthwaite.of(
                basis @ top.point.cov_root, z_root, top.point.relative_derivatives
            )
            return REMLEstimate(found.x, rule, found.converged)
    return None


def kackar_harville(
    estimate: REMLEstimate, covariance: Covariance, rows: Rows, basis: Array
) -> Array | None:
    """Give what estimating the weights of GLS adds to the covariance of the coefficients.

    This is Kackar and Harville's term, for coefficients rescaled by ``estimate.rule.root``. It
    is None for a chain whose matrices would be large: its many rows make the term small.
    """
    rule, c, route = estimate.rule, basis.shape[1], general_route(covariance, rows)
    is_small = float((rows.subjects.sizes.astype(float) ** 2).sum()) <= _MOST_ENTRIES
    is_linked = covariance.shared_terms or covariance.smooths
    if covariance.effects and is_small and not is_linked:
        route = dense_route(covariance, rows)
    likelihood = _likelihood(covariance, rows, basis, route)
    if (point := likelihood.at(estimate.z)) is None:
        return None
    if isinstance(point.products, DenseProducts):
        second = point.products.second_order(rule.theta_root @ rule.theta_root.T)[:c, :c]
    elif is_linked and is_small:
        second = second_order(covariance, estimate.z, rows, likelihood.X, rule.theta_root)
    else:
        return None
    squares = (rule.derivatives @ rule.derivatives).sum(axis=0)
    return point.cov_root.T @ second @ point.cov_root - squares


def _likelihood(
    covariance: Covariance, rows: Rows, basis: Array, route: Route | None = None
) -> Likelihood:
    response = TransformedResponse(Transform(1.0), rows.y, rows.segment)
    return Likelihood(covariance, rows, rows.X @ basis, response, route)


class _Penalty(NamedTuple):
    gradient: Array | float = 0.0
    hessian: Array | float = 0.0


@dataclass
class _Objective:
    """The restricted likelihood at a point, plus any penalty."""

    point: LikelihoodValue
    value: float
    penalty: _Penalty = _Penalty()  # noqa: RUF009

    @property
    def rough(self) -> _Objective | None:
        return replace(self, point=self.point.rough) if self.point.rough else None

    @property
    def gradient(self) -> Array:
        return self.point.gradient + self.penalty.gradient

    @property
    def hessian(self) -> Array:
        return self.point.hessian + self.penalty.hessian


def _penalised(point: LikelihoodValue) -> _Objective | None:
    """Add log det(L' L) / 2 for each G = L L'. The Hessian takes L to be linear in z."""
    z, value = point.x, point.value
    gradient, hessian = np.zeros(len(z)), np.zeros((len(z), len(z)))
    for _, effects, at, _ in point.likelihood.covariance.terms:
        root = effects.root(z[at])
        left, singular_values, _ = np.linalg.svd(root, full_matrices=False)
        if not singular_values[-1] > 1e-12 * singular_values[0]:
            return None
        moves = directional_derivatives(partial(_flat_root, effects), z[at], np.eye(effects.size))
        relative = moves.T.reshape(effects.size, *root.shape) @ np.linalg.pinv(root)
        outward = relative - left @ left.T @ relative
        value += float(np.log(singular_values).sum())
        gradient[at] = relative.trace(axis1=1, axis2=2)
        hessian[at, at] = np.einsum("jab,kab->jk", outward, outward, optimize=True)
        hessian[at, at] -= np.einsum("jab,kba->jk", relative, relative, optimize=True)
    return _Objective(point, value, _Penalty(gradient, hessian))


def _flat_root(effects: RandomEffects, z: Array) -> Array:
    return effects.root(z).ravel()
