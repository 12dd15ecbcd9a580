"""An experimenter's sheet of runs, read against today's factors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._factors import Factors, pick_columns
from edaopt._sheets._outliers import far_cells, is_missing_code, report_wild_cells
from edaopt._tables._named_columns import read_numbers, without_stray_rows
from edaopt._validation import warn
from edaopt.models.kriging._repeats import original_rows
from edaopt.space._space import Array

_LISTED_ROWS = 5
# Among fewer results, one that stands far out is too common to be worth a warning.
_RESULTS_TO_JUDGE = 10


class Results(NamedTuple):
    """A unit point for each run, and a column for each response, with NaN if it is not in yet."""

    points: Array
    values: Array


def read_responses(factors: Factors, maximize: Any, minimize: Any) -> dict[Hashable, int]:
    """Each response's name, and the sign that makes it something to minimize."""
    signed = [
        (name, sign)
        for names, sign in ((maximize, -1), (minimize, 1))
        if names is not None
        for name in (
            names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        )
    ]
    for name, count in Counter(name for name, _ in signed).items():
        if count > 1:
            raise ValueError(f"maximize and minimize name {name!r} {count} times; name it once.")
        if name in factors.names:
            raise ValueError(
                f"{name!r} is both a factor and a response. To maximize or minimize a factor, "
                "copy its column under another name."
            )
    return dict(signed)


def read_results(factors: Factors, table: Any, responses: list[Hashable]) -> Results:
    """The runs that have a place among the factors. A warning names the rows that have none."""
    if table is None or (hasattr(table, "__len__") and not len(table)):
        return Results(np.empty((0, factors.space.dim)), np.empty((0, len(responses))))
    if not responses:
        raise TypeError(
            "Name the response's column in maximize or minimize, as in maximize='yield'."
        )
    columns = pick_columns("results", table, [*factors.names, *responses])
    columns, rows = without_stray_rows("results", columns)
    remedy = "Give each finished run a number, and leave the cell empty for the others."
    values = np.column_stack([read_numbers(name, columns[name], remedy) for name in responses])
    if len(endless := np.argwhere(np.isinf(values))):
        row, k = endless[0]
        raise ValueError(
            f"Column {responses[k]!r} holds {values[row, k]} at position {rows[row]}. {remedy}"
        )
    points = factors.encode(columns, "results")
    placed = np.isfinite(points).all(axis=1)
    empty = np.isnan(points).any(axis=1) & np.isnan(values).all(axis=1)
    if (lost := ~placed & ~empty).any():
        _report_lost(factors, points[lost], rows[lost], everything=not placed.any())
    _blank_missing_codes(values, rows, responses)
    placed &= ~_wild_settings(factors, columns, points, rows)
    return _without_copies(points[placed], values[placed])


def _without_copies(points: Array, values: Array) -> Results:
    """A row that was pasted twice is no replicate, and would make the noise look like none."""
    kept = np.array(np.isnan(values).all(axis=1))
    for column in values.T:
        if len(measured := np.flatnonzero(~np.isnan(column))):
            kept[measured[original_rows(points[measured], column[measured])]] = True
    return Results(points[kept], values[kept])


def _far(column: Array) -> Array:
    """The rows whose value lies far from the rest. Copies do not bear one another out."""
    levels = np.unique(column[np.isfinite(column)])
    return np.flatnonzero(np.isin(column, levels[far_cells(levels)] if len(levels) > 2 else []))


def _blank_missing_codes(values: Array, rows: Array, responses: list[Hashable]) -> None:
    """Any other far result stays, because it may be the discovery that the runs were made for."""
    codes, others = [], []
    for name, column in zip(responses, values.T, strict=True):
        for row in _far(column):
            cell = int(rows[row]), name, column[row]
            if is_missing_code(column[row]):
                codes.append(cell)
                column[row] = np.nan
            elif np.isfinite(column).sum() >= _RESULTS_TO_JUDGE:
                others.append(cell)
    report_wild_cells("results", codes, "Leave the cell empty for a result that is missing.")
    report_wild_cells("results", others, "Check that it is no slip.", kept=True)


def _wild_settings(factors: Factors, columns: dict[Any, Any], points: Array, rows: Array) -> Array:
    """Which rows lie far from the others, and more than a whole range away from today's."""
    wild, cells = np.zeros(len(points), dtype=bool), []
    for j in np.flatnonzero(~factors.space.categorical):
        name, remote = factors.names[j], (points[:, j] < -1) | (points[:, j] > 2)
        if remote.any():
            for row in np.intersect1d(_far(np.append(points[:, j], [0, 1])), remote.nonzero()):
                wild[row] = True
                cells.append((int(rows[row]), name, read_numbers(name, columns[name])[row]))
    report_wild_cells("results", cells, "Correct the value, or widen the factor's range.")
    return wild


def _report_lost(factors: Factors, points: Array, rows: Array, *, everything: bool) -> None:
    names = [factors.names[j] for j in np.flatnonzero(~np.isfinite(points).all(axis=0))]
    cause = f"{', '.join(map(repr, names))} is blank, or has no place on the factor's scale"
    if everything:
        raise ValueError(f"No row of results can be used: {cause}. Fill it in, or drop the factor.")
    listed = ", ".join(map(str, rows[:_LISTED_ROWS])) + ", ..." * (len(rows) > _LISTED_ROWS)
    warn(f"Left out {len(rows)} of the rows of results (position {listed}), where {cause}.")
