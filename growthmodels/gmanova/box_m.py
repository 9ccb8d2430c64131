"""Box's M test that groups share one covariance matrix, which `GMANOVA` assumes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, chunks, distinct_rows, transposed
from growthmodels.errors import InputError, SmallSampleWarning, listing, require_count, warn
from growthmodels.marginal.reference_grid import require_variable
from growthmodels.specification.arguments import Names, Seed, as_generator, as_names
from growthmodels.specification.matrices import between_matrix, response_matrix
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import BETWEEN

# A test at 5% that truly rejects more often than this draws a warning. It is half as much again
# as the nominal level.
_TOLERABLE_LEVEL = 0.075


def homogeneity_tests(
    model_data: ModelData, by: Names, reps: int | None, seed: Seed
) -> pd.DataFrame:
    """Compare the groups' covariances about their own means, which may follow any curve."""
    if reps is not None:
        require_count("reps", reps)
    Y, A = response_matrix(model_data).to_numpy(), between_matrix(model_data).to_numpy()
    p = Y.shape[1]
    sums, df = _sums_of_products(Y, A, _groups(model_data, by, A), model_data.subjects)
    m = float(_box_m(sums, df))
    excess = (1 / df).sum() - 1 / df.sum()
    factor = 1 - excess * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (len(df) - 1))
    chi2_df = (len(df) - 1) * p * (p + 1) // 2
    if reps is None:
        pvalue = special.chdtrc(chi2_df, max(factor * m, 0))
        _warn_of_level(special.chdtri(chi2_df, 0.05) / factor, df, p)
    else:
        pvalue = (1 + np.count_nonzero(_simulated(df, p, reps, seed) >= m)) / (1 + reps)
    return pd.DataFrame({"statistic": factor * m, "df": chi2_df, "pvalue": pvalue}, ["both"])


def _groups(model_data: ModelData, by: Names, A: Array) -> Array:
    """Give each subject's group: by some columns, by all factors, or by its row of A."""
    design, layout, names = model_data.spec.design, model_data.layout, as_names(by)
    between = design.formulas[BETWEEN].columns
    for name in names:
        require_variable(design, name, "by")
        if name not in between:
            raise InputError(f"by must name columns of between=, which has {listing(between)}.")
    names = names or [name for name in between if len(design.reference[name].values) > 1]
    keys = A
    if names:
        keys = np.column_stack([layout.sample.table[name].values for name in names])
        keys = keys[layout.order][model_data.rows.subjects.starts]
    group = distinct_rows(keys)[1]
    if not group.any():
        raise InputError("There is only one group. Build the model with between='0 + group'.")
    return group


def _sums_of_products(Y: Array, A: Array, group: Array, subjects: pd.Index) -> tuple[Array, Array]:
    """Give each group's matrix of residual sums of products, and its degrees of freedom."""
    sums, df, p = [], [], Y.shape[1]
    A = A / np.abs(A).max(axis=0)
    for number in range(group.max() + 1):
        own = group == number
        means, _, rank, _ = np.linalg.lstsq(A[own], Y[own], rcond=1e-11)
        residuals = Y[own] - A[own] @ means
        rounding = 1e-11 * np.abs(Y[own]).max()
        if own.sum() - rank < p or np.linalg.matrix_rank(residuals, rounding) < p:
            raise InputError(
                f"The group of {listing(subjects[own], 3)} has a singular covariance: it has "
                f"{own.sum()} subject(s), and needs {p + rank} or more that vary on all {p} "
                "occasions. Name larger groups in by=, or use GrowthCurve with a simpler structure."
            )
        sums.append(residuals.T @ residuals)
        df.append(own.sum() - rank)
    return np.array(sums), np.array(df)


def _box_m(sums: Array, df: Array) -> Array:
    """Give M for matrices that are stacked by group, after any other axes."""
    pooled = np.linalg.slogdet(sums.sum(axis=-3) / df.sum())[1]
    return df.sum() * pooled - np.linalg.slogdet(sums / df[:, None, None])[1] @ df


def _simulated(df: Array, p: int, reps: int, seed: Seed) -> Array:
    """Draw M under the hypothesis. Its law is the same for every common covariance."""
    rng, draws = as_generator(seed), np.empty(reps)
    for part in chunks(reps, len(df) * p**2):
        shape = len(draws[part]), len(df), p
        # Bartlett's decomposition of a Wishart matrix.
        roots = np.tril(rng.standard_normal((*shape, p)), -1)
        roots[..., range(p), range(p)] = np.sqrt(rng.chisquare(df[:, None] - np.arange(p), shape))
        draws[part] = _box_m(roots @ transposed(roots), df)
    return draws


def _warn_of_level(critical: float, df: Array, p: int) -> None:
    """Warn if the true size, from a gamma distribution with M's mean and variance, is too large."""
    counts, signs = np.append(df, df.sum()), np.append(np.ones(len(df)), -1)
    halves = (counts[:, None] - np.arange(p)) / 2
    mean = -(signs * counts) @ (special.digamma(halves) - np.log(counts / 2)[:, None]).sum(axis=1)
    variance = (signs * counts**2) @ special.polygamma(1, halves).sum(axis=1)
    level = special.gammaincc(mean**2 / variance, critical * mean / variance)
    if level > _TOLERABLE_LEVEL:
        warn(
            f"With groups this small, Box's chi-square at 5% rejects about {level:.0%} of true "
            "hypotheses. Pass reps=9999 for a p-value by simulation.",
            SmallSampleWarning,
        )
