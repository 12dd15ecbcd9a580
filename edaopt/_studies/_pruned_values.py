"""Estimating where an evaluation that was stopped early would have ended."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

_REMEMBERED_PER_STEP = 64


class FinalValueEstimator:
    """Maps a value at some step to the final value of the same rank among finished runs.

    Going by rank lets the reported values be on another scale than the objective.
    """

    def __init__(self) -> None:
        self._pairs: dict[int, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED_PER_STEP)
        )
        self._finals: deque[float] = deque(maxlen=_REMEMBERED_PER_STEP)

    @property
    def informed(self) -> bool:
        return bool(self._finals)

    def observe(self, curve: Mapping[int, float], final: float) -> None:
        if math.isfinite(final):
            self._finals.append(final)
            for step, value in curve.items():
                if math.isfinite(value):
                    self._pairs[step].append((value, final))

    def estimate(self, step: int, value: float) -> float:
        """Never better than the median finished run, since this one was judged unpromising."""
        if not self.informed or math.isnan(value) or value == math.inf:
            return value
        if step not in self._pairs or value == -math.inf:
            return max(self._finals)
        early, finals = np.sort(np.array(self._pairs[step]), axis=0).T
        estimate = float(np.interp(value, early, finals))
        if value > early[-1]:
            spreads = early[-1] - early[0], finals[-1] - finals[0]
            estimate += (value - early[-1]) * (spreads[1] / spreads[0] if all(spreads) else 1.0)
        return float(max(estimate, np.nextafter(np.median(finals), np.inf)))
