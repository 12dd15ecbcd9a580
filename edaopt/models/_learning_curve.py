"""A learning curve, and where it is heading."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import accumulate

Reports = Mapping[int, float]

_POWERS = [k / 20 for k in range(-10, 21)]


def _growth(ratio: float, power: float) -> float:
    """The Box-Cox transform: a logarithm at power 0, and a straight line at 1."""
    return (ratio**power - 1) / power if power else math.log(ratio)


def _fit_power(share: float, recent: float, early: float) -> float:
    """The least power that makes the gain since ``recent`` a ``share`` of that since ``early``."""
    place = bisect_left(_POWERS, share - 1e-9, key=lambda p: _growth(recent, p) / _growth(early, p))
    return _POWERS[min(place, len(_POWERS) - 1)]


class LearningCurve:
    """A run's finite reports, multiplied by ``sign`` so that lower is better.

    With ``keeps_best`` a run is worth its best report so far, as under early stopping; otherwise
    it is worth its latest.
    """

    def __init__(self, reports: Reports, sign: float = 1.0, keeps_best: bool = False) -> None:
        self.steps = sorted(step for step, value in reports.items() if math.isfinite(value))
        values = [sign * reports[step] for step in self.steps]
        self._records = list(accumulate(values, min))
        self.values = self._records if keeps_best else values

    def _index(self, step: float) -> int:
        return max(bisect_right(self.steps, step) - 1, 0)

    def age(self, step: float) -> float:
        """The training done by a step, wherever the count of steps began."""
        first = self.steps[0]
        return step - first + (self.steps[1] - first if len(self.steps) > 1 else 1)

    def at(self, step: float) -> float:
        """Straight between reports, and level beyond them."""
        i = self._index(step)
        if step <= self.steps[i] or i + 1 == len(self.steps):
            return self.values[i]
        share = (step - self.steps[i]) / (self.steps[i + 1] - self.steps[i])
        return (1 - share) * self.values[i] + share * self.values[i + 1]

    def forecast(self, step: float, end: float, power: float | None = None) -> float:
        """The value at ``end``, judged from the reports up to ``step``.

        The gains follow a power of the age. Unless it is given, it is fitted at about a quarter, a
        half and all of the age so far, and kept between -1/2 and 1. Until there are enough reports
        to see a bend it is 1, a straight line.
        """
        now = self._index(step)
        if now == 0 or end <= self.steps[now]:
            return self.values[now]
        half = self._halfway(now)
        gain = self._records[half] - self._records[now]
        if gain == 0:
            return self.values[now]
        age = self.age(self.steps[now])
        then = self.age(self.steps[half]) / age
        if power is None and half == 0:
            power = 1.0
        elif power is None:
            quarter = self._halfway(half)
            share = gain / (self._records[quarter] - self._records[now])
            power = _fit_power(share, then, self.age(self.steps[quarter]) / age)
        return self.values[now] + gain * _growth(self.age(end) / age, power) / _growth(then, power)

    def _halfway(self, index: int) -> int:
        step = self.steps[index]
        return min(bisect_left(self.steps, step - self.age(step) / 2), index - 1)
