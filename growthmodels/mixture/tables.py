"""A mixture's estimates, with their standard errors and intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, lengths
from growthmodels.errors import require_alpha
from growthmodels.inference.reference import Reference
from growthmodels.inference.theta import Link
from growthmodels.mixture.record import MixtureFit


def coefficient_table(fit: MixtureFit, alpha: float) -> pd.DataFrame:
    """Give the params with normal tests and intervals."""
    wald = fit.wald
    table = Reference(np.full(len(wald.params), np.inf)).table(
        wald.params, lengths(wald.root), alpha
    )
    return table.set_axis(fit.coordinates.names)


def theta_table(fit: MixtureFit, alpha: float) -> pd.DataFrame:
    """Give the covariance parameters, with intervals that stay in range."""
    coordinates = fit.coordinates
    names, se = coordinates.theta_names, lengths(fit.error_root(coordinates.theta))
    limits = np.reshape(coordinates.covariance.limits, (1, -1, 2)).repeat(coordinates.count, axis=0)
    se = np.where(np.isin(names, fit.boundary), np.nan, se)
    table = _linked(coordinates.theta(fit.x), se, Link(coordinates.in_theta(limits)), alpha)
    return table.set_axis(names)


def share_table(fit: MixtureFit, alpha: float) -> pd.DataFrame:
    """Give the shares, with intervals on the scale of the logit."""
    # Twice the share lies between 0 and 2, where the link is Fisher's and not that of a rate.
    link = Link(np.tile([0.0, 2.0], (len(fit.shares), 1)))
    table = _linked(2 * fit.shares, 2 * lengths(fit.shares_root), link, alpha)
    return (table / 2).set_axis(fit.classes)


def _linked(estimate: Array, se: Array, link: Link, alpha: float) -> pd.DataFrame:
    require_alpha(alpha)
    value, slope = link.applied(estimate)
    with np.errstate(invalid="ignore"):
        margins = np.outer(special.ndtri(1 - alpha / 2) * slope * se, [-1, 1])
        values = np.column_stack([estimate, se, link.undone(value[:, None] + margins)])
    return pd.DataFrame(values, columns=["estimate", "se", "lower", "upper"])
