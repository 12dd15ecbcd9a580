"""Where the offline search may go: the runs that are allowed, within the records' own rules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edaopt._offline._past_data import Axis
from edaopt.algorithms.offline._hull import Hull, broken_rules, uncovered_pairs
from edaopt.space._region import Region
from edaopt.space._space import Array

_N_REFERENCE = 2000
_N_PROJECTIONS = 3
# In recorded spans: a move that is mere arithmetic, and one that is no more than rounding.
_NO_MOVE, _ROUNDING = 1e-6, 0.02


class Confinement:
    """The allowed points, narrowed by each rule of the records that a search is found to break.

    Rules are between *amounts*: the numbers, in the user's units, of the ordered variables that
    every record has. Where the user has given no range, as ``unbounded`` says of each variable,
    the records' region stands in for one.

    Attributes
    ----------
    allowed : array (m, d)
        A sample of the region, or all of it; empty if the user has restricted nothing.
    hulls : list of Hull
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        rows: Array,
        region: Region,
        unbounded: Array,
        rng: np.random.Generator,
    ) -> None:
        self._region, self._space = region, region.space
        self._columns = np.flatnonzero([axis.has_amounts for axis in axes])
        self._axes = [axes[j] for j in self._columns.tolist()]
        self._records = np.array([axis.recorded_amounts[rows] for axis in self._axes]).T
        self.hulls: list[Hull] = []
        self.allowed, self.is_listed = np.empty((0, self._space.dim)), False
        if region.restricted:
            listed = region.listed()
            self.is_listed = listed is not None
            self.allowed = region.sample(1, rng) if listed is None else listed
        self._unbounded = np.flatnonzero(unbounded[self._columns])

    def repair(self, points: Array) -> tuple[Array, Array]:
        """The nearest points that keep the rules, and which of them do and are allowed."""
        points, kept = self._space.snap(points), np.ones(len(points), bool)
        if (mixture := self._region.mixture) is not None and self.hulls:
            points = mixture.repair(points)
        held = np.zeros((len(points), len(self._axes)), bool)
        rows = np.arange(len(points) if self.hulls else 0)
        for _ in range(_N_PROJECTIONS):
            if not rows.size:
                break
            wanted = self._amounts(points[rows])
            for hull in self.hulls:
                wanted = hull.project(wanted, held[rows])
            points[rows] = self._with_amounts(points[rows], wanted)
            # What a grid or a bound has moved stays there, and the other variables make up for it.
            moved = np.abs(self._amounts(points[rows]) - wanted) > _NO_MOVE * self._spans
            held[rows] |= moved
            rows = rows[moved.any(axis=1)]
        kept[rows] = False
        points, allowed = self._region.repair(points)
        if mixture is not None:  # Restoring the total may have undone the projection.
            kept[kept] = self.within(points[kept])
        return points, kept & allowed

    def within(self, points: Array) -> Array:
        """Which points keep the rules found so far, as they stand."""
        amounts, inside = self._amounts(points), np.ones(len(points), bool)
        for hull in self.hulls:
            inside[inside] = hull.distances(amounts[inside]) <= _ROUNDING
        return inside

    def broken_by(self, point: Array) -> list[Hull]:
        """Further rules that every record obeys, and that the point does not."""
        if not self._axes:
            return []
        amounts = self._amounts(point[None])[0]
        rules = broken_rules(self._records, amounts, *self._references(), self.hulls)
        return rules or uncovered_pairs(self._records, amounts, self._unbounded, self.hulls)

    def uncovered(self, point: Array) -> list[Hull]:
        """Where the point lies outside the records, even if by chance and within its ranges."""
        amounts, every = self._amounts(point[None])[0], np.arange(len(self._axes))
        return uncovered_pairs(self._records, amounts, every, self.hulls)

    def hold_to(self, hulls: list[Hull]) -> None:
        """Add rules. Each takes in those that share its columns, and replaces those it implies."""
        for new in hulls:
            if not new.log:
                linked = [old.columns for old in self.hulls if new.overlaps(old)]
                new = Hull(self._records, np.unique(np.concatenate([new.columns, *linked])))
            self.hulls = [old for old in self.hulls if not new.implies(old)] + [new]

    def positions(self, hulls: list[Hull]) -> list[int]:
        """The variables that some rules are about."""
        return sorted({int(j) for hull in hulls for j in self._columns[hull.columns]})

    @property
    def _spans(self) -> Array:
        return np.maximum(np.ptp(self._records, axis=0), _NO_MOVE * np.abs(self._records[0]))

    def _references(self) -> tuple[Array, Array]:
        """Where records could have fallen: evenly, and as their own columns are spread."""
        rng = np.random.default_rng(0)  # Fixed, so that the rules depend on the data alone.
        columns = self._records.T
        shuffled = np.array([rng.choice(column, _N_REFERENCE) for column in columns]).T
        if not self._region.restricted:
            spread = [axis.spread_evenly(_N_REFERENCE, rng) for axis in self._axes]
            return np.array(spread).T, shuffled
        # What the user has ruled out is no evidence of a further rule.
        points = rng.choice(self.allowed, _N_REFERENCE)
        even = self._amounts(points)
        in_range = ((columns.min(axis=1) <= even) & (even <= columns.max(axis=1))).all(axis=1)
        admitted = self._region.admit(self._with_amounts(points, shuffled))
        return even[in_range], self._amounts(admitted)

    def _amounts(self, points: Array) -> Array:
        numbers = self._space.to_numbers(points)[:, self._columns]
        for axis, column in zip(self._axes, numbers.T, strict=True):
            column[:] = axis.amounts(column)
        return numbers

    def _with_amounts(self, points: Array, amounts: Array) -> Array:
        space, numbers = self._space, self._space.to_numbers(points)
        for j, axis, column in zip(self._columns, self._axes, amounts.T, strict=True):
            numbers[:, j] = np.clip(axis.numbers_of(column), space.low[j], space.high[j])
        return space.snap(space.to_unit(numbers))
