"""Deciding what kind of column a user's column is."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from edaopt._tables._cell_rules import as_number, is_gap_word
from edaopt._tables._cell_values import (
    as_seconds,
    distinct_labels,
    has_date_dtype,
    has_number_dtype,
    infinity_error,
    read_numbers,
)

KINDS = ("categorical", "numeric", "datetime", "ignored")
# Whole numbers with at most this many distinct values are taken for codes, if they repeat.
MAX_CODES = 12
_ROWS_PER_CODE = 3
_MIN_IDENTIFIERS = 20
_READABLE_SHARE = 0.9
_ID_NAME = re.compile(r"(?i:(^|[\W_])id$|^id[\W_])|[a-z]I[Dd]$")
_PADDED_CODE = re.compile(r"\s*0\d+\s*$")
_FORMATTED = re.compile(r"\W{0,3}\d[\d\s]*([.,/:'-][\d\s.,/:'-]*\W{0,2}|[^\w\s])$|[^\w\s]\s?\d+$")


def infer_kind(column: pd.Series, weights: np.ndarray) -> str:
    if has_date_dtype(column):
        return "datetime"
    if has_number_dtype(column):
        numbers = read_numbers(column, column.name, dates=False)[0]
        return _kind_of_numbers(column, *tally(numbers, weights))

    positions, labels = distinct_labels(column)
    masses = np.bincount(positions + 1, weights, len(labels) + 1)[1:]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if kind := _kind_of_readable(column, labels, masses):
            return kind
        if len(labels) > MAX_CODES:
            _warn_if_formatted(column.name, labels)
    return "ignored" if _all_differ(masses[masses > 0]) else "categorical"


def _kind_of_readable(column: pd.Series, labels: list[Any], masses: np.ndarray) -> str | None:
    """The kind of a column of objects or text that are mostly numbers or dates."""
    masses = masses * [not is_gap_word(label) for label in labels]
    texts = [label for label in labels if isinstance(label, str)]
    flags = all(isinstance(label, bool) for label in labels)
    if flags or not masses.any() or any(map(_PADDED_CODE.match, texts)):
        return None
    numbers = np.array([as_number(label) for label in labels])
    if masses[~np.isnan(numbers)].sum() >= _READABLE_SHARE * masses.sum():
        if np.isinf(numbers).any():
            raise infinity_error(column.name)
        kind = _kind_of_numbers(column, *tally(numbers, masses))
        # A few labels that are nearly all numbers, such as 1, 2.5 and "3+", stay labels.
        has_words = masses[np.isnan(numbers)].any()
        return "categorical" if has_words and len(labels) <= MAX_CODES else kind
    if masses[~np.isnan(as_seconds(labels))].sum() >= _READABLE_SHARE * masses.sum():
        return "datetime"
    return None


def _kind_of_numbers(column: pd.Series, values: np.ndarray, masses: np.ndarray) -> str:
    if column.dtype.kind == "m" or (values % 1).any():
        return "numeric"
    if len(values) <= MAX_CODES and masses.sum() >= _ROWS_PER_CODE * len(values):
        return "categorical"
    return "ignored" if _ID_NAME.search(str(column.name)) and _all_differ(masses) else "numeric"


def _all_differ(masses: np.ndarray) -> bool:
    return len(masses) >= _MIN_IDENTIFIERS and len(masses) > 0.9 * masses.sum()


def _warn_if_formatted(name: Hashable, labels: list[Any]) -> None:
    texts = sorted(label for label in labels if isinstance(label, str))
    formatted = [text for text in texts if _FORMATTED.match(text.strip())]
    numeric = sum(not np.isnan(as_number(text)) for text in texts)
    if formatted and len(formatted) + numeric > _READABLE_SHARE * len(labels):
        example = next((text for text in formatted if np.isnan(as_number(text))), None)
        if example is not None:
            warnings.warn(
                f"Column {name!r} holds text such as {example!r}, which can be read as a number "
                "or a date in more than one way, so it is not. Convert the column with "
                "pandas.to_numeric or pandas.to_datetime, or set its kind in column_kinds.",
                stacklevel=2,
            )


def tally(numbers: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct numbers and their total weights."""
    positions, values = pd.factorize(numbers)
    order = np.argsort(values)
    return values[order], np.bincount(positions + 1, weights, len(values) + 1)[1:][order]
