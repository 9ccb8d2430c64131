"""Sets up the random effects of a curve's parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from growthmodels.arrays import Array, lengths
from growthmodels.cov_struct.parts.random_effects import SUBJECT, RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.formulas.formula import Formula
from growthmodels.errors import InputError, listing
from growthmodels.estimation.identification import redundant_parameters
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.mean.curve import NO_EXPONENTS, CurveMean
from growthmodels.nonlinear.subject_curves import OwnCurves
from growthmodels.specification.choices import Choices, Nonlinear
from growthmodels.specification.model_data import ModelData
from growthmodels.specification.random_terms import effects_of, require_room_for_intercept

_COLLINEAR = 1e-14


def curve_effects(choices: Choices, visits: Visits) -> RandomEffects | None:
    """Check a curve's random parameters. Their working sizes wait for the curve's first values."""
    if not (isinstance(choices.mean, Nonlinear) and choices.mean.random):
        return None
    if len(visits.sizes) < 2 or not len(visits.later):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check subject=, or drop random=."
        )
    return _sized(choices, np.ones(len(choices.mean.effects)))


def _sized(choices: Choices, derivatives: Array) -> RandomEffects:
    """Make the effects of parameters that move the curve at the given typical rates."""
    assert isinstance(choices.mean, Nonlinear)
    blocks = tuple((" + ".join(block), len(block)) for block in choices.mean.random)
    formula = Formula("", {}, (), choices.mean.effects, blocks)
    Z = np.diag(derivatives) * np.sqrt(len(derivatives))
    return effects_of(formula, Z, "re", choices.re_struct, None, "raise")[0]


def with_sized_effects(model_data: ModelData, mean: CurveMean) -> ModelData:
    """Rescale the working effects, so that each moves the curve by about one residual."""
    spec, rows = model_data.spec, model_data.rows
    names = np.array(mean.curve_design.random)
    with np.errstate(all="ignore"):
        curve = OwnCurves(mean, mean.start(rows), rows).expansion(np.zeros((len(names), len(rows))))
        derivatives = mean.transform.scale(NO_EXPONENTS) * np.sqrt(
            (curve.by_effect**2).mean(axis=1)
        )
    is_idle = ~((derivatives > 1e-150) & (derivatives < 1e150))
    if is_idle.any():
        raise InputError(
            f"At its starting values the curve does not depend on the effects of "
            f"{listing(names[is_idle])}. Take those out of random=, or give other start_params. "
            "A lognormal parameter must not be zero."
        )
    covariance = replace(spec.covariance, random={SUBJECT: _sized(spec.choices, derivatives)})
    return replace(model_data, spec=replace(spec, covariance=covariance))


def require_identified(model_data: ModelData, tangent: Likelihood) -> None:
    """Refuse what a linear model would refuse, if its effects had the curve's slopes as columns."""
    spec, Z = model_data.spec, np.nan_to_num(tangent.rows.cov_design.Z)
    cosines = np.nan_to_num(Z.T @ Z / np.outer(*[lengths(Z.T)] * 2))
    # Between blocks the slopes may be collinear, as an intercept is with the visits within it.
    for block in spec.nonlinear.random:
        at = [spec.curve_design.random.index(name) for name in block]
        spectrum, axes = np.linalg.eigh(cosines[np.ix_(at, at)])
        if spectrum[0] < _COLLINEAR:
            alike = np.array(block)[np.abs(axes[:, 0]) > 1e-3]
            raise InputError(
                f"The effects of {listing(alike)} are not identified, since they move the curve "
                "in the same way. Take one out of random=."
            )
    if redundant := redundant_parameters(spec.covariance, tangent.route):
        raise InputError(
            f"{listing(redundant, 8, str)} are not identified: on these times, different values "
            "give the same covariance. Take a parameter out of random=, or use a simpler structure."
        )
    if spec.covariance.kernel.holds_constant:
        require_room_for_intercept(spec.covariance, tangent.rows, spec.structure)
