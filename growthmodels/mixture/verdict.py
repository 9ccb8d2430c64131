"""What a user must be told about a fitted mixture."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, lengths, unit_rows
from growthmodels.errors import SmallSampleWarning, listing, warn
from growthmodels.mixture.likelihood import MixtureValue
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.search import SAME, Found
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.specification import MEMBERSHIP

_FEWEST, _LEAST_SHARE = 5, 0.01
# An error's standard deviation below this share of another class's is suspect.
_COLLAPSING = 0.1
# Wald's intervals hold if each class's share is as well known as with so many sure members.
_ENOUGH = 20


def on_boundary(point: MixtureValue, held: Array) -> tuple[str, ...]:
    """Name the entries of theta that lie on the edge of their range."""
    coordinates, covariance = point.coordinates, point.coordinates.covariance
    marks = [
        np.isin(covariance.names, covariance.on_boundary(point.x[at], held[at]))
        for at in coordinates.places.z
    ]
    return tuple(itertools.compress(coordinates.theta_names, coordinates.in_theta(np.array(marks))))


def failure(found: Found, point: MixtureValue, flat: Array, boundary: tuple[str, ...]) -> str:
    """Say why the end of a search is no identified maximum, if it is none."""
    coordinates, count = point.coordinates, point.coordinates.count
    if found.llf < found.fewer_llf + SAME / 20:
        return (
            f"no maximum with {count} classes beats that with {count - 1}, so two classes are the "
            "same. Use fewer"
        )
    if not found.converged:
        return "no start reached a maximum. Use fewer classes, or a simpler covariance"
    covariance, size = coordinates.covariance, coordinates.places.coefficients.max() + 1
    names = list(itertools.compress(coordinates.names, _moved(point, flat)[:size]))
    marks = [
        np.isin(covariance.names, covariance.moved_by(point.x[at], flat[at]))
        for at in coordinates.places.z
    ]
    moved = itertools.compress(coordinates.theta_names, coordinates.in_theta(np.array(marks)))
    if names := names + [name for name in moved if name not in boundary]:
        return (
            f"the data do not identify {listing(names, 12, str)}. Use fewer classes, or make a "
            "term common"
        )
    return ""


def _moved(point: MixtureValue, flat: Array) -> Array:
    """Mark the params that change along some flat directions."""
    jacobian = unit_rows(point.coordinates.jacobian)
    return np.abs(jacobian @ flat[: len(jacobian)]).max(axis=1, initial=0) > 1e-2


def doubts(
    model_data: ModelData,
    point: MixtureValue,
    flat: Array,
    members: Array,
    starts: pd.DataFrame,
    boundary: tuple[str, ...],
) -> Iterator[str]:
    """Point out tiny classes, separation, a collapsing variance, and a maximum found only once."""
    if len(members) == 1:
        return
    assigned = point.posterior.argmax(axis=0)
    for g in np.flatnonzero(members < max(_FEWEST, _LEAST_SHARE * members.sum())):
        who = f" ({listing(model_data.subjects[assigned == g])})" if members[g] else ""
        yield (
            f"Class {g + 1} has only {members[g]} subject{'s' * int(members[g] != 1)}{who}. So "
            "small a class may be outliers, or chance. Look at their records, or use fewer classes."
        )
    yield from _separation(point, flat)
    yield from _collapse(point, boundary)
    if starts["best"].sum() == 1:
        yield (
            "Only one start reached the best maximum, so there may be a better one. Fit again with "
            "more starts, such as starts=600."
        )


def _separation(point: MixtureValue, flat: Array) -> Iterator[str]:
    coordinates = point.coordinates
    columns = coordinates.spec.design.formulas[MEMBERSHIP].names
    is_infinite = _moved(point, flat)[coordinates.places.logits[:, 1:]]
    if is_infinite.any():
        names = [
            name for name, marks in zip(columns[1:], is_infinite.T, strict=True) if marks.any()
        ]
        # The class that is ruled out is the one whose prior reaches zero.
        absent = np.flatnonzero(point.prior.min(axis=1) < 1e-5) + 1
        yield (
            f"The covariate {listing(names)} separates class {listing(absent)}: at some of its "
            "values that class has no members. Those logits are infinite, and their estimates and "
            "tests mean nothing. Merge levels, or leave it out of membership."
        )


def _collapse(point: MixtureValue, boundary: tuple[str, ...]) -> Iterator[str]:
    coordinates, covariance = point.coordinates, point.coordinates.covariance
    theta, places = coordinates.theta(point.x), coordinates.theta_places
    names = np.array(coordinates.theta_names)
    is_sd = np.array([role.kind == "sd" for role in covariance.roles], dtype=bool)
    is_error = np.arange(len(is_sd)) < covariance.variance_function.n_levels
    is_tiny = is_error & (theta[places] < _COLLAPSING * theta[places].max(axis=0))
    is_zero = is_sd & np.isin(names[places], boundary)
    if collapsed := list(dict.fromkeys(names[places[is_tiny | is_zero]])):
        yield (
            f"The variance behind {listing(collapsed, 12, str)} has collapsed toward zero. The "
            "classes may have taken its place, or fit a few records too closely. Compare a model "
            f"with fewer classes{', or without vary=' * bool(coordinates.vary)}."
        )


def set_aside(found: Found) -> Iterator[str]:
    """Say if some start went higher than the maximum that is reported."""
    highest = max(end.llf for end in found.ends if end.x is not None)
    if highest > found.llf + SAME:
        yield (
            f"A start went on to a log-likelihood of {highest:.3f}, and was set aside: it reached "
            "no maximum, a variance vanished, or a class had no more rows than coefficients."
        )


def small_sample_doubt(fit: MixtureFit) -> str:
    """Judge the Wald intervals by how many subjects of known class the data are worth."""
    n, shares = fit.spec.counts.n_subjects, fit.shares
    if not fit.converged:
        return ""
    worth = np.array([float(n)])
    if len(shares) > 1:
        worth = np.minimum(shares * (1 - shares) / lengths(fit.shares_root) ** 2, n) * shares
    if worth.min() >= _ENOUGH:
        return ""
    return (
        f"Too few subjects inform class {worth.argmin() + 1}: its members are worth about "
        f"{worth.min():.0f} whose class is known. Intervals may be too short and tests too bold, "
        "so take them as a rough guide."
    )


def check_intervals(fit: MixtureFit) -> None:
    """Warn before giving a large-sample test or interval that is not to be trusted."""
    if doubt := small_sample_doubt(fit):
        warn(doubt, SmallSampleWarning)
