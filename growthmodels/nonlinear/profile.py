"""Profile likelihood intervals for the coefficients of a curve with random effects."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_alpha
from growthmodels.estimation.record import Fit
from growthmodels.inference.wald import t_quantile
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.nonlinear.working_model import curve_of
from growthmodels.resampling.profiling import Outcome, Profile, coefficient_intervals


class MixedProfile(Profile):
    """The profile of one coefficient. The estimates are z and then the coefficients."""

    def __init__(self, fit: Fit, approximation: Approximation, number: int) -> None:
        self.k, self.mean = len(fit.solution.z), curve_of(fit.solution)
        self.estimator = MixedEstimator.of(fit.model_data, self.mean, approximation, maxiter=60)
        row = np.concatenate([np.zeros(self.k), self.mean.basis[number]])
        self.free = linalg.null_space(row[None] / np.abs(row).max())
        root = np.vstack([np.zeros((self.k, fit.wald.root.shape[1])), fit.wald.root])
        estimates = np.concatenate([fit.solution.z, fit.wald.params])
        super().__init__(fit, estimates, root, self.k + number)

    def _maximize(self, starts: list[Array]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for start in starts:
            psi = self.mean.inverse_basis @ (start[self.k :] - self.mean.origin)
            found = self.estimator.held(self.rows, np.append(start[: self.k], psi), self.free)
            if found is not None:
                reached = np.concatenate([found.z, found.params])
                outcomes.append((found.llf, not found.message, reached))
                if not found.message:
                    break
        return outcomes


def curve_intervals(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the profile interval of each coefficient of a curve, with random effects or without."""
    if fit.approximation is None:
        return coefficient_intervals(fit, alpha)
    require_alpha(alpha)
    if fit.approximation.is_linearised:
        raise InputError(
            "Lindstrom and Bates's estimate maximises no likelihood, so it has no profile. Fit "
            "with method='laplace', or use conf_int()."
        )
    # This cut-off is exact for the mean of n subjects, whose degrees of freedom under ML are n.
    n = np.clip(fit.df, 2, 1e9)
    cutoffs = n * np.log1p(t_quantile(alpha, n - 1) ** 2 / (n - 1))
    ends = np.zeros((len(fit.names), 2))
    for j in np.flatnonzero(fit.spec.is_estimated).tolist():
        ends[j] = MixedProfile(fit, fit.approximation, j).interval(cutoffs[j], fit.names[j])
    return pd.DataFrame(ends, fit.names)
