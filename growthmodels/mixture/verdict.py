"""What a user must be told about a fitted mixture."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from growthmodels.arrays import Array, lengths, unit_rows
from growthmodels.errors import SmallSampleWarning, listing, warn
from growthmodels.mixture.likelihood import MixtureValue, Subjects
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.search import SAME, Found, has_collapsed, is_saturated
from growthmodels.specification.specification import MEMBERSHIP

_FEWEST, _LEAST_SHARE = 5, 0.01
# An error's standard deviation below this share of another class's is suspect.
_COLLAPSING = 0.1
# Wald's intervals hold if each class's share is as well known as with so many sure members.
_ENOUGH = 20
# A start that is set aside with this gain in log-likelihood draws a warning, and not only a note.
NOTABLE = 5.0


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
    point: MixtureValue,
    labels: pd.Index | None,
    flat: Array,
    starts: pd.DataFrame,
    boundary: tuple[str, ...],
) -> Iterator[str]:
    """Point out tiny classes, separation, a collapsing variance, and a maximum found only once."""
    if point.coordinates.count == 1:
        return
    assigned = point.posterior.argmax(axis=0)
    for g in range(point.coordinates.count):
        if np.count_nonzero(assigned == g) < max(_FEWEST, _LEAST_SHARE * len(assigned)):
            yield (
                f"Class {g + 1} has only {_members(assigned == g, labels)}. So small a class may "
                "be outliers, or chance. Look at their records, or use fewer classes."
            )
    yield from _separation(point, flat)
    yield from _collapse(point, boundary)
    if starts["best"].sum() == 1:
        yield (
            "Only one start reached the best maximum, so there may be a better one. Fit again with "
            "more starts, such as starts=600."
        )


def _members(marks: Array, labels: pd.Index | None) -> str:
    count = int(np.count_nonzero(marks))
    who = f" ({listing(labels[marks])})" if count and labels is not None else ""
    return f"{count:,} subject{'s' * (count != 1)}{who}"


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
            f"Separation by {listing(names)}: at some values, class {listing(absent)} has no "
            "members. Those logits are infinite, and their estimates and tests mean nothing. Merge "
            "levels, or leave the covariate out of membership."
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


def set_aside(
    subjects: Subjects,
    found: Found,
    labels: pd.Index | None,
    least_gain: float = SAME,
    most_gain: float = np.inf,
) -> Iterator[str]:
    """Say if some start went higher than the maximum that is reported, by so much."""
    llf, x = max(((e.llf, e.x) for e in found.ends if e.x is not None), key=lambda end: end[0])
    if least_gain < llf - found.llf <= most_gain and (point := subjects.at(found.coordinates, x)):
        coordinates, assigned = found.coordinates, point.posterior.argmax(axis=0)
        g, fault = point.posterior.sum(axis=1).argmin(), "had no more rows than coefficients"
        if not is_saturated(subjects, coordinates, point.posterior):
            fault = "was still changing"
            if has_collapsed(point):
                levels = point.parts.z[:, : coordinates.covariance.variance_function.n_levels]
                g, fault = levels.min(axis=1).argmin(), "had a variance that collapsed toward zero"
        yield (
            f"A start with the higher log-likelihood {llf:.3f} was set aside, as its class of "
            f"{_members(assigned == g, labels)} {fault}. Look for odd or constant records."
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
    g = worth.argmin()
    overlap = f", and overlaps the others so much that they count as {worth[g]:.0f}"
    return (
        f"Too few subjects inform class {g + 1}: it has about {n * shares[g]:.0f}"
        f"{overlap * bool(worth[g] < 0.8 * n * shares[g])}. Intervals may be too short and tests "
        "too bold, so take them as a rough guide."
    )


def check_intervals(fit: MixtureFit) -> None:
    """Warn before giving a large-sample test or interval that is not to be trusted."""
    if doubt := small_sample_doubt(fit):
        warn(doubt, SmallSampleWarning)
