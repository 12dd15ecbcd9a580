"""Several objectives: the front found so far, and the hypervolume that a point would add."""

from __future__ import annotations

from collections import deque

import numpy as np

from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._run import Run
from edaopt.space._space import Array

_MAX_FRONT = 300
_N_FORMER = 50
_N_DIRECTIONS = 24
# In units of the front's span: where the reference point lies, and the most that a point can gain.
_REFERENCE, _MOST_ROOM, _LEAST_ROOM = 1.2, 2.0, -1e6
# The log gain of a point that just misses the front, which is below that of any that reaches it.
_MISS = -30


class ParetoRun(Run):
    """A run that keeps the non-dominated feasible points. It never ends."""

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.front = np.empty(0, dtype=int)
        self._former: deque[int] = deque(maxlen=_N_FORMER)

    def has_converged(self, archive: Archive) -> bool:
        return False

    def ranked_rows(self, rng: np.random.Generator) -> Array:
        """The front in random order, the points that last left it, then the rest."""
        rows = [*rng.permutation(self.front), *reversed(self._former), *super().ranked_rows(rng)]
        return np.array(list(dict.fromkeys(rows)), dtype=int)

    def pool(self) -> Array:
        return np.union1d(super().pool(), self.front)

    def add(self, archive: Archive, row: int) -> None:
        super().add(archive, row)
        values, front = archive.values[row], archive.values[self.front]
        if archive.violations[row] > 0 or not np.isfinite(values).all():
            return
        if (front <= values).all(axis=1).any():
            return
        beaten = (values <= front).all(axis=1)
        self._former.extend(self.front[beaten].tolist())
        self.front = np.append(self.front[~beaten], row)
        if len(self.front) > _MAX_FRONT:
            self.front = np.delete(self.front, _most_crowded(archive.values[self.front]))


def _most_crowded(front: Array) -> int:
    order = np.argsort(front, axis=0, kind="stable")
    ordered = np.take_along_axis(front / 2, order, axis=0)
    gaps = np.full(front.shape, np.inf)
    between = (ordered[2:] - ordered[:-2]) / (ordered[-1] - ordered[0] + 1e-300)
    np.put_along_axis(gaps, order[1:-1], between, axis=0)
    return int(gaps.sum(axis=1).argmin())


class HypervolumeGain:
    """Estimates added hypervolume along random rays from a reference point.

    The identity is from Zhang and Golovin, "Random Hypervolume Scalarizations for Provable
    Multi-Objective Black Box Optimization"; its cost does not grow with the objectives.

    Parameters
    ----------
    front, typical : array (n, k)
        The front, and values of unguided points, which place the reference point.
    """

    def __init__(self, front: Array, typical: Array, rng: np.random.Generator) -> None:
        best, worst = front.min(axis=0), front.max(axis=0)
        ordinary = np.sort(np.where(np.isfinite(typical), typical, worst), axis=0)[
            len(typical) // 2
        ]
        self._best = best
        self._span = np.maximum(worst / 2 - best / 2, ordinary / 2 - best / 2)
        self._span = np.where(self._span > 0, self._span, np.abs(best) + 1.0)
        rays = np.abs(rng.standard_normal((_N_DIRECTIONS, front.shape[1])))
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self._records = self._reach(front).max(axis=0)

    def _reach(self, values: Array) -> Array:
        """How far along each ray the values dominate; the last axis becomes the rays."""
        with np.errstate(over="ignore"):
            room = _REFERENCE - (values / 2 - self._best / 2) / self._span
        room = np.clip(room, _LEAST_ROOM, _MOST_ROOM)
        reach = room[..., :1] / self._rays[:, 0]
        for k in range(1, values.shape[-1]):
            np.minimum(reach, room[..., k, None] / self._rays[:, k], out=reach)
        return reach

    def __call__(self, draws: Array) -> Array:
        """Log of the mean gain over draws of shape (n_draws, n, k); lower for a near miss."""
        lead = self._reach(draws) - self._records
        areas = (self._records / self._records.max()) ** (draws.shape[-1] - 1)
        gain = (np.maximum(lead, 0) @ areas).mean(axis=0)
        return np.where(gain > 0, np.log(gain + 1e-12), _MISS + lead.max(axis=(0, 2)))
