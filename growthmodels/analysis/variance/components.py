"""Restates theta as variances and covariances, the scale on which SAS and lme4 print it."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.analysis.parameters import theta_table
from growthmodels.analysis.variance.uncertainty import error_root
from growthmodels.arrays import Array
from growthmodels.fitted.record import Fit
from growthmodels.inference.lengths import lengths
from growthmodels.likelihood.solution import Solution

# The names that theta gives to standard deviations, each after the prefix of a group or a level.
_EFFECT = re.compile(r"(?P<prefix>|.*?:)sd\((?P<label>.*)\)", re.DOTALL)
_ERROR = re.compile(r"(?P<prefix>|.*?\]:)sigma(\[(?P<label>.*)\])?", re.DOTALL)


class _Deviation(NamedTuple):
    """A standard deviation in theta. `title` is what it is the deviation of."""

    position: int
    prefix: str
    label: str
    title: str
    is_effect: bool


def _deviations(names: list[str]) -> list[_Deviation]:
    found = []
    for position, name in enumerate(names):
        if match := _ERROR.fullmatch(name):
            title = "residual" if match["label"] is None else f"residual[{match['label']}]"
            found.append(_Deviation(position, match["prefix"], match["label"], title, False))
        elif match := _EFFECT.fullmatch(name):
            label = match["label"]
            found.append(_Deviation(position, match["prefix"], label, label, True))
    return sorted(found, key=lambda deviation: not deviation.is_effect)


def _products(names: list[str]) -> dict[str, list[int]]:
    """Write each variance and covariance as a product of entries of theta."""
    positions = {name: at for at, name in enumerate(names)}
    products: dict[str, list[int]] = {}
    blocks = itertools.groupby(_deviations(names), lambda sd: (sd.prefix, sd.is_effect))
    for (prefix, is_effect), members in blocks:
        block = list(members)
        products |= {f"{prefix}var({sd.title})": [sd.position] * 2 for sd in block}
        for a, b in itertools.combinations_with_replacement(block, 2):
            # An exchangeable block has one deviation, and one correlation of the same name.
            pair = a.label if a is b else f"{a.label}, {b.label}"
            # Groups with their own variances may share the correlations of their errors.
            spellings = [f"{prefix}corr[{pair}]", f"corr[{pair}]"]
            spellings = [f"{prefix}corr({pair})"] if is_effect else spellings
            for at in [positions[name] for name in spellings if name in positions][:1]:
                titles = a.title if a is b else f"{a.title}, {b.title}"
                products[f"{prefix}cov({titles})"] = [a.position, b.position, at]
    return products


def variance_components(fit: Fit, alpha: float) -> pd.DataFrame:
    """Give the variances and covariances, and then the covariance's other parameters unchanged."""
    table = theta_table(fit, alpha).iloc[: len(fit.solution.covariance.names)]
    products = _products(list(table.index))
    factors = list(products.values())

    def values(solution: Solution) -> Array:
        theta = solution.theta
        return np.array([theta[own].prod() for own in factors])

    estimate = values(fit.solution)
    if fit.closed_form:
        # The large-sample errors of the entries of a Wishart matrix.
        theta = fit.solution.theta
        scales = np.array([theta[own[:2]].prod() for own in factors])
        se = np.hypot(scales, estimate) / np.sqrt(fit.spec.census.n_subjects)
    else:
        is_known = table["se"].notna().to_numpy()
        # Under a reduced rank a correlation may be constant, though its covariance is not.
        is_inside = ~table.index.isin(fit.solution.boundary)
        has_se = [is_known[own[:2]].all() and is_inside[own].all() for own in factors]
        se = np.where(has_se, lengths(error_root(fit, values)), np.nan) if factors else estimate
    is_variance = np.array([len(own) == 2 for own in factors], dtype=bool)
    ends = estimate[:, None] + np.outer(se, special.ndtri([alpha / 2, 1 - alpha / 2]))
    ends[is_variance] = _satterthwaite(estimate[is_variance], se[is_variance], alpha)
    restated = pd.DataFrame(np.column_stack([estimate, se, ends]), list(products), table.columns)
    others = table.iloc[np.setdiff1d(np.arange(len(table)), np.concatenate([[], *factors]))]
    return pd.concat([restated, others])


def _satterthwaite(variance: Array, se: Array, alpha: float) -> Array:
    """Treat each estimate as a multiple of the chi-square that has its mean and variance."""
    with np.errstate(all="ignore"):
        df = 2 * (variance / se)[:, None] ** 2
        ends = variance[:, None] * df / special.chdtri(df, [alpha / 2, 1 - alpha / 2])
    # With almost no degrees of freedom, even the upper quantile falls below the mean.
    ends[ends[:, 0] > variance, 0] = 0
    return ends
