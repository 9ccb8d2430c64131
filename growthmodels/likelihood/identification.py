"""Tells a true maximum from a boundary, a ridge and an unbounded likelihood."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct.covariance import Covariance
from growthmodels.errors import listing
from growthmodels.likelihood.dense import DenseRoute
from growthmodels.likelihood.gaussian import Point
from growthmodels.likelihood.optimizer import FLAT, Optimum
from growthmodels.likelihood.route import Route


def judge(
    covariance: Covariance, point: Point, optimum: Optimum, maxiter: int
) -> tuple[str, tuple[str, ...]]:
    """Say what is wrong with the end of a search, and name the parameters on a boundary."""
    z, n_error = point.x[: covariance.size], covariance.n_error
    edge = np.concatenate(
        [
            z[: len(covariance.sd_names)] < -4,
            *map(covariance.kernel.near_edge, covariance.kernel_parts(z)),
        ]
    )
    if not optimum.converged:
        if edge.any():
            names = listing(np.array(covariance.names)[:n_error][edge], show=str)
            return (
                f"the likelihood keeps rising toward a singular covariance ({names}). "
                "Use a structure with fewer parameters, or more subjects"
            ), ()
        if optimum.iterations >= maxiter:
            return (
                f"no maximum was reached in {maxiter} iteration(s). Raise maxiter or simplify the "
                "model",
                (),
            )
        return "no step improves the likelihood, yet this is no maximum. Simplify the model", ()
    information = -point.hessian[: len(z), : len(z)]
    held = np.zeros(len(z), dtype=bool)
    held[:n_error] = edge & (np.abs(information.diagonal()[:n_error]) < 100 * FLAT)
    marks = [held[:n_error]]
    if covariance.effects:
        marks.append(covariance.effects.on_boundary(z[n_error:]))
    boundary = tuple(
        name for name, mark in zip(covariance.names, np.concatenate(marks), strict=True) if mark
    )
    spectrum, axes = np.linalg.eigh(information[~held][:, ~held])
    flat = np.eye(len(z))[:, ~held] @ axes[:, spectrum < FLAT]
    ridge = _moved_by(covariance, z, flat)
    if ridge:
        return (
            f"the data do not identify {listing(ridge, show=str)}. Drop a part of the covariance",
            boundary,
        )
    return "", boundary


def _moved_by(covariance: Covariance, z: Array, directions: Array) -> list[str]:
    """Name the natural parameters that change along some directions."""
    if not directions.shape[1]:
        return []
    n_error = covariance.n_error
    moved = [np.abs(directions[:n_error]).max(axis=1) > 1e-3]
    if covariance.effects:
        # A singular G has many roots, and moving among them changes nothing.
        shifts = np.tensordot(
            directions[n_error:].T, covariance.effects.derivatives(z[n_error:]), 1
        )
        moved.append(np.full(len(covariance.effects.names), np.abs(shifts).max() > 1e-3))
    return [
        name for name, mark in zip(covariance.names, np.concatenate(moved), strict=True) if mark
    ]


def redundant_parameters(covariance: Covariance, route: Route) -> list[str]:
    """Name the parameters that no data on these times could tell apart, if they share a grid."""
    simple = covariance.size <= 2 and not covariance.effects
    if simple or not isinstance(route, DenseRoute) or route.blocks[0].seen is None:
        return []
    # At an irregular point, a dependence among the derivatives of V is structural.
    z = 0.45 + 0.2 * np.cos(1 + np.arange(covariance.size))
    z[len(covariance.sd_names) : covariance.n_error] /= np.sqrt(max(covariance.n_kernel, 1))
    gram = np.zeros((len(z), len(z)))
    for block in route.blocks:
        index, first, _ = covariance.derivatives(z, block.slots)
        observed = first[:, 0, block.seen.T @ block.seen]
        gram[index[:, None], index] += observed @ observed.T
    if not np.isfinite(gram).all():
        return []
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    spectrum, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return _moved_by(covariance, z, axes[:, spectrum < 1e-13])


def inverse_information(information: Array) -> Array:
    """Give a root of the inverse, with the flat directions, such as boundaries, held fixed."""
    if not np.isfinite(information).all():
        return np.zeros((len(information), 0))
    spectrum, axes = np.linalg.eigh(information)
    kept = spectrum > FLAT
    return axes[:, kept] / np.sqrt(spectrum[kept])
