"""One descent: its best points, its trust region, and when it is over."""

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
N_STARTING_POINTS = 6
_FAILURES_TO_SHRINK = 12
_N_KEPT = 200
_N_RECENT = 500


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
    slowness : float
        Stretches the run's schedules.
    """

    def __init__(
        self,
        dim: int,
        start: int = 0,
        inherited: Sequence[int] = (),
        rival: Key | None = None,
        slowness: float = 1.0,
    ) -> None:
        self.start, self.inherited, self.rival = start, inherited, rival
        self._time_scale = slowness * (20 + 5 * dim)
        self.size = 0
        self.radius = 0.3
        self.first_rows: list[int] = []
        self._dim = dim
        self._best: list[tuple[Key, int]] = []
        self._recent: deque[int] = deque(maxlen=_N_RECENT)
        self._successes = self._failures = self._idle = self._first_spread = 0.0

    @property
    def best_key(self) -> Key:
        return self._best[0][0]

    @property
    def spacing(self) -> float:
        """How far an exploring point keeps from all others; it cools like a temperature."""
        return 0.125 * math.sqrt(self._dim) * math.exp(-self.size / self._time_scale)

    def ranked_rows(self, rng: np.random.Generator) -> Array:
        """The best rows, best first."""
        return np.array([row for _, row in self._best], dtype=int)

    def pool(self) -> Array:
        """The rows from which a training set is chosen; bounded, however long the run."""
        return np.unique([*self.inherited, *(row for _, row in self._best), *self._recent])

    def add(self, archive: Archive, row: int, weight: float) -> None:
        """``weight`` is how much the result says about the search: 0 for a foreign point."""
        key = rank_key(archive.values[row, 0], archive.violations[row])
        improved = not self._best or key < self.best_key
        gained = improved and self._is_real_gain(key)
        bisect.insort(self._best, (key, row))
        del self._best[_N_KEPT:]
        self._recent.append(row)
        self.size += 1
        if self.size <= 20:
            self.first_rows.append(row)
            if math.isfinite(spread := self._spread(3)):
                self._first_spread = spread
        self._idle = 0.0 if gained else self._idle + weight
        if self.size > N_STARTING_POINTS:
            self._adapt_radius(gained, weight)

    def _gap(self, better: Key, worse: Key) -> float:
        """How far apart two results are: in violation, or in value once both are feasible."""
        if better[0] != worse[0] or (better[1] == 0) != (worse[1] == 0):
            return math.inf
        position = 1 if better[1] != worse[1] else 2
        return 0.0 if worse[position] == better[position] else worse[position] - better[position]

    def _spread(self, count: int) -> float:
        return self._gap(self.best_key, self._best[min(count, len(self._best) - 1)][0])

    def _elite_spread(self) -> float:
        return self._spread(2 * self._dim + 5)

    def _is_real_gain(self, key: Key) -> bool:
        if not self._best or math.isinf(spread := self._elite_spread()):
            return True
        return self._gap(key, self.best_key) > 0.01 * spread

    def _adapt_radius(self, gained: bool, weight: float) -> None:
        self._successes = self._successes + 1 if gained else 0.0
        self._failures = 0.0 if gained else self._failures + weight
        if self._successes >= 2:
            self.radius, self._successes = min(2 * self.radius, 0.8), 0.0
        elif self._failures >= _FAILURES_TO_SHRINK:
            self.radius, self._failures = max(self.radius / 2, 1e-15), 0.0

    @property
    def stuck(self) -> bool:
        if self._idle >= 2 * self._time_scale:
            return True
        failed, violation, value = self.best_key
        if self.size < self._time_scale or self._idle < 3 or failed or math.isinf(value):
            return False
        # A run that can no longer catch up with an earlier one is not worth polishing.
        if self.rival is not None and self.rival < self.best_key:
            deficit = min(self._gap(self.rival, self.best_key), violation or math.inf)
            if 0 < self._elite_spread() < 0.003 * deficit:
                return True
        # Exact ties are a plateau or a coarse score, which say nothing about convergence.
        resolution = max(1e-12 * abs(violation or value), 1e-20 * self._first_spread)
        return (
            self._spread(self._dim + 2) <= resolution
            and 0 < self._elite_spread() < 1e4 * resolution
        )
