"""The points told so far, which of them failed, and the best ones."""

from __future__ import annotations

import bisect
from collections import deque

import numpy as np

from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_key
from edaopt.space._space import Array

# The best and the latest points are remembered, so that a long study costs no more than a short.
_N_BEST, _N_RECENT = 200, 500
_MAX_FRONT, _N_FORMER = 300, 50
# The first points are not guided yet, so they show what an ordinary result is.
N_UNGUIDED = 6
# Values beyond a gap this many times as wide as the span below it are penalties.
_PENALTY_GAP = 5
# A search has converged when its best values agree to this share of what it has gained.
_CONVERGED_SPREAD = 1e-3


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

    @property
    def ordinary(self) -> Array:
        """For each objective, a fairly good value of an unguided point: the second best."""
        return np.sort(self.values[: min(self.size, N_UNGUIDED)], axis=0)[:2][-1]

    def failed(self, rows: Array) -> Array:
        """Which of the rows have no value, or a penalty in every objective."""
        if not len(values := self.values[rows]):
            return np.zeros(0, bool)
        missing = np.isnan(values).any(axis=1)
        feasible = values[~missing & (self.violations[rows] == 0)]
        shown = np.vstack([values, self.values[: min(self.size, N_UNGUIDED)]])
        ceilings = [_ceiling(*one) for one in zip(shown.T, self.ordinary, feasible.T, strict=True)]
        return np.asarray(missing | (values > ceilings).all(axis=1))

    def usable(self, rows: Array) -> Array:
        return rows[~self.failed(rows)]

    def measured(self, rows: Array) -> Array:
        """The rows whose constraints are known."""
        return rows[~np.isnan(self.constraints[rows]).any(axis=1)]


def _ceiling(values: Array, ordinary: float, feasible: Array) -> float:
    """The largest value that is no penalty. How far the others lie above it means nothing."""
    levels = np.unique(values) / 2  # Halves cannot overflow in a difference.
    levels = levels[levels > -np.inf]
    if len(levels) < 2:
        return np.inf
    # A search makes gaps of its own as it closes in, and those lie below the ordinary values.
    ordinary = np.fmin(ordinary / 2, levels[-2])
    lowest = max(ordinary, feasible.min() / 2) if len(feasible) else ordinary
    gaps = np.diff(levels) / _PENALTY_GAP > levels[:-1] - levels[0]
    return 2 * levels[:-1][gaps & (levels[:-1] >= lowest)].min(initial=np.inf)


class Leaders:
    """The best and the latest rows of an archive, since the search last started anew.

    Attributes
    ----------
    size : int
    since_gain : int
        Points since the best result last improved.
    """

    def __init__(self) -> None:
        self.size = self.since_gain = 0
        self._best: list[tuple[tuple[bool, float, float], int]] = []
        self._recent: deque[int] = deque(maxlen=_N_RECENT)

    @property
    def best_row(self) -> int:
        return self._best[0][1]

    @property
    def on_plateau(self) -> bool:
        """Whether the best result is the first, and most of the others tie with it."""
        middle = self._best[len(self._best) // 2]
        return self.since_gain == self.size - 1 and self._best[0][0] == middle[0]

    def has_converged(self, archive: Archive) -> bool:
        """Whether the best values are all but equal, and have long stopped improving."""
        dim = archive.points.shape[1]
        if self.since_gain < 10 * dim + 40 or self.on_plateau:
            return False
        best, rival = self._best[0][0], self._best[min(2 * dim + 5, len(self._best) - 1)][0]
        gained = float(archive.ordinary[0]) - best[2]
        return best[:2] == rival[:2] and rival[2] - best[2] <= _CONVERGED_SPREAD * gained

    def ranked_rows(self, rng: np.random.Generator) -> Array:
        """The best rows, best first."""
        return np.array([row for _, row in self._best], dtype=int)

    def pool(self) -> Array:
        """The rows from which a training set is chosen."""
        return np.unique([*(row for _, row in self._best), *self._recent])

    def add(self, archive: Archive, row: int) -> None:
        key = rank_key(archive.values[row, 0], archive.violations[row])
        bisect.insort(self._best, (key, row))
        del self._best[_N_BEST:]
        self._recent.append(row)
        self.size, self.since_gain = self.size + 1, row - self.best_row


class ParetoLeaders(Leaders):
    """With several objectives, the non-dominated feasible rows lead."""

    on_plateau = False

    def __init__(self) -> None:
        super().__init__()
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
