"""The library's errors and warnings, and the wording that they share."""

from __future__ import annotations

import difflib
import functools
import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
C = TypeVar("C", bound=type)

# The library's own frames, with those of the context managers that it enters.
_OURS = str(Path(__file__).parent), contextmanager.__code__.co_filename
# What other libraries call our arguments.
_FOREIGN_KEYWORDS = {
    "groups": "subject",
    "id": "subject",
    "correlation": "cov_struct",
    "random": "re_formula",
    "random_state": "seed",
    "exog": "new",
    "ng": "classes",
    "classmb": "membership",
    "nrep": "starts",
}
_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class InputError(ValueError):
    """The data or an argument cannot be used; the message gives the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     gm.GrowthCurve.from_formula("distance ~ age", dental, subject="Child")
    ... except gm.InputError as error:
    ...     print(error)
    The data have no column 'Child'. Did you mean 'child'?
    """


class KeywordError(InputError, TypeError):
    """An unknown keyword: bad input, and also the TypeError that Python would raise."""


class AbsentError(InputError, AttributeError):
    """A part that these results lack: a refusal, and also what ``hasattr`` looks for."""


class DataWarning(UserWarning):
    """The data can be used, but may not say what was meant.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gm.DataWarning)
    ...     model = gm.GrowthCurve.from_formula("distance ~ age", dental, subject="child")
    """


class SmallSampleWarning(UserWarning):
    """There are too few subjects to trust a p-value or an interval; the message has the remedy.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gm.SmallSampleWarning)
    ...     table = gmanova.profile_tests()
    """


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Hold back the library's warnings of one kind, in this thread alone.

    ``warnings.catch_warnings`` swaps the filters of the whole process, and two threads that use it
    at once can leave the wrong filters behind.
    """
    token = _SILENCED.set((*_SILENCED.get(), category))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the user's code that called the library."""
    if issubclass(category, _SILENCED.get()):
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def explained(hints: Collection[str]) -> Iterator[None]:
    """Add doubts about the data to any error, since they may be its real cause."""
    try:
        yield
    except InputError as error:
        _add_hints(error, hints)
        raise


def _add_hints(error: InputError, hints: Collection[str]) -> None:
    error.args = (" ".join([str(error), *(hint for hint in hints if hint not in str(error))]),)


def shown(value: object) -> str:
    """Quote a value as the user would type it."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Iterable[R], most: int = 5, show: Callable[[R], str] = shown) -> str:
    """List the first few values, and count the rest."""
    items = list(values)
    text = ", ".join(show(item) for item in items[:most])
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Offer the known name nearest to `name`, or else the choices."""
    folded = {str(candidate).strip().casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    if close:
        return f"Did you mean {shown(folded[close[0]])}?"
    return f"Choose from {listing(folded.values(), 12)}." if folded else "There are none."


def require_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{argument}={shown(value)} is not known. Use {listing(choices, 12)}.")


def require_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument}={shown(value)} must be a whole number, {least} or more.")


def require_alpha(alpha: object) -> None:
    """Refuse an error rate outside (0, 1)."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha={shown(alpha)} must lie between 0 and 1; use 0.05 for 95%.")


def checked_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer an unknown keyword with the nearest known one.

    A method's refusal also gains the `_hints` of its model or results, as under `explained`.
    """
    parameters = inspect.signature(function).parameters
    known = [name for name in parameters if name not in ("self", "cls")]
    is_method = "self" in parameters

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in known:
                ours = _FOREIGN_KEYWORDS.get(name)
                advice = suggestion(ours if ours in known else name, known)
                if (ours or name) == "re_formula" and "re_formula" not in known:
                    advice = (
                        "List the curve's parameters that vary between subjects in random=."
                        if "random" in known
                        else "Random effects belong to GrowthCurve.from_formula (re_formula=) and "
                        "NonlinearGrowthCurve.from_formula (random=)."
                    )
                elif name == "cluster_formula" and "cluster_random" in known:
                    advice = "List the parameters that vary between clusters in cluster_random=."
                elif name in ("cluster", "cluster_formula", "cluster_random", "cluster_struct"):
                    advice = (
                        "Clusters belong to GrowthCurve.from_formula (cluster_formula=) and "
                        "NonlinearGrowthCurve.from_formula (cluster_random=)."
                    )
                # A method goes by the class that the user knows, not by the mixin that defines it.
                title = function.__qualname__
                if is_method and args:
                    title = f"{type(args[0]).__name__}.{function.__name__}"
                raise KeywordError(f"{title} has no argument {name!r}. {advice}")
        try:
            return function(*args, **kwargs)
        except InputError as error:
            _add_hints(error, getattr(args[0], "__dict__", {}).get("_hints", ()) if args else ())
            raise

    return checked


def checked_constructor(cls: C) -> C:
    """Make a dataclass's constructor answer an unknown keyword with the nearest known one."""
    cls.__init__ = checked_keywords(cls.__init__)  # type: ignore[misc]
    return cls


class OptionalParts:
    """A base class whose subclasses' properties raise `AbsentError` in place of InputError."""

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        for name, member in list(vars(cls).items()):
            if type(member) is property and member.fget:
                setattr(cls, name, member.getter(_absent_if_refused(member.fget)))


def _absent_if_refused(getter: Callable[[OptionalParts], R]) -> Callable[[OptionalParts], R]:
    @functools.wraps(getter)
    def get(self: OptionalParts) -> R:
        try:
            return getter(self)
        except InputError as error:
            raise AbsentError(str(error)) from None

    return get
