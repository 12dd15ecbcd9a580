"""Where a table's cells lie among a factor's values, even if they are not among today's."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from edaopt._tables._cells import Cells
from edaopt._tables._kinds import read_numbers
from edaopt._tables._labels import as_number, is_gap, spelling, warn_of_merges
from edaopt._validation import did_you_mean, few_of, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Ordinal, Variable, amounts_of, level_key

# A file keeps a number to fewer digits than a float has. This much of a step or range is rounding.
_ROUNDING = 1e-6
# Text that pandas reads from a CSV file as a blank cell.
_READ_AS_BLANK = ("None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null")
_ROWS_TO_MISFIT = 3


def place_cells(argument: str, cells: Cells, space: Space) -> Array:
    """Unit coordinates for a space of one variable.

    A number between levels lies between them, and one out of range lies outside [0, 1], as does
    each label that a Categorical lacks. NaN is a blank, and infinity a value with no place.
    """
    (variable,) = space.variables
    if amounts := amounts_of(variable):
        warn_of_misfit(argument, cells.name, numbers := read_numbers(cells), variable)
        if isinstance(variable, Ordinal):
            numbers = between_levels(numbers, np.array(amounts, float))
    else:
        numbers = _level_indices(argument, cells, variable)
    with np.errstate(divide="ignore", invalid="ignore"):  # A logarithmic scale has no place for 0.
        unit = space.to_unit(numbers[:, None])
    unit[np.isnan(unit[:, 0]) & ~np.isnan(numbers)] = -math.inf
    nearest = space.snap(unit)
    width = space.cell_widths(nearest) if space.discrete[0] else 1.0
    return np.where(np.abs(unit - nearest) <= _ROUNDING * width, nearest, unit)[:, 0]


def warn_of_misfit(argument: str, name: Any, numbers: Array, variable: Variable) -> None:
    """Say so if no row suits the factor, as happens when the two are in different units."""
    amounts, numbers = amounts_of(variable), numbers[np.isfinite(numbers)]
    if not amounts or len(numbers) < _ROWS_TO_MISFIT:
        return
    low, high = min(amounts), max(amounts)
    fits, remedy = low <= numbers.max() and numbers.min() <= high, "Check their units."
    if fits and isinstance(variable, Ordinal) and len(amounts) == 2:
        fits = np.isclose(numbers[:, None], amounts).any()
        remedy = f"A list gives two levels; for the range, write ({low:g}, {high:g})."
    if not fits:
        warn(
            f"No row of {argument} suits {name!r}, which may be {low:g} to {high:g}: the column "
            f"runs from {numbers.min():g} to {numbers.max():g}. {remedy}"
        )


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


def match_levels(cells: Cells, levels: Sequence[Any]) -> tuple[Array, list[Any]]:
    """Each row's index, or NaN at a blank, in the levels followed by the unknown labels; and those.

    A file forgets types, so "7" is the level 7. But "1.10" is not the level "1.1".
    """
    index = {level_key(level): k for k, level in enumerate(levels)}
    alike = defaultdict(list)
    for level in levels:
        alike[_written(level)].append(level)
    places, unknown, respelt = [], list[Any](), {}
    for label, count in zip(cells.labels, cells.counts(), strict=True):
        matches = [level for level in alike[_written(label)] if not _differ_as_text(label, level)]
        if level_key(label) not in index and len(matches) == 1:
            if isinstance(label, str) and isinstance(matches[0], str):
                respelt[label] = matches[0]
            label = matches[0]
        places.append(index.get(level_key(label), len(levels) + len(unknown)))
        unknown += [label] * bool(count and level_key(label) not in index)
    remedy = "To keep them apart, list both among its levels."
    warn_of_merges(f"Column {cells.name!r}", respelt, remedy)
    return cells.by_row(np.array(places, float), _blank_level(levels)), unknown


def _level_indices(argument: str, cells: Cells, variable: Any) -> Array:
    indices, unknown = match_levels(cells, levels := variable.values)
    if unknown:
        warn(
            f"{argument} holds {few_of(map(repr, unknown), 1)} for {cells.name!r}, not among its "
            f"levels; no new run will use that.{did_you_mean(unknown[0], levels)}"
        )
    is_placed = isinstance(variable, Categorical) | ~(indices >= len(levels))
    return np.where(is_placed, indices, math.inf)


def _differ_as_text(a: Any, b: Any) -> bool:
    return isinstance(a, str) and isinstance(b, str) and spelling(a) != spelling(b)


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
