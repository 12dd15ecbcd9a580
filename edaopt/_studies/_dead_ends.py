"""Combinations that were rejected, where the rejection is not certain to happen again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edaopt.space._space import Array, Space

_GROWTH_OF_WAIT, _MAX_GROWTHS = 16, 8
# Rejections in a row that are put down to chance, by (the values have passed, it is doubtful).
_EXCUSED = {(False, False): 0, (False, True): 1, (True, False): 1, (True, True): 3}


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
