"""Makes a part that a model or its results lack an absent attribute."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from growthmodels.errors import AbsentError, InputError


class OptionalParts:
    """Every property of a subclass refuses in a way that ``hasattr`` and debuggers understand."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name, member in list(vars(cls).items()):
            if type(member) is property and member.fget:
                setattr(cls, name, member.getter(_absent_if_refused(member.fget)))


def _absent_if_refused(getter: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @functools.wraps(getter)
    def get(self: Any) -> Any:
        try:
            return getter(self)
        except InputError as error:
            raise AbsentError(str(error)) from None

    return get
