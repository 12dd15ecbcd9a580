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
_DIGITS_AND_MARKS = re.compile(r"\W{0,3}\d[\d\s]*([.,/:'-][\d\s.,/:'-]*\W{0,2}|[^\w\s])|\W\s?\d+")
_RANGE_OR_CODE = re.compile(r"\d+ ?- ?\d+(-\d{4})?|#\d+")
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
    if any(map(is_padded_code, labels)):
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
