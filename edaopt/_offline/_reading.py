"""A table or a study as past data. Optuna is loaded only once a study is given."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from edaopt._offline._past_data import MAX_LEVELS, MIN_ROWS, Column, PastData, distinct_levels
from edaopt._sheets._bounds import is_range, read_bounds, read_named_bound, whole_numbers
from edaopt._sheets._factors import match_levels, read_factor, warn_of_misfit
from edaopt._tables._cells import Cells
from edaopt._tables._kinds import infer_kind, read_column, read_numbers, warn_if_unread
from edaopt._tables._labels import is_gap_word, spelling
from edaopt._tables._table import (
    Table,
    absent_cells,
    check_enough_rows,
    column_names,
    complete_rows,
    forecast_columns,
    read_table,
    records_of,
)
from edaopt._validation import check_names, is_number, warn
from edaopt.space._variables import (
    Categorical,
    Integer,
    Ordinal,
    Real,
    Variable,
    amounts_of,
)

# Words for a gap that are as often a real choice.
_COMMON_LABELS = ("none", "-", "--", "na")
# In a shorter table that has no bounds, 1, 2, 3 and so on may well be a variable.
_ROWS_TO_BE_NUMBERED = 20


def is_study(data: Any) -> bool:
    return hasattr(data, "get_trials") and hasattr(data, "directions")


def factor_names(bounds: Any, constraint: Any, mixture: Any, candidates: Any) -> list[Any] | None:
    """The only columns that are variables, if the arguments say so.

    A dict of bounds may name only some of the variables, and a dict of factors names them all. It
    is the latter if it holds, or comes with, something that only `design` takes.
    """
    if not isinstance(bounds, Mapping) or not bounds:
        return column_names(candidates) if bounds is None else None
    plain = all(b is None or is_range(b) or isinstance(b, Variable) for b in bounds.values())
    if plain and constraint is None and mixture is None and candidates is None:
        return None
    return [*bounds, *(mixture if isinstance(mixture, Iterable) else ())]


def read_past(X: Any, y: Any, bounds: Any, factors: list[Any] | None = None) -> PastData:
    if not is_study(X):
        return _read_sheet(X, y, bounds, factors)
    if y is not None:
        raise TypeError("A study holds its own values; leave y out, and pass bounds by keyword.")
    return _read_study(X, bounds)


def _read_sheet(X: Any, y: Any, bounds: Any, factors: list[Any] | None) -> PastData:
    if y is None:
        raise TypeError("y is missing; give the value of each row of X, or the name of its column.")
    stated = list(bounds) if isinstance(bounds, Mapping) else []
    table = read_table("X", X, [*stated, y] if isinstance(y, str) else stated)
    target = y if isinstance(y, str) else "y" + " (y)" * ("y" in table.columns)
    names = [name for name in table.columns if name != target]
    table = _with_values(table, target, y)
    check_enough_rows("X", len(table.rows), MIN_ROWS, "rows")
    own = [name for y, pair in forecast_columns(names).items() for name in (y, *pair)]
    names = [name for name in names if name in stated or name not in own]
    given, table = read_named_bounds(bounds, names), records_of("X", table)
    if column_names(X) is not None:
        names = (
            _without_remarks(table, names, given)
            if factors is None
            else [k for k in names if k in factors]
        )
    if not names:
        raise ValueError("X has no columns to optimize; give at least one.")
    values = read_numbers(table.columns[target])
    finished = table.take(np.flatnonzero(np.isfinite(values))).columns
    columns = {name: _read_column(table.columns[name], given.get(name)) for name in names}
    gaps = {name: ~np.isfinite(column.numbers) for name, column in columns.items()}
    absent = absent_cells(finished[name] for name in names)
    for name in names:
        gaps[name][np.isfinite(values)] &= ~absent[name]
    rows = np.flatnonzero(complete_rows("X", gaps | {target: ~np.isfinite(values)}))
    check_enough_rows("X", len(rows), MIN_ROWS)
    columns = {name: column.take(rows) for name, column in columns.items()}
    return PastData(
        columns,
        {k: _spanned(table.columns[k], columns[k], given.get(k)) for k in names},
        values[rows],
        np.empty((len(rows), 0)),
        inferred=tuple(name for name in names if given.get(name) is None),
        row_names=tuple(table.take(rows).row_names),
        target=target,
    )


def _with_values(table: Table, target: str, y: Any) -> Table:
    if isinstance(y, str):
        check_names("y", [y], table.columns, "a column of X")
        return table
    cells = Cells.of(target, np.ravel(y) if getattr(y, "shape", ())[1:] == (1,) else y)
    if len(cells) != len(table.rows):
        raise ValueError(
            f"y has {len(cells)} values, but X has {len(table.rows)} rows; give one for each row."
        )
    return table.with_column(cells)


def _without_remarks(table: Table, names: list[Any], given: Collection[Any]) -> list[Any]:
    """The columns that the bounds name, and the others unless they are dates, notes or serials."""
    absent = absent_cells(table.columns[name] for name in names)
    can_be_numbered = len(names) > 1 and (given or len(table.rows) >= _ROWS_TO_BE_NUMBERED)

    def is_remark(cells: Cells) -> bool:
        if cells.blank.all() or (kind := infer_kind(cells)) in ("datetime", "ignored"):
            return True
        if kind == "numeric":
            return bool(can_be_numbered and (np.diff(cells.numbers) == 1).all())
        are_notes = 2 * (cells.blank & ~absent[cells.name]).sum() > len(cells)
        return bool(are_notes or (can_be_numbered and len(cells.labels) == len(cells)))

    if remarks := [k for k in names if k not in given and is_remark(table.columns[k])]:
        warn(
            f"Ignored {', '.join(map(repr, remarks))}: dates, notes and row numbers cannot be "
            "variables. If such a column is one, name it in bounds."
        )
    return [name for name in names if name not in remarks]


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


def _read_column(cells: Cells, bound: Any) -> Column:
    remedy, name = "Correct it, or give the column a Categorical in bounds.", cells.name
    if bound is not None:
        variable: Any = Real(0, 1) if is_range(bound) else read_factor(f"bounds[{name!r}]", bound)
        if amounts_of(variable):
            return Column(read_numbers(cells, remedy))
        indices, unknown = match_levels(cells, variable.values)
        return Column(indices, (*variable.values, *unknown))
    kind = warn_if_unread(cells, infer_kind(cells), "make it a pandas Categorical")
    # Numbers with a few words are numbers, so that the words are refused and not searched.
    if kind == "numeric" or (cells.share(is_number) >= 0.5 and not cells.is_declared):
        return Column(read_numbers(cells, remedy))
    column = read_column(cells)
    if len(column.levels) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has more than {MAX_LEVELS} different labels; merge rare ones, or "
            "drop it if it identifies the rows."
        )
    for label in () if cells.is_declared else column.levels:
        if is_gap_word(label) and spelling(label) not in _COMMON_LABELS:
            warn(
                f"In column {name!r}, {label!r} counts as a label. If it marks a gap, leave such "
                "cells empty; if not, make the column a pandas Categorical."
            )
    return Column(np.where(column.values < 0, np.nan, column.values), tuple(column.levels))


def _spanned(cells: Cells, column: Column, bound: Any) -> Variable:
    """The stated variable, or one that spans the records. Whole numbers stay whole."""
    if bound is not None:
        variable = read_named_bound(f"bounds[{cells.name!r}]", bound, column.numbers)
        warn_of_misfit("X", cells.name, column.numbers, variable)
    elif column.labels is not None:
        return Ordinal(cells.labels) if cells.is_ordered else Categorical(column.labels)
    else:
        variable = Real(np.nanmin(column.numbers), np.nanmax(column.numbers))
    is_open = isinstance(variable, Real) and (bound is None or is_range(bound))
    return whole_numbers(variable) if is_open and _holds_integers(cells, column) else variable


def _holds_integers(cells: Cells, column: Column) -> bool:
    """Whether the numbers are written whole. Blanks would have turned such a column to floats."""
    if (np.nan_to_num(column.numbers) % 1).any():
        return False
    if cells.has_numbers:
        return cells.source.dtype.kind in "iu" or bool(np.isnan(column.numbers).any())
    decimals = re.compile(rf"[{cells.amounts.form.decimal or '.'}]\d")
    return not any(decimals.search(str(label)) for label in cells.labels)


def spanning(data: PastData, candidates: Any) -> dict[Hashable, Variable]:
    """The variables, with those that were inferred from the records widened to the candidates."""
    variables = dict(data.variables)
    for name in data.inferred if candidates is not None else ():
        cells = read_table("candidates", candidates, [name], only=True).columns[name]
        if isinstance(variable := variables[name], Categorical):
            unknown = match_levels(cells, variable.values)[1]
            variables[name] = Categorical([*variable.values, *unknown])
        elif isinstance(variable, (Real, Integer)):
            numbers = np.append(read_numbers(cells), [variable.low, variable.high])
            numbers = numbers[np.isfinite(numbers)]
            kind = Real if (numbers % 1).any() else type(variable)
            variables[name] = kind(numbers.min(), numbers.max())
    return variables


def direction_of(study: Any) -> int:
    """1 for a study that minimizes, and -1 for one that maximizes."""
    if len(study.directions) > 1:
        raise ValueError(
            "Offline optimization does not support a multi-objective study; this one has "
            f"{len(study.directions)} objectives. Combine them into one."
        )
    return -1 if study.directions[0].name == "MAXIMIZE" else 1


def _read_study(study: Any, bounds: Any) -> PastData:
    from edaopt._studies._history import read_study
    from edaopt._studies._parameters import to_variable

    direction, finished = direction_of(study), read_study(study)
    complete = np.array([trial.state.name == "COMPLETE" for trial in finished.trials], dtype=bool)
    rows = np.flatnonzero(complete & np.isfinite(finished.values))
    if count := complete.sum() - len(rows):
        warn(f"Left out {count} of the {complete.sum()} complete trials, whose value is infinite.")
    check_enough_rows("the study", len(rows), MIN_ROWS, "complete trials")
    trials = [finished.trials[row] for row in rows]
    variables: dict[Hashable, Variable] = {}
    columns: dict[Hashable, Column] = {}
    for name in dict.fromkeys(name for trial in trials for name in trial.params):
        variable = to_variable(name, finished.distributions[name])
        cells = [trial.params.get(name, math.nan) for trial in trials]
        if isinstance(variable, Categorical):
            variables[name] = Categorical(distinct_levels(variable.values))
            columns[name] = Column.from_labels(cells, [name in trial.params for trial in trials])
        else:
            variables[name], columns[name] = variable, Column(np.array(cells, dtype=float))
    for key, bound in read_named_bounds(bounds, list(variables)).items():
        variables[key] = _with_bound(f"bounds[{key!r}]", variables[key], bound, columns[key])
    values = direction * finished.values[rows]
    return PastData(
        columns,
        variables,
        values,
        finished.constraints[rows],
        direction,
        row_names=tuple(t.number for t in trials),
    )


def _with_bound(argument: str, variable: Variable, bound: Any, column: Column) -> Variable:
    """A pair changes a parameter's range, but not its type or scale."""
    given = read_named_bound(argument, bound, column.numbers if column.labels is None else None)
    if not is_range(bound) or not isinstance(given, (Real, Integer)):
        return given
    real = Real(given.low, given.high, log=getattr(variable, "log", False) and given.low > 0)
    return whole_numbers(real) if isinstance(variable, Integer) else real
