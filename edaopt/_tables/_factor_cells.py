"""Where a table's cells lie among a factor's values, even if they are not among today's."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from edaopt._tables._named_columns import read_numbers
from edaopt._validation import did_you_mean, is_number, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Ordinal, level_key

# A file keeps a number to fewer digits than a float has. This much of a step or range is rounding.
ROUNDING = 1e-6
# Levels that come back from a CSV file as blank cells.
_READ_AS_BLANK = frozenset({"", "none", "na", "n/a", "nan", "null", "<na>", "#n/a"})


def place_cells(argument: str, name: Hashable, column: Any, space: Space) -> Array:
    """Unit coordinates for a space of one variable.

    A number between levels lies between them, and one out of range lies outside [0, 1], as does
    each label that a Categorical lacks. NaN is a blank, and infinity a value with no place.
    """
    (variable,) = space.variables
    if isinstance(variable, Ordinal) and all(map(is_number, variable.values)):
        numbers = _between_levels(read_numbers(name, column), np.array(variable.values, float))
    elif isinstance(variable, (Ordinal, Categorical)):
        numbers = _level_indices(argument, name, column, variable)
    else:
        numbers = read_numbers(name, column)
    with np.errstate(divide="ignore", invalid="ignore"):  # A logarithmic scale has no place for 0.
        unit = space.to_unit(numbers[:, None])
    unit[np.isnan(unit[:, 0]) & ~np.isnan(numbers)] = -math.inf
    nearest = space.snap(unit)
    width = space.cell_widths(nearest) if space.discrete[0] else 1.0
    return np.where(np.abs(unit - nearest) <= ROUNDING * width, nearest, unit)[:, 0]


def _between_levels(numbers: Array, levels: Array) -> Array:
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
    spelled = {_spelling(level): k for k, level in reversed(list(enumerate(levels)))}
    blank, unknown = _blank_level(levels), []
    for cell in cells:
        if (key := level_key(cell)) in index:
            continue
        if _is_blank(cell):
            index[key] = blank
        elif (spelling := _spelling(cell)) in spelled:
            index[key] = spelled[spelling]
        else:
            ordered = isinstance(variable, Ordinal)
            index[key] = math.inf if ordered else len(levels) + len(unknown)
            unknown.append(cell)
    if unknown:
        more = f" and {len(unknown) - 1} more labels" * (len(unknown) > 1)
        warn(
            f"{argument} holds {unknown[0]!r}{more} for {name!r}, not among its levels; no new "
            f"run will use that.{did_you_mean(unknown[0], levels)}"
        )
    return np.array([index[level_key(cell)] for cell in cells], dtype=float)


def _spelling(label: Any) -> Any:
    """What is left of a label after a trip through a file, which forgets its type."""
    text = str(label).strip()
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or str(cell) in ("nan", "<NA>", "NaT")


def _blank_level(levels: Sequence[Any]) -> float:
    """The index of the one level that a blank cell can stand for, or NaN."""
    found = [k for k, level in enumerate(levels) if level is None]
    found = found or [k for k, level in enumerate(levels) if str(level).lower() in _READ_AS_BLANK]
    return found[0] if len(found) == 1 else math.nan
