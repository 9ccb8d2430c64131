"""All the effects on a subject's own curve, its cluster's too, and the error of a function of them.

The error is found as `effects_error` finds that of a single effect. All rows here are
`linearised`, and the effects are the user's, in working units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.inference.reml_estimate import REMLEstimate
from growthmodels.inference.satterthwaite import matched_df
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.likelihood.rows import Rows
from growthmodels.prediction.sensitivity import small_steps


class OwnEffects(NamedTuple):
    """For each subject, the `mean` and `cov` of its effects and then its cluster's, given the data.

    `sensitivity` is minus the derivative of the mean in the coefficients.
    """

    mean: Array
    sensitivity: Array
    cov: Array

    @classmethod
    def of(cls, covariance: Covariance, z: Array, rows: Rows) -> OwnEffects:
        """Predict the effects from the residuals, and from each column of the mean."""
        columns = rows.weighted(np.column_stack([rows.y, rows.X]))
        root = linalg.block_diag(*(term.root(z) for term in covariance.terms))
        mean, cov = factored(covariance, z, rows).joint_effects(columns).times(root)
        return cls(mean[..., 0], mean[..., 1:], cov)

    def function(self, by_coefficient: Array, by_effect: Array) -> tuple[Array, Array, Array]:
        """Follow a linear function of each subject's effects and of the coefficients.

        This gives the effects' part of its value, its whole gradient in the coefficients, and its
        variance if those were known.
        """
        return (
            (by_effect * self.mean).sum(axis=1),
            by_coefficient - np.einsum("nq,nqp->np", by_effect, self.sensitivity),
            np.maximum(np.einsum("nq,nqr,nr->n", by_effect, self.cov, by_effect), 0),
        )


class FunctionError(NamedTuple):
    """A function's variance in two parts, and the degrees of freedom of their sum."""

    from_effects: Array
    from_coefficients: Array
    df: Array


def function_error(
    penalised: REMLEstimate,
    covariance: Covariance,
    rows: Rows,
    gradients: tuple[Array, Array],
    estimate: Array,
) -> FunctionError:
    """Allow for the estimated covariance. `estimate` is the effects' part of the fit's value."""
    z, rule = penalised.z, penalised.rule

    def at(z: Array) -> tuple[Array, Array, Array]:
        value, design, variance = OwnEffects.of(covariance, z, rows).function(*gradients)
        return value, design @ rule.root, variance

    value, design, variance = at(z)
    gain_error, derivatives = np.zeros(len(value)), rule.variance_derivatives(design)
    for k, (moved, step) in enumerate(small_steps(z, rule.theta_root)):
        moved_value, moved_design, moved_variance = at(moved)
        gain_error += ((moved_value - value) / step) ** 2
        through_design = 2 * (design * (moved_design - design)).sum(axis=1)
        derivatives[:, k] += (moved_variance - variance + through_design) / step
    from_coefficients = (design**2).sum(axis=1)
    df = matched_df(variance + from_coefficients, (derivatives**2).sum(axis=1))
    return FunctionError(variance + gain_error + (value - estimate) ** 2, from_coefficients, df)
