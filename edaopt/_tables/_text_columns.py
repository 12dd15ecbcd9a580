"""Whether a column of text holds numbers, dates or labels. Every call decides by these rules."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from edaopt._tables._cell_rules import MAX_CODES, is_gap_word, is_padded_code
from edaopt._tables._date_text import looks_like_date
from edaopt._tables._number_text import (
    NumberText,
    looks_like_number,
    looks_like_quantity,
    read_number_text,
)
from edaopt._validation import warn

_READABLE_SHARE = 0.9
# Among many numbers, this many different words are notes such as "refused", however often used.
_MOST_NOTES = 3
_SAMPLE_SIZE = 200
_LONGEST = 60
_SPARSE = 10
_LAST_PACKED_DATE = 31_12_2099
_WORD_AND_NUMBER = re.compile(r"\D+ (\d{1,18})")
_DIGITS_AND_MARKS = re.compile(r"\W{0,3}\d[\d\s]*([.,/:'-][\d\s.,/:'-]*\W{0,2}|[^\w\s])|\W\s?\d+")
_OPEN_RANGE = re.compile(r"\d+-")
_RANGE_OR_CODE = re.compile(r"\d+ ?- ?\d+(-\d{4})?|#\d+|\d+(\.\d+){3}")
_WORDY_DATE = re.compile(r"\D*\d\d?\W+\D+\W(19|20)\d\d\b.*")
_DECIMAL_AMONG_WORDS = re.compile(r"(\D*\s)?\W?\d+[.,]\d+(\s\D*)?")


def sample_of(labels: Sequence[Any]) -> Sequence[Any]:
    return labels[:: len(labels) // _SAMPLE_SIZE + 1]


def share_of(labels: Sequence[Any], test: Callable[[Any], bool]) -> float:
    """About the share of labels that pass. It spares a column of names a full parse."""
    sample = [v for v in sample_of(labels) if not is_gap_word(v)]
    return sum(map(test, sample)) / max(len(sample), 1)


def is_readable(labels: Sequence[Any], masses: np.ndarray, values: np.ndarray) -> bool:
    """Whether enough of the labels have a value for the column to be one of such values."""
    read = ~np.isnan(values)
    words = [i for i in np.flatnonzero(~read).tolist() if not is_gap_word(labels[i])]
    if read.sum() > MAX_CODES and len(words) <= _MOST_NOTES:
        return True
    return (
        read.any()
        and masses[read].sum() * (1 - _READABLE_SHARE) >= masses[words].sum() * _READABLE_SHARE
    )


def numbers_in(labels: Sequence[Any], masses: np.ndarray) -> NumberText | None:
    """The values of a column's distinct labels, if it is a column of numbers."""
    if all(isinstance(label, bool) for label in labels) or not share_of(labels, looks_like_number):
        return None
    if any(map(is_padded_code, labels)) or all(_OPEN_RANGE.fullmatch(str(v)) for v in labels):
        return None
    text = read_number_text(labels)
    return text if is_readable(labels, masses, text.values) else None


def has_words(labels: Sequence[Any], values: np.ndarray) -> bool:
    return not all(is_gap_word(labels[i]) for i in np.flatnonzero(np.isnan(values)).tolist())


def warn_if_unread(name: Hashable, labels: Sequence[Any], fate: str, remedy: str) -> None:
    """Say so when many labels look like numbers or dates, but no one reading fits them."""
    if len(labels) <= MAX_CODES or share_of(labels, _looks_measured) <= 0.5:
        return
    is_dated = share_of(labels, looks_like_date) > 0.5
    unread = np.isnan(read_number_text(labels).values)
    odd = [
        str(label)
        for label, failed in zip(labels, unread, strict=True)
        if not is_gap_word(label) and (not looks_like_date(label) if is_dated else failed)
    ]
    if odd and not any(map(is_padded_code, labels)):
        usual = min(str(label) for label in labels if _looks_measured(label) and label != min(odd))
        warn(
            f"Column {name!r} holds text such as {usual!r} and {min(odd)!r}, which fits no one "
            f"form of number or date, so it is {fate}. Convert the column with pandas.to_numeric "
            f"or pandas.to_datetime, or {remedy}."
        )


def quantity_among_identifiers(labels: Sequence[Any]) -> str | None:
    """An example, if labels that all differ may be numbers after all: padded, or after a word."""
    texts = [label for label in sample_of(labels) if isinstance(label, str)]
    worded = [match for text in texts if (match := _WORD_AND_NUMBER.fullmatch(text))]
    # Identifiers have one length, or else count the rows.
    if len(worded) == len(texts) and len({len(match[1]) for match in worded}) > 1:
        return min(texts) if max(int(m[1]) for m in worded) > _SPARSE * len(labels) else None
    return min(filter(is_padded_code, texts), default=None)


def warn_if_packed_dates(name: Hashable, numbers: np.ndarray) -> None:
    """Say so when numbers are dates that end in the year, such as 15032021 or 3.2021."""
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) <= MAX_CODES or not 1 <= numbers.min() <= numbers.max() <= _LAST_PACKED_DATE:
        return
    scale = 10_000 if numbers.max() < 13 else 1
    rest, years = np.divmod((numbers * scale).round(6), 10_000)
    is_dated = ((years >= 1900) & (years < 2100) & (years % 1 == 0) & (rest > 0)).all()
    if is_dated and len(np.unique(rest)) > 1:
        warn(
            f"Column {name!r} holds {numbers[0]:.10g}, which is not read as a date. If it is one, "
            "convert the column with pandas.to_datetime; if not, set its kind in column_kinds."
        )


def _looks_measured(label: Any) -> bool:
    if looks_like_quantity(label) or looks_like_date(label):
        return True
    text = str(label).strip()
    shapes = _DIGITS_AND_MARKS, _DECIMAL_AMONG_WORDS, _WORDY_DATE
    return (
        len(text) <= _LONGEST
        and any(shape.fullmatch(text) for shape in shapes)
        and not _RANGE_OR_CODE.fullmatch(text)
    )
