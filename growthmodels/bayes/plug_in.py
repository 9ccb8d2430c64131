"""Checks the intervals of the approximation at the mode, which takes the correlations as known.

They are those of a REML fit with residual degrees of freedom, so that fit goes through the gate.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

from growthmodels.arrays import Array
from growthmodels.errors import silenced
from growthmodels.estimation.linear import fit_linear
from growthmodels.estimation.record import BayesFit
from growthmodels.inference.doubts import Names, one_warning
from growthmodels.inference.evidence import Evidence
from growthmodels.inference.reference import joint_tests, t_reference

_KNOWN: WeakKeyDictionary[BayesFit, Evidence] = WeakKeyDictionary()


def evidence_at_mode(fit: BayesFit) -> Evidence | None:
    """Describe that REML fit. There is none for a sampled posterior, or without the rows."""
    if fit.method != "mode" or fit.model_data.data is None:
        return None
    if fit not in _KNOWN:
        with silenced():
            twin = fit_linear(fit.model_data, True, "residual", start=fit.solution.z)
        _KNOWN[fit] = Evidence.of(twin)
    return _KNOWN[fit]


def check_mode(evidence: Evidence | None, L: Array, names: Names = (), joint: bool = False) -> None:
    """Warn if the intervals of some rows, or their `joint` region, are too small."""
    with one_warning("Use fit_bayes(method='mcmc'), which allows for the unknown correlations."):
        if evidence and joint:
            joint_tests(evidence, [(L, 0.0)])
        elif evidence:
            t_reference(evidence, L, names)
