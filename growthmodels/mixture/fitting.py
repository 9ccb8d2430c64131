"""Fits a mixture, and finds its standard errors and its summaries."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.arrays import Array, eigen
from growthmodels.errors import InputError, require_count
from growthmodels.estimation.estimator import Estimator
from growthmodels.estimation.optimizer import FLAT
from growthmodels.mixture import verdict
from growthmodels.mixture.coordinates import Coordinates
from growthmodels.mixture.likelihood import MixtureValue, Subjects
from growthmodels.mixture.record import MixtureFit
from growthmodels.mixture.search import DOUBLED, MOST_STARTS, SAME, STARTS, Found, Search
from growthmodels.specification.classes import membership_columns
from growthmodels.specification.model_data import ModelData


def subjects_of(model_data: ModelData, coordinates: Coordinates) -> Subjects:
    """Lay out a model's rows."""
    return Subjects(coordinates, model_data.rows, membership_columns(model_data))


def search_of(model_data: ModelData, starts: int | None = None, n_jobs: int | None = 1) -> Search:
    """Prepare a search, from the covariance of the model with one class."""
    starts = STARTS if starts is None else starts
    require_count("starts", starts)
    if starts > MOST_STARTS:
        raise InputError(f"starts={starts} is too many. There may be {MOST_STARTS:,}.")
    coordinates = Coordinates.of(model_data)
    one, _ = Estimator.of(model_data, model_data.mean, False, 200).fit(model_data.likelihood)
    return Search(subjects_of(model_data, coordinates), coordinates, one.z, starts, n_jobs)


def recorded(model_data: ModelData, subjects: Subjects, found: Found) -> MixtureFit:
    """Describe the end of a search."""
    coordinates = found.coordinates
    point = subjects.at(coordinates, _settled(subjects, found))
    assert point
    held = _held_at_edge(point)
    root, flat = _inverse_information(point, held)
    starts = _starts_table(found)
    boundary = verdict.on_boundary(point, held)
    failure = verdict.failure(found, point, flat, boundary)
    if failure:
        root = np.full_like(root, np.nan)

    posterior, classes = point.posterior, np.arange(coordinates.count)
    is_assigned = posterior.argmax(axis=0) == classes[:, None]
    members = is_assigned.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        classification = is_assigned @ posterior.T / members[:, None]
        entropy = 1 - special.entr(posterior).sum() / (len(subjects) * np.log(len(classes)))

    def alerts(labels: pd.Index | None) -> tuple[str, ...]:
        return (
            *[f"The fit did not converge: {failure}."] * bool(failure),
            *verdict.doubts(point, labels, flat, starts, boundary),
            *verdict.set_aside(subjects, found, labels, least_gain=verdict.NOTABLE),
        )

    notes = verdict.set_aside(subjects, found, None, most_gain=verdict.NOTABLE)
    # The subjects' covariates are a sample too.
    of_covariates = np.diag(point.prior.std(axis=1) / np.sqrt(len(subjects)))
    return MixtureFit(
        model_data,
        coordinates,
        point.x,
        root,
        point.value,
        not failure,
        boundary,
        alerts(model_data.subjects),
        alerts(None),
        tuple(notes),
        starts,
        point.prior.mean(axis=1),
        np.hstack([_shares_gradient(point) @ root, of_covariates]),
        classification,
        members,
        float(entropy) if len(classes) > 1 else np.nan,
    )


def _settled(subjects: Subjects, found: Found) -> Array:
    """Round the covariances onto the boundaries that they have all but reached."""
    coordinates, parts = found.coordinates, found.parts
    z = np.array([coordinates.covariance.settled(each) for each in parts.z])
    x = coordinates.joined(parts._replace(z=z))
    point = subjects.at(coordinates, x)
    return x if point and point.value > found.llf - 1e-6 else found.x


def _held_at_edge(point: MixtureValue) -> Array:
    """Mark the coordinates that are so near an edge at infinity that they no longer matter."""
    coordinates, held = point.coordinates, np.zeros(len(point.x), dtype=bool)
    held[coordinates.places.z] = [coordinates.covariance.near_edge(z) for z in point.parts.z]
    return held & (np.abs(point.hessian.diagonal()) < 100 * FLAT)


def _inverse_information(point: MixtureValue, held: Array) -> tuple[Array, Array]:
    """Give a root of the covariance of x, and the directions in which the likelihood is flat.

    A flat direction of the covariance alone is held, as at a boundary. Any other gets a huge error.
    """
    free = np.flatnonzero(~held)
    curvature, axes = eigen(np.nan_to_num(-point.hessian[free[:, None], free]))
    axes = np.eye(len(held))[:, free] @ axes
    is_flat = curvature < 100 * FLAT
    moves_params = np.abs(axes[: point.coordinates.n_params]).max(axis=0) > 1e-2
    root = axes / np.sqrt(np.maximum(curvature, FLAT))
    return root[:, moves_params | ~is_flat], axes[:, is_flat]


def _shares_gradient(point: MixtureValue) -> Array:
    """Differentiate the mean of the priors."""
    prior, W = point.prior, point.subjects.W
    gradient = np.zeros((len(prior), len(point.x)))
    for h, at in enumerate(point.coordinates.places.logits, 1):
        gradient[:, at] = prior * ((np.arange(len(prior)) == h)[:, None] - prior[h]) @ W / len(W)
    return gradient


def _starts_table(found: Found) -> pd.DataFrame:
    rows = (
        itertools.product(end.kinds, [end.llf], [end.converged])
        for end in found.ends
        if end.kinds != DOUBLED
    )
    table = pd.DataFrame(itertools.chain(*rows), columns=["kind", "llf", "converged"])
    table["best"] = table["converged"] & ((table["llf"] - found.llf).abs() < SAME)
    return table.sort_values("llf", ascending=False, kind="stable", ignore_index=True)
