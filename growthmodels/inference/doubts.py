"""Words the warning about few subjects, and lets a summary or a plot gather several."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from growthmodels.errors import SmallSampleWarning, listing, warn

# A name for each test or interval, or one phrase for them all.
Names = Sequence[str] | str


class Doubt(NamedTuple):
    """The worst size among some tests or intervals, with what a warning says of them."""

    size: float
    names: Names
    units: str
    claim: str
    remedy: str

    def __str__(self) -> str:
        often = f"roughly {self.size:.0%}" if self.size < 0.5 else "over half"
        which = self.names if isinstance(self.names, str) else listing(self.names, 3)
        return (
            f"Too few {self.units} inform {which or 'this result'}: {self.claim} {often} of the "
            f"time. {self.remedy}"
        )


_GATHERED: ContextVar[list[Doubt] | None] = ContextVar("gathered", default=None)


def report(doubt: Doubt) -> None:
    """Warn, unless the doubts are being gathered."""
    if (doubts := _GATHERED.get()) is None:
        warn(str(doubt), SmallSampleWarning)
    else:
        doubts.append(doubt)


@contextmanager
def gathered() -> Iterator[list[Doubt]]:
    """Put the doubts of this thread in a list, in place of warnings."""
    doubts: list[Doubt] = []
    token = _GATHERED.set(doubts)
    try:
        yield doubts
    finally:
        _GATHERED.reset(token)


@contextmanager
def one_warning(remedy: str = "") -> Iterator[None]:
    """Merge the warnings of a call that passes the gate several times, or has its own remedy."""
    with gathered() as doubts:
        yield
    if doubts:
        worst = max(doubts, key=lambda doubt: doubt.size)
        names = [name for each in doubts if not isinstance(each.names, str) for name in each.names]
        report(worst._replace(names=names or worst.names, remedy=remedy or worst.remedy))
