"""Each subject's own values of a curve's parameters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from growthmodels.fitted.record import Fit
from growthmodels.prediction import effects


def subject_params(fit: Fit) -> pd.DataFrame:
    """Apply each subject's estimated effects to the values of its group."""
    estimates, rows, surface = effects.estimates(fit), fit.rows, fit.spec.surface
    X = rows.X[rows.subjects.starts, 1:]
    own = surface.parameters(X, fit.solution.params, estimates.to_numpy())
    return pd.DataFrame(np.column_stack(own), estimates.index, list(surface.curve.parameters))
