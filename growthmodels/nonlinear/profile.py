"""Profile likelihood intervals for the coefficients of a curve with random effects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.arrays import Array
from growthmodels.errors import InputError, require_alpha
from growthmodels.estimation.record import Fit
from growthmodels.inference.reference import LEVEL, check_coefficients
from growthmodels.inference.wald import t_quantile
from growthmodels.nonlinear.estimator import MixedEstimator
from growthmodels.resampling.profiling import CoefficientProfile, Outcome, coefficient_intervals


class MixedProfile(CoefficientProfile):
    """The profile for a curve with random effects."""

    def __init__(self, fit: Fit, number: int) -> None:
        super().__init__(fit, number)
        assert fit.approximation is not None
        self.estimator = MixedEstimator.of(fit.model_data, self.mean, fit.approximation, maxiter=60)
        self.free = self._free(self.mean)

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
    check_coefficients(fit, t_quantile(LEVEL, n - 1) * np.sqrt(n / (n - 1)))
    return MixedProfile.intervals(fit, n * np.log1p(t_quantile(alpha, n - 1) ** 2 / (n - 1)))
