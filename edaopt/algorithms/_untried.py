"""Remembering the points that were tried, and finding one that was not."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from edaopt.algorithms._checkpoint import checkpoint
from edaopt.models._branches import Branches
from edaopt.space._space import Array, Space

_SCAN_CHUNK = 1024
_MIN_SCAN = 50_000


class TriedPoints:
    """A set of points, each known by the variables that existed in it."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._keys: dict[bytes, set[bytes]] = {}
        # A trial cut short has only some of its variables, and must not stand for every point
        # that shares them. So a pattern of variables counts once a finished point has shown it.
        everything = np.ones(space.dim, dtype=bool)
        self._patterns = {everything.tobytes(): everything}
        self._finished: list[Array] = []
        self._branches = (0, Branches(space, np.empty((0, space.dim))))

    def __len__(self) -> int:
        return sum(len(self._keys.get(pattern, ())) for pattern in self._patterns)

    def add(self, points: Array, finished: Array) -> None:
        for point, present, whole in zip(points, ~np.isnan(points), finished, strict=True):
            pattern = present.tobytes()
            self._keys.setdefault(pattern, set()).add(point[present].tobytes())
            if whole and present.any():
                self._patterns.setdefault(pattern, present)
                self._finished.append(point)

    @property
    def conditional(self) -> bool:
        return len(self._patterns) > 1

    def blank_absent(self, points: Array) -> Array:
        """The points, with NaN for each variable that is not expected to exist there."""
        if not self.conditional:
            return points
        size = checkpoint(len(self._finished), 1.05)
        if size != self._branches[0]:
            self._branches = size, Branches(self.space, np.array(self._finished[:size]))
        return self._branches[1].blank_absent(points)

    def holds(self, point: Array, *, exactly: bool = False) -> bool:
        """Whether a tried point agrees with this one on all of its own variables."""
        for pattern, present in self._patterns.items():
            if point[present].tobytes() in self._keys.get(pattern, ()):
                return True
            if exactly:
                break
        return False


class Situation:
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
        self._pending_keys = set(self._keys(self.pending)) if len(self.pending) else set()

    def _keys(self, points: Array) -> list[bytes]:
        return [row.tobytes() for row in np.nan_to_num(self.tried.blank_absent(points), nan=-1.0)]

    def apply_fixed(self, points: Array) -> Array:
        if self.fixed is None:
            return points
        return np.where(np.isnan(self.fixed), points, self.fixed)

    def first_untried(self, points: Array, *, exactly: bool = False) -> int | None:
        """The first row that is neither tried nor pending."""
        # Points are remembered as the user saw them, which rounds a real coordinate.
        points = self.space.to_unit(self.space.to_numbers(points))
        keys = self._keys(points) if self._pending_keys else None
        for row, point in enumerate(points):
            pending = keys is not None and keys[row] in self._pending_keys
            if not pending and not self.tried.holds(point, exactly=exactly):
                return row
        return None


def find_untried(situation: Situation, near: Array, rng: np.random.Generator) -> Array:
    """An untried point, close to the rows of ``near`` if possible; else the first of those."""
    space, tried = situation.space, situation.tried
    if tried.conditional or len(tried) < space.size:
        # The exact pass matters when a variable joined late: older points then say too much.
        for exactly in (False, True) if tried.conditional else (False,):
            for points in _widening_search(space, near, len(tried) + len(situation.pending), rng):
                points = situation.apply_fixed(points)
                if (row := situation.first_untried(points, exactly=exactly)) is not None:
                    return points[row]
    return near[0]


def _widening_search(
    space: Space, near: Array, n_taken: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Batches of points ever further from ``near``, ending with a scan of the whole grid."""
    for reach in (1, 2, 4, 16):
        points = near[rng.integers(len(near), size=32)]
        moved = rng.random(points.shape) < (reach - 1) / (2 * space.dim)
        moved[np.arange(32), rng.integers(space.dim, size=32)] = True
        steps = rng.integers(1, reach + 1, points.shape) * rng.choice([-1, 1], points.shape)
        stepped = space.from_levels(space.to_levels(points) + steps * space.discrete)
        nudged = points + rng.normal(size=points.shape) * 1e-3 * reach
        moves = np.where(space.discrete, stepped, nudged)
        moves = np.where(space.categorical, rng.random(points.shape), moves)
        yield space.snap(np.where(moved, moves, points))
    yield space.sample(128, rng)

    if space.size < 2**62:
        size = math.prod(int(count) for count in space.n_levels)
        start, length = int(rng.integers(size)), min(size, max(_MIN_SCAN, 4 * n_taken))
        for offset in range(0, length, _SCAN_CHUNK):
            cells = (start + np.arange(offset, min(offset + _SCAN_CHUNK, length))) % size
            yield space.from_grid_indices(cells)
