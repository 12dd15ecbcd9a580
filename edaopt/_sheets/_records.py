"""Reading the records, today's environment and the limits on the decisions."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._bounds import is_range, read_named_bound, stated_amounts
from edaopt._sheets._outliers import screen_cells
from edaopt._tables._cells import Cells
from edaopt._tables._kinds import CODES, infer_kind, read_column, read_numbers
from edaopt._tables._labels import match_labels
from edaopt._tables._number_text import read_number_text
from edaopt._tables._table import check_enough_rows, complete_rows, read_table, records_of
from edaopt._validation import (
    check_dict,
    check_distinct,
    check_names,
    check_number,
    is_number,
    warn,
)
from edaopt.space._space import Array, Space
from edaopt.space._variables import Ordinal, Variable, amounts_of

MAX_NODES = 100
_MIN_ROWS = 10
# Records whose sum is further than this from the total were not merely rounded.
_TOTAL_TOLERANCE = 0.02
# The square of a larger number would overflow.
_LARGEST = 1e150


class RecordTable(NamedTuple):
    """The usable records. ``rows`` are their positions in the caller's table."""

    decision_names: list[Any]
    environment_names: list[Hashable]
    decisions: Array
    environment: Array
    today: Array
    rows: Array


def read_environment(environment: Any) -> dict[Hashable, Any]:
    return check_dict("environment", environment, "today's values, such as {'age': 28}")


def read_decisions(decisions: Any) -> list[Hashable]:
    # A set's order, and with it every seeded result, would change between processes.
    if isinstance(decisions, (str, set, frozenset)) or not isinstance(decisions, Iterable):
        raise TypeError(f"decisions must be a list of column names, got {decisions!r}.")
    names = decisions.tolist() if isinstance(decisions, np.ndarray) else list(decisions)
    if not names:
        raise ValueError("decisions is empty; name at least one column.")
    check_distinct("decisions", names, "remove the repeat")
    return names


def read_records(
    records: Any,
    decisions: list[Hashable],
    today: Mapping[Hashable, Any],
    total: float | None = None,
    bounds: Mapping[Any, Any] | None = None,
) -> RecordTable:
    for name in today.keys() & decisions:
        raise ValueError(
            f"Column {name!r} is both a decision and part of the environment; drop it from one of "
            "them."
        )
    sheet = records_of("records", read_table("records", records, [*decisions, *today], only=True))
    numbers = {name: _as_amount(sheet.columns[name], value) for name, value in today.items()}
    numbers = {name: number for name, number in numbers.items() if number is not None}
    if (n_nodes := len(decisions) + len(numbers)) > MAX_NODES:
        raise ValueError(
            f"{n_nodes} decisions and conditions are too many; the limit is {MAX_NODES}."
        )
    labels = {name: value for name, value in today.items() if name not in numbers}
    rows = np.arange(len(sheet.rows))
    for name, label in labels.items():
        rows = np.intersect1d(rows, _rows_with(sheet.columns[name], label))
    cells = {name: read_numbers(sheet.columns[name]) for name in (*decisions, *numbers)}
    rows = rows[complete_rows("records", {k: ~np.isfinite(x[rows]) for k, x in cells.items()})]
    unit = "complete rows" + f" with {labels}" * bool(labels)
    check_enough_rows("records", len(rows), max(_MIN_ROWS, n_nodes + 3), unit)
    stated = {k: stated_amounts(k, b) for k, b in (bounds or {}).items() if b is not None}
    wrong = screen_cells(
        "records",
        {name: column[rows] for name, column in cells.items()},
        sheet.take(rows).row_names,
        "Correct the cell, or give bounds that include it.",
        stated=stated | {name: [numbers[name]] for name in numbers},
    )
    rows = rows[~wrong.any(axis=1)]
    table, rows = np.column_stack(list(cells.values()))[rows], sheet.rows[rows]
    for name, largest in zip(cells, np.abs(table).max(axis=0), strict=True):
        if largest > _LARGEST:
            raise ValueError(f"Column {name!r} has values beyond {_LARGEST:g}; rescale it.")
    amounts, conditions = np.hsplit(table, [len(decisions)])
    for (name, number), recorded in zip(numbers.items(), conditions.T, strict=True):
        if not recorded.min() <= number <= recorded.max():
            warn(
                f"environment[{name!r}] is {number:g}, outside the recorded range "
                f"{recorded.min():g} to {recorded.max():g}; the result is an extrapolation."
            )
    amounts = amounts if total is None else _scale_to(total, amounts, rows)
    values = np.array(list(numbers.values()))
    return RecordTable(decisions, list(numbers), amounts, conditions, values, rows)


def _as_amount(cells: Cells, value: Any) -> Any:
    """Today's value as a number, or None if it is one of the column's labels."""
    argument = f"environment[{cells.name!r}]"
    if is_number(value):
        if not cells.has_numbers and cells.labels and np.isnan(cells.amounts.values).all():
            raise ValueError(
                f"{argument} is {value!r}, but column {cells.name!r} holds labels such as "
                f"{cells.labels[0]!r}; give one of those."
            )
        return check_number(argument, value, -_LARGEST, _LARGEST)
    # A code such as a store's number stays a label if it is text on both sides.
    kind = infer_kind(cells)
    are_codes = kind == CODES or cells.share(lambda v: str(v).isdecimal()) == 1
    if kind not in ("numeric", CODES) or (are_codes and value in cells.labels):
        return None
    if not isinstance(value, str):
        return check_number(argument, value) if cells.has_numbers else None
    form = None if cells.has_numbers else cells.amounts.form
    (number,), _, doubts, units = read_number_text([value], form)
    if units and not (form and form.unit):
        doubts.append(f"the column has no unit, so {value!r} is taken for {number:g}")
    for doubt in doubts:
        warn(f"In {argument}, {doubt}. Give a number to be sure.")
    return check_number(argument, value if math.isnan(number) else number, -_LARGEST, _LARGEST)


def _rows_with(cells: Cells, label: Any) -> Array:
    column = read_column(cells)
    label = match_labels([label], column.levels).get(label, label)
    check_names(f"environment[{cells.name!r}]", [label], column.levels, "recorded")
    return np.flatnonzero(column.values == column.levels.index(label))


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


def bounds_by_name(bounds: Any, names: list[Hashable], columns: list[Hashable]) -> dict[Any, Any]:
    """The item of ``bounds`` for each decision that has one."""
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
    return {name: bound for name, bound in bounds.items() if name in names}


def read_limits(table: RecordTable, bounds: Mapping[Any, Any]) -> Space:
    """The amounts that decisions may take. What ``bounds`` leaves open is the recorded range."""
    columns = zip(table.decision_names, table.decisions.T, strict=True)
    limits = [_limit(name, bounds.get(name), recorded) for name, recorded in columns]
    return Space(limits, table.decision_names)


def _limit(name: Hashable, bound: Any, recorded: Array) -> Variable:
    argument, pair = f"bounds[{name!r}]", (None, None) if bound is None else bound
    if is_range(pair):
        low, high = (None if end in (math.inf, -math.inf) else end for end in pair)
        ends: list[Any] = [recorded.min(), recorded.max(), *filter(is_number, (low, high))]
        if low is None or high is None:
            pair = min(ends) if low is None else low, max(ends) if high is None else high
    variable = read_named_bound(argument, pair, recorded)
    if not amounts_of(variable):
        raise TypeError(
            f"{argument} must be a (low, high) pair, a Real, an Integer or a list of numbers. "
            "Put a label in environment."
        )
    return Ordinal(sorted(variable.values)) if isinstance(variable, Ordinal) else variable
