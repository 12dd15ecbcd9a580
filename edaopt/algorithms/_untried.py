"""Remembering the points that were tried, and finding one that was not."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from edaopt.models._branches import Branches
from edaopt.space._space import Array, Space

_SCAN_CHUNK = 1024
_MIN_SCAN = 50_000
_GROWTH_BETWEEN_FITS = 1.05
# Neighbours lie up to this many levels away, or this many nudges in a continuous variable.
_REACHES, _NUDGE = (1, 2, 4, 16), 1e-3
_NEIGHBOURS_PER_REACH, _RANDOM_POINTS = 32, 128


def comparable(points: Array) -> Array:
    """The points with -1, which is no coordinate, for each absent variable: NaN equals nothing."""
    return np.fmax(points, -1.0)


def _key(point: Array) -> bytes:
    return comparable(point).tobytes()


class TriedPoints:
    """A set of points, with NaN for the variables that did not exist in them."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._keys: set[bytes] = set()
        self._finished: list[Array] = []
        self._cut_short: list[Array] = []
        self._shown = np.zeros(space.dim, dtype=bool)
        self._conditional = False
        self._branches = Branches(space, np.empty((0, space.dim)))
        self._n_fitted = 0
        self._surprised = False

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def used_up(self) -> bool:
        """Whether every point is known to have been tried."""
        return not self._conditional and len(self) >= self.space.size

    def add(self, points: Array, finished: Array | None = None) -> None:
        """Only the ``finished`` points, by default all, show which variables exist where."""
        for row, point in enumerate(points):
            self._keys.add(_key(point))
            if finished is not None and not finished[row]:
                self._note_cut_short(point)
                continue
            self._finished.append(point)
            self._conditional = self._conditional or math.isnan(sum(point.tolist()))
            if self._conditional:
                self._learn_branches(point)

    def _note_cut_short(self, point: Array) -> None:
        """Learn from an unfinished point if it has a variable that the rules do not expect."""
        has = ~np.isnan(point)
        foreseen = self._branches.blank_absent(np.fmax(point, 0.0)[None])[0]
        if (has & (np.isnan(foreseen) | ~self._shown)).any():
            self._cut_short.append(point)
            self._shown |= has
            self._surprised = True
            if self._conditional:
                self._refit_if_due()

    def _learn_branches(self, point: Array) -> None:
        if not self._surprised:
            foreseen = self._branches.blank_absent(np.fmax(point, 0.0)[None])[0]
            self._surprised = _key(foreseen) != _key(point)
        self._refit_if_due()

    def _refit_if_due(self) -> None:
        """Refit the rules when they have been wrong, but not too often in a long study."""
        count = len(self._finished) + len(self._cut_short)
        if self._surprised and count >= _GROWTH_BETWEEN_FITS * self._n_fitted:
            cut_short = np.reshape(self._cut_short, (-1, self.space.dim))
            self._branches = Branches(self.space, np.array(self._finished), cut_short)
            self._n_fitted, self._surprised = count, False

    def allow_repeats(self) -> None:
        """Forget the points, but not what they showed about which variables exist where."""
        self._keys.clear()

    def holds(self, point: Array) -> bool:
        """Whether a point, as `blank_absent` gives it, has been tried."""
        return _key(point) in self._keys

    def blank_absent(self, points: Array) -> Array:
        """The points as they would be recorded: NaN for each variable that would not exist."""
        return self._branches.blank_absent(points)

    def remaining(
        self, near: Array, limits: ProposalLimits, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Batches of points that were surely not tried: here, from a scan of a finite space."""
        space = self.space
        if space.size >= 2**62:
            return
        size = math.prod(int(count) for count in space.n_levels)
        n_taken = len(self) + len(limits.pending)
        start, length = int(rng.integers(size)), min(size, max(_MIN_SCAN, 4 * n_taken))
        for offset in range(0, length, _SCAN_CHUNK):
            cells = (start + np.arange(offset, min(offset + _SCAN_CHUNK, length))) % size
            points = limits.apply_fixed(space.from_grid_indices(cells))
            yield points[[not self.holds(point) for point in self.blank_absent(points)]]


class ProposalLimits:
    """What limits the next proposal.

    Parameters
    ----------
    tried : TriedPoints
    pending : array (p, d), optional
        Points under evaluation.
    fixed : array (d,), optional
        Coordinates that are already decided; NaN elsewhere.
    """

    def __init__(
        self, tried: TriedPoints, pending: Array | None = None, fixed: Array | None = None
    ) -> None:
        self.tried, self.space, self.fixed = tried, tried.space, fixed
        self.pending = np.empty((0, self.space.dim)) if pending is None else pending
        self._pending_keys = set(
            map(_key, tried.blank_absent(self.pending) if len(self.pending) else ())
        )

    def apply_fixed(self, points: Array) -> Array:
        if self.fixed is None:
            return points
        return np.where(np.isnan(self.fixed), points, self.fixed)

    def first_untried(self, points: Array) -> int | None:
        """The first row that would be recorded as neither a tried nor a pending point."""
        # The first row usually serves, so the work on the others is put off.
        if len(points) and self._is_new(self._records(points[:1])[0]):
            return 0
        records = enumerate(self._records(points[1:]), 1)
        return next((row for row, record in records if self._is_new(record)), None)

    def first_not_pending(self, points: Array) -> int | None:
        free = (
            row for row, record in enumerate(self._records(points)) if not self._is_pending(record)
        )
        return next(free, None)

    def _records(self, points: Array) -> Array:
        # Points are remembered as the user saw them, which rounds a real coordinate.
        seen = self.space.to_unit(self.space.to_numbers(points))
        return self.tried.blank_absent(seen) if len(points) else points

    def _is_new(self, record: Array) -> bool:
        return not self.tried.holds(record) and not self._is_pending(record)

    def _is_pending(self, record: Array) -> bool:
        return bool(self._pending_keys) and _key(record) in self._pending_keys


def find_untried(limits: ProposalLimits, near: Array, rng: np.random.Generator) -> Array:
    """An untried point, close to the rows of ``near`` if possible; else the first of those."""
    if limits.tried.used_up:
        return near[0]
    for points in map(limits.apply_fixed, _ever_further(limits.space, near, rng)):
        if (row := limits.first_untried(points)) is not None:
            return points[row]
    # A point that is only guessed to repeat a trial is better than one that is known to.
    doubtful = None
    for points in limits.tried.remaining(near[0], limits, rng):
        if (row := limits.first_untried(points)) is not None:
            return points[row]
        if doubtful is None and (row := limits.first_not_pending(points)) is not None:
            doubtful = points[row]
    return near[0] if doubtful is None else doubtful


def _ever_further(space: Space, near: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Batches of neighbours of the rows of ``near``, and then of random points."""
    n = _NEIGHBOURS_PER_REACH
    for reach in _REACHES:
        points = near[rng.integers(len(near), size=n)]
        moved = rng.random(points.shape) < (reach - 1) / (2 * space.dim)
        moved[np.arange(n), rng.integers(space.dim, size=n)] = True
        steps = rng.integers(1, reach + 1, points.shape) * rng.choice([-1, 1], points.shape)
        stepped = space.from_levels(space.to_levels(points) + steps * space.discrete)
        nudged = points + rng.normal(size=points.shape) * _NUDGE * reach
        moves = np.where(space.discrete, stepped, nudged)
        moves = np.where(space.categorical, rng.random(points.shape), moves)
        yield space.snap(np.where(moved, moves, points))
    yield space.sample(_RANDOM_POINTS, rng)
