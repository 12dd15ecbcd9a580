"""A table of runs as kriging's points: numbers and dates as they are, and labels as codes."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Bins, Column, Levels, grid_step
from edaopt._tables._cell_rules import MAX_CODES, as_number, is_padded_code
from edaopt._tables._cell_values import distinct_labels, has_number_dtype, read_numbers
from edaopt._tables._column_kinds import ReadColumn, read_training_column
from edaopt._tables._house_style import HouseStyle
from edaopt._tables._number_text import read_number_text
from edaopt._validation import warn
from edaopt.estimators._gaussian import _NotANumberError
from edaopt.models.discrete._network import GAP

_REMEDY = "list it in categorical_features"


def learn_factor(cells: pd.Series, is_label: bool | None, style: HouseStyle) -> Column:
    """How to read a column. ``is_label`` is the user's word, or None to decide from the cells."""
    values, kind, reading = _read_factor(cells, is_label, style)
    if kind == "ignored":
        warn(f"Column {cells.name!r} differs in nearly every row, and is ignored; or {_REMEDY}.")
        return Levels(cells.name, [], [])
    if kind != "categorical":
        return Bins(cells.name, kind, np.zeros(1), np.zeros(1), 0, reading=reading)
    positions, labels = distinct_labels(values)
    levels = [labels[i] for i in np.unique(positions[positions >= 0])]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        levels.sort(key=lambda level: (np.nan_to_num(as_number(level), nan=np.inf), str(level)))
    return Levels(cells.name, levels, [], reading=reading)


def _read_factor(cells: pd.Series, is_label: bool | None, style: HouseStyle) -> ReadColumn:
    def read_as(kind: str | None) -> ReadColumn:
        return read_training_column(cells, np.ones(len(cells)), kind, style)

    declared = isinstance(cells.dtype, pd.CategoricalDtype)
    if is_label:
        return read_as("categorical")
    if has_number_dtype(cells) or cells.dtype.kind == "b":
        return read_as("numeric")
    read = read_as(None)
    if read.kind in ("numeric", "datetime") or (declared and is_label is None):
        return read
    # The reader takes a few whole numbers for codes, but a factor's few settings are quantities.
    labels = distinct_labels(read.values)[1]
    words = np.flatnonzero(np.isnan(read_number_text(labels).values))
    if is_label is None and (len(words) or any(map(is_padded_code, labels)) or not labels):
        return read
    if len(words):
        raise _not_a_number(cells.name, labels[words[0]])
    read = read_as("numeric")
    if is_label is None and isinstance(labels[0], str) and not read.reading.from_text:
        warn(f"Column {cells.name!r} is read as numbers. If they are labels, {_REMEDY}.")
    return read


def _not_a_number(name: Hashable, cell: object) -> Exception:
    return _NotANumberError(
        f"Column {name!r} holds {cell!r}, but each cell of the argument must be a string of digits "
        f"or a real number. Correct it, or {_REMEDY}."
    )


def encode_factor(column: Column, gap_code: int, cells: pd.Series) -> np.ndarray:
    """A blank label takes ``gap_code``, and an unseen one a code that no training row has."""
    if isinstance(column, Levels):
        blank = (distinct_labels(cells)[0] < 0) & bool(column.levels)
        return np.where(blank, gap_code, column.encode(cells, False))
    numbers, unread = read_numbers(cells, column.name, column.kind == "datetime", column.reading)
    if unread and column.kind == "numeric":
        raise _not_a_number(column.name, unread[0])
    if np.isnan(numbers).any():
        raise ValueError(
            f"Column {column.name!r} holds NaN or another gap at position "
            f"{np.isnan(numbers).argmax()}. Fill its gaps, or {_REMEDY}."
        )
    return numbers


def with_ranges(column: Column, cells: pd.Series) -> Column:
    """A numeric column with a bin for each of a few settings, or else bins of equal size."""
    if isinstance(column, Levels):
        return column
    numbers = np.sort(encode_factor(column, GAP, cells))
    values = highs = np.unique(numbers)
    if len(values) > MAX_CODES:
        highs = np.unique([part[-1] for part in np.array_split(numbers, MAX_CODES)])
    lows = values[np.append(0, np.searchsorted(values, highs[:-1], side="right"))]
    return replace(column, lows=lows, highs=highs, step=grid_step(values, column.kind))
