"""Deciding what kind of column a user's column is, and reading it as that kind."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from edaopt._tables._cell_rules import MAX_CODES, as_number, is_gap_word, is_padded_code, spelling
from edaopt._tables._cell_values import (
    as_dates,
    as_seconds,
    distinct_labels,
    has_date_dtype,
    has_number_dtype,
    infinity_error,
    read_dates,
    read_numbers,
    report_unread,
)
from edaopt._tables._date_text import DateText, looks_like_date
from edaopt._tables._house_style import HouseStyle
from edaopt._tables._number_text import NumberText, read_number_text
from edaopt._tables._reading import Reading, are_fractions, warn_of_doubts
from edaopt._tables._spellings import find_merges, warn_of_merges
from edaopt._tables._text_columns import (
    has_words,
    is_readable,
    numbers_in,
    quantity_among_identifiers,
    sample_of,
    share_of,
    warn_if_packed_dates,
    warn_if_unread,
)
from edaopt._validation import warn

KINDS = ("categorical", "numeric", "datetime", "ignored")
# A user's word for a categorical column whose levels match only as they are spelt.
EXACT = "exact"
_ROWS_PER_CODE = 3
_MIN_IDENTIFIERS = 20
_DISTINCT_SHARE = 0.9
# Such as store_id or ZipCode, but not lines_of_code.
_CODE_NAME = re.compile(
    r"(?i:(^|(?<!of)[\W_])(id|zip|plz|(zip|post|postal)?code)\s*$|^\s*id[\W_])"
    r"|[a-z](?<!Of)(I[Dd]|Code)\s*$"
)
_REFERENCE_NAME = re.compile(r"code|key|n[or]\b|num|phone|account|customer|ref", re.I)


class ReadColumn(NamedTuple):
    """``values`` are numbers or dates for a kind that is binned, and else merged levels."""

    values: pd.Series
    kind: str
    reading: Reading


class _Distinct(NamedTuple):
    """A column by its distinct labels, with the rows and the weight that each has."""

    column: pd.Series
    positions: np.ndarray
    labels: list[Any]
    counts: np.ndarray
    masses: np.ndarray
    style: HouseStyle

    def spread(self, values: Any) -> pd.Series:
        """A series like the column. The gaps take the last of ``values``."""
        dtype = object if values.dtype == object else None
        return pd.Series(values[self.positions], self.column.index, dtype, self.column.name)


def read_training_column(
    column: pd.Series, weights: np.ndarray, kind: str | None, style: HouseStyle
) -> ReadColumn:
    """The column as the kind that the user chose, or else as the kind that it seems to be."""
    if kind == "ignored":
        return ReadColumn(column, kind, Reading())
    if has_date_dtype(column) and kind in (None, "datetime"):
        return ReadColumn(column, "datetime", Reading())
    if has_number_dtype(column) and kind in (None, "numeric"):
        numbers = read_numbers(column, column.name, dates=False)[0]
        inferred = kind or _kind_of_numbers(column, numbers, weights)
        reading = Reading(fractions=are_fractions(numbers))
        if inferred == "categorical":
            reading = _reading_of_codes(column, *tally(numbers, np.ones(len(numbers))), reading)
        return ReadColumn(column, inferred, reading)

    positions, labels = distinct_labels(column)
    counts, masses = (np.bincount(positions + 1, w, len(labels) + 1)[1:] for w in (None, weights))
    cells = _Distinct(column, positions, labels, counts, masses, style)
    if kind == "numeric":
        return _as_values(cells, kind, style.settle(labels, read_number_text(labels)))
    if kind == "datetime":
        return _as_values(cells, kind, _dates_in(cells))
    return _as_levels(cells, kind == EXACT) if kind else _infer(cells, weights)


def reading_of_numbers(column: pd.Series, style: HouseStyle) -> Reading:
    """How to read a column that must be numeric. Reading it so reports what does not fit."""
    if has_number_dtype(column):
        return Reading(fractions=are_fractions(read_numbers(column, column.name, dates=False)[0]))
    labels = distinct_labels(column)[1]
    text = style.settle(labels, read_number_text(labels))
    warn_of_doubts(column.name, text.doubts)
    return _reading_of(labels, text)


def _infer(cells: _Distinct, weights: np.ndarray) -> ReadColumn:
    column, _, labels, counts, masses, _ = cells
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    # Whole tables get cast to category, so a long list of amounts or dates is still read.
    if not declared or (len(labels) > MAX_CODES and not column.dtype.ordered):
        text = numbers_in(labels, masses)
        text = text and cells.style.settle(labels, text)
        if text and (not declared or (isinstance(labels[0], str) and _are_amounts(text))):
            return _infer_numbers(cells, weights, text)
        if share_of(labels, _is_date if not declared else looks_like_date):
            dates = _dates_in(cells)
            if is_readable(labels, masses, dates.values):
                return _as_values(cells, "datetime", dates)
    is_identifier = _all_differ(counts[counts > 0])
    if not declared and not _is_named_as_code(column):
        fate = "ignored" if is_identifier else "read as labels"
        warn_if_unread(column.name, labels, fate, "set its kind in column_kinds")
        if any(map(is_padded_code, sample_of(labels))):
            warn_if_packed_dates(column.name, np.array([as_number(label) for label in labels]))
        example = quantity_among_identifiers(labels) if is_identifier else None
        if example and not _REFERENCE_NAME.search(str(column.name)):
            warn(
                f"Column {column.name!r} is ignored, since text such as {example!r} looks like an "
                "identifier. If it is a quantity, convert it to numbers."
            )
    return ReadColumn(column, "ignored", Reading()) if is_identifier else _as_levels(cells)


def _dates_in(cells: _Distinct) -> DateText:
    dates = read_dates(cells.labels)
    settled = read_dates(cells.labels, cells.style.dates) if dates.doubts else dates
    return dates if settled.doubts else settled


def _is_date(label: Any) -> bool:
    return isinstance(label, pd.Period) or looks_like_date(str(label))


def _are_amounts(text: NumberText) -> bool:
    return bool(text.units) or text.form.decimal is not None or bool(text.doubts)


def _infer_numbers(cells: _Distinct, weights: np.ndarray, text: NumberText) -> ReadColumn:
    if np.isinf(text.values).any():
        raise infinity_error(cells.column.name)
    # A few labels that are nearly all numbers, such as 1, 2.5 and "3+", stay labels.
    if len(cells.labels) <= MAX_CODES and has_words(cells.labels, text.values):
        return _as_codes(cells, text)
    numbers = np.append(text.values, np.nan)[cells.positions]
    kind = _kind_of_numbers(cells.column, numbers, weights)
    if kind == "numeric":
        return _as_values(cells, kind, text)
    return (
        _as_codes(cells, text)
        if kind == "categorical"
        else ReadColumn(cells.column, kind, Reading())
    )


def _kind_of_numbers(column: pd.Series, numbers: np.ndarray, weights: np.ndarray) -> str:
    if not _is_named_as_code(column):
        warn_if_packed_dates(column.name, numbers)
    if column.dtype.kind == "m" or (numbers % 1 > 0).any():
        return "numeric"
    values, masses = tally(numbers, weights)
    if len(values) <= MAX_CODES and masses.sum() >= _ROWS_PER_CODE * len(values):
        return "categorical"
    if not _is_named_as_code(column):
        return "numeric"
    # Rows count here and not their weights, which would make an identifier seem to repeat.
    return "ignored" if _all_differ(tally(numbers, np.ones(len(numbers)))[1]) else "categorical"


def _is_named_as_code(column: pd.Series) -> bool:
    return bool(_CODE_NAME.search(str(column.name)))


def _all_differ(counts: np.ndarray) -> bool:
    return len(counts) >= _MIN_IDENTIFIERS and len(counts) > _DISTINCT_SHARE * counts.sum()


def _as_values(cells: _Distinct, kind: str, text: NumberText | DateText) -> ReadColumn:
    name, labels, values = cells.column.name, cells.labels, text.values
    if np.isinf(values).any():
        raise infinity_error(name)
    unread = [labels[i] for i in np.flatnonzero(np.isnan(values)) if not is_gap_word(labels[i])]
    if unread and np.isnan(values).all():
        raise ValueError(
            f"Column {name!r} cannot be {kind}: it holds values such as {unread[0]!r}. "
            "Convert it first, or give it another kind in column_kinds."
        )
    warn_of_doubts(name, text.doubts, dates=kind == "datetime")
    if unread:
        report_unread(name, kind, unread[0])
    if isinstance(text, NumberText):
        return ReadColumn(cells.spread(np.append(values, np.nan)), kind, _reading_of(labels, text))
    from_text = not np.array_equal(values, as_seconds(labels), equal_nan=True)
    reading = Reading(date_form=text.form, from_text=from_text)
    return ReadColumn(cells.spread(as_dates(np.append(values, np.nan))), kind, reading)


def _reading_of(labels: list[Any], text: NumberText) -> Reading:
    from_text = not np.array_equal(text.values, [*map(as_number, labels)], equal_nan=True)
    return Reading(text.form, from_text=from_text, fractions=are_fractions(text.values))


def _as_codes(cells: _Distinct, text: NumberText) -> ReadColumn:
    """A few numbers as levels in their order. Each keeps its commonest spelling."""
    labels, values = cells.labels, text.values.tolist()
    keys = [
        spelling(str(label)) if np.isnan(v) else v for label, v in zip(labels, values, strict=True)
    ]
    levels: dict[Any, Any] = {}
    rank = np.lexsort((np.array([*map(repr, labels)]), -cells.masses, text.values))
    for i in rank:
        # Among counts, "none" may mean zero.
        if keys[i] == "none" or not is_gap_word(labels[i]):
            levels.setdefault(keys[i], labels[i])
    merged = {v: levels[k] for v, k in zip(labels, keys, strict=True) if levels.get(k, v) != v}
    words = {old: new for old, new in merged.items() if np.isnan(values[labels.index(old)])}
    _warn_of_merges(cells.column, words)
    places = {key: place for place, key in enumerate(levels)}
    codes = np.array([*(places.get(key, -1) for key in keys), -1])
    column = cells.spread(pd.Categorical.from_codes(codes, pd.Index([*levels.values()], object)))
    numbers, counts = tally(text.values, cells.counts)
    reading = replace(_reading_of(labels, text), merged=merged)
    return ReadColumn(column, "categorical", _reading_of_codes(column, numbers, counts, reading))


def _reading_of_codes(
    column: pd.Series, values: np.ndarray, counts: np.ndarray, reading: Reading
) -> Reading:
    """Counts lie close on a grid, as 0, 1, 2 or 12, 24, 36 do, and 101, 205, 330 do not."""
    steps = np.diff(values)
    on_grid = len(steps) and np.median(steps) <= 2 * steps.min() and not (steps % steps.min()).any()
    return replace(
        reading, counts=bool(on_grid and not _is_named_as_code(column)), novelty=_novelty(counts)
    )


def _as_levels(cells: _Distinct, exact: bool = False) -> ReadColumn:
    column, _, labels, counts, masses, _ = cells
    merged = {} if exact else find_merges(labels, masses)
    if merged:
        _warn_of_merges(column, merged)
        levels = pd.Series([*(merged.get(label, label) for label in labels), None], dtype=object)
        if isinstance(column.dtype, pd.CategoricalDtype):
            kept = [label for label in labels if label not in merged]
            levels = levels.astype(pd.CategoricalDtype(kept, column.dtype.ordered))
            column = cells.spread(levels.array)
        else:
            column = cells.spread(levels.to_numpy())
    reading = Reading(exact=exact, merged=merged, novelty=_novelty(counts))
    return ReadColumn(column, "categorical", reading)


def _warn_of_merges(column: pd.Series, merged: dict[Any, Any]) -> None:
    remedy = f"To keep them apart, pass column_kinds={{{column.name!r}: {EXACT!r}}}."
    warn_of_merges(f"Column {column.name!r}", merged, remedy)


def _novelty(counts: np.ndarray) -> float:
    return float(np.count_nonzero(counts == 1) / max(counts.sum(), 1))


def tally(numbers: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct numbers and their total weights."""
    positions, values = pd.factorize(numbers)
    order = np.argsort(values)
    return values[order], np.bincount(positions + 1, weights, len(values) + 1)[1:][order]
