"""Past evaluations for offline optimization, read from arrays or a table."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edaopt._tables._bounds import read_bounds, read_variable
from edaopt._tables._named_columns import (
    check_enough_rows,
    check_names,
    complete_rows,
    is_named,
    is_number,
    named_columns,
    parse_number,
    read_cells,
    read_numbers,
)
from edaopt.space._space import Array
from edaopt.space._variables import Categorical, Integer, Ordinal, Real, Variable, level_key

MIN_ROWS = 5
MAX_VARIABLES = 200
MAX_LEVELS = 200
# Text that reads as numbers is taken for labels if it has at most this many distinct values.
_MAX_CODES = 12


@dataclass(frozen=True)
class Column:
    """A variable's recorded values: numbers, or indices into ``labels``. NaN means absent."""

    numbers: Array
    labels: tuple[Any, ...] | None = None

    @classmethod
    def from_labels(cls, cells: Any, present: Any) -> Column:
        keys = [
            level_key(cell) if there else None for cell, there in zip(cells, present, strict=True)
        ]
        labels = {key: cell for key, cell in zip(keys, cells, strict=True) if key is not None}
        codes: dict[Any, int] = {key: code for code, key in enumerate(labels)}
        return cls(
            np.array([codes.get(key, np.nan) for key in keys], float), tuple(labels.values())
        )

    def labelled(self) -> Column:
        if self.labels is not None:
            return self
        return Column.from_labels(self.numbers.tolist(), ~np.isnan(self.numbers))


@dataclass(frozen=True)
class PastData:
    """Complete records, and the range to search in each variable.

    ``direction`` is 1 or -1 for a study that minimized or maximized, and None for a table.
    """

    columns: dict[Hashable, Column]
    variables: dict[Hashable, Variable]
    values: Array
    constraints: Array
    direction: int | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.columns) <= MAX_VARIABLES:
            raise ValueError(
                f"X has {len(self.columns)} variables; offline optimization takes 1 to "
                f"{MAX_VARIABLES}."
            )


def read_table(X: Any, y: Any, bounds: Any) -> PastData:
    table = named_columns("X", X) if is_named(X) else _array_columns(X)
    if y is None:
        raise TypeError("y is missing; give the value of each row of X, or the name of its column.")
    target = "y"
    if isinstance(y, str):
        check_names("y", [y], table, "a column of X")
        target, y = y, table.pop(y)
    values = read_numbers(target, np.ravel(y) if getattr(y, "shape", ())[1:] == (1,) else y)
    if not table:
        raise ValueError("X has no columns to optimize; give at least one.")
    if len(values) != (n := len(next(iter(table.values())))):
        raise ValueError(f"y has {len(values)} values, but X has {n} rows; give one for each row.")
    check_enough_rows("X", n, MIN_ROWS, "rows")
    given = read_named_bounds(bounds, list(table))
    cells = {name: _read_column(name, column, given.get(name)) for name, column in table.items()}
    rows = complete_rows("X", {**cells, f"{target} (y)" if target in cells else target: values})
    check_enough_rows("X", int(rows.sum()), MIN_ROWS)
    columns = {name: _as_column(name, column[rows]) for name, column in cells.items()}
    variables = {
        name: _variable(name, columns[name], table[name], given.get(name)) for name in table
    }
    return PastData(columns, variables, values[rows], np.empty((rows.sum(), 0)))


def _array_columns(X: Any) -> dict[Hashable, Any]:
    # As objects, so that a row of numbers and text does not become all text.
    array = np.array(X, dtype=object) if isinstance(X, (list, tuple)) else np.asanyarray(X)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table with a row for each record, but has shape {array.shape}. For one "
            "variable, pass X.reshape(-1, 1)."
        )
    return {f"x{j}": array[:, j] for j in range(array.shape[1])}


def read_named_bounds(bounds: Any, names: list[Hashable]) -> dict[Hashable, Any]:
    """Each stated item of bounds by name, as it was given."""
    if bounds is None:
        return {}
    if isinstance(bounds, Mapping):
        check_names("bounds", bounds, names, "a variable of X")
        return dict(bounds)
    variables = read_bounds(bounds).variables
    if len(variables) != len(names):
        raise ValueError(
            f"bounds has {len(variables)} items, but X has {len(names)} variables; give one for "
            "each, or a dict by name."
        )
    if isinstance(bounds, (list, tuple)):
        return dict(zip(names, bounds, strict=True))
    return {
        name: (v.low, v.high) if isinstance(v, Real) else v
        for name, v in zip(names, variables, strict=True)
    }


def _read_column(name: Hashable, column: Any, bound: Any) -> Array:
    cells = read_cells(name, column)
    if isinstance(bound, (Ordinal, Categorical)) or (bound is None and _categories(column)):
        return cells
    if bound is None and cells.dtype == object and _holds_labels(cells):
        return cells
    return read_numbers(name, cells, "Correct it, or give the column a Categorical in bounds.")


def _holds_labels(cells: Array) -> bool:
    distinct = list({level_key(cell): cell for cell in cells if cell is not None}.values())
    if sum(map(is_number, distinct)) >= len(distinct) / 2:
        return False
    n_readable = sum(parse_number(cell) is not None for cell in distinct)
    return len(distinct) <= _MAX_CODES or n_readable < len(distinct) / 2


def _categories(column: Any) -> list[Any]:
    return list(getattr(getattr(column, "dtype", None), "categories", ()))


def _as_column(name: Hashable, cells: Array) -> Column:
    if cells.dtype != object:
        return Column(cells)
    column = Column.from_labels(cells, np.ones(len(cells), bool))
    if len(column.labels or ()) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has more than {MAX_LEVELS} different labels; merge rare ones, or "
            "drop it if it identifies the rows."
        )
    return column


def _variable(name: Hashable, column: Column, source: Any, bound: Any) -> Variable:
    """The stated variable, or one that spans the records. Whole numbers stay whole."""
    if isinstance(bound, Variable):
        return bound
    if bound is None and (levels := _categories(source)):
        if source.dtype.ordered:
            return Ordinal(levels)
        recorded = set(column.labelled().labels or ())
        return Categorical([level for level in levels if level in recorded])
    if column.labels is not None:
        return Categorical(column.labels)
    span = column.numbers.min(), column.numbers.max()
    real: Any = read_variable(f"bounds[{name!r}]", span if bound is None else bound)
    return whole(real) if _is_integer(source) else real


def whole(real: Real) -> Variable:
    """The whole numbers in a range, or the range itself if it holds none."""
    low, high = math.ceil(real.low), math.floor(real.high)
    return Integer(low, high, log=real.log) if low <= high else real


def _is_integer(source: Any) -> bool:
    kind = getattr(getattr(source, "dtype", None), "kind", "O")
    if kind != "O":
        return kind in "iu"
    return all(cell is None or isinstance(cell, (int, np.integer)) for cell in source)
