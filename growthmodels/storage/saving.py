"""Saves models and results as plain data, with a format version.

A pickle holds one call, ``growthmodels._restore(state)``, and the state holds only Python's own
containers, numbers, text and bytes. Classes appear under the tags of `saved_types`, so neither
moving a module nor upgrading NumPy or pandas breaks a file.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import importlib
import io
import os
import pickle
import shutil
import types
import uuid
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from growthmodels.errors import InputError

FORMAT = 1
OWNERS: dict[str, type[Saved]] = {}
S = TypeVar("S", bound="Saved")


class UnsavableError(InputError, pickle.PicklingError):
    """Something in a model could not be restored in another process."""


class Saved:
    """A model or result, which is wholly described by a few named parts."""

    _tag: ClassVar[str]

    def __init_subclass__(cls, tag: str | None = None) -> None:
        if tag:
            cls._tag, OWNERS[tag] = tag, cls

    def _parts(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_parts(cls: type[S], **parts: Any) -> S:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return importlib.import_module("growthmodels")._restore, (
            {"format": FORMAT, "object": _encode(self, {})},
        )

    def __copy__(self: S) -> S:
        return self._from_parts(**self._parts())

    def __deepcopy__(self: S, memo: dict[int, Any]) -> S:
        # The parts are immutable, and may hold local functions that could not be pickled.
        parts = {
            k: copy.deepcopy(v, memo) if isinstance(v, Saved) else v
            for k, v in self._parts().items()
        }
        return self._from_parts(**parts)


def write(value: Saved, target: Any) -> None:
    """Pickle to an open file, or to a path, whose old contents survive any failure."""
    content = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(target).resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> Any:
    """Unpickle from an open file or a path."""
    try:
        if hasattr(source, "read"):
            return pickle.load(source)
        return pickle.loads(Path(source).read_bytes())
    except (pickle.UnpicklingError, EOFError) as error:
        raise InputError(
            f"This is not a whole file of saved results ({error}). Read data files with pandas."
        ) from error


@functools.cache
def _tags() -> dict[type, str]:
    from growthmodels.storage.saved_types import TYPES

    return {kind: tag for tag, kind in TYPES.items()}


def _encode(value: Any, seen: dict[int, tuple[Any, Any]]) -> Any:
    """Describe a value as a scalar, or a tuple led by its kind; what is shared stays so."""
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if id(value) not in seen:
        seen[id(value)] = value, _describe(value, lambda part: _encode(part, seen))
    return seen[id(value)][1]


def _describe(value: Any, encode: Any) -> tuple[Any, ...]:
    kind = type(value)
    if kind in (list, tuple):
        return kind.__name__, [encode(item) for item in value]
    if kind is dict:
        return "dict", [(encode(key), encode(item)) for key, item in value.items()]
    if kind in _tags():
        return (
            "record",
            _tags()[kind],
            {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)},
        )
    if isinstance(value, Saved):
        subclass = None if OWNERS[value._tag] is kind else encode(kind)
        return "owner", value._tag, subclass, encode(value._parts())
    if kind is np.ndarray and value.dtype == object:
        return "objects", value.shape, encode(value.ravel().tolist())
    if kind is np.ndarray or isinstance(value, np.generic):
        return (
            "array" if kind is np.ndarray else "scalar",
            value.dtype.str,
            value.shape,
            value.tobytes(),
        )
    if isinstance(value, pd.Index):
        return "index", encode(list(value.names)), *_describe_index(value, encode)
    if isinstance(value, pd.Timestamp):
        return "timestamp", encode(value.to_datetime64()), encode(value.tz)
    if isinstance(value, types.ModuleType) and value.__name__ != "__main__":
        return "module", value.__name__
    return "pickle", _by_reference(value)


def _describe_index(index: pd.Index, encode: Any) -> tuple[Any, ...]:
    if isinstance(index, pd.RangeIndex):
        return "range", encode((int(index.start), int(index.stop), int(index.step)))
    if isinstance(index, pd.MultiIndex):
        return "levels", encode([index.get_level_values(level) for level in range(index.nlevels)])
    if isinstance(index, pd.CategoricalIndex):
        return "codes", encode((np.array(index.codes), index.categories, bool(index.ordered)))
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        return "zoned", encode((index.tz_convert(None).to_numpy(), index.tz))
    plain = isinstance(index.dtype, np.dtype)
    return "plain" if plain else "inferred", encode(index.to_numpy(dtype=None if plain else object))


class _Importable(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, (type, types.FunctionType)) and value.__module__ == "__main__":
            raise pickle.PicklingError(f"{value.__name__} is defined in a script or notebook")
        return NotImplemented


def _by_reference(value: Any) -> bytes:
    """Pickle one of the user's own objects, provided that another process could find its code."""
    content = io.BytesIO()
    try:
        _Importable(content, protocol=4).dump(value)
    except Exception as error:
        name = getattr(value, "__name__", type(value).__name__)
        raise UnsavableError(
            f"The model uses {name!r}, which could not be restored in another process ({error}). "
            "Define it at the top level of an importable module, or compute a column with it first."
        ) from error
    return content.getvalue()
