"""Reading users' tables into arrays. Samplers use this too, so it does not import pandas."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from edaopt._tables._cell_rules import (
    MAX_CODES,
    as_number,
    is_gap,
    is_gap_word,
    is_padded_code,
    spelling,
)
from edaopt._tables._date_text import looks_like_date
from edaopt._tables._house_style import HouseStyle, read_house_style, warn_of_misread_file
from edaopt._tables._number_text import looks_like_quantity, read_number_text
from edaopt._tables._reading import warn_of_doubts
from edaopt._tables._spellings import find_merges, match_labels, warn_of_merges
from edaopt._tables._stray_rows import Cells, leave_out_stray_rows
from edaopt._tables._text_columns import has_words, numbers_in, share_of, warn_if_unread
from edaopt._validation import is_number, warn
from edaopt.space._space import Array
from edaopt.space._variables import level_key

# Words for a gap that are as often a real choice.
_COMMON_LABELS = ("none", "-", "--", "na")
_INTEGER = re.compile(r"\s*-?(0|[1-9]\d*)\s*")


def is_named(table: Any) -> bool:
    """Whether the table has column names, unlike an array or a list of rows."""
    if isinstance(table, (list, tuple)):
        return bool(table) and isinstance(table[0], Mapping)
    return isinstance(table, Mapping) or hasattr(table, "columns") or bool(_field_names(table))


def _field_names(table: Any) -> Sequence[str]:
    return (table.dtype.names or ()) if isinstance(table, np.ndarray) else ()


def named_columns(argument: str, table: Any) -> dict[Hashable, Any]:
    """The columns of a data frame, a dict of columns or a list of dicts, as they are."""
    if not is_named(table):
        raise TypeError(
            f"{argument} must be a table with named columns, such as a pandas DataFrame or a "
            f"dict of lists; got {type(table).__name__}."
        )
    if isinstance(table, (list, tuple)):
        keys = dict.fromkeys(name for row in table for name in row)
        return {name: [row.get(name) for row in table] for name in keys}
    names = list(table if isinstance(table, Mapping) else _field_names(table) or table.columns)
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{argument} has {count} columns named {name!r}; keep one.")
    columns = {name: table[name] for name in names}
    for name, column in columns.items():
        if isinstance(column, str) or not hasattr(column, "__len__"):
            raise TypeError(f"Column {name!r} of {argument} must hold a value for each row.")
        if len(column) != len(columns[names[0]]):
            raise ValueError(
                f"Column {name!r} of {argument} has {len(column)} rows, but {names[0]!r} has "
                f"{len(columns[names[0]])}; they must be equally long."
            )
    return columns


def without_stray_rows(
    argument: str, columns: Mapping[Hashable, Any]
) -> tuple[dict[Hashable, Any], Array]:
    """The columns without rows of totals, units or headings, and the positions of the others."""
    table = {name: _cells_to_check(name, column) for name, column in columns.items()}
    usable = {name: cells for name, cells in table.items() if cells is not None}
    warn_of_misread_file(usable, style := read_house_style(usable))
    if not usable or (kept := leave_out_stray_rows(argument, usable)).all():
        rows = np.arange(len(next(iter(columns.values()), ())))
    else:
        rows = np.flatnonzero(kept)
        columns = {name: _take(name, column, rows) for name, column in columns.items()}
    return {name: _settled(name, column, style) for name, column in columns.items()}, rows


def _settled(name: Hashable, column: Any, style: HouseStyle) -> Any:
    """The column's numbers, if only the other columns show how to read them; else the column."""
    cells = _cells_to_check(name, column) if style.numbers.decimal else None
    if not isinstance(cells, tuple) or not (text := read_number_text(cells[1])).doubts:
        return column
    positions, labels = cells
    text = style.settle(labels, text)
    if text.doubts or len(text.units) > 1 or has_words(labels, text.values):
        return column
    numbers = np.append(text.values, np.nan)[positions].tolist()
    is_whole = not any(str(style.numbers.decimal) in str(label) for label in labels)
    return [int(x) if is_whole and x.is_integer() else x for x in numbers]


def _cells_to_check(name: Hashable, column: Any) -> Cells | None:
    try:
        cells = read_cells(name, column)
    except (TypeError, ValueError):  # Such a column is refused later, if it is used at all.
        return None
    return _distinct(cells) if cells.dtype == object else cells


def _take(name: Hashable, column: Any, rows: Array) -> Any:
    """Some rows of a column. Numbers that were text only because of the other rows are numbers."""
    if isinstance(column, (list, tuple, range)):
        taken: Any = [column[row] for row in rows]
    else:
        taken = getattr(column, "iloc", column)[rows]
    before, after = _cells_to_check(name, column), _cells_to_check(name, taken)
    if isinstance(before, tuple) and isinstance(after, tuple):
        were_plain, are_plain = (_are_plain_integers(cells[1]) for cells in (before, after))
        if are_plain and not were_plain:
            return [None if i < 0 else int(after[1][i]) for i in after[0]]
    return taken


def _are_plain_integers(labels: list[Any]) -> bool:
    return all(_INTEGER.fullmatch(str(label)) for label in labels)


def read_cells(name: Any, column: Any) -> Array:
    """A copy of a column: floats with NaN for a gap, or else objects with None for a gap."""
    cells = np.array(column, dtype=object if isinstance(column, (list, tuple)) else None)
    if cells.ndim != 1:
        raise ValueError(f"Column {name!r} has shape {cells.shape}; give one value for each row.")
    if cells.dtype.kind in "mMc":
        raise TypeError(f"Column {name!r} has type {cells.dtype}; convert it to real numbers.")
    gaps = np.ma.getmaskarray(column) if np.ma.isMaskedArray(column) else np.zeros(len(cells), bool)
    if cells.dtype.kind in "iuf":
        return np.where(gaps, np.nan, cells.astype(float))
    cells = cells.astype(object)
    gaps = gaps | np.fromiter(map(is_gap, cells), bool, len(cells))
    cells[gaps] = None
    return cells.astype(float) if all(map(is_number, cells[~gaps])) else cells


def _distinct(cells: Array) -> tuple[Array, list[Any]]:
    """Each row's position among the distinct labels, or -1 at a gap; and those labels."""
    places: dict[Any, tuple[int, Any]] = {}
    positions = [
        -1 if cell is None else places.setdefault(level_key(cell), (len(places), cell))[0]
        for cell in cells
    ]
    return np.array(positions, dtype=int), [label for _, label in places.values()]


def _counts(positions: Array, labels: list[Any]) -> Array:
    return np.bincount(positions + 1, minlength=len(labels) + 1)[1:]


def parse_number(cell: Any) -> float | None:
    number = read_number_text([cell]).values[0]
    return None if math.isnan(number) else float(number)


def read_numbers(name: Any, column: Any, remedy: str = "Correct it, or leave it empty.") -> Array:
    """A column as floats, with NaN for a gap. Text may be in any of the usual local forms."""
    cells = read_cells(name, column)
    if cells.dtype != object:
        return cells
    positions, labels = _distinct(cells)
    text = read_number_text(labels)
    for i in np.flatnonzero(np.isnan(text.values)):
        if not is_gap_word(labels[i]):
            others = f" in {text.form.unit!r} like the rest" * bool(text.form.unit)
            raise ValueError(
                f"Column {name!r} must be numeric{others}, but holds {labels[i]!r} at position "
                f"{np.argmax(positions == i)}. {remedy}"
            )
    warn_of_doubts(name, text.doubts)
    if len(text.units) > 1:
        warn(f"Column {name!r} mixes units; its values and results are in {text.form.unit!r}.")
    return np.append(text.values, np.nan)[positions]


def read_labels(name: Any, column: Any, known: Iterable[Any] | None = None) -> Array:
    """A column as objects, with None for a gap, and with one spelling for each label.

    Where the levels are ``known``, or declared by a pandas categorical, they stay as they are.
    """
    cells = read_cells(name, column)
    if cells.dtype != object:
        cells = np.where(np.isnan(cells), np.array(None), np.array(column, dtype=object))
    if known is None and hasattr(getattr(column, "dtype", None), "categories"):
        return cells
    positions, labels = _distinct(cells)
    if known is None:
        merged = find_merges(labels, _counts(positions, labels))
        remedy = "To keep them apart, make the column a pandas Categorical."
        for label in labels:
            if is_gap_word(label) and spelling(label) not in _COMMON_LABELS:
                warn(
                    f"In column {name!r}, {label!r} counts as a label. If it marks a gap, leave "
                    "such cells empty; if not, make the column a pandas Categorical."
                )
    else:
        merged = match_labels(labels, known)
        remedy = "To keep them apart, list both among its levels."
    # Reading the text "7" as the level 7 is no guess.
    respelt = {
        old: new for old, new in merged.items() if isinstance(old, str) and isinstance(new, str)
    }
    warn_of_merges(f"Column {name!r}", respelt, remedy)
    for i, label in enumerate(labels):
        if isinstance(label, (str, int, float)) and label in merged:
            cells[positions == i] = merged[label]
    return cells


def read_column(name: Any, column: Any, remedy: str = "Correct it, or leave it empty.") -> Array:
    """Floats if the column holds numbers, however they are typed, and else its labels."""
    cells = read_cells(name, column)
    if cells.dtype != object:
        return cells
    positions, labels = _distinct(cells)
    if _holds_numbers(labels, _counts(positions, labels)):
        return read_numbers(name, cells, remedy)
    if len(labels) > MAX_CODES and share_of(labels, looks_like_date) > 0.5:
        warn(
            f"Column {name!r} holds dates such as {labels[0]!r}, which are read as labels. "
            "Convert them to numbers, or leave the column out."
        )
    else:
        warn_if_unread(name, labels, "read as labels", "make it a pandas Categorical")
    return read_labels(name, column)


def _holds_numbers(labels: list[Any], counts: Array) -> bool:
    """Numbers with a few words are numbers, so that the words are refused and not searched."""
    if 2 * sum(map(is_number, labels)) >= len(labels):
        return True
    if len(labels) > MAX_CODES and 2 * sum(map(_is_plain_number, labels)) >= len(labels):
        return True
    text = numbers_in(labels, counts)
    if text is None or len(labels) > MAX_CODES:
        return text is not None
    # A few whole numbers that were typed as text are codes, such as the numbers of machines.
    is_code = _are_plain_integers([label for label in labels if not is_gap_word(label)])
    has_gap_words = any(is_gap_word(label) and label.lower() != "none" for label in labels)
    is_measured = all(is_gap_word(label) or looks_like_quantity(label) for label in labels)
    return is_measured and not has_words(labels, text.values) and (has_gap_words or not is_code)


def _is_plain_number(label: Any) -> bool:
    return not math.isnan(as_number(label)) and not is_padded_code(label)


def holds_integers(column: Any) -> bool:
    """Whether a column is of an integer type, or is text without a decimal part."""
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if kind not in "OUT":
        return kind in "iu"
    cells = [cell for cell in column if not is_gap(cell) and not is_gap_word(cell)]
    if not all(isinstance(cell, (int, np.integer, str)) for cell in cells):
        return False
    texts = list({cell for cell in cells if isinstance(cell, str)})
    numbers = read_number_text(texts)
    decimals = re.compile(rf"[{numbers.form.decimal or '.'}]\d")
    return all(x.is_integer() for x in numbers.values) and not any(map(decimals.search, texts))


def read_value(argument: str, value: Any, column: Any) -> Any:
    """One more value for a column: the label that it spells, or the number that it stands for."""
    cells = read_cells(argument, column)
    if not isinstance(value, str):
        return value
    positions, labels = _distinct(cells) if cells.dtype == object else (cells[:0], [])
    declared = hasattr(getattr(column, "dtype", None), "categories")
    # A code such as a store's number stays a label if it is text on both sides.
    if value in labels and (declared or _are_plain_integers(labels)):
        return value
    if labels and not _holds_numbers(labels, _counts(positions, labels)):
        if not declared:
            merged = find_merges(labels, _counts(positions, labels))
            labels = [
                label for label in labels if not isinstance(label, str) or label not in merged
            ]
        return match_labels([value], labels).get(value, value)
    form = read_number_text(labels).form
    text = read_number_text([value], form)
    if math.isnan(text.values[0]):
        return value
    if text.units and not form.unit:
        text.doubts.append(f"the column has no unit, so {value!r} is taken for {text.values[0]:g}")
    for doubt in text.doubts:
        warn(f"In {argument}, {doubt}. Give a number to be sure.")
    return float(text.values[0])


def complete_rows(argument: str, columns: Mapping[Any, Array]) -> Array:
    """Which rows have no gap and no infinity. A warning counts the others."""
    gaps = {
        name: np.equal(cells, None) if cells.dtype == object else ~np.isfinite(cells)  # type: ignore[call-overload]
        for name, cells in columns.items()
    }
    for name, gap in gaps.items():
        if gap.size and gap.all():
            raise ValueError(f"Column {name!r} has no values; fill it, or leave the column out.")
    dropped = np.any(list(gaps.values()), axis=0)
    if dropped.any():
        where = ", ".join(repr(name) for name, gap in gaps.items() if gap.any())
        warn(
            f"Left out {dropped.sum()} of the {len(dropped)} rows of {argument}, which have a "
            f"missing or infinite value in {where}."
        )
    return ~dropped


def check_enough_rows(argument: str, count: int, needed: int, unit: str = "complete rows") -> None:
    if count < needed:
        raise ValueError(
            f"Too few rows: {argument} has {count} {unit}, and at least {needed} are needed. "
            "Add records, or use fewer columns."
        )
