"""Tests and corrects for sphericity, from the error matrix E of orthonormal contrasts."""

from __future__ import annotations

import numpy as np
from scipy import special

from growthmodels.arrays import Array


def mauchly(roots: Array, df: int, n_cells: int) -> tuple[float, float]:
    """Give Mauchly's W and its p-value from the eigenvalues of E; NaN if E is singular."""
    d = len(roots)
    if d < 2 or df < d or roots.min() <= 1e-20 * roots.max():
        return np.nan, np.nan
    log_w = float(np.log(roots / roots.mean()).sum())
    rho = 1 - (2 * d**2 + d + 2) / (6 * d * df)
    # Box's expansion. R has 3 n_cells where the textbooks have 3 d. That moves the p-value in its
    # third decimal, and we follow R so that a class gets the same table from both.
    weight = (d + 2) * (d - 1) * (d - 2) * (2 * d**3 + 6 * d**2 + 3 * n_cells + 2)
    weight_of_second = weight / (288 * (df * d * rho) ** 2)
    chi2_df = d * (d + 1) / 2 - 1
    first, second = special.chdtrc([chi2_df, chi2_df + 4], max(-df * rho * log_w, 0))
    return float(np.exp(log_w)), float(min(first + weight_of_second * (second - first), 1))


def epsilons(roots: Array, df: int) -> tuple[float, float]:
    """Give Greenhouse and Geisser's epsilon, and Huynh and Feldt's as Lecoutre corrected it."""
    d = len(roots)
    if d == 1:
        return 1.0, 1.0
    shares = roots / roots.sum()
    effective = 1 / float(shares @ shares)
    room = df - effective
    return effective / d, ((df + 1) * effective - 2) / (d * room) if room > 1e-9 else np.nan
