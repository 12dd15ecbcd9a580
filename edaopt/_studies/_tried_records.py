"""Which proposals would repeat a trial, judged by what the study would record of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
from optuna.trial import TrialState

from edaopt._studies._columns import Columns
from edaopt._studies._dead_ends import DeadEnds
from edaopt._studies._grid import Grid
from edaopt._studies._history import Record
from edaopt._studies._ranges import ParameterRange
from edaopt._studies._suggest_tree import SuggestTree
from edaopt.algorithms._untried import Situation, TriedPoints
from edaopt.space._space import Array

_MAX_OPENINGS, _ENDINGS_PER_OPENING = 64, 8
# One crash must not write off a part of an endless space that is larger than one in this many.
_FEWEST_COMBINATIONS = 10


class TriedRecords(TriedPoints):
    """Follows a proposal through the suggest calls that trials have shown, and guesses the rest.

    ``held`` gives the number of each variable that can no longer be chosen, or NaN for one that
    the trials no longer record.
    """

    def __init__(
        self, columns: Columns, ranges: Mapping[str, ParameterRange], held: Mapping[int, float]
    ) -> None:
        super().__init__(columns.space)
        self._columns, self._held = columns, held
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
        self._endless = False
        self._as_proposed = not (held or self._varying or any(g.stored_as for g in self._grids))

    def add_record(self, record: Record, point: Array) -> None:
        self._as_proposed &= not np.isnan(point).any()
        calls = self._calls(record)
        self._endless = self._endless or any(grid.size == math.inf for grid, _ in calls.values())
        self._dead_ends.add(point, rejected=record.rejected)
        if not calls or self._may_be_an_accident(record, point, calls):
            return
        complete = record.trial.state == TrialState.COMPLETE
        if self._tree.add(calls, len(self._ends), complete=complete):
            self._ends.append(point)
            self.add(point[None], np.array([record.whole]))

    def _calls(self, record: Record) -> dict[int, tuple[Grid, float]]:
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
        self, record: Record, point: Array, calls: dict[int, tuple[Grid, float]]
    ) -> bool:
        """Whether to leave a failure to the dead ends, which will let it be tried once more."""
        return (
            record.trial.state == TrialState.FAIL
            and record.rejected
            and self._endless
            and math.prod(grid.size for grid, _ in calls.values()) < _FEWEST_COMBINATIONS
            and self._dead_ends.n_rejections(point) == 1
        )

    @property
    def used_up(self) -> bool:
        return self._tree.root.used_up

    def holds(self, point: Array) -> bool:
        return super().holds(point) or self._dead_ends.blocks(point)

    def blank_absent(self, points: Array) -> Array:
        if self._as_proposed:
            return points
        proposed = self.space.to_numbers(points)
        rows, asked = proposed.tolist(), np.zeros(points.shape, dtype=bool)
        repeats = {}
        for i, row in enumerate(rows):
            columns, end = self._tree.follow(row)
            if end is not None:
                repeats[i] = self._ends[end]
                continue
            asked[i, columns] = True
            if self._varying:
                self._fit_to_rules(row, columns)
        numbers = np.reshape(rows, points.shape)
        for j, number in self._held.items():
            numbers[~asked[:, j], j] = number
        moved = np.where(numbers == proposed, points, self.space.snap(self.space.to_unit(numbers)))
        recorded = np.where(asked, moved, super().blank_absent(moved))
        if repeats:
            recorded[list(repeats)] = list(repeats.values())
        return recorded

    def _fit_to_rules(self, row: list[float], settled: list[int]) -> None:
        names = self.space.names
        numbers = dict(zip(names, row, strict=True))
        for j, known in self._varying.items():
            if j in settled or known.rule is None or math.isnan(row[j]):
                continue
            if (grid := known.rule.grid(numbers)) is not None:
                row[j] = numbers[names[j]] = grid.fit(row[j])

    def remaining(
        self, near: Array, situation: Situation, rng: np.random.Generator
    ) -> Iterator[Array]:
        space = self.space
        fixed = space.to_numbers(situation.apply_fixed(np.full(space.dim, np.nan))).tolist()
        openings = self._tree.openings(space.to_numbers(near).tolist(), fixed, rng)
        opening = None
        for opening in itertools.islice(openings, _MAX_OPENINGS):
            numbers = space.to_numbers(np.vstack([near, space.sample(_ENDINGS_PER_OPENING, rng)]))
            numbers[:, list(opening)] = list(opening.values())
            yield situation.apply_fixed(space.to_unit(numbers))
        # Running trials may have taken all of those, and yet not every point.
        if opening is not None and self._as_proposed and len(situation.pending):
            yield from super().remaining(near, situation, rng)
