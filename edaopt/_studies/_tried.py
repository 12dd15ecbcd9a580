"""Which proposals would repeat a trial, judged by what the study would record of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from optuna.trial import TrialState

from edaopt._studies._columns import Columns
from edaopt._studies._history import TrialRecord
from edaopt._studies._parameters import Grid
from edaopt._studies._ranges import LinearRule, ParameterRange
from edaopt.algorithms._untried import ProposalLimits, TriedPoints
from edaopt.space._space import Array, Space

_MAX_OPENINGS, _ENDINGS_PER_OPENING = 64, 8
# Crashes, from a bug that is later mended, must not write off a part of an endless
# space that is larger than one in this many.
_FEWEST_COMBINATIONS = 10

_GROWTH_OF_WAIT, _MAX_GROWTHS = 16, 8
# Rejections in a row that are put down to chance, by (the values have passed, it is doubtful).
_EXCUSED = {(False, False): 0, (False, True): 1, (True, False): 1, (True, True): 3}


class Node:
    """The state of the objective after some values.

    Attributes
    ----------
    column : int or None
        The variable that is asked for next, within ``grid``; None if no trial went on from here.
    end : int or None
        The record of a trial that ended here.
    final : bool
        Whether that trial was complete, so that it cannot have ended by accident.
    used_up : bool
        Whether every way on from here has been tried.
    """

    __slots__ = (
        "by_number",
        "children",
        "column",
        "end",
        "final",
        "grid",
        "n_used_up",
        "number",
        "used_up",
    )

    def __init__(self, number: float = math.nan) -> None:
        self.number = number
        self.column: int | None = None
        self.grid = Grid(0, 0, 0)
        self.children: dict[float | None, Node] = {}
        self.by_number: dict[float, Node] = {}  # a short cut, for numbers with no rounding error
        self.end: int | None = None
        self.final = self.used_up = False
        self.n_used_up = 0

    def ask(self, column: int, grid: Grid) -> None:
        self.column, self.end = column, None
        if grid != self.grid:
            keyed = {grid.key(child.number): child for child in self.children.values()}
            keyed.pop(None, None)
            self.grid, self.children = grid, keyed
            self.by_number = {child.number: child for child in keyed.values()}
            self.n_used_up = sum(child.used_up for child in keyed.values())


class SuggestTree:
    """Tells exactly which proposals lead to a trial that has been run, and finds the others."""

    def __init__(self) -> None:
        self.root = Node()

    def add(self, calls: dict[int, tuple[Grid, float]], end: int, *, complete: bool) -> bool:
        """Take in the range and value of each variable of a trial, in the order of asking.

        Returns False if the trial stopped where others went on, which proves nothing.
        """
        left, path, ended = dict(calls), [self.root], True
        while left:
            node = path[-1]
            if node.final or (node.column is not None and node.column not in left):
                return self._start_over(calls, end, complete)
            # Following the tree's own order allows for trials whose parameters were reordered.
            column = next(iter(left)) if node.column is None else node.column
            grid, number = left.pop(column)
            node.ask(column, grid)
            key = grid.key(number)
            # Trials rarely meet again past a continuous value, so the tree stops there.
            if key is None or grid.size == math.inf:
                break
            if key not in node.children:
                node.children[key] = node.by_number[number] = Node(number)
            path.append(node.children[key])
        else:
            node = path[-1]
            if node.column is None:
                node.end, node.final = end, node.final or complete
            elif complete:
                return self._start_over(calls, end, complete)
            else:
                ended = False
        _recount(path)
        return ended

    def _start_over(self, calls: dict[int, tuple[Grid, float]], end: int, complete: bool) -> bool:
        """The trial contradicts an earlier one, so the objective is no longer the same."""
        self.root = Node()
        return self.add(calls, end, complete=complete)

    def follow(self, row: list[float]) -> tuple[list[int], int | None]:
        """Move a row's numbers into the ranges that it is known to meet.

        Returns the variables that it is known to be asked for, and the record that it repeats.
        """
        asked: list[int] = []
        node: Node | None = self.root
        while node is not None and node.column is not None:
            column, number = node.column, row[node.column]
            child = node.by_number.get(number)
            if child is None:
                if math.isnan(number):
                    return asked, None
                if not node.grid.low <= number <= node.grid.high or node.grid.step:
                    row[column] = number = node.grid.fit(number)
                child = node.children.get(node.grid.key(number)) if node.children else None
            asked.append(column)
            node = child
        return asked, None if node is None else node.end

    def openings(
        self, near: Sequence[float], fixed: Sequence[float], rng: np.random.Generator
    ) -> Iterator[dict[int, float]]:
        """Beginnings that no trial has had, the most like ``near`` first.

        They keep to ``fixed`` where it is not NaN.
        """
        stack = [_ways_on(self.root, {}, near, fixed, rng)]
        while stack:
            beginning, node = next(stack[-1], (None, None))
            if beginning is None:
                stack.pop()
            elif node is None:
                yield beginning
            elif not node.used_up:
                stack.append(_ways_on(node, beginning, near, fixed, rng))


def _ways_on(
    node: Node,
    beginning: dict[int, float],
    near: Sequence[float],
    fixed: Sequence[float],
    rng: np.random.Generator,
) -> Iterator[tuple[dict[int, float], Node | None]]:
    column, grid = node.column, node.grid
    if column is None:
        yield beginning, None
        return
    numbers = grid.outwards_from(near[column])
    if not math.isnan(fixed[column]):
        numbers = iter([grid.fit(fixed[column])])
    elif grid.size == math.inf:
        numbers = iter([rng.uniform(grid.low, grid.high)])
    for number in numbers:
        yield beginning | {column: number}, node.children.get(grid.key(number))


def _recount(path: list[Node]) -> None:
    change = 0
    for node in reversed(path):
        node.n_used_up += change
        used_up = node.end is not None or node.n_used_up >= node.grid.size
        change, node.used_up = used_up - node.used_up, used_up


class TriedRecords(TriedPoints):
    """Follows a proposal through the suggest calls that trials have shown, and guesses the rest.

    ``held`` gives the number of each variable that can no longer be chosen, or NaN for one that
    the trials no longer record. ``accidents`` says that trials are known to fail by chance.
    """

    def __init__(
        self,
        columns: Columns,
        ranges: Mapping[str, ParameterRange],
        held: Mapping[int, float],
        *,
        accidents: bool,
    ) -> None:
        super().__init__(columns.space)
        self._columns, self._held, self._accidents = columns, held, accidents
        self._grids = [Grid.of(distribution) for distribution in columns.distributions.values()]
        for j, number in held.items():
            if not math.isnan(number):
                self._grids[j] = Grid(number, number, self._grids[j].step)
        self._varying = {
            columns.index[name]: known
            for name, known in ranges.items()
            if name in columns.joint and known.varies and columns.index[name] not in held
        }
        self._tree, self._dead_ends = SuggestTree(), DeadEnds(self.space)
        self._ends: list[Array] = []
        self._waiting: list[tuple[TrialRecord, Array]] = []
        self._continuous = np.flatnonzero(~self.space.discrete)
        steady = (grid for j, grid in enumerate(self._grids) if j not in self._varying)
        self._endless = any(grid.size == math.inf for grid in steady)
        self._moves = bool(held or self._varying or any(grid.stored_as for grid in self._grids))
        self._has_gaps = self._ends_early = False

    def add_record(self, record: TrialRecord, point: Array, told: Array) -> None:
        """Take in a trial's point as it was recorded, and as the algorithm was ``told`` it."""
        has_gaps = math.isnan(sum(point.tolist()))
        ends_early = has_gaps and bool(np.isnan(point[self._continuous]).all())
        self._has_gaps |= has_gaps
        self._dead_ends.add(point, rejected=record.rejected, doubtful=self.is_doubtful(record))
        # Most studies never need the tree, so it is not grown before one does.
        self._waiting.append((record, told))
        if record.whole and not (self._moves or self._ends_early or ends_early):
            self.add(point[None])
        elif self._grow_tree():
            self.add(told[None], np.array([record.whole]))
            self._ends_early |= ends_early

    def is_doubtful(self, record: TrialRecord) -> bool:
        """Whether a trial failed in a study where that happens by chance."""
        return self._accidents and record.trial.state == TrialState.FAIL

    def _grow_tree(self) -> bool:
        """Take in the waiting records; say whether the last is a point that is now tried."""
        ended = False
        for record, told in self._waiting:
            calls, complete = self._calls(record), record.trial.state == TrialState.COMPLETE
            self._endless |= any(grid.size == math.inf for grid, _ in calls.values())
            ended = bool(calls) and not self._may_be_an_accident(record, calls)
            ended = ended and self._tree.add(calls, len(self._ends), complete=complete)
            self._ends.append(told)
        self._waiting.clear()
        return ended

    def _calls(self, record: TrialRecord) -> dict[int, tuple[Grid, float]]:
        calls = {}
        for name, number in record.numbers.items():
            distribution = record.trial.distributions[name]
            label = self._columns.label_for(name, distribution)
            if label is None:
                continue
            j = self._columns.index[label]
            grid = Grid.of(distribution) if j in self._varying else self._grids[j]
            if j not in self._held or grid.key(number) is not None:
                calls[j] = grid, number
        return calls

    def _may_be_an_accident(
        self, record: TrialRecord, calls: dict[int, tuple[Grid, float]]
    ) -> bool:
        """Whether to leave a failure to the dead ends, which will let it be tried again."""
        if record.trial.state != TrialState.FAIL or not record.rejected:
            return False
        return self._accidents or (
            self._endless
            and math.prod(grid.size for grid, _ in calls.values()) < _FEWEST_COMBINATIONS
        )

    @property
    def used_up(self) -> bool:
        self._grow_tree()
        return self._tree.root.used_up

    def holds(self, point: Array) -> bool:
        return super().holds(point) or self._dead_ends.blocks(point)

    def blank_absent(self, points: Array) -> Array:
        if not (self._moves or self._ends_early):
            return super().blank_absent(points)
        proposed = self.space.to_numbers(points)
        rows = proposed.tolist()
        stops = list(map(self._tree.follow, rows))
        asked = np.zeros(points.shape, dtype=bool)
        depths = [len(columns) for columns, _ in stops]
        asked[np.arange(len(rows)).repeat(depths), [j for columns, _ in stops for j in columns]] = (
            True
        )
        if self._moves:
            numbers = np.reshape(rows, points.shape)
            self._move_the_rest(numbers, asked)
            points = np.where(
                numbers == proposed, points, self.space.snap(self.space.to_unit(numbers))
            )
        recorded = np.where(asked, points, super().blank_absent(points))
        if repeats := {i: self._ends[end] for i, (_, end) in enumerate(stops) if end is not None}:
            recorded[list(repeats)] = list(repeats.values())
        return recorded

    def _move_the_rest(self, numbers: Array, asked: Array) -> None:
        """Apply what is known in general to the numbers that the tree does not reach."""
        for j, number in self._held.items():
            numbers[~asked[:, j], j] = number
        index = self._columns.index
        for j, known in self._varying.items():
            rule, modelled = known.rule, self._grids[j]
            if not isinstance(rule, LinearRule) or not index.keys() >= {*rule.parents}:
                continue
            ranges = rule.ranges(numbers[:, [index[name] for name in rule.parents]])
            ranges[:, 0] = np.maximum(ranges[:, 0], modelled.low if modelled.log else -np.inf)
            (low, high, step), column = ranges.T, numbers[:, j]
            off = (column < low) | (column > high) | (step > modelled.step)
            rows = np.flatnonzero(off & (low <= high) & ~asked[:, j] & ~np.isnan(column))
            column[rows] = [
                Grid(lowest, highest, max(stride, 0), modelled.log).fit(number)
                for (lowest, highest, stride), number in zip(
                    ranges[rows].tolist(), column[rows].tolist(), strict=True
                )
            ]

    def remaining(
        self, near: Array, limits: ProposalLimits, rng: np.random.Generator
    ) -> Iterator[Array]:
        space = self.space
        self._grow_tree()
        fixed = space.to_numbers(limits.apply_fixed(np.full(space.dim, np.nan))).tolist()
        openings = self._tree.openings(space.to_numbers(near).tolist(), fixed, rng)
        opening = None
        for opening in itertools.islice(openings, _MAX_OPENINGS):
            numbers = space.to_numbers(np.vstack([near, space.sample(_ENDINGS_PER_OPENING, rng)]))
            numbers[:, list(opening)] = list(opening.values())
            yield limits.apply_fixed(space.to_unit(numbers))
        # Running trials may have taken all of those, and yet not every point.
        if opening is not None and not (self._moves or self._has_gaps) and len(limits.pending):
            yield from super().remaining(near, limits, rng)


@dataclass
class _Wait:
    n_rejections: int = 0
    until: float = 0
    has_passed: bool = False


class DeadEnds:
    """Keeps away from the discrete values of a rejected trial for a while.

    The cause may have been an accident or one of the trial's continuous values, so nothing is
    written off. The first wait is as long as random search would take to return, and each
    further rejection lengthens it.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._waits: dict[tuple[int, ...], dict[bytes, _Wait]] = {}
        self._passed: list[Array] = []
        self._clock = 0

    def add(self, point: Array, *, rejected: bool, doubtful: bool) -> None:
        """Take in a trial. A rejection is ``doubtful`` if trials are known to fail by chance."""
        self._clock += 1
        if not rejected:
            self._passed.append(point)
            for columns, waits in self._waits.items():
                waits[point[list(columns)].tobytes()] = _Wait(has_passed=True)
            return
        columns = tuple(np.flatnonzero(~np.isnan(point) & self._space.discrete).tolist())
        if columns not in self._waits:
            keys = (passed[list(columns)].tobytes() for passed in self._passed)
            self._waits[columns] = {key: _Wait(has_passed=True) for key in keys}
        wait = self._waits[columns].setdefault(point[list(columns)].tobytes(), _Wait())
        if not columns or (wait.has_passed and len(columns) < np.isfinite(point).sum()):
            return  # a continuous value is to blame
        wait.n_rejections += 1
        if (repeats := wait.n_rejections - _EXCUSED[wait.has_passed, doubtful]) > 0:
            combinations = self._space.n_levels[list(columns)].prod()
            wait.until = self._clock + combinations * _GROWTH_OF_WAIT ** min(
                repeats - 1, _MAX_GROWTHS
            )

    def blocks(self, point: Array) -> bool:
        for columns, waits in self._waits.items():
            wait = waits.get(point[list(columns)].tobytes())
            if wait is not None and self._clock < wait.until:
                return True
        return False
