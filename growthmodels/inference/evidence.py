"""All that the gate needs to know of a fit, to judge a test or an interval of its mean.

A table of means keeps this in place of the fit, so that it carries neither rows nor formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from growthmodels.arrays import Array, lengths
from growthmodels.errors import silenced
from growthmodels.estimation.record import Fit
from growthmodels.gmanova.closed_form import closed_form_wald
from growthmodels.inference.replicates import Replicates
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import DegreesOfFreedom, Wald

# If no unit has more leverage than this, at least a hundred inform each contrast of a sandwich.
_MOST_LEVERAGE = 0.01


@dataclass(frozen=True, eq=False)
class Evidence:
    """A fit's estimates and its way of testing, with how well its covariance is known."""

    wald: Wald
    replicates: Replicates | None
    reml: bool
    cov_type: str
    converged: bool
    # Marks the coefficients of a curve that the data leave open, and the smooths' wiggles.
    undetermined: Array
    n_units: int
    units: str
    is_linear: bool
    # Whether the errors' correlation fades with time.
    is_serial: bool
    is_crossed: bool
    # How many random effects a unit has.
    n_effects: int
    # The exact rule of a closed form.
    exact: DegreesOfFreedom | None
    # Whether no test needs a check. The fields after it are then left empty.
    is_ample: bool = False
    by_reml: Satterthwaite | None = None
    penalised: Satterthwaite | None = None
    kackar_harville: Array | None = None
    sandwich: Sandwich | None = None

    @classmethod
    def of(cls, fit: Fit) -> Evidence:
        """Gather it, once for each fit."""
        if fit not in _KNOWN:
            _KNOWN[fit] = evidence_under(fit, fit.cov_type)
        return _KNOWN[fit]


_KNOWN: WeakKeyDictionary[Fit, Evidence] = WeakKeyDictionary()


def evidence_under(fit: Fit, cov_type: str) -> Evidence:
    """Describe a fit as if it had standard errors of some kind."""
    covariance = fit.solution.covariance
    kernel = covariance.kernel
    evidence = Evidence(
        fit.wald,
        fit.replicates,
        fit.reml,
        cov_type,
        fit.converged,
        np.isin(fit.spec.names, fit.undetermined) | fit.spec.is_penalised,
        fit.n_units,
        units_of(fit),
        fit.spec.is_linear,
        bool(covariance.correlation.size) and not (kernel.holds_constant or kernel.is_saturated),
        covariance.is_crossed,
        len(covariance.terms[-1].effects.columns) if covariance.terms else 0,
        closed_form_wald(fit.closed_form.adjustment).rule if fit.closed_form else None,
    )
    if not fit.converged:
        return evidence
    sandwich = None if cov_type == "nonrobust" else _sandwich(fit)
    if fit.is_large and (sandwich is None or _leverages(sandwich).max() < _MOST_LEVERAGE):
        return replace(evidence, is_ample=True)
    reml, penalised = fit.reml_estimate, fit.penalised_estimate
    return replace(
        evidence,
        by_reml=reml.rule if reml else None,
        penalised=penalised.rule if penalised else None,
        kackar_harville=fit.kackar_harville,
        sandwich=sandwich,
    )


def units_of(fit: Fit) -> str:
    """Give the user's word for the independent units."""
    if fit.spec.design.subject is None:
        return "rows"
    if fit.spec.design.crossed:
        return "groups"
    return "clusters" if fit.spec.counts.n_clusters else "subjects"


def _sandwich(fit: Fit) -> Sandwich | None:
    """Give a rule that counts the units which inform a contrast, whatever the fit's own rule."""
    if isinstance(fit.wald.rule, Sandwich):
        return fit.wald.rule
    if (
        fit.model_data.data is None
        or len(fit.rows.units) < 2
        or (reml := fit.reml_estimate) is None
    ):
        return None
    with silenced():
        return Sandwich.of("CR0", replace(fit.solution, z=reml.z), fit.rows, reml.rule.root)[0]


def _leverages(sandwich: Sandwich) -> Array:
    return np.add.reduceat(lengths(sandwich.design) ** 2, sandwich.starts)
