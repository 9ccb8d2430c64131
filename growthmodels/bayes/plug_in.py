"""Checks the intervals of the approximation at the mode, which takes the correlations as known.

They are those of a REML fit with residual degrees of freedom, so that fit goes through the gate.
"""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from growthmodels.arrays import Array
from growthmodels.errors import silenced
from growthmodels.estimation.linear import fit_linear
from growthmodels.estimation.record import BayesFit, Fit
from growthmodels.inference.reference import joint_tests, one_warning, t_reference

_TWINS: WeakKeyDictionary[BayesFit, Fit] = WeakKeyDictionary()


def check_mode(fit: BayesFit, L: Array, names: Sequence[str] = (), joint: bool = False) -> None:
    """Warn if the intervals of some rows, or their `joint` region, are too small."""
    if fit.method != "mode" or fit.model_data.data is None:
        return
    if fit not in _TWINS:
        with silenced():
            _TWINS[fit] = fit_linear(fit.model_data, True, "residual", start=fit.solution.z)
    with one_warning("Use fit_bayes(method='mcmc'), which allows for the unknown correlations."):
        if joint:
            joint_tests(_TWINS[fit], [(L, 0.0)])
        else:
            t_reference(_TWINS[fit], L, names)
