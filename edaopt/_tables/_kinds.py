"""Whether a column holds amounts, dates or labels, and reading it so. Every call decides here."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from edaopt._tables._cells import Cells, as_seconds
from edaopt._tables._date_text import looks_like_date
from edaopt._tables._labels import (
    MAX_CODES,
    as_number,
    find_merges,
    is_gap_word,
    is_padded_code,
    label_key,
    warn_of_merges,
)
from edaopt._tables._number_text import currency, looks_like_quantity
from edaopt._tables._reading import Reading, are_fractions, infinity_error
from edaopt._validation import few_of, warn
from edaopt.space._space import Array

KINDS = ("categorical", "numeric", "datetime", "ignored")
# Two more ways to be categorical: levels that match only as spelt, and levels that are numbers.
EXACT, CODES = "exact", "codes"

_DECLARE = "To keep them apart, make the column a pandas Categorical."
_READABLE_SHARE = 0.9
# Among many numbers, this many different words are notes such as "refused", however often used.
_MOST_NOTES = 3
_ROWS_PER_CODE = 3
_MIN_IDENTIFIERS, _DISTINCT_SHARE = 20, 0.9
_FIRST_YEAR, _LAST_YEAR = 1600, 2100
# Such as store_id or ZipCode, but not lines_of_code.
_CODE_NAME = re.compile(
    r"(?i:(^|(?<!of)[\W_])(id|zip|plz|(zip|post|postal)?code)\s*$|^\s*id[\W_])"
    r"|[a-z](?<!Of)(I[Dd]|Code)\s*$"
)
_INTEGER = re.compile(r"\s*-?\d+\s*")
_OPEN_RANGE = re.compile(r"\d+-")
# Such as 316L, 5g, 12CR or 1:10, but not 10mg or 316 ml.
_GRADE_OR_RATIO = re.compile(r"\d([^\W\d]|[A-Z]\w+)\s*$|\d:\d")
_FULL_DATE = re.compile(r"\d{4}\D+\d+\D+\d|\w\W+\w+\W+\d{4}|\d[a-zA-Z]+\d{4}")
_MEASUREMENT = re.compile(r"(?<![\w.])\d+[.,/]\d+(?![.\d])|\d\W+\D+\W(19|20)\d\d\b")
_LOOSE_DIGITS = re.compile(r"(^|\s)\d+$")


class ReadColumn(NamedTuple):
    """``values`` holds each row's number or seconds, or else its place in ``levels`` or -1."""

    cells: Cells
    kind: str
    reading: Reading
    values: Array
    levels: list[Any]


def infer_kind(cells: Cells, weights: Array | None = None) -> str:
    """One of `KINDS`, or `CODES` for a few labels that are numbers but need not be amounts."""
    if cells.has_dates or cells.has_numbers:
        return "datetime" if cells.has_dates else "numeric"
    labels, is_short = cells.labels, len(cells.labels) <= MAX_CODES
    # Whole tables get cast to category, so a long list of amounts or dates in text is still read.
    if cells.is_declared and (is_short or cells.is_ordered or not isinstance(labels[0], str)):
        return "categorical"
    masses = cells.counts(weights)
    if _holds_numbers(cells, masses):
        return _kind_of_few_numbers(cells) if is_short else "numeric"
    # Among a few labels, Set-01 and 1.2.10 are more likely a name and a version than dates.
    is_spelt_out = not is_short or cells.share(lambda label: _FULL_DATE.search(str(label)))
    if is_spelt_out and is_readable(cells, masses, cells.dates.values):
        return "datetime"
    return "ignored" if _all_differ(cells) else "categorical"


def is_readable(cells: Cells, masses: Array, values: Array) -> bool:
    """Whether enough of the labels have a value for the column to be one of such values."""
    if not (read := ~np.isnan(values)).any():
        return False
    words = ~read & ~cells.gap_words
    share = masses[read].sum() * (1 - _READABLE_SHARE) >= masses[words].sum() * _READABLE_SHARE
    return bool(share or (read.sum() > MAX_CODES and words.sum() <= _MOST_NOTES))


def _holds_numbers(cells: Cells, masses: Array) -> bool:
    text = cells.amounts
    return (
        is_readable(cells, masses, text.values)
        and not any(map(is_padded_code, cells.labels))
        and cells.share(lambda v: isinstance(v, bool) or _OPEN_RANGE.fullmatch(str(v))) < 1
        and (not cells.is_declared or bool(text.units or text.form.decimal or text.doubts))
    )


def _kind_of_few_numbers(cells: Cells) -> str:
    """A short set of labels holds amounts only if it plainly does, and no two are then one."""
    values = cells.amounts.values
    read = list(compress(cells.labels, ~np.isnan(values)))
    texts = [label.strip() for label in read if isinstance(label, str)]
    spellings = {str(label_key(label)).removesuffix(".0") for label in read}
    decimals = [text.partition(".")[2] for text in texts if re.fullmatch(r"\d+\.\d+", text)]
    # No program writes 1.10 beside 1.9, unless they are versions or sections.
    are_versions = len({*map(len, decimals)}) > 1 and any(d[1:].endswith("0") for d in decimals)
    are_grades = any(map(_GRADE_OR_RATIO.search, texts)) and not currency(cells.amounts.form.unit)
    if are_versions or are_grades or len(spellings) > len(np.unique(values[~np.isnan(values)])):
        return "categorical"
    # Whole numbers in text may name machines, and among counts "none" may mean zero.
    are_named = all(isinstance(v, str) and _INTEGER.fullmatch(v) for v in cells.labels)
    has_words = cells.words(values) or "none" in map(label_key, cells.labels)
    return CODES if are_named or has_words or not all(map(looks_like_quantity, read)) else "numeric"


def _all_differ(cells: Cells) -> bool:
    """Rows count here and not their weights, which would make an identifier seem to repeat."""
    counts = cells.counts()
    n_used = np.count_nonzero(counts)
    return bool(n_used >= _MIN_IDENTIFIERS and n_used > _DISTINCT_SHARE * counts.sum())


def kind_in_network(cells: Cells, weights: Array) -> str:
    """A network needs no amounts to interpolate, so a few whole numbers are codes to it."""
    kind, is_code = infer_kind(cells, weights), bool(_CODE_NAME.search(str(cells.name)))
    if kind != "numeric" or cells.source.dtype.kind == "m":
        return kind if is_code else warn_if_unread(cells, kind, "set its kind in column_kinds")
    numbers = cells.numbers
    values = np.unique(numbers[known := np.isfinite(numbers)])
    are_whole = not (values % 1).any()
    if are_whole and len(values) <= min(MAX_CODES, weights[known].sum() / _ROWS_PER_CODE):
        return CODES
    if are_whole and is_code:
        return "ignored" if _all_differ(cells) else CODES
    is_bare = cells.has_numbers or not cells.amounts.units
    if is_bare and are_whole and len(values) == len(numbers) and _number_the_rows(values):
        warn(
            f"Column {cells.name!r} is read as amounts, though it looks like row numbers; if so, "
            "drop it. To settle it, set its kind in column_kinds."
        )
    return kind


def _number_the_rows(values: Array) -> bool:
    """Whether these sorted, distinct whole numbers are many and close, and no years."""
    if len(values) < _MIN_IDENTIFIERS or values[0] < 0:
        return False
    are_years = values[0] >= _FIRST_YEAR and values[-1] <= _LAST_YEAR
    return bool(np.ptp(values) < 2 * len(values) and not are_years)


def warn_if_unread(cells: Cells, kind: str, remedy: str) -> str:
    """Say so when many labels look like amounts or dates, but are not read so. Gives ``kind``."""

    def looks_measured(label: Any) -> Any:
        if _LOOSE_DIGITS.search(text := str(label)) and kind == "ignored":
            return True
        looks_read = looks_like_quantity(label) or looks_like_date(label)
        return (looks_read or _MEASUREMENT.search(text)) and not is_padded_code(label)

    is_open = kind in ("categorical", "ignored") and not cells.is_declared
    if is_open and len(cells.labels) > MAX_CODES and cells.share(looks_measured) > 0.5:
        fate = "ignored, since it looks like an identifier" * (kind == "ignored")
        warn(
            f"Column {cells.name!r} holds text such as {cells.sample[0]!r}, which fits no one form "
            f"of number or date, so it is {fate or 'read as labels'}. Convert the column with "
            f"pandas.to_numeric or pandas.to_datetime, or {remedy}."
        )
    return kind


def read_column(
    cells: Cells, kind: str = "categorical", remedy: str = _DECLARE, weights: Array | None = None
) -> ReadColumn:
    """The column as this kind. ``remedy`` says how to keep two spellings of a label apart.

    A word among numbers or dates gets NaN, for the caller to report.
    """
    if kind == "ignored":
        return ReadColumn(cells, kind, Reading(), np.full(len(cells), -1), [])
    if kind in ("numeric", "datetime"):
        values, reading = _read_dates(cells) if kind == "datetime" else _read_amounts(cells)
        return ReadColumn(cells, kind, reading, values, [])
    counts, labels = cells.counts(), cells.labels
    reading = _reading_of_codes(cells) if kind == CODES else Reading(exact=kind == EXACT)
    values = cells.amounts.values if kind == CODES else np.full(len(labels), np.nan)
    numbers = {label: v for label, v in zip(labels, values, strict=True) if not np.isnan(v)}
    merged = find_merges(labels, cells.counts(weights), lambda v: numbers.get(v, label_key(v)))
    merged = {} if kind == EXACT or (cells.is_declared and remedy == _DECLARE) else merged
    respelt = {old: new for old, new in merged.items() if old not in numbers}
    warn_of_merges(f"Column {cells.name!r}", respelt, remedy)
    levels = [label for label in labels if label not in merged]
    if kind == CODES:
        levels = [v for v in levels if not is_gap_word(v) or label_key(v) == "none"]
    if not cells.is_declared:
        levels.sort(key=lambda level: (numbers.get(level, _place_on_a_scale(level)), str(level)))
    if np.isinf([*numbers.values(), *(v for v in labels if isinstance(v, float))]).any():
        raise infinity_error(cells.name)
    places = {level: place for place, level in enumerate(levels)}
    codes = np.array([places.get(merged.get(label, label), -1) for label in labels], dtype=int)
    novelty = float(np.count_nonzero(counts == 1) / max(counts.sum(), 1))
    reading = replace(reading, merged=merged, novelty=novelty)
    return ReadColumn(cells, "categorical", reading, cells.by_row(codes, -1), levels)


def _place_on_a_scale(label: Any) -> float:
    number = as_number(getattr(label, "left", label))  # An interval goes by its lower end.
    return np.inf if np.isnan(number) else number


def _read_amounts(cells: Cells) -> tuple[Array, Reading]:
    if cells.has_numbers:
        return cells.numbers, Reading(fractions=are_fractions(cells.numbers))
    cells.warn_of(cells.amounts.doubts)
    return cells.by_row(cells.amounts.values, np.nan), _reading_of_text(cells)


def _reading_of_text(cells: Cells) -> Reading:
    values, form, *_ = cells.amounts
    from_text = not np.array_equal(values, [*map(as_number, cells.labels)], equal_nan=True)
    return Reading(form, from_text=from_text, fractions=are_fractions(values))


def _reading_of_codes(cells: Cells) -> Reading:
    """Counts lie close on a grid, as 0, 1, 2 or 12, 24, 36 do, and 101, 205, 330 do not."""
    values = cells.amounts.values
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    on_grid = len(steps) and np.median(steps) <= 2 * steps.min() and not (steps % steps.min()).any()
    are_counts = bool(on_grid and not _CODE_NAME.search(str(cells.name)))
    return replace(_reading_of_text(cells), counts=are_counts)


def _read_dates(cells: Cells) -> tuple[Array, Reading]:
    if cells.has_dates:
        return cells.numbers, Reading()
    seconds, form, doubts = cells.dates
    cells.warn_of(doubts, "to_datetime")
    from_text = not np.array_equal(seconds, as_seconds(cells.labels), equal_nan=True)
    return cells.by_row(seconds, np.nan), Reading(date_form=form, from_text=from_text)


def read_numbers(cells: Cells, remedy: str = "Correct it, or leave it empty.") -> Array:
    """A column that must hold amounts, as floats with NaN at gaps."""
    if cells.source.dtype.kind in "mMc":
        raise TypeError(
            f"Column {cells.name!r} has type {cells.source.dtype}; convert it to real numbers."
        )
    if not cells.has_numbers:
        values, form, doubts, units = cells.amounts
        unread = cells.by_row(np.isnan(values) & ~cells.gap_words, False)
        if unread.any():
            others = f" in {form.unit!r} like the rest" * bool(form.unit)
            listed = few_of(
                f"{cells.labels[cells.positions[row]]!r} at position {row}"
                for row in np.flatnonzero(unread)
            )
            raise ValueError(
                f"Column {cells.name!r} must be numeric{others}, but holds {listed}. {remedy}"
            )
        if len(units) > 1:
            warn(f"Column {cells.name!r} mixes units; its values and results are in {form.unit!r}.")
        cells.warn_of(doubts)
    return np.array(cells.numbers)
