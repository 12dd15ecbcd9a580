"""Reading users' tables into arrays. Samplers use this too, so it does not import pandas."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from edaopt._validation import did_you_mean, is_number, warn
from edaopt.space._space import Array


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


def check_names(argument: str, names: Iterable[Any], known: Iterable[Any], what: str) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            listed = ", ".join(map(repr, known[:12])) + ", ..." * (len(known) > 12)
            advice = did_you_mean(name, known) or f" Choose from {listed}."
            raise ValueError(f"{argument} names {name!r}, which is not {what}.{advice}")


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
    gaps = gaps | np.fromiter(map(_is_gap, cells), bool, len(cells))
    cells[gaps] = None
    return cells.astype(float) if all(map(is_number, cells[~gaps])) else cells


def _is_gap(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, (float, np.floating)):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def parse_number(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None


def read_numbers(name: Any, column: Any, remedy: str = "Correct it, or leave it empty.") -> Array:
    """A column as floats, with NaN for a gap."""
    cells = read_cells(name, column)
    if cells.dtype == object:
        parsed = [math.nan if cell is None else parse_number(cell) for cell in cells]
        if None in parsed:
            row = parsed.index(None)
            raise ValueError(
                f"Column {name!r} must be numeric, but holds {cells[row]!r} at position {row}. "
                + remedy
            )
        cells = np.array(parsed)
    return cells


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
