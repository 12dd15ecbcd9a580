"""The points told so far, and the current descent: its best points, and when it is over."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_key
from edaopt.space._space import Array

Key = tuple[bool, float, float]
# The best and the latest points are remembered, so that a long run costs no more than a short one.
_N_BEST, _N_RECENT = 200, 500
# These points are hardly guided yet, so they show what an ordinary result is.
_N_FIRST = 20
# A run has stalled if it stops gaining once its best values agree to this share of its lead, and
# two of its best points lie this close. No broad sampler puts them so close by chance.
_STALLED_SPREAD, _STALLED_DISTANCE = 1e-3, 3e-3
# A run is over when its best values agree to this share of their size, or of their first spread.
_PRECISION, _PRECISION_NEAR_ZERO = 1e-12, 1e-20
_ELITE_LOOSENESS = 1e4
# It is over, too, when they agree to this share of what they lack to catch up with another run.
_HOPELESS = 0.003

_MAX_FRONT = 300
_N_FORMER = 50


class Archive:
    """Rows beyond ``size`` are unused. ``values`` has a column for each objective."""

    def __init__(self, dim: int, n_objectives: int, n_constraints: int) -> None:
        self.size = 0
        self.points, self.values = np.empty((0, dim)), np.empty((0, n_objectives))
        self.constraints, self.violations = np.empty((0, n_constraints)), np.empty(0)

    def extend(self, told: Population, constraints: Array) -> None:
        if constraints.shape[1] != self.constraints.shape[1]:
            raise ValueError(
                f"Got {constraints.shape[1]} constraint values after {self.constraints.shape[1]}; "
                "give the same number for every point."
            )
        end = self.size + told.size
        new = {
            "points": told.points,
            "values": told.values.reshape(told.size, -1),
            "constraints": constraints,
            "violations": told.violations,
        }
        for name, rows in new.items():
            stored = getattr(self, name)
            if end > len(stored):
                stored = np.concatenate([stored, np.empty((end, *stored.shape[1:]))])
                setattr(self, name, stored)
            stored[self.size : end] = rows
        self.size = end


class Descent:
    """The points since the last restart, as rows of the archive.

    Parameters
    ----------
    dim : int
    start : int
        The size of the archive when the run began.
    inherited : list of int
        Rows of earlier runs that the surrogate may learn from.
    rival : Key, optional
        The best result of the earlier runs.

    Attributes
    ----------
    since_gain : int
        Points since the best result last improved.
    """

    def __init__(
        self, dim: int, start: int = 0, inherited: Sequence[int] = (), rival: Key | None = None
    ) -> None:
        self.start, self.inherited, self.rival = start, inherited, rival
        self.size = self.since_gain = 0
        self.first_rows: list[int] = []
        self._dim, self._n_elite, self._patience = dim, 2 * dim + 5, 10 * dim + 40
        self._best: list[tuple[Key, int]] = []
        self._recent: deque[int] = deque(maxlen=_N_RECENT)
        self._ordinary = rank_key(math.nan, math.inf)

    @property
    def best_key(self) -> Key:
        return self._best[0][0]

    @property
    def best_row(self) -> int:
        return self._best[0][1]

    @property
    def lead(self) -> float:
        """How much better the best result is than an ordinary one."""
        return _gap(self.best_key, self._ordinary)

    def ranked_rows(self, rng: np.random.Generator) -> Array:
        """The best rows, best first."""
        return np.array([row for _, row in self._best], dtype=int)

    def pool(self) -> Array:
        """The rows from which a training set is chosen."""
        return np.unique([*self.inherited, *(row for _, row in self._best), *self._recent])

    def add(self, archive: Archive, row: int) -> None:
        key = rank_key(archive.values[row, 0], archive.violations[row])
        gained = not self._best or key < self.best_key
        bisect.insort(self._best, (key, row))
        del self._best[_N_BEST:]
        self._recent.append(row)
        self.size += 1
        if self.size <= _N_FIRST:
            self.first_rows.append(row)
            self._ordinary = self._best[self.size // 2][0]
        self.since_gain = 0 if gained else self.since_gain + 1

    def _spread(self, count: int) -> float:
        return _gap(self.best_key, self._best[min(count, len(self._best) - 1)][0])

    def _has_stalled(self, archive: Archive) -> bool:
        spread = self._spread(self._n_elite)
        if self.since_gain < self._patience or spread > _STALLED_SPREAD * self.lead:
            return False
        best, *others = archive.points[[row for _, row in self._best[: self._n_elite]]]
        distances = np.nan_to_num(np.abs(others - best)).max(axis=1)
        return spread == 0 or bool(distances.min() < _STALLED_DISTANCE)

    def has_converged(self, archive: Archive) -> bool:
        """Whether more points nearby are of no use."""
        failed, violation, value = self.best_key
        if self.size < _N_FIRST + self._n_elite or failed or math.isinf(value):
            return False
        if self._has_stalled(archive):
            return True
        # Exact ties are a plateau or a coarse score, which alone say nothing about convergence.
        if (spread := self._spread(self._n_elite)) == 0:
            return False
        if self.rival is not None and self.rival < self.best_key:
            deficit = min(_gap(self.rival, self.best_key), violation or math.inf)
            if spread < _HOPELESS * deficit:
                return True
        lead = self.lead if math.isfinite(self.lead) else 0.0
        resolution = max(_PRECISION * abs(violation or value), _PRECISION_NEAR_ZERO * lead)
        return self._spread(self._dim + 2) <= resolution and spread < _ELITE_LOOSENESS * resolution


def _gap(better: Key, worse: Key) -> float:
    """How far apart two results are: in violation, or in value once both are feasible."""
    if better[0] != worse[0] or (better[1] == 0) != (worse[1] == 0):
        return math.inf
    position = 1 if better[1] != worse[1] else 2
    return 0.0 if worse[position] == better[position] else worse[position] - better[position]


class ParetoDescent(Descent):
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
