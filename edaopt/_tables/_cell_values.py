"""What the cells of a column mean: labels, numbers, dates or gaps."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# Text that stands for a gap among numbers or dates. Among labels it is a label.
_GAP_WORDS = frozenset({"na", "n/a", "#n/a", "nan", "nat", "null", "none", "?", "-", "."})
_ISO_DATE = re.compile(r"\s*\d{4}[-/]\d\d?[-/]\d\d?(\s*$|[T ])")


def distinct_labels(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """The distinct values as plain objects, and each row's position among them, or -1 at a gap.

    A pandas categorical keeps its order and its unused levels. Blank text is a gap.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes, column.dtype.categories
    else:
        try:
            codes, values = pd.factorize(column)
        except (TypeError, NotImplementedError):  # Cells such as lists count by their text.
            cells = [v if pd.api.types.is_hashable(v) else repr(v) for v in column.tolist()]
            codes, values = pd.factorize(pd.Series(cells, dtype=object))
    labels = [_plain(value) for value in values.tolist()]
    kept = np.array([not isinstance(v, str) or bool(v.strip()) for v in labels], dtype=bool)
    if kept.all():
        return codes, labels
    renumbered = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    return renumbered[codes], [label for label, keep in zip(labels, kept, strict=True) if keep]


def _plain(value: Any) -> Any:
    if isinstance(value, (np.datetime64, np.timedelta64)):
        return pd.Index([value])[0]
    return value.item() if isinstance(value, np.generic) else value


def has_number_dtype(column: pd.Series) -> bool:
    return column.dtype.kind in "iufm"


def has_date_dtype(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def is_gap_word(label: Any) -> bool:
    return isinstance(label, str) and label.strip().lower() in _GAP_WORDS


def as_number(label: Any) -> float:
    """The number that a label stands for, or NaN."""
    if isinstance(label, datetime.timedelta):
        return label.total_seconds()
    if isinstance(label, (Real, Decimal)) or (isinstance(label, str) and "_" not in label):
        try:
            return float(label)
        except (ValueError, OverflowError):
            pass
    return np.nan


def as_seconds(labels: list[Any]) -> np.ndarray:
    """Seconds since 1970 for dates and for text that starts with the year; NaN for the rest."""

    def text(label: Any) -> str | None:
        if isinstance(label, pd.Period):
            label = label.start_time
        if isinstance(label, datetime.date):
            return label.isoformat()
        return label.strip() if isinstance(label, str) and _ISO_DATE.match(label) else None

    texts = pd.Series([text(label) for label in labels], dtype=object)
    return _seconds(pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True))


def _seconds(dates: pd.Series) -> np.ndarray:
    if isinstance(dates.dtype, pd.PeriodDtype):
        dates = dates.dt.start_time
    stamps = pd.DatetimeIndex(dates)
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.unit]
    whole, part = np.divmod(stamps.asi8, per_second)
    return np.where(stamps.isna(), np.nan, whole + part / per_second)


def read_numbers(column: pd.Series, name: Hashable, dates: bool) -> tuple[np.ndarray, list[Any]]:
    """The column as floats with NaN at gaps, and the values that could not be read."""
    unread = []
    if dates and has_date_dtype(column):
        numbers = _seconds(column)
    elif not dates and has_number_dtype(column):
        plain = column.dt.total_seconds() if column.dtype.kind == "m" else column
        numbers = plain.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, labels = distinct_labels(column)
        parsed = as_seconds(labels) if dates else np.array([as_number(v) for v in labels])
        failed = np.intersect1d(np.flatnonzero(np.isnan(parsed)), codes)
        unread = [labels[i] for i in failed if not is_gap_word(labels[i])]
        numbers = np.append(parsed, np.nan)[codes]
    if np.isinf(numbers).any():
        raise infinity_error(name)
    return numbers, unread


def infinity_error(name: Hashable) -> ValueError:
    return ValueError(
        f"Column {name!r} contains infinity. Replace it with a finite number, or with NaN to "
        "treat it as a gap."
    )
