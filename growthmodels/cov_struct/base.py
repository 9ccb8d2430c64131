"""What every structure has in common: the options for variances and groups."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from growthmodels.cov_struct.parts.kernel import Facts, Kernel
from growthmodels.cov_struct.parts.variance_function import (
    Variances,
    VariancesOption,
    as_time_groups,
)
from growthmodels.cov_struct.parts.visits import Visits
from growthmodels.data.time_axis import TimeAxis
from growthmodels.errors import InputError, checked_constructor, listing, require_choice, shown

S = TypeVar("S", bound=type)
# The library's structures by name, and the short names that stand for an instance of one.
STRUCTURES: dict[str, type[CovStruct]] = {}
ALIASES: dict[str, CovStruct] = {}


@dataclass(frozen=True, kw_only=True, repr=False)
class CovStruct(ABC):
    """The base of all structures. They are immutable, and hold no data or estimates.

    To write a structure of your own, subclass `Custom`.

    Parameters
    ----------
    variances : {"equal", "distinct", "mean"} or list of lists
        One standard deviation; one for each time; ``sigma * abs(fitted) ** power``; or one for each
        listed group of times.
    variance_by : str, optional
        A column whose levels each have their own standard deviations. It may change within a
        subject, as the treatment of a crossover does.
    correlation_by : str, optional
        A column that sorts the subjects into groups, each with its own correlations.
    by : str, optional
        The same for both.
    nugget : bool
        Whether a share of the error's variance is measurement noise, which no other row has. Rows
        may then share a time. For ``AR(1)``, `Markov`, `Gaussian`, `Matern` and `Custom`.
    across : str, optional
        A column that says which of several responses each row is. The responses get their own
        standard deviations and correlations, which multiply the correlation over time.

    Examples
    --------
    >>> cs.AR(1, variances=[[8], [10, 12, 14]], by="sex")
    AR(1, variances=[[8], [10, 12, 14]], by='sex')
    """

    variances: VariancesOption = "equal"
    variance_by: Hashable | None = None
    correlation_by: Hashable | None = None
    by: Hashable | None = None
    nugget: bool = False
    across: Hashable | None = None

    # The correlation ignores time, so a subject may have several rows at one time.
    _timeless: ClassVar[bool] = False
    _takes_nugget: ClassVar[bool] = False
    # Arguments that are printed without their names.
    _positional: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if isinstance(self.variances, str):
            require_choice("variances", self.variances, ("equal", "distinct", "mean"))
        else:
            object.__setattr__(self, "variances", as_time_groups(self.variances, "variances"))
        if self.by is not None and (self.variance_by, self.correlation_by) != (None, None):
            raise InputError("by= sets both variance_by and correlation_by. Give it alone.")
        for name in ("variance_by", "correlation_by", "by", "across"):
            if not isinstance(getattr(self, name), Hashable):
                raise InputError(f"{name} must name one column. Combine several into one first.")
        if not isinstance(self.nugget, (bool, np.bool_)):
            raise InputError(f"nugget={shown(self.nugget)} must be True or False.")
        if self.nugget and not self._takes_nugget:
            raise InputError(
                f"{self!r} takes no nugget: noise is not identified beside it, or it has its own. "
                "Use AR(1), Markov, Gaussian or Matern."
            )
        if self.across is not None and self.across in (
            self.variance_by,
            self.correlation_by,
            self.by,
        ):
            raise InputError(
                f"across={shown(self.across)} already gives each response its own variance. Do not "
                "group by it too."
            )

    def _learn(self, visits: Visits) -> Facts:
        """Check the times of a data set, and note the facts that `_kernel` needs of them.

        The facts are saved with a fit, so they are plain values, and their names do not change.
        """
        return {}

    @abstractmethod
    def _kernel(self, axis: TimeAxis, *args: Any, **facts: Any) -> Kernel:
        """Lay the correlation out on the times of a data set."""

    def _variances(self, axis: TimeAxis) -> Variances:
        """Lay the standard deviations out on the times of a data set."""
        return Variances.learn(self.variances, axis)

    @property
    def _groupings(self) -> tuple[Hashable | None, Hashable | None]:
        """The columns that group the variances and the correlations."""
        return (self.variance_by, self.correlation_by) if self.by is None else (self.by, self.by)

    def __repr__(self) -> str:
        shared = {field.name for field in dataclasses.fields(CovStruct)}
        arguments = []
        for field in sorted(dataclasses.fields(self), key=lambda field: field.name in shared):
            value = getattr(self, field.name)
            if field.name in self._positional:
                arguments.append(repr(value) if np.ndim(value) == 0 else f"<{field.name}>")
            elif value != field.default:
                value = [list(group) for group in value] if isinstance(value, tuple) else value
                arguments.append(f"{field.name}={shown(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def structure(**aliases: dict[str, Any]) -> Callable[[S], S]:
    """Register a structure, with the arguments that each of its short names stands for."""

    def register(cls: S) -> S:
        STRUCTURES[cls.__name__] = checked_constructor(cls)
        ALIASES.update({alias: cls(**options) for alias, options in aliases.items()})
        return cls

    return register


def as_structure(given: object, default: str = "un") -> CovStruct:
    """Accept a structure or its alias."""
    given = default if given is None else given
    if isinstance(given, CovStruct):
        return given
    if isinstance(given, str) and given.lower() in ALIASES:
        return ALIASES[given.lower()]
    if isinstance(given, type) and issubclass(given, CovStruct):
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
