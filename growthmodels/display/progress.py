"""A progress bar for long runs, shown only where someone is watching."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

_DELAY = 2.0


def progress_bar(total: int, description: str) -> tqdm:
    """Open a tqdm bar that appears after two seconds, in a terminal or a notebook."""
    from tqdm import tqdm

    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    in_terminal = bool(getattr(sys.stderr, "isatty", bool)())
    return tqdm(
        total=total,
        desc=description,
        delay=_DELAY,
        leave=False,
        disable=not (in_notebook or in_terminal),
    )
