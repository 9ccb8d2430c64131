"""Writes and reads the files of saved results."""

from __future__ import annotations

import functools
import io
import os
import pickle
import shutil
import types
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeAlias, cast

from growthmodels.errors import InputError

File: TypeAlias = str | bytes | os.PathLike | IO[bytes]


class UnsavableError(InputError, pickle.PicklingError):
    """Something in a model could not be restored in another process."""


class _Importable(pickle.Pickler):
    def reducer_override(self, value: object) -> types.NotImplementedType:
        if isinstance(value, (type, types.FunctionType)) and value.__module__ == "__main__":
            raise pickle.PicklingError(f"{value.__name__} is defined in a script or notebook")
        return NotImplemented


def require_importable(objects: Iterable[object]) -> None:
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


def write(value: object, target: File) -> None:
    """Pickle to an open file, or to a path, whose old contents survive any failure."""
    content = pickle.dumps(value, protocol=4)
    if hasattr(target, "write"):
        _require_binary(target, "wb")
        target.write(content)
        return
    given = _as_path(target)
    path = Path(os.path.realpath(given))
    try:
        if os.path.lexists(path) or given.exists():
            # A pipe or a device is written to, and never replaced.
            if not path.is_file():
                given.write_bytes(content)
                return
            # Renaming would pass over the file's own protection.
            os.close(os.open(path, os.O_WRONLY))
        _replace(path, content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None


def _replace(path: Path, content: bytes) -> None:
    """Write a draft that is never more widely readable than the file, and rename it."""
    draft, is_new = path.with_name(f".draft.{uuid.uuid4().hex}"), not path.exists()
    opener = functools.partial(os.open, mode=0o666 if is_new else 0o600)
    try:
        with open(draft, "xb", opener=opener) as file:
            if not is_new:
                _copy_access(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(path: Path, draft: Path) -> None:
    """Give the draft the file's owner, group and permissions, as far as this user may."""
    old = path.stat()
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, old.st_gid)
    # The permissions of the file's group are not meant for another, so the draft stays private.
    if draft.stat().st_gid == old.st_gid:
        shutil.copystat(path, draft)


def _as_path(name: object) -> Path:
    if not isinstance(name, (str, bytes, os.PathLike)):
        raise InputError(f"fname must be a path or an open file, not a {type(name).__name__}.")
    return Path(os.fsdecode(name))


def _require_binary(file: object, mode: str) -> None:
    if isinstance(file, io.TextIOBase):
        raise InputError(f"Saved results are bytes, not text. Open the file with mode {mode!r}.")


def read(source: File) -> object:
    """Unpickle from an open file or a path."""
    if not hasattr(source, "read"):
        with _as_path(source).open("rb") as file:
            return read(file)
    _require_binary(source, "rb")
    try:
        return pickle.load(cast(IO[bytes], source))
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
