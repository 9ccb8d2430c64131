"""Reads the `cov_struct` argument."""

from __future__ import annotations

from typing import Any

from growthmodels import cov_struct as cs
from growthmodels.cov_struct.base import ALIASES
from growthmodels.errors import InputError, listing, shown


def as_structure(given: Any, default: str = "un") -> cs.CovStruct:
    """Accept a structure or its alias."""
    given = default if given is None else given
    if isinstance(given, cs.CovStruct):
        return given
    if isinstance(given, str) and given.lower() in ALIASES:
        return ALIASES[given.lower()]
    if isinstance(given, type) and issubclass(given, cs.CovStruct):
        raise InputError(f"cov_struct needs an instance. Write {given.__name__}(), with brackets.")
    if type(given).__module__.startswith("statsmodels"):
        raise InputError(
            f"This {type(given).__name__} is a working correlation of statsmodels' GEE. "
            "Use the classes of growthmodels.cov_struct."
        )
    raise InputError(
        f"cov_struct={shown(given)} is not known. Use an instance from growthmodels.cov_struct, "
        f"or one of {listing(sorted(ALIASES), 30)}."
    )
