"""Sets up the random effects of a model, refusing those that cannot be identified."""

from __future__ import annotations

import numpy as np

from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.errors import InputError, require_choice, require_count
from growthmodels.fitted.choices import Choices
from growthmodels.likelihood.mean.basis import constant_coefficients, orthonormal_basis

MAX_RANDOM_EFFECTS = 30


def random_effects(
    columns: tuple[str, ...], Z: Array, choices: Choices, visits: Visits
) -> RandomEffects:
    """Check the columns of the random effects, and choose their working basis."""
    q = Z.shape[1]
    form, rank = choices.re_struct, choices.re_rank
    require_choice("re_struct", form, ("unstructured", "diagonal"))
    if q > MAX_RANDOM_EFFECTS:
        raise InputError(
            f"re_formula gives {q} random effects per subject, and the limit is "
            f"{MAX_RANDOM_EFFECTS}. It lists the terms that vary, as in '1 + age'; the subject "
            "goes in subject=."
        )
    if rank is not None:
        require_count("re_rank", rank)
        if rank > q or form == "diagonal":
            raise InputError(
                f"re_rank={rank} needs an unstructured covariance of at least that many effects."
            )
    if len(visits.sizes) < 2 or not len(visits.later):
        raise InputError(
            "Random effects are not identified without several subjects, some with several rows. "
            "Check the subject column, or drop re_formula."
        )
    basis = orthonormal_basis(Z, columns, "re_formula")
    if form == "diagonal":
        basis = np.diag(1 / np.sqrt((Z**2).mean(axis=0)))
    return RandomEffects(columns, basis, int(rank or q), form == "diagonal")


def require_room_for_intercept(covariance: Covariance, Z: Array, structure: CovStruct) -> None:
    """Refuse a random intercept beside errors that already share a constant covariance."""
    kernel, is_even = covariance.kernel, structure.variances == "equal"
    # With variances that change over time, an exchangeable covariance is no longer a constant.
    if kernel.holds_constant and (is_even or kernel.is_saturated):
        basis = orthonormal_basis(Z, [""] * Z.shape[1], "re_formula")
        if constant_coefficients(Z, basis) is not None:
            raise InputError(
                f"A random intercept is not identified beside {structure!r}, which already holds "
                "a covariance common to all pairs of rows. Drop one of the two."
            )
