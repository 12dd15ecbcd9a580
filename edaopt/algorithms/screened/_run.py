"""One descent: its best points, how it is faring, and when it is over."""

from __future__ import annotations

import bisect
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from edaopt.algorithms._ranking import rank_key
from edaopt.algorithms.screened._archive import Archive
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


class Run:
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
