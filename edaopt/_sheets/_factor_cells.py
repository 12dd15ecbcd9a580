"""Where a table's cells lie among a factor's values, even if they are not among today's."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from edaopt._tables._cell_rules import as_number, is_gap, spelling
from edaopt._tables._named_columns import read_numbers
from edaopt._tables._spellings import warn_of_merges
from edaopt._validation import did_you_mean, is_number, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Ordinal, level_key

# A file keeps a number to fewer digits than a float has. This much of a step or range is rounding.
_ROUNDING = 1e-6
# Text that pandas reads from a CSV file as a blank cell.
_READ_AS_BLANK = ("None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null")


def place_cells(argument: str, name: Hashable, column: Any, space: Space) -> Array:
    """Unit coordinates for a space of one variable.

    A number between levels lies between them, and one out of range lies outside [0, 1], as does
    each label that a Categorical lacks. NaN is a blank, and infinity a value with no place.
    """
    (variable,) = space.variables
    if isinstance(variable, Ordinal) and all(map(is_number, variable.values)):
        numbers = between_levels(read_numbers(name, column), np.array(variable.values, float))
    elif isinstance(variable, (Ordinal, Categorical)):
        numbers = _level_indices(argument, name, column, variable)
    else:
        numbers = read_numbers(name, column)
    with np.errstate(divide="ignore", invalid="ignore"):  # A logarithmic scale has no place for 0.
        unit = space.to_unit(numbers[:, None])
    unit[np.isnan(unit[:, 0]) & ~np.isnan(numbers)] = -math.inf
    nearest = space.snap(unit)
    width = space.cell_widths(nearest) if space.discrete[0] else 1.0
    return np.where(np.abs(unit - nearest) <= _ROUNDING * width, nearest, unit)[:, 0]


def between_levels(numbers: Array, levels: Array) -> Array:
    """Fractional indices, which go on beyond the ends at the spacing of the last two levels."""
    if len(levels) == 1:
        return (numbers - levels[0]) / (abs(levels[0]) or 1.0)
    order = np.argsort(levels)
    left = np.clip(np.searchsorted(levels[order], numbers) - 1, 0, len(levels) - 2)
    below, above = order[left], order[left + 1]
    with np.errstate(invalid="ignore"):  # A level may be infinite.
        between = below + (numbers - levels[below]) / (levels[above] - levels[below]) * (
            above - below
        )
    return np.select([numbers == levels[below], numbers == levels[above]], [below, above], between)


def _level_indices(
    argument: str, name: Hashable, column: Any, variable: Ordinal | Categorical
) -> Array:
    cells = column.tolist() if hasattr(column, "tolist") else list(column)
    levels = variable.values
    index: dict[Any, float] = {level_key(level): k for k, level in enumerate(levels)}
    spelled: dict[Any, list[int]] = {}
    for k, level in enumerate(levels):
        spelled.setdefault(_written(level), []).append(k)
    unknown: list[Any] = []
    blank, respelt = _blank_level(levels), {}
    for cell in cells:
        if (key := level_key(cell)) in index:
            continue
        if is_gap(cell):
            index[key] = blank
        elif len(matches := spelled.get(_written(cell), [])) == 1:
            index[key] = matches[0]
            if isinstance(cell, str) and isinstance(level := levels[matches[0]], str):
                respelt[cell] = level
        else:
            ordered = isinstance(variable, Ordinal)
            index[key] = math.inf if ordered else len(levels) + len(unknown)
            unknown.append(cell)
    warn_of_merges(f"Column {name!r}", respelt, "To keep them apart, list both among its levels.")
    if unknown:
        more = f" and {len(unknown) - 1} more labels" * (len(unknown) > 1)
        warn(
            f"{argument} holds {unknown[0]!r}{more} for {name!r}, not among its levels; no new "
            f"run will use that.{did_you_mean(unknown[0], levels)}"
        )
    return np.array([index[level_key(cell)] for cell in cells], dtype=float)


def _written(label: Any) -> Any:
    """What is left of a label after a trip through a file, which forgets its type."""
    text = spelling(str(label))
    number = as_number({"true": "1", "false": "0"}.get(text, text))
    return text if math.isnan(number) else number


def _blank_level(levels: Sequence[Any]) -> float:
    """The index of the one level, such as None or "NA", that a file would give back blank."""
    found = [k for k, level in enumerate(levels) if is_gap(level)]
    found = found or [k for k, level in enumerate(levels) if str(level) in _READ_AS_BLANK]
    return found[0] if len(found) == 1 else math.nan
