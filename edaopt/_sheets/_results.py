"""An experimenter's sheet of runs, read against today's factors."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._factors import Factors
from edaopt._sheets._outliers import screen_cells
from edaopt._tables._kinds import read_numbers
from edaopt._tables._table import Table, absent_cells, read_table, records_of
from edaopt._validation import check_distinct, few_of, warn
from edaopt.models._branches import Branches
from edaopt.models.kriging._repeats import original_rows
from edaopt.space._space import Array, Space, in_cube
from edaopt.space._variables import amounts_of


class Results(NamedTuple):
    """A unit point for each run, and a column for each response, with NaN if it is not in yet.

    Where a factor is ``absent``, since it does not apply to the run, the point has its middle.
    """

    points: Array
    absent: Array
    values: Array

    @property
    def inputs(self) -> Array:
        return np.where(self.absent, np.nan, self.points)

    def take(self, rows: Any) -> Results:
        return Results(*(part[rows] for part in self))

    def blank_absent(self, space: Space, points: Array) -> Array:
        """New points, with NaN for each factor that the runs show not to apply there."""
        examples = self.take(in_cube(self.points) & ~np.isnan(self.values).all(axis=1)).inputs
        return Branches(space, examples).blank_absent(points)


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
    check_distinct("maximize or minimize", (name for name, _ in signed), "name it once")
    for name, _ in signed:
        if name in factors.names:
            raise ValueError(
                f"{name!r} is both a factor and a response. To maximize or minimize a factor, "
                "copy its column under another name."
            )
    return dict(signed)


def read_results(factors: Factors, sheet: Any, responses: list[Hashable]) -> Results:
    """The runs that have a place among the factors. A warning names the rows that have none."""
    if sheet is None or (hasattr(sheet, "__len__") and not len(sheet)):
        points = np.empty((0, factors.space.dim))
        return Results(points, np.isnan(points), np.empty((0, len(responses))))
    if not responses:
        raise TypeError(
            "Name the response's column in maximize or minimize, as in maximize='yield'."
        )
    table = read_table("results", sheet, [*factors.names, *responses], only=True)
    table = records_of("results", table)
    remedy = "Give each finished run a number, and leave the cell empty for the others."
    values = np.column_stack([read_numbers(table.columns[name], remedy) for name in responses])
    for row, k in np.argwhere(np.isinf(values)):
        raise ValueError(
            f"Column {responses[k]!r} holds {values[row, k]} at position {table.rows[row]}. "
            + remedy
        )
    runs = place_runs("results", factors, table, values)
    placed = np.isfinite(runs.points).all(axis=1)
    empty = np.isnan(runs.points).any(axis=1) & np.isnan(values).all(axis=1)
    if (lost := ~placed & ~empty).any():
        _report_lost(factors, runs.points[lost], table.rows[lost], everything=not placed.any())
    # Only a setting beyond its factor's range can be a slip.
    beyond = [k for k, x in zip(factors.names, runs.points.T, strict=True) if not in_cube(x[None])]
    stated = {k: amounts for k in beyond if (amounts := amounts_of(factors.variables[k]))}
    columns = dict(zip(responses, values.T, strict=True))
    columns |= {name: read_numbers(table.columns[name]) for name in stated}
    remedy = "Correct the value or widen the factor's range, and leave a missing result empty."
    wrong = screen_cells(
        "results", columns, table.row_names, remedy, stated=stated, responses=responses
    )
    values[wrong[:, : len(responses)]] = np.nan
    return _without_copies(runs.take(placed & ~wrong[:, len(responses) :].any(axis=1)))


def place_runs(argument: str, factors: Factors, table: Table, values: Array) -> Results:
    """The rows as points, in which NaN is left only where a factor applies and is blank."""
    points, finished = factors.encode(table, argument), ~np.isnan(values).all(axis=1)
    absent = np.zeros(points.shape, bool)
    if np.isnan(points).any():
        shown = table.take(np.flatnonzero(finished)).columns
        absent[finished] = np.transpose([*absent_cells(shown[k] for k in factors.names).values()])
        absent[~finished] = absent.any(axis=0)
    absent &= np.isnan(points)
    middle = factors.space.snap(np.full((1, factors.space.dim), 0.5))
    return Results(np.where(absent, middle, points), absent, values)


def _without_copies(runs: Results) -> Results:
    """A row that was pasted twice is no replicate, and would make the noise look like none."""
    kept = np.array(np.isnan(runs.values).all(axis=1))
    for column in runs.values.T:
        if len(measured := np.flatnonzero(~np.isnan(column))):
            kept[measured[original_rows(runs.points[measured], column[measured])]] = True
    return runs.take(kept)


def _report_lost(factors: Factors, points: Array, rows: Array, *, everything: bool) -> None:
    names = [factors.names[j] for j in np.flatnonzero(~np.isfinite(points).all(axis=0))]
    cause = f"{', '.join(map(repr, names))} is blank, or has no place on the factor's scale"
    if everything:
        raise ValueError(f"No row of results can be used: {cause}. Fill it in, or drop the factor.")
    warn(f"Left out {len(rows)} of the rows of results (position {few_of(rows)}), where {cause}.")
