"""Reading the records, today's environment and the limits on the decisions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._bounds import is_range, read_named_bound
from edaopt._sheets._outliers import find_wild_cells, report_wild_cells
from edaopt._sheets._past_data import row_names
from edaopt._tables._named_columns import (
    check_enough_rows,
    complete_rows,
    named_columns,
    parse_number,
    read_cells,
    read_labels,
    read_numbers,
    read_value,
    without_stray_rows,
)
from edaopt._validation import check_names, check_number, is_number, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import Integer, Ordinal, Real, Variable

MAX_NODES = 100
_MIN_ROWS = 10
# Records whose sum is further than this from the total were not merely rounded.
_TOTAL_TOLERANCE = 0.02
# The square of a larger number would overflow.
_LARGEST = 1e150


class RecordTable(NamedTuple):
    """The usable records. ``rows`` are their positions in the caller's table."""

    decision_names: list[Hashable]
    environment_names: list[Hashable]
    decisions: Array
    environment: Array
    today: Array
    rows: Array


def read_environment(environment: Any, columns: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    if environment is None:
        return {}
    if not hasattr(environment, "items") or hasattr(environment, "columns"):
        raise TypeError(
            "environment must be a dict of today's value for each column, such as {'age': 28}; "
            f"got {type(environment).__name__}."
        )
    today = dict(environment.items())
    check_names("environment", today, columns, "a column of records")
    return today


def read_decisions(decisions: Any) -> list[Hashable]:
    # A set's order, and with it every seeded result, would change between processes.
    if isinstance(decisions, (str, set, frozenset)) or not isinstance(decisions, Iterable):
        raise TypeError(f"decisions must be a list of column names, got {decisions!r}.")
    names = decisions.tolist() if isinstance(decisions, np.ndarray) else list(decisions)
    if not names:
        raise ValueError("decisions is empty; name at least one column.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"decisions names {name!r} {count} times; remove the repeat.")
    return names


def read_records(
    records: Any, decisions: list[Hashable], environment: Any, total: float | None = None
) -> RecordTable:
    columns = named_columns("records", records)
    check_names("decisions", decisions, columns, "a column of records")
    today = read_environment(environment, columns)
    for name in decisions:
        if name in today:
            raise ValueError(
                f"Column {name!r} is both a decision and part of the environment; drop it from "
                "one of them."
            )
    columns, positions = without_stray_rows("records", columns)
    cells = {name: read_numbers(name, columns[name]) for name in decisions}
    for name in today:
        cells[name], today[name] = _read_condition(name, columns[name], today[name])
    labels = {name: value for name, value in today.items() if cells[name].dtype == object}
    numeric = [name for name in today if name not in labels]
    if (n_nodes := len(decisions) + len(numeric)) > MAX_NODES:
        raise ValueError(
            f"{n_nodes} decisions and conditions are too many; the limit is {MAX_NODES}."
        )

    usable, needed = complete_rows("records", cells), max(_MIN_ROWS, n_nodes + 3)
    for name, label in labels.items():
        check_names(
            f"environment[{name!r}]", [label], dict.fromkeys(cells[name][usable]), "recorded"
        )
        usable &= cells[name] == label
    rows = np.flatnonzero(usable)
    check_enough_rows(
        "records", len(rows), needed, "complete rows" + f" with {labels}" * bool(labels)
    )
    table = np.column_stack([cells[name][rows] for name in (*decisions, *numeric)])
    rows = positions[rows]
    credible = _credible(table, [*decisions, *numeric], today, row_names(records, rows))
    table, rows = table[credible], rows[credible]
    for name, largest in zip((*decisions, *numeric), np.abs(table).max(axis=0), strict=True):
        if largest > _LARGEST:
            raise ValueError(f"Column {name!r} has values beyond {_LARGEST:g}; rescale it.")
    amounts, conditions = np.hsplit(table, [len(decisions)])
    values = [_read_today(k, today[k], c) for k, c in zip(numeric, conditions.T, strict=True)]
    amounts = amounts if total is None else _scale_to(total, amounts, rows)
    return RecordTable(decisions, numeric, amounts, conditions, np.array(values), rows)


def _read_condition(name: Hashable, column: Any, today: Any) -> tuple[Array, Any]:
    """The column and today's value: both numbers, or both labels."""
    today = read_value(f"environment[{name!r}]", today, column)
    cells = read_cells(name, column)
    if not is_number(today):
        return read_labels(name, column) if cells.dtype == object else cells, today
    if cells.dtype == object and all(parse_number(cell) is None for cell in cells):
        raise ValueError(
            f"environment[{name!r}] is {today!r}, but column {name!r} holds labels such as "
            f"{cells[0]!r}; give one of those."
        )
    return read_numbers(name, cells), today


def _credible(table: Array, names: list[Hashable], today: dict[Any, Any], rows: list[Any]) -> Array:
    """Which rows have no wild cell. A warning names the others."""
    vouched = np.zeros(table.shape, bool)
    for j, name in enumerate(names):
        if is_number(value := today.get(name)):  # An unusual condition may be today's own.
            vouched[:, j] = abs(table[:, j] - value) < abs(np.median(table[:, j]) - value) / 2
    wild = find_wild_cells(table, vouched)
    named = [(rows[row], names[j], table[row, j]) for row, j in wild]
    report_wild_cells("records", named, "Correct the cell, or drop the row.")
    return ~np.isin(np.arange(len(table)), [row for row, _ in wild])


def _read_today(name: Hashable, value: Any, recorded: Array) -> float:
    number = check_number(f"environment[{name!r}]", value, -_LARGEST, _LARGEST)
    if not recorded.min() <= number <= recorded.max():
        warn(
            f"environment[{name!r}] is {number:g}, outside the recorded range {recorded.min():g} "
            f"to {recorded.max():g}; the result is an extrapolation."
        )
    return number


def _scale_to(total: float, amounts: Array, rows: Array) -> Array:
    sums = amounts.sum(axis=1)
    if (sums <= 0).any():
        raise ValueError(
            f"The decisions in row {rows[sums.argmin()]} of records sum to {sums.min():g}, so they "
            f"cannot be scaled to total={total:g}; drop the row."
        )
    if count := np.count_nonzero(np.abs(sums / total - 1) > _TOTAL_TOLERANCE):
        warn(
            f"In {count} of the {len(sums)} records the decisions do not sum to total={total:g} "
            f"(sums run from {sums.min():g} to {sums.max():g}); each was scaled so that they do."
        )
    return amounts * (total / sums)[:, None]


def read_limits(
    table: RecordTable, bounds: Any, total: float | None, columns: list[Hashable]
) -> tuple[Space, dict[int, Array]]:
    """The decisions' ranges, and by position the levels of those that have a list of them.

    What ``bounds`` leaves open is the recorded range.
    """
    names = table.decision_names
    if isinstance(bounds, Sequence) and not isinstance(bounds, str) and len(bounds) == len(names):
        bounds = {k: tuple(b) if is_range(b) else b for k, b in zip(names, bounds, strict=True)}
    if bounds is not None and not isinstance(bounds, Mapping):
        raise TypeError(
            "bounds must be a dict of (low, high) by decision, or a list with a pair for each; "
            f"got {bounds!r}."
        )
    bounds = bounds or {}
    if all(name in bounds for name in names):  # A design's factors include today's conditions.
        check_names("bounds", bounds, columns, "a column of records")
    else:
        check_names("bounds", bounds, names, "a decision")
    variables = [_limit(k, bounds.get(k), x) for k, x in zip(names, table.decisions.T, strict=True)]
    levels = {
        j: np.sort(np.array(variable.values, dtype=float))
        for j, variable in enumerate(variables)
        if isinstance(variable, Ordinal)
    }
    for j, amounts in levels.items():
        variables[j] = Real(amounts[0], amounts[-1])
    space = Space(variables)
    check_reachable(table, space, total)
    return space, levels


def _limit(name: Hashable, bound: Any, recorded: Array) -> Variable:
    argument, pair = f"bounds[{name!r}]", (None, None) if bound is None else bound
    if is_range(pair):
        low, high = (None if end in (math.inf, -math.inf) else end for end in pair)
        ends: list[Any] = [recorded.min(), recorded.max(), *filter(is_number, (low, high))]
        if low is None or high is None:
            pair = min(ends) if low is None else low, max(ends) if high is None else high
    variable = read_named_bound(argument, pair, recorded)
    numeric_levels = isinstance(variable, Ordinal) and all(map(is_number, variable.values))
    if not numeric_levels and not isinstance(variable, (Real, Integer)):
        raise TypeError(
            f"{argument} must be a (low, high) pair, a Real, an Integer or a list of numbers. "
            "Put a label in environment."
        )
    return variable


def check_reachable(table: RecordTable, space: Space, total: float | None) -> None:
    """Raise if no sample like the records could lie within the limits."""
    for j, (name, recorded) in enumerate(zip(table.decision_names, table.decisions.T, strict=True)):
        reach = recorded.std() + 1e-9 * np.abs(recorded).max()
        if space.low[j] > recorded.max() + reach or space.high[j] < recorded.min() - reach:
            raise ValueError(
                f"No valid sample can be drawn: {name!r} is limited to {space.low[j]:g} to "
                f"{space.high[j]:g}, but its records run from {recorded.min():g} to "
                f"{recorded.max():g}. Widen its bounds, or check their units."
            )
    least, most = space.low.sum(), space.high.sum()
    if total is not None and not least - 1e-12 * total <= total <= most + 1e-12 * total:
        raise ValueError(
            f"No valid sample can be drawn: within their bounds the decisions sum to between "
            f"{least:g} and {most:g}, never to total={total:g}. Widen the bounds."
        )
