"""What is left of the response beyond each subject's own curve."""

from __future__ import annotations

import pandas as pd

from growthmodels.estimation.record import Fit
from growthmodels.prediction import effects, residuals


def subject_residuals(fit: Fit) -> pd.Series:
    """Give the transformed response minus the subject's own fitted values."""
    deviations = effects.fitted_values(fit).to_numpy() - residuals.fitted_values(fit).to_numpy()
    return residuals.residuals(fit) - deviations
