"""An experimenter's goals, and their sheet of runs, read against today's factors."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edaopt._sheets._bounds import is_range
from edaopt._sheets._factors import Factors, match_levels
from edaopt._sheets._outliers import screen_cells
from edaopt._tables._cells import Cells
from edaopt._tables._kinds import read_numbers
from edaopt._tables._table import Table, absent_cells, read_table, records_of
from edaopt._validation import check_dict, check_distinct, check_number, few_of, is_number, warn
from edaopt.models._branches import Branches
from edaopt.models.kriging._repeats import original_rows
from edaopt.space._space import Array, Space, in_cube
from edaopt.space._variables import amounts_of

_FAILED = ("failed", "fail", "failure")
_UNCLEAR = ("-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "na", "n.a.")
_SIDES = {"<": -1, "≤": -1, ">": 1, "≥": 1}
_REMEDY = (
    "A result is a number, a bound such as '<0.1' or '>99', the word 'failed', or an empty cell "
    "for a run that is still to come."
)


class Goals(NamedTuple):
    """By response: the sign that makes it something to minimize, its limits, or its target."""

    signs: dict[Hashable, int]
    limits: dict[Hashable, tuple[float, float]]
    targets: dict[Hashable, float]

    @property
    def responses(self) -> list[Hashable]:
        return list({**self.signs, **self.limits, **self.targets})


def read_goals(factors: Factors, maximize: Any, minimize: Any, limits: Any, targets: Any) -> Goals:
    signed = [(name, -1) for name in _names("maximize", maximize)]
    signed += [(name, 1) for name in _names("minimize", minimize)]
    aims = check_dict("targets", targets, "values to reach, such as {'ph': 7.2}")
    named = [*(name for name, _ in signed), *aims]
    check_distinct("maximize, minimize or targets", named, "name it once")
    ends = check_dict("limits", limits, "ranges, such as {'purity': (95, None)}")
    goals = Goals(
        dict(signed),
        {name: _read_limit(f"limits[{name!r}]", pair) for name, pair in ends.items()},
        {name: check_number(f"targets[{name!r}]", value) for name, value in aims.items()},
    )
    for name in (name for name in goals.responses if name in factors.names):
        raise ValueError(
            f"{name!r} is both a factor and a response. To limit a factor, narrow its range; to "
            "maximize or minimize it, copy its column under another name."
        )
    return goals


def _names(argument: str, names: Any) -> list[Hashable]:
    if isinstance(names, Mapping):
        raise TypeError(
            f"{argument} takes the names of responses, such as {list(names)}; got {names!r}. Give "
            "bounds as limits={'purity': (95, None)}, and values to reach as targets={'ph': 7.2}."
        )
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return [] if names is None else [names] if is_one else list(names)


def _read_limit(argument: str, pair: Any) -> tuple[float, float]:
    if not is_range(pair):
        raise TypeError(
            f"{argument} must be (low, high), with None for an open end, such as (95, None); "
            f"got {pair!r}."
        )
    low, high = pair
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if not low < high or (low, high) == (-math.inf, math.inf):
        raise ValueError(
            f"{argument} is {pair!r}; it needs at least one end, and low below high. For a single "
            "value, use targets."
        )
    return float(low), float(high)


def read_given(given: Any, taken: list[Hashable]) -> Mapping[Hashable, Any]:
    """Today's value of each given column: a finite number, or a label."""
    given = check_dict("given", given, "today's values, such as {'humidity': 55}")
    check_distinct("given, with the factors and responses,", [*taken, *given], "name it once")
    for name, today in given.items():
        if is_number(today):
            check_number(f"given[{name!r}]", today)
        elif today is None or np.ndim(today):
            raise TypeError(f"given[{name!r}] must be today's number or label; got {today!r}.")
    return given


class Results(NamedTuple):
    """A unit point for each run, and a column for each response, with NaN if it is not in yet.

    Where a factor is ``absent``, since it does not apply to the run, the point has its middle.
    A value is only a bound where ``sides`` has -1 (below it) or +1 (above it). ``conditions``
    has a column for each given one, in which today's value is 0.
    """

    points: Array
    absent: Array
    values: Array
    sides: Array
    failed: Array
    conditions: Array

    @classmethod
    def of(cls, points: Array, absent: Array, values: Array) -> Results:
        sides, failed = np.zeros(values.shape), np.zeros(len(points), bool)
        return cls(points, absent, values, sides, failed, points[:, :0])

    @property
    def pending(self) -> Array:
        return np.isnan(self.values).all(axis=1) & ~self.failed

    @property
    def current(self) -> Array:
        """Which runs are under today's conditions. Another day's setting may be tried again."""
        return self.pending | ~self.conditions.any(axis=1)

    @property
    def inputs(self) -> Array:
        return np.where(self.absent, np.nan, self.points)

    def take(self, rows: Any) -> Results:
        return Results(*(part[rows] for part in self))

    def blank_absent(self, space: Space, points: Array) -> Array:
        """New points, with NaN for each factor that the runs show not to apply there."""
        examples = self.take(in_cube(self.points) & ~np.isnan(self.values).all(axis=1)).inputs
        return Branches(space, examples).blank_absent(points)


def _read_response(cells: Cells, table: Table) -> tuple[Array, Array, Array]:
    """A response's numbers, the side of each that is only a bound, and which runs failed."""
    raw = np.asarray(cells.source, dtype=object).copy()
    words = np.array([cell.strip().lower() if isinstance(cell, str) else "" for cell in raw], str)
    failed, sides = np.isin(words, _FAILED), np.array([_SIDES.get(word[:1], 0) for word in words])
    if (unclear := np.isin(words, _UNCLEAR)).any():
        warn(
            f"Column {cells.name!r} has {raw[unclear][0]!r} at position "
            f"{few_of(table.rows[unclear])}, which is read as a result still to come. If the run "
            "went wrong, write 'failed'."
        )
    if failed.any() or sides.any():
        raw[sides != 0] = [cell.strip().lstrip("<>≤≥= ") for cell in raw[sides != 0]]
        raw[failed] = None
        cells = replace(cells, source=raw)
    values = read_numbers(cells, _REMEDY)
    for row in np.flatnonzero(np.isinf(values)):
        raise ValueError(
            f"Column {cells.name!r} holds {values[row]} at position {table.rows[row]}. {_REMEDY}"
        )
    return values, sides, failed


def _read_condition(cells: Cells, today: Any) -> Array:
    """Numbers as their distance from today's, and labels by number. A blank is NaN."""
    if not is_number(today):
        return match_levels(cells, [today])[0]
    return read_numbers(cells, f"If it holds labels, give given[{cells.name!r}] as text.") - today


def read_results(
    factors: Factors, sheet: Any, responses: list[Hashable], given: Mapping[Hashable, Any]
) -> Results:
    """The runs that have a place among the factors. A warning names the rows that have none."""
    if sheet is None or (hasattr(sheet, "__len__") and not len(sheet)):
        points = np.empty((0, factors.space.dim))
        return Results.of(points, np.isnan(points), np.empty((0, len(responses))))
    if not responses:
        raise TypeError(
            "Name the response's column in maximize, minimize, limits or targets, as in "
            "maximize='yield'."
        )
    table = read_table("results", sheet, [*factors.names, *responses, *given], only=True)
    table = records_of("results", table)
    read = [_read_response(table.columns[name], table) for name in responses]
    values, sides, failed = (np.column_stack(parts) for parts in zip(*read, strict=True))
    conditions = [_read_condition(table.columns[name], today) for name, today in given.items()]
    runs = place_runs("results", factors, table, values)._replace(
        sides=sides,
        failed=np.logical_or.reduce(failed, axis=1),
        conditions=np.reshape(conditions, (len(given), len(values))).T,
    )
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
    return Results.of(np.where(absent, middle, points), absent, values)


def _without_copies(runs: Results) -> Results:
    """A row that was pasted twice is no replicate, and would make the noise look like none."""
    kept = np.array(np.isnan(runs.values).all(axis=1))
    settings = np.hstack([runs.points, runs.conditions])
    for column in runs.values.T:
        if len(rows := np.flatnonzero(~np.isnan(column))):
            kept[rows[original_rows(settings[rows], column[rows])]] = True
    return runs.take(kept)


def _report_lost(factors: Factors, points: Array, rows: Array, *, everything: bool) -> None:
    names = [factors.names[j] for j in np.flatnonzero(~np.isfinite(points).all(axis=0))]
    cause = f"{', '.join(map(repr, names))} is blank, or has no place on the factor's scale"
    if everything:
        raise ValueError(f"No row of results can be used: {cause}. Fill it in, or drop the factor.")
    warn(f"Left out {len(rows)} of the rows of results (position {few_of(rows)}), where {cause}.")
