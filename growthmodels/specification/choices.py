"""What the user asked for, apart from the formulas and the data."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from growthmodels.cov_struct import CovStruct
from growthmodels.curves.base import Curve
from growthmodels.specification.box_cox import BoxCox


@dataclass(frozen=True)
class Linear:
    """The mean Y = A xi B. With `closed_form` the data are complete, and nothing is optimised."""

    boxcox: BoxCox | None = None
    closed_form: bool = False


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A curve, some of whose parameters are `fixed`, with additive or multiplicative `error`.

    `random` holds the parameters that have random effects, in independent blocks. Those that are
    `held` keep their place among the coefficients, at zero, and are not estimated.
    """

    curve: Curve
    fixed: dict[str, float]
    error: str
    random: tuple[tuple[str, ...], ...] = ()
    lognormal: tuple[str, ...] = ()
    held: tuple[str, ...] = ()

    def holding_idle(self, varying: Collection[str]) -> Nonlinear:
        """Hold the loose parameters in which neither subjects nor, as `varying`, groups differ."""
        busy = (*varying, *self.effects, *self.fixed)
        return replace(self, held=tuple(name for name in self.curve.loose if name not in busy))

    @property
    def effects(self) -> tuple[str, ...]:
        """The random parameters of all blocks."""
        return sum(self.random, ())


@dataclass(frozen=True, eq=False)
class Choices:
    """The kind of mean, and the options that every kind shares."""

    mean: Linear | Nonlinear
    structure: CovStruct
    re_struct: str | tuple[str, ...] = "unstructured"
    re_rank: int | None = None
    aliased: str = "raise"
    cluster_struct: str | tuple[str, ...] = "unstructured"
