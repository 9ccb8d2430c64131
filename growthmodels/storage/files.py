"""Writes and reads the files of saved results."""

from __future__ import annotations

import io
import os
import pickle
import shutil
import types
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from growthmodels.errors import InputError


class UnsavableError(InputError, pickle.PicklingError):
    """Something in a model could not be restored in another process."""


class _Importable(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, (type, types.FunctionType)) and value.__module__ == "__main__":
            raise pickle.PicklingError(f"{value.__name__} is defined in a script or notebook")
        return NotImplemented


def require_importable(objects: Iterable[Any]) -> None:
    """Refuse any of the user's objects whose code another process could not find."""
    for value in objects:
        try:
            _Importable(io.BytesIO(), protocol=4).dump(value)
        except Exception as error:
            name = getattr(value, "__name__", type(value).__name__)
            raise UnsavableError(
                f"The model uses {name!r}, which could not be restored in another process "
                f"({error}). Define it at the top level of an importable module, or compute a "
                "column with it first."
            ) from error


def write(value: object, target: Any) -> None:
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
    if not hasattr(source, "read"):
        with Path(source).open("rb") as file:
            return read(file)
    try:
        return pickle.load(source)
    except InputError:
        raise
    # Bytes that are no pickle can make the reader fail in almost any way.
    except Exception as error:
        advice = "Read data files with pandas."
        if isinstance(error, (ImportError, AttributeError)):
            advice = "If it uses a function of your own, its module must be importable."
        raise InputError(
            f"This is not a whole file of saved results, or cannot be opened here "
            f"({type(error).__name__}: {error}). {advice}"
        ) from error
