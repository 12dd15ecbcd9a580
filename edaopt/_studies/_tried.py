"""Which proposals would repeat a trial, judged by what the study would record of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from optuna.trial import TrialState

from edaopt._studies._columns import Columns
from edaopt._studies._history import TrialRecord
from edaopt._studies._parameters import Grid
from edaopt._studies._ranges import LinearRule, ParameterRange
from edaopt._studies._suggest_tree import SuggestTree
from edaopt.algorithms._untried import ProposalLimits, TriedPoints
from edaopt.space._space import Array, Space

_MAX_OPENINGS, _ENDINGS_PER_OPENING = 64, 8
# Crashes, from a bug that is later mended, must not write off a part of an endless
# space that is larger than one in this many.
_FEWEST_COMBINATIONS = 10

_GROWTH_OF_WAIT, _MAX_GROWTHS = 16, 8
# Rejections in a row that are put down to chance, by (the values have passed, it is doubtful).
_EXCUSED = {(False, False): 0, (False, True): 1, (True, False): 1, (True, True): 3}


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
