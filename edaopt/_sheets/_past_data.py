"""Past evaluations for offline optimization, read from arrays or a table."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from edaopt._sheets._bounds import is_range, read_bounds, read_named_bound
from edaopt._tables._named_columns import (
    check_enough_rows,
    complete_rows,
    holds_integers,
    is_named,
    named_columns,
    read_cells,
    read_column,
    read_labels,
    read_numbers,
    without_stray_rows,
)
from edaopt._validation import check_names, is_number, warn
from edaopt.space._space import Array
from edaopt.space._variables import Categorical, Integer, Ordinal, Real, Variable, level_key

MIN_ROWS = 5
MAX_VARIABLES = 200
MAX_LEVELS = 200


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
    ``inferred`` names the variables whose range or labels are simply those of the records.
    ``row_names`` and ``target`` are what the user calls the rows and the values.
    """

    columns: dict[Hashable, Column]
    variables: dict[Hashable, Variable]
    values: Array
    constraints: Array
    direction: int | None = None
    inferred: tuple[Hashable, ...] = ()
    row_names: tuple[Any, ...] = ()
    target: Hashable = "value"

    def __post_init__(self) -> None:
        if not 0 < len(self.columns) <= MAX_VARIABLES:
            raise ValueError(
                f"X has {len(self.columns)} variables; offline optimization takes 1 to "
                f"{MAX_VARIABLES}."
            )

    def row_name(self, row: int) -> Any:
        return self.row_names[row] if self.row_names else int(row)

    def is_declared(self, name: Hashable) -> Array:
        """Which of a column's cells are labels, or lie in a range that the user gave."""
        column, variable = self.columns[name], self.variables[name]
        if column.labels is not None or name in self.inferred:
            return np.full(len(self.values), column.labels is not None)
        if isinstance(variable, (Real, Integer)):
            return (variable.low <= column.numbers) & (column.numbers <= variable.high)
        return np.isin(column.numbers, variable.values)

    def take(self, rows: Array) -> PastData:
        """Some of the records, with the inferred ranges narrowed to them."""
        columns = {name: replace(c, numbers=c.numbers[rows]) for name, c in self.columns.items()}
        variables = dict(self.variables)
        for name in self.inferred:
            if isinstance(variable := variables[name], (Real, Integer)):
                numbers = columns[name].numbers
                variables[name] = replace(variable, low=numbers.min(), high=numbers.max())
        return replace(
            self,
            columns=columns,
            variables=variables,
            values=self.values[rows],
            constraints=self.constraints[rows],
            row_names=tuple(map(self.row_name, rows)),
        )


def read_table(X: Any, y: Any, bounds: Any) -> PastData:
    table = named_columns("X", X) if is_named(X) else _array_columns(X)
    if y is None:
        raise TypeError("y is missing; give the value of each row of X, or the name of its column.")
    target = "y"
    if isinstance(y, str):
        check_names("y", [y], table, "a column of X")
        target, y = y, table.pop(y)
    if not table:
        raise ValueError("X has no columns to optimize; give at least one.")
    y = np.ravel(y) if getattr(y, "shape", ())[1:] == (1,) else y
    if (n_values := len(read_cells(target, y))) != (n := len(next(iter(table.values())))):
        raise ValueError(f"y has {n_values} values, but X has {n} rows; give one for each row.")
    check_enough_rows("X", n, MIN_ROWS, "rows")
    given, target = read_named_bounds(bounds, list(table)), target + " (y)" * (target in table)
    table, positions = without_stray_rows("X", {**table, target: y})
    values = read_numbers(target, table.pop(target))
    if isinstance(bounds, Mapping):
        table = _without_remarks(table, given)
    cells = {name: _read_column(name, column, given.get(name)) for name, column in table.items()}
    rows = complete_rows("X", {**cells, target: values})
    check_enough_rows("X", int(rows.sum()), MIN_ROWS)
    columns = {name: _as_column(name, column[rows]) for name, column in cells.items()}
    return PastData(
        columns,
        {name: _variable(name, columns[name], table[name], given.get(name)) for name in table},
        values[rows],
        np.empty((rows.sum(), 0)),
        inferred=tuple(name for name in table if given.get(name) is None),
        row_names=tuple(row_names(X, positions[rows])),
        target=target,
    )


def row_names(table: Any, positions: Array) -> list[Any]:
    """What the user calls some rows: their labels in a pandas index, or else their positions."""
    return (table.index[positions] if hasattr(table, "iloc") else positions).tolist()


def _without_remarks(table: dict[Hashable, Any], named: Collection[Any]) -> dict[Hashable, Any]:
    """The columns that the bounds name, and the others unless they are dates, notes or serials."""
    remarks = [name for name in table if name not in named and _is_remark(name, table[name])]
    if remarks and named:
        warn(f"Ignored {', '.join(map(repr, remarks))}, which cannot be variables to optimize.")
    return {name: column for name, column in table.items() if not named or name not in remarks}


def _is_remark(name: Hashable, column: Any) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A column that stays is read again.
            cells = read_column(name, column)
    except TypeError:  # dates
        return True
    if cells.dtype != object:
        return bool(np.isnan(cells).all() or (np.diff(cells) == 1).all())
    labels = [level_key(cell) for cell in cells if cell is not None]
    return 2 * len(labels) < len(cells) or len(set(labels)) == len(cells)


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
        # In a list of bounds, two numbers are a range whatever the records hold.
        return {k: tuple(b) if is_range(b) else b for k, b in zip(names, bounds, strict=True)}
    return {
        name: (v.low, v.high) if isinstance(v, Real) else v
        for name, v in zip(names, variables, strict=True)
    }


def _read_column(name: Hashable, column: Any, bound: Any) -> Array:
    remedy = "Correct it, or give the column a Categorical in bounds."
    if bound is None:
        return (
            read_cells(name, column) if _categories(column) else read_column(name, column, remedy)
        )
    variable = None if is_range(bound) else read_named_bound(f"bounds[{name!r}]", bound)
    if isinstance(variable, Categorical) or (
        isinstance(variable, Ordinal) and not all(map(is_number, variable.values))
    ):
        return read_labels(name, column, variable.values)
    return read_numbers(name, column, remedy)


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
    if bound is not None:
        stated = read_named_bound(f"bounds[{name!r}]", bound, column.numbers)
        stays_whole = is_range(bound) and isinstance(stated, Real) and holds_integers(source)
        return whole(cast(Real, stated)) if stays_whole else stated
    if levels := _categories(source):
        if source.dtype.ordered:
            return Ordinal(levels)
        recorded = set(column.labelled().labels or ())
        return Categorical([level for level in levels if level in recorded])
    if column.labels is not None:
        return Categorical(column.labels)
    real = Real(column.numbers.min(), column.numbers.max())
    return whole(real) if holds_integers(source) else real


def whole(real: Real) -> Variable:
    """The whole numbers in a range, or the range itself if it holds none."""
    low, high = math.ceil(real.low), math.floor(real.high)
    return Integer(low, high, log=real.log) if low <= high else real
