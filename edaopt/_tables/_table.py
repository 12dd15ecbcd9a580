"""A user's table, taken apart into columns whatever its container."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edaopt._tables._cells import Cells
from edaopt._tables._date_text import DateForm
from edaopt._tables._kinds import is_readable
from edaopt._tables._labels import as_number, is_padded_code
from edaopt._tables._number_text import NumberForm
from edaopt._tables._stray_rows import find_records
from edaopt._validation import did_you_mean, warn
from edaopt.space._space import Array

MAX_COLUMNS = 2_000
# Of the columns that a call does not use, this many are still searched for a word such as Total.
_MOST_UNUSED = 20
# A column that decides where another applies has at least this many rows for each of its values.
_ROWS_PER_BRANCH = 3


@dataclass(frozen=True)
class Table:
    """``rows`` are positions in the caller's table, and ``index`` is its pandas index, if any."""

    columns: dict[Any, Cells]
    rows: Array
    index: Any = None

    @property
    def row_names(self) -> list[Any]:
        """What the user calls the rows."""
        return (self.rows if self.index is None else self.index[self.rows]).tolist()

    def take(self, rows: Array) -> Table:
        columns = {name: cells.take(rows) for name, cells in self.columns.items()}
        return Table(columns, self.rows[rows], self.index)

    def with_column(self, cells: Cells) -> Table:
        return replace(self, columns=self.columns | {cells.name: cells})


def column_names(table: Any) -> list[Any] | None:
    """None for an array or a list of rows."""
    if isinstance(table, (list, tuple)):
        is_named = table and isinstance(table[0], Mapping)
        return list(dict.fromkeys(name for row in table for name in row)) if is_named else None
    if isinstance(table, np.ndarray):
        return table.dtype.names and list(table.dtype.names)
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):
        raise TypeError("The table is a lazy frame; pass its collect().")
    if isinstance(table, Mapping):
        return list(table)
    names: Any = getattr(
        table, "column_names" if hasattr(table, "column_names") else "columns", None
    )
    return names.tolist() if hasattr(names, "tolist") else names and list(names)


def read_table(
    argument: str, table: Any, wanted: Collection[Any] = (), only: bool = False, named: bool = False
) -> Table:
    """The columns as they are. Those of an array are x0, x1 and so on, unless ``named`` refuses it.

    ``wanted`` names may stand in either row of a header of two. With ``only``, they must all be
    there, and whatever is wrong with the other columns does not matter.
    """
    if hasattr(table, "column_names") and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if (names := column_names(table)) is None:
        if only or named:
            raise TypeError(
                f"{argument} must be a table with named columns, such as a pandas DataFrame or a "
                f"dict of lists; got {type(table).__name__}."
            )
        table = _as_array(argument, table)
    keys: Any = range(table.shape[1]) if names is None else names
    if len(keys) > MAX_COLUMNS and not only:
        raise ValueError(
            f"{argument} has {len(keys):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Select the useful ones first."
        )
    names = [f"x{j}" for j in keys] if names is None else _one_row_header(names, wanted)
    columns: dict[Any, Cells] = {}
    for j, name in enumerate(names):
        is_used = not only or name in wanted
        if name in columns and is_used:
            raise ValueError(f"{argument} has several columns named {name!r}; keep one.")
        if is_used or j < _MOST_UNUSED:
            columns[name] = Cells.of(name, _column(table, j, keys[j]))
    for name in wanted if only else ():
        if name not in columns:
            hint = did_you_mean(name, [other for other in names if other not in wanted])
            raise ValueError(f"{argument} needs one column {name!r}, and has none.{hint}")
    sizes = {len(cells): name for name, cells in columns.items()}
    if len(sizes) > 1:
        shown = " and ".join(f"{name!r} has {size} rows" for size, name in sizes.items())
        raise ValueError(f"In {argument}, {shown}; the columns must be equally long.")
    rows = np.arange(max(sizes, default=0 if isinstance(table, Mapping) else len(table)))
    return Table(columns, rows, table.index if hasattr(table, "iloc") else None)


def _as_array(argument: str, table: Any) -> Array:
    # As objects, so that a row of numbers and words does not become all text.
    array = np.array(table, object) if isinstance(table, (list, tuple)) else np.asanyarray(table)
    if array.ndim != 2:
        raise ValueError(
            f"Expected {argument} to be a 2D table with rows of equal length, got a {array.ndim}D "
            f"array. Reshape your data with {argument}.reshape(-1, 1) for one column or "
            f"{argument}.reshape(1, -1) for one row."
        )
    return array


def _column(table: Any, position: int, key: Any) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[:, position]
    if isinstance(table, (list, tuple)):
        return [row.get(key) for row in table]
    return table[:, key] if isinstance(table, np.ndarray) and table.ndim == 2 else table[key]


def _one_row_header(names: list[Any], wanted: Collection[Any]) -> list[Any]:
    """For names such as ("heat", "°C") or ("Inputs", "heat"), the part that the call knows."""
    if not names or not all(isinstance(name, tuple) and name not in wanted for name in names):
        return names
    hits = [sum(part in wanted for part in row) for row in zip(*names, strict=False)]
    if not any(hits):
        return names
    return [next((p for p in name if p in wanted), name[np.argmax(hits)]) for name in names]


def records_of(argument: str, table: Table) -> Table:
    """The table without rows of totals, units or headings, and with its local forms noted."""
    table = with_local_forms(table)
    if (
        not table.columns
        or not len(table.rows)
        or (kept := find_records(argument, _with_index(table))).all()
    ):
        return table
    records = table.take(np.flatnonzero(kept))
    columns = {
        name: _retyped(cells, table.columns[name]) for name, cells in records.columns.items()
    }
    return replace(records, columns=columns)


def _with_index(table: Table) -> list[Cells]:
    """A summary may have its name in the index, as after ``runs.loc["mean"] = runs.mean()``."""
    is_text = table.index is not None and table.index.dtype.kind == "O" and table.index.nlevels == 1
    return [*table.columns.values(), *([Cells.of("index", table.index)] if is_text else [])]


def _retyped(cells: Cells, before: Cells) -> Cells:
    """Whole numbers that were text only because of the rows now gone are numbers, and no codes."""

    def is_whole(label: Any) -> bool:
        return isinstance(label, str) and label.strip().isdecimal() and not is_padded_code(label)

    if cells.has_numbers or not cells.share(is_whole) == 1 > before.share(is_whole):
        return cells
    numbers = [int(as_number(label)) if is_whole(label) else label for label in cells.labels]
    return replace(cells, source=cells.by_row(np.array(numbers, object), None))


def with_local_forms(table: Table) -> Table:
    """Note the decimal mark and the order of dates, where all the columns that show them agree."""
    marks, orders = set(), set()
    for cells in table.columns.values():
        if not cells.has_numbers and not cells.has_dates:
            some = Cells.of(cells.name, [label for label in cells.sample if isinstance(label, str)])
            # A decimal point alone shows nothing, since any program may have written it.
            if some.share(lambda text: "," in text) and _is_plain(some, some.amounts):
                marks.add(some.amounts.form.decimal)
            if _is_plain(some, some.dates):
                orders.add(some.dates.form.order)
    mark, order = _only(marks), _only(orders)
    _warn_of_misread_file(table, mark)
    columns = {
        name: replace(cells, number_form=NumberForm(mark), date_form=DateForm(order))
        for name, cells in table.columns.items()
    }
    return replace(table, columns=columns) if mark or order else table


def _is_plain(cells: Cells, text: Any) -> bool:
    return not text.doubts and is_readable(cells, cells.counts(), text.values)


def _only(shown: set[str | None]) -> str | None:
    shown = shown - {None}
    return shown.pop() if len(shown) == 1 else None


def _warn_of_misread_file(table: Table, decimal: str | None) -> None:
    """Point out the marks of a file that was loaded with the wrong options."""
    for name, cells in table.columns.items():
        if len(table.columns) == 1 and any(mark in str(name) for mark in ";\t"):
            warn(f"The table's only column is {name!r}. Load the file with the right separator.")
        if decimal == "," and cells.has_numbers:
            broken = np.abs(cells.numbers[np.isfinite(cells.numbers)])
            broken = broken[broken % 1 > 0]
            could_be_thousands = (broken > 1) & (broken < 1000) & (broken.round(3) == broken)
            if could_be_thousands.all() and (broken.round(2) != broken).any():
                warn(
                    f"Column {name!r} holds {broken[0]:g}, though other columns have decimal "
                    "commas. If its points marked thousands, load the file again with "
                    "decimal=',' and thousands='.'."
                )


def complete_rows(argument: str, gaps: Mapping[Any, Array]) -> Array:
    """Which rows have a gap in no column. A warning counts the others."""
    for name, gap in gaps.items():
        if gap.size and gap.all():
            raise ValueError(f"Column {name!r} has no values; fill it, or leave the column out.")
    if (dropped := np.any(list(gaps.values()), axis=0)).any():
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


def forecast_columns(names: Collection[Any]) -> dict[str, tuple[str, ...]]:
    """The columns that `suggest` adds to a sheet, by the response that they predict."""
    responses = [str(name).removesuffix("_predicted") for name in names]
    pairs = {y: (f"{y}_predicted", f"{y}_std") for y in responses}
    chance = ("chance",) * ("chance" in names)
    return {y: pair + chance for y, pair in pairs.items() if all(name in names for name in pair)}


def absent_cells(columns: Iterable[Cells]) -> dict[Hashable, Array]:
    """Which blanks mean "does not apply": those in all rows with some value of another column."""
    columns, found = list(columns), {}
    for cells in columns:
        blank = cells.blank
        absent = np.zeros(len(blank), bool)
        for parent in columns if 0 < blank.sum() < len(blank) else ():
            if parent is not cells and _ROWS_PER_BRANCH * len(parent.labels) <= len(blank):
                never = ~np.isin(parent.positions, parent.positions[~blank])
                absent |= never & (parent.positions[never] >= 0).any()
        # Where most blanks have no such cause, the few that seem to are chance.
        found[cells.name] = absent & (2 * absent.sum() > blank.sum())
    return found
