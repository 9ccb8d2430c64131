"""Lets models and results be pickled, in the saved format."""

from __future__ import annotations

import importlib
from typing import Any

from growthmodels.storage.document import Document, encode


def public_class(instance: object) -> tuple[str, type | None]:
    """Name the library's class that an object belongs to, and give the user's subclass if any."""
    kind = type(instance)
    ours = next(base for base in kind.__mro__ if base.__module__.startswith("growthmodels."))
    return ours.__name__, None if ours is kind else kind


def reduced(document: Document) -> tuple[Any, ...]:
    """Give what ``__reduce__`` returns. The pickler in use decides about the user's own objects."""
    return importlib.import_module("growthmodels")._restore, (encode(document)[0],)
