"""The Laplace likelihood of a curve with random effects, and adaptive quadrature, which extends it.

Let R be the covariance of a subject's errors, and J the derivatives of its curve in u at the mode.
Let C C' = (I + J' R^-1 J)^-1 = M^-1, with C upper triangular. Gauss-Hermite points h_k, of weight
w_k, give the nodes u_k = mode + C h_k. Apart from constants, the subject's likelihood is

    |R|^-1/2 |C| sum_k w_k exp((h_k' h_k - pwrss(u_k)) / 2).

Laplace's method is the case of one node, at the mode. The gradient is found in reverse mode: each
step takes the *adjoint* of a quantity, the derivative of minus the log-likelihood in it, and passes
it on to that quantity's inputs. So it costs a few evaluations of the curve, for any number of
parameters. A variable named ``on_x`` is the adjoint of x.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from growthmodels.arrays import CHUNK, Array
from growthmodels.likelihood.mean.curve import NO_EXPONENTS
from growthmodels.likelihood.stacks import inverse_roots, mixed_by, product, solved
from growthmodels.nonlinear.clusters import ClusterHessian, Clusters
from growthmodels.nonlinear.pwrss import PWRSSExpansion, Subjects
from growthmodels.nonlinear.subject_curves import loading

# The routes' cost grows with the square of the number of nodes that they take at once.
_MOST_AT_ONCE = 32


@dataclass
class _Adjoints:
    """The adjoints of the errors' coordinates, of L, and of each row's typical parameters."""

    errors: Array
    loading: Array
    typical: Array


def constant_of(subjects: Subjects) -> float:
    """Give the part of the log-likelihood that depends on no parameter."""
    rows = subjects.rows
    weights = 0.0 if rows.root_weight is None else np.log(rows.root_weight).sum()
    jacobian = subjects.mean.transform.log_jacobian(rows.y, rows.segment)[0]
    return float(jacobian + weights - len(rows) * np.log(2 * np.pi) / 2)


class LaplaceIntegral:
    """The log-likelihood without its constant, from the expansion of pwrss at the `modes`."""

    def __init__(self, modes: PWRSSExpansion, nodes: Array, log_weights: Array) -> None:
        self.modes, self.pwrss, self.nodes = modes, modes.pwrss, nodes
        self.log_weights = log_weights + (nodes**2).sum(axis=0) / 2
        self.C = inverse_roots(modes.information)
        self.log_sum = -modes.value / 2
        if len(log_weights) > 1:
            terms = (self._log_terms(part, self.pwrss.value(u)) for part, u in self._batches())
            self.log_sum = special.logsumexp([special.logsumexp(t, axis=0) for t in terms], axis=0)
        log_C = np.log(np.einsum("iin->in", self.C)).sum()
        self.value = float(self.log_sum.sum() + log_C - self.pwrss.precision.logdet / 2)

    def _batches(self) -> Iterator[tuple[slice, Array]]:
        count = int(np.clip(CHUNK // (32 * len(self.pwrss.y)), 1, _MOST_AT_ONCE))
        for start in range(0, len(self.log_weights), count):
            part = slice(start, start + count)
            offsets = np.einsum("ijn,jk->ikn", self.C, self.nodes[:, part])
            yield part, self.modes.u[:, None] + offsets

    def _log_terms(self, part: slice, sums: Array) -> Array:
        return self.log_weights[part, None] - sums / 2

    @cached_property
    def gradient(self) -> Array:
        """The derivatives in z and in the working coefficients."""
        subjects, modes = self.pwrss.subjects, self.modes
        covariance, mean = subjects.covariance, subjects.mean
        adjoints = _Adjoints(
            np.zeros(covariance.at.error.stop),
            np.zeros_like(self.pwrss.loading),
            np.zeros_like(modes.curve.by_typical),
        )
        self._through_the_modes(adjoints, *self._at_the_nodes(adjoints))
        units = np.eye(covariance.size)[covariance.at.effects.start :]
        by_effects = [np.vdot(adjoints.loading, loading(covariance, mean, z)) for z in units]
        by_params = self.pwrss.curves.design(adjoints.typical).sum(axis=0)
        by_psi = by_params @ mean.jacobian(NO_EXPONENTS)
        return -np.concatenate([adjoints.errors, by_effects, by_psi])

    def _at_the_nodes(self, adjoints: _Adjoints) -> tuple[Array, Array]:
        """Differentiate with the nodes held fixed. Give the adjoints of the mode and of M."""
        pwrss, subjects, size = self.pwrss, self.pwrss.subjects, len(self.nodes)
        on_mode, on_C = np.zeros_like(self.modes.u), np.zeros_like(self.C)
        for part, u in self._batches():
            there = pwrss.at(u, in_full=True) if len(self.log_weights) > 1 else self.modes
            shape = (u.shape[1], len(pwrss.y))
            share = np.exp(self._log_terms(part, there.value) - self.log_sum)
            by_row = subjects.by_row(share)
            weighted, errors = by_row * there.solved_errors, there.errors.reshape(shape)
            adjoints.errors += pwrss.precision.derivatives(by_row * errors, errors)[1] / 2
            adjoints.typical -= (there.curve.by_typical.reshape(-1, *shape) * weighted).sum(axis=1)
            on_effects = -subjects.total(there.curve.by_effect.reshape(-1, *shape) * weighted)
            adjoints.loading += np.einsum("ikn,jkn->ij", on_effects, u)
            on_nodes = share * u + mixed_by(pwrss.loading.T, on_effects)
            on_mode += on_nodes.sum(axis=1)
            on_C += np.einsum("ikn,jk->ijn", on_nodes, self.nodes[:, part])
        # dC = -C upper(C' dM C), where `upper` halves the diagonal; and d log |C| is its trace.
        halved = (np.triu(np.ones((size, size))) - np.eye(size) / 2)[..., None]
        inner = halved * (np.eye(size)[..., None] - product(self.C.swapaxes(0, 1), on_C))
        on_M = product(product(self.C, inner), self.C.swapaxes(0, 1))
        return on_mode, (on_M + on_M.swapaxes(0, 1)) / 2

    def _through_the_modes(self, adjoints: _Adjoints, on_mode: Array, on_M: Array) -> None:
        """Add the derivatives that act through M and the modes.

        A mode keeps its score s = J' R^-1 e - u at zero, so it moves by H^-1 ds, with H the exact
        Hessian. An adjoint v of the mode therefore gives the score the adjoint H^-1 v.
        """
        modes, subjects, root = self.modes, self.pwrss.subjects, self.pwrss.loading
        curve, on_M_rows = modes.curve, subjects.by_row(on_M)

        def on_effects(on_J: Array) -> Array:
            pairs = zip(mixed_by(root, on_J), modes.second_derivatives, strict=True)
            return subjects.total(np.asarray(sum(on * second.by_effect for on, second in pairs)))

        on_J = 2 * np.einsum("ijn,jn->in", on_M_rows, modes.solved_J)
        on_mode = on_mode + root.T @ on_effects(on_J)
        on_score = subjects.by_row(self._solved_exactly(on_mode))
        on_J += on_score * modes.solved_errors
        on_curve = -(on_score * modes.solved_J).sum(axis=0)

        adjoints.typical += on_curve * curve.by_typical
        for on_derivative, second in zip(
            mixed_by(root, on_J), modes.second_derivatives, strict=True
        ):
            adjoints.typical += on_derivative * second.by_typical
        moved = on_effects(on_J) + subjects.total(on_curve * curve.by_effect)
        adjoints.loading += curve.by_effect @ on_J.T + moved @ modes.u.T
        left = [*np.einsum("ijn,jn->in", on_M_rows, modes.J), (on_score * modes.J).sum(axis=0)]
        logdet, pairs = self.pwrss.precision.derivatives(
            np.array(left), np.array([*modes.J, modes.errors])
        )
        adjoints.errors += logdet / 2 + pairs

    def _solved_exactly(self, vectors: Array) -> Array:
        """Apply H^-1, or M^-1 where H is not positive definite."""
        exact = inverse_roots(self.modes.information - self.modes.second_order)
        return solved(np.where(np.isfinite(exact).all(axis=(0, 1)), exact, self.C), vectors)


class ClusterIntegral(LaplaceIntegral):
    """Laplace's method for each cluster, over its own effects and those of all its subjects.

    A subject's rows touch only its own block of M^-1, so the gradient is that of one level.
    """

    def __init__(self, modes: PWRSSExpansion, nodes: Array, log_weights: Array) -> None:
        self.modes, self.pwrss = modes, modes.pwrss
        self.nodes, self.log_weights, self.log_sum = nodes, log_weights, -modes.value / 2
        self.clusters = Clusters(self.pwrss.subjects)
        self.M = ClusterHessian(self.clusters, modes.information)
        self.C = self.M.roots()
        pwrss = self.clusters.pwrss(modes.value, modes.u).sum()
        self.value = -float(pwrss + self.M.logdet() + self.pwrss.precision.logdet) / 2

    def _at_the_nodes(self, adjoints: _Adjoints) -> tuple[Array, Array]:
        # The one node is the mode, where the cluster's pwrss is flat, though no subject's is.
        return -self.clusters.score(self.modes), super()._at_the_nodes(adjoints)[1]

    def _solved_exactly(self, vectors: Array) -> Array:
        H = ClusterHessian(self.clusters, self.modes.information - self.modes.second_order)
        exact = H.solve(vectors)
        return np.where(np.isfinite(exact).all(axis=0), exact, self.M.solve(vectors))
