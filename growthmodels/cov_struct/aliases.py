"""Reads the `cov_struct` argument."""

from __future__ import annotations

from typing import Any

from growthmodels import cov_struct as cs
from growthmodels.errors import InputError, listing, shown

ALIASES: dict[str, cs.CovStruct] = {
    **dict.fromkeys(["independence", "ind"], cs.Independence()),
    **dict.fromkeys(["exchangeable", "cs"], cs.Exchangeable()),
    "csh": cs.Exchangeable(variances="distinct"),
    "ar1": cs.AR(1),
    "arh1": cs.AR(1, variances="distinct"),
    "ar2": cs.AR(2),
    "arma11": cs.ARMA(1, 1),
    **dict.fromkeys(["markov", "car1"], cs.Markov()),
    **dict.fromkeys(["toeplitz", "toep"], cs.Toeplitz()),
    "toeph": cs.Toeplitz(variances="distinct"),
    "antedependence": cs.Antedependence(),
    "ante1": cs.Antedependence(variances="distinct"),
    **dict.fromkeys(["unstructured", "un", "us"], cs.Unstructured()),
}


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
        f"or one of {listing(ALIASES, 20)}."
    )
