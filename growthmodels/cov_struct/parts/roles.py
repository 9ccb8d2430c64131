"""What each covariance parameter describes. Its name only prints this, and is never read back."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple


class Role(NamedTuple):
    """The standard deviation of one of the `levels` of a component, or the correlation of two.

    Levels are numbered within a `family`: the occasions, the responses, each response's occasions,
    or the columns of the random effects. `group` is the prefix of those who own the parameter, and
    `label` is how a standard deviation's level prints.
    """

    component: Literal["error", "subject", "cluster"]
    kind: Literal["sd", "corr", "other"]
    family: Literal["time", "response", "both", "column", ""] = ""
    levels: tuple[int, ...] = ()
    group: str = ""
    label: str = ""


OTHER = Role("error", "other")


def distinct(names: list[str], taken: Iterable[str] = (), prefix: str = "") -> list[str]:
    """Give a `prefix` to each name that is `taken` or repeats, and then a number if it still is."""
    used = set(taken)
    every = used.union(names)
    if len(every) == len(used) + len(names):
        return names
    found = []
    for name in names:
        new, count = name if name not in used else prefix + name, 1
        while name in used and new in every:
            count += 1
            new = f"{prefix}{name}#{count}"
        used.add(new)
        every.add(new)
        found.append(new)
    return found
