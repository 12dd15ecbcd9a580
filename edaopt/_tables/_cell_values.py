"""The cells of a pandas column as labels, numbers or dates."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from edaopt._tables._cell_rules import as_number, is_gap, is_gap_word
from edaopt._tables._date_text import DateForm, DateText, read_date_text
from edaopt._tables._number_text import read_number_text
from edaopt._tables._reading import Reading, are_fractions, warn_of_doubts
from edaopt._tables._units import currency
from edaopt._validation import warn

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
    kept = np.array([not is_gap(label) for label in labels], dtype=bool)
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


def read_dates(labels: list[Any], known: DateForm | None = None) -> DateText:
    """Dates of any type, and text in any form."""
    seconds = as_seconds(labels)
    others = np.flatnonzero(np.isnan(seconds))
    text = read_date_text([labels[i] for i in others], known)
    seconds[others] = text.values
    return text._replace(values=seconds)


def as_dates(seconds: np.ndarray) -> np.ndarray:
    micros = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64).view("datetime64[us]")
    return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), micros)


def read_numbers(
    column: pd.Series, name: Hashable, dates: bool, reading: Reading | None = None
) -> tuple[np.ndarray, list[Any]]:
    """The column as floats with NaN at gaps, and the values that could not be read.

    Without a ``reading``, text counts only in Python's own forms.
    """
    unread = []
    if dates and has_date_dtype(column):
        numbers = _seconds(column)
    elif not dates and has_number_dtype(column):
        plain = column.dt.total_seconds() if column.dtype.kind == "m" else column
        numbers = plain.to_numpy(dtype=float, na_value=np.nan)
        if reading:
            warn_of_doubts(name, _doubt_of_bare_numbers(numbers, reading))
    else:
        codes, labels = distinct_labels(column)
        if reading:
            parsed = _read_as_before(name, labels, dates, reading)
        else:
            parsed = as_seconds(labels) if dates else np.array([as_number(v) for v in labels])
        failed = np.intersect1d(np.flatnonzero(np.isnan(parsed)), codes)
        unread = [labels[i] for i in failed if not is_gap_word(labels[i])]
        numbers = np.append(parsed, np.nan)[codes]
    if np.isinf(numbers).any():
        raise infinity_error(name)
    return numbers, unread


def _read_as_before(name: Hashable, labels: list[Any], dates: bool, reading: Reading) -> np.ndarray:
    if dates:
        seconds, _, doubts = read_dates(labels, reading.date_form)
        warn_of_doubts(name, doubts, dates=True)
        return seconds
    numbers, form, doubts, units = read_number_text(labels, reading.number_form)
    if not units:
        doubts += _doubt_of_bare_numbers(numbers, reading)
    elif not reading.number_form.unit:
        if form.unit == "%" and reading.fractions:
            numbers = np.where(["%" in str(label) for label in labels], numbers / 100, numbers)
            doubts.append("fit saw no number above 1, so 12% is taken for 0.12")
        elif form.unit != "%" and not currency(form.unit):
            doubts.append(
                f"the numbers that fit saw had no unit, and are taken to be in {form.unit!r}"
            )
    warn_of_doubts(name, doubts)
    return numbers


def _doubt_of_bare_numbers(numbers: np.ndarray, reading: Reading) -> list[str]:
    had_percentages = reading.number_form.unit == "%" and not reading.fractions
    if had_percentages and are_fractions(numbers) and (np.abs(numbers) > 0).any():
        return ["fit saw percentages, so 0.12 is taken for 0.12% and not for 12%"]
    return []


def report_unread(name: Hashable, kind: str, example: Any, strict: bool = False) -> None:
    problem = f"Column {name!r} is {kind}, but holds {example!r}"
    if strict:
        raise ValueError(f"{problem}. Correct the value, or leave the cell empty.")
    warn(f"{problem}; such values count as gaps.")


def infinity_error(name: Hashable) -> ValueError:
    return ValueError(
        f"Column {name!r} contains infinity. Replace it with a finite number, or with NaN to "
        "treat it as a gap."
    )
