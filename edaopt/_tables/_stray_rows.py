"""Rows of a spreadsheet that are not records: totals, units and repeated headers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edaopt._tables._cells import Cells
from edaopt._tables._labels import spelling
from edaopt._tables._number_text import looks_like_number
from edaopt._validation import few_of, warn

_TOTAL = (
    r"(grand |sub-? ?)?tota(ls?|le|al|ux|les)( g[eé]n[eé]ral| geral)?|(gesamt|zwischen)?summe?"
    r"|(ins)?gesamt(ergebnis)?|somme|suma|soma|razem|合计|总计|合計|합계"
)
_SUMMARY_WORD = re.compile(
    rf"\W*({_TOTAL}|all|overall|average|avg|mean|median|min|max|count|std|sd|mittelwert|moyenne)"
    r"\W*(\(.*\))?",
    re.I,
)
_MENTIONS_TOTAL = re.compile(rf"\b({_TOTAL})\b", re.I)
_WORD = re.compile(r"[^\W\d]{2}\b")
# A total may add up values with more digits than the table shows.
_SUM_TOLERANCE = 1e-3
_MEAN_TOLERANCE = 1e-2
_FEWEST_TERMS = 4
# In a doubling series each value is the sum of those before, so a total must be larger than that.
_TOTAL_OVER_LARGEST = 2.1
_MOST_NOTE_ROWS = 3


class _Column(NamedTuple):
    """A flag or a number for each row. ``numbers`` is None for labels and dates."""

    numbers: np.ndarray | None
    blank: np.ndarray
    measured: np.ndarray  # a number or a date
    word: np.ndarray  # a word where the column has numbers or dates
    usual: np.ndarray  # a label that other rows have too
    header: np.ndarray  # the column's own name
    summary: np.ndarray  # a word such as Total or Average, which no other row has
    total: np.ndarray  # any text that speaks of a total


def find_records(argument: str, table: Sequence[Cells]) -> np.ndarray:
    """Which rows are records. A warning names the others."""
    columns = [_describe(cells) for cells in table]
    unusual = _count(columns, "usual") == 0
    notes = _note_rows(columns, unusual)
    totals = _named_summaries(columns, notes, unusual)
    numbers = [c.numbers for c in columns if c.numbers is not None]
    totals |= unusual & _unnamed_totals(numbers, ~(notes | totals))
    for stray, what in ((notes & ~totals, "units or headings"), (totals, "totals or averages")):
        if len(rows := np.flatnonzero(stray)):
            first = (f"{v!r} in {c.name!r}" for c in table for v in c.take(rows[:1]).labels[:1])
            warn(
                f"Left out the row{'s' * (len(rows) > 1)} of {argument} at position "
                f"{few_of(rows)}, for holding {what} ({few_of(first, 3)}). Drop such rows to avoid "
                "this warning."
            )
    return ~(notes | totals)


def _describe(cells: Cells) -> _Column:
    if cells.has_numbers or cells.has_dates:
        blank, never = ~np.isfinite(cells.numbers), np.broadcast_to(False, len(cells))
        numbers = cells.numbers if cells.source.dtype.kind in "iuf" else None
        return _Column(numbers, blank, ~blank, never, never, never, never, never)
    labels, counts, measured = cells.labels, cells.counts(), np.isfinite(cells.amounts.values)
    if not (has_amounts := 2 * counts[measured].sum() > counts.sum()):
        measured |= np.isfinite(cells.dates.values)
    is_measure = counts[measured].sum() > counts[~measured & ~cells.gap_words].sum()
    measured &= is_measure
    other = ~measured & ~cells.gap_words
    if is_measure:  # A number in another unit is still no word.
        other[other] = [not looks_like_number(labels[i]) for i in np.flatnonzero(other)]
    own_name, (header, total, summary) = spelling(str(cells.name)), np.zeros((3, len(labels)), bool)
    for i in np.flatnonzero(other):
        text = str(labels[i])
        header[i] = spelling(text) == own_name
        if _WORD.search(text):  # This spares most identifiers the slower patterns.
            total[i] = bool(_MENTIONS_TOTAL.search(text))
            summary[i] = bool(_SUMMARY_WORD.fullmatch(text))
    usual = other & ~header & (counts > _MOST_NOTE_ROWS) & (not is_measure)
    flags = measured, other & is_measure, usual, header, summary & (counts == 1), total
    return _Column(
        cells.numbers if has_amounts else None,
        cells.by_row(cells.gap_words, True),
        *(cells.by_row(flag, False) for flag in flags),
    )


def _count(columns: list[_Column], flag: str) -> np.ndarray:
    counts = np.zeros(len(columns[0].blank), np.int32)
    for column in columns:
        counts += getattr(column, flag)
    return counts


def _note_rows(columns: list[_Column], unusual: np.ndarray) -> np.ndarray:
    """Rows with words where the others have numbers, and with none of the usual labels."""
    words, measured = _count(columns, "word"), _count(columns, "measured")
    # One word may be a slip, but not directly under the header in a row without numbers.
    first = (np.arange(len(words)) == 0) & (words > 0) & (measured == 0)
    notes = (first | (words > np.maximum(measured, 1))) & unusual
    headers = (2 * _count(columns, "header") > len(columns)) & ((words > 0) | (len(columns) > 1))
    if 2 * headers.sum() >= len(headers):
        headers[:] = False
    return headers | notes if (notes & ~headers).sum() <= _MOST_NOTE_ROWS else headers


def _named_summaries(columns: list[_Column], notes: np.ndarray, unusual: np.ndarray) -> np.ndarray:
    """Rows that call themselves totals, where the other cells agree: Total may be a plan's name."""
    total, summary = _count(columns, "total") > 0, _count(columns, "summary") > 0
    records = ~(total | summary | notes)
    found = np.zeros(len(total), bool)
    if not (total | summary).any() or 2 * records.sum() <= len(records):
        return found
    numbers = [c.numbers for c in columns if c.numbers is not None and not c.blank[records].all()]
    for values in numbers:
        # Subtotals add up to the records' sum, and with a grand total to twice that.
        whole, parts = np.nansum(values[records]), np.nansum(values[total])
        if whole and any(_is_near(parts, times * whole, _SUM_TOLERANCE) for times in (1, 2)):
            found |= total
    for row in np.flatnonzero(summary & unusual):
        filled = [(v[row], v[records]) for v in numbers if not np.isnan(v[row])]
        derived = sum(
            value > _TOTAL_OVER_LARGEST * np.nanmax(others) > 0
            or _is_near(value, np.nanmean(others), _MEAN_TOLERANCE)
            for value, others in filled
        )
        misplaced = any(c.summary[row] and c.word[row] for c in columns)
        hollow = any(c.blank[row] and not c.blank[records].any() for c in columns)
        # Among the records, Max is a name and SD a state.
        is_placed = total[row] or not records[:row].any() or not records[row:].any()
        agrees = hollow or 2 * derived >= max(len(filled), 1)
        found[row] |= misplaced or (is_placed and agrees)
    return found


def _unnamed_totals(numbers: list[np.ndarray], records: np.ndarray) -> np.ndarray:
    """A row in which most numbers are the sums, or else the means, of all the others."""
    found, rows = np.zeros(len(records), bool), np.flatnonzero(records)
    if len(rows) <= _FEWEST_TERMS:
        return found
    sums: Counter[int] = Counter()
    for column in numbers:
        values = np.where(records & np.isfinite(column), column, np.float64(0))
        row = int(np.abs(values).argmax())
        value, values[row] = values[row], 0
        with np.errstate(over="ignore", invalid="ignore"):
            if (
                _is_near(value, values.sum(), _SUM_TOLERANCE)
                and abs(value) > _TOTAL_OVER_LARGEST * np.abs(values).max()
                and np.count_nonzero(values) >= _FEWEST_TERMS
            ):
                sums[row] += 1
    for row, n_sums in sums.items():
        filled = [column for column in numbers if np.isfinite(column[row])]
        n_means = sum(_is_near(c[row], np.nanmean(c[rows]), _MEAN_TOLERANCE) for c in filled)
        found[row] = 2 * (n_sums + n_means) > len(filled)
    return found


def _is_near(value: float, expected: float, tolerance: float) -> bool:
    return bool(abs(value - expected) <= tolerance * abs(value))
