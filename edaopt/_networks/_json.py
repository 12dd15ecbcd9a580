"""The saved-model file: JSON in which labels keep their types."""

from __future__ import annotations

import datetime
import json
import os
import uuid
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from edaopt.models._dag import find_cycle

FORMAT = "edaopt-network"
VERSION = 2


def _zoned(stamp: Any) -> list[Any]:
    # zoneinfo names a zone by `key`; pytz, which pandas 2 uses, by `zone`.
    return [stamp.isoformat(), getattr(stamp.tzinfo, "key", getattr(stamp.tzinfo, "zone", None))]


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


# By tag: the type, its plain form, and the way back. A subclass comes before its base.
_TAGS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, repr, float),
    "tuple": (tuple, list, tuple),
    "set": ((set, frozenset), lambda items: sorted(items, key=repr), frozenset),
    "dict": (dict, lambda mapping: [list(item) for item in mapping.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "timestamp": (datetime.datetime, _zoned, lambda parts: _timestamp(*parts)),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda span: str(pd.Timedelta(span)), pd.Timedelta),
    "period": (pd.Period, lambda p: [str(p), p.freqstr], lambda parts: pd.Period(*parts)),
    "interval": (pd.Interval, lambda i: [i.left, i.right, i.closed], lambda p: pd.Interval(*p)),
}


def pack(value: Any) -> Any:
    """A label or an option as JSON data. Types that JSON lacks become ``{tag: plain form}``.

    Any other object is wrapped as it is, which a pickle can hold and `write_model` refuses.
    """
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if (
        value is None
        or type(value) in (str, int, bool)
        or (type(value) is float and np.isfinite(value))
    ):
        return value
    if isinstance(value, list):
        return [pack(item) for item in value]
    for tag, (kind, plain, _) in _TAGS.items():
        if isinstance(value, kind):
            return {tag: pack(plain(value))}
    return SimpleNamespace(value=value)


def unpack(data: Any) -> Any:
    if isinstance(data, list):
        return [unpack(item) for item in data]
    if isinstance(data, dict):
        ((tag, plain),) = data.items()
        return _TAGS[tag][2](unpack(plain))
    return data.value if isinstance(data, SimpleNamespace) else data


def _refuse(wrapped: Any) -> None:
    value = unpack(wrapped)
    raise TypeError(
        f"The {type(value).__name__} {value!r} cannot be saved as JSON. Convert such values to "
        "text before fitting, or use pickle."
    )


def write_model(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    """Write ASCII, which reads the same in any locale. A failure leaves ``path`` as it was."""
    content = {"format": FORMAT, "version": VERSION, **content}
    text = json.dumps(content, allow_nan=False, default=_refuse)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_text(text + "\n", encoding="ascii")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read_model(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        # Given bytes, the parser detects UTF-8, UTF-16 and byte-order marks.
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not a saved model: it is not valid JSON in UTF-8 or UTF-16 ({error})."
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved model: its 'format' is not {FORMAT!r}.")
    if content.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {content.get('version')!r}, and this edaopt reads up to "
            f"version {VERSION}. Upgrade edaopt."
        )
    return content


def read_array(data: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    array = np.array(data, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite numbers")
    return array


def read_parents(data: Any, n_nodes: int) -> list[tuple[int, ...]]:
    parents = [tuple(family) for family in data]
    valid = all(type(p) is int and 0 <= p < n_nodes for family in parents for p in family)
    if not valid or len(parents) != n_nodes or any(len(set(f)) < len(f) for f in parents):
        raise ValueError("the parents do not match the columns")
    if find_cycle(parents):
        raise ValueError("the arcs form a cycle")
    return parents
