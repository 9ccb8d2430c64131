"""Rebuilds what `saving` described."""

from __future__ import annotations

import importlib
import pickle
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.errors import InputError

# Importing the three models registers their tags, and those of their results.
from growthmodels.models import gmanova, growth_curve, nonlinear  # noqa: F401
from growthmodels.storage.saved_types import TYPES
from growthmodels.storage.saving import FORMAT, OWNERS


def _restore(state: dict[str, Any]) -> Any:
    """Rebuild a saved model or result."""
    if state["format"] > FORMAT:
        raise InputError(
            f"This file has format version {state['format']}, from a newer growthmodels; this "
            f"release reads versions up to {FORMAT}. Upgrade growthmodels to open it."
        )
    return _decode(state["object"], {})


# Pickles name the function by its address in the package, which outlasts this module's.
_restore.__module__ = "growthmodels"


def _decode(value: Any, seen: dict[int, Any]) -> Any:
    if not isinstance(value, tuple):
        return value
    if id(value) not in seen:
        seen[id(value)] = _rebuild(value, lambda part: _decode(part, seen))
    return seen[id(value)]


def _rebuild(described: tuple[Any, ...], decode: Any) -> Any:
    match described:
        case "list" | "tuple" as kind, items:
            return (list if kind == "list" else tuple)(map(decode, items))
        case "dict", pairs:
            return {decode(key): decode(item) for key, item in pairs}
        case "record", tag, fields:
            record: Any = object.__new__(TYPES[tag])
            vars(record).update({name: decode(item) for name, item in fields.items()})
            return record
        case "owner", tag, subclass, parts:
            return (decode(subclass) or OWNERS[tag])._from_parts(**decode(parts))
        case "objects", shape, items:
            return np.fromiter(decode(items), dtype=object).reshape(shape)
        case "array" | "scalar" as kind, dtype, shape, content:
            array = np.frombuffer(content, dtype).reshape(shape).copy()
            return array if kind == "array" else array[()]
        case "index", names, form, content:
            return _rebuild_index(form, decode(content)).set_names(decode(names))
        case "timestamp", instant, zone:
            stamp = pd.Timestamp(decode(instant))
            return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(decode(zone))
        case "module", name:
            return importlib.import_module(name)
        case "pickle", content:
            return pickle.loads(content)
    raise InputError("The file is damaged, or was not saved by growthmodels.")


def _rebuild_index(form: str, content: Any) -> pd.Index:
    if form == "range":
        return pd.RangeIndex(*content)
    if form == "levels":
        return pd.MultiIndex.from_arrays(content)
    if form == "codes":
        return pd.CategoricalIndex(pd.Categorical.from_codes(*content))
    if form == "zoned":
        return pd.DatetimeIndex(content[0], tz="UTC").tz_convert(content[1])
    if form == "plain":
        return pd.Index(content, dtype=content.dtype, tupleize_cols=False)
    return pd.Index(content.tolist(), tupleize_cols=False)
