"""Learning curves: where one is heading, and how they relate to the objective."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

Reports = Mapping[int, float]

N_OPENING_REPORTS = 3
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

    def forecast(self, step: float, end: float) -> float:
        """The value at ``end``, judged from the reports up to ``step``.

        The gains follow a power of the age, fitted at about a quarter, a half and all of the age
        so far. The power is kept between -1/2 and 1, and is 1, a straight line, until there are
        enough reports to see a bend.
        """
        now = self._index(step)
        if now == 0 or end <= self.steps[now]:
            return self.values[now]
        half = self._halfway(now)
        gain = self._records[half] - self._records[now]
        if gain == 0:
            return self.values[now]
        age = self.age(self.steps[now])
        then, power = self.age(self.steps[half]) / age, 1.0
        if half > 0:
            quarter = self._halfway(half)
            share = gain / (self._records[quarter] - self._records[now])
            power = _fit_power(share, then, self.age(self.steps[quarter]) / age)
        return self.values[now] + gain * _growth(self.age(end) / age, power) / _growth(then, power)

    def _halfway(self, index: int) -> int:
        step = self.steps[index]
        return min(bisect_left(self.steps, step - self.age(step) / 2), index - 1)


@dataclass(frozen=True)
class Ending:
    """What a complete run returned, as a value to minimize, and how its reports went."""

    value: float
    opening: tuple[float, ...]
    last: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, reports: Reports, value: float) -> Ending | None:
        """None for a run that has nothing to teach."""
        values = LearningCurve(reports).values
        if not values or not math.isfinite(value):
            return None
        return cls(value, tuple(values[:N_OPENING_REPORTS]), values[-1], min(values), max(values))


@dataclass(frozen=True)
class Reading:
    """How reports relate to the objective.

    Attributes
    ----------
    sign, keeps_best
        As for `LearningCurve`.
    exact : bool
        Whether a curve so read ends at the objective's value.
    agreement : float
        From 0 if the curves' ends say nothing of the objective, to 1 if they give its order.
    """

    sign: float
    keeps_best: bool
    exact: bool
    agreement: float

    @classmethod
    def of(cls, endings: Sequence[Ending]) -> Reading:
        values, last, lowest, highest = np.array(
            [(ending.value, ending.last, ending.lowest, ending.highest) for ending in endings]
        ).T
        # In a tie the best report counts, lest a run be stopped after it has set a record.
        ends = {(1, True): lowest, (-1, True): -highest, (1, False): last, (-1, False): -last}
        for (sign, keeps_best), found in ends.items():
            if np.allclose(found, values, rtol=1e-6, atol=0):
                return cls(sign, keeps_best, True, 1.0)
        sign = 1 if _gini_correlation(last, values) >= 0 else -1
        by_best, by_last = (_gini_correlation(ends[sign, best], values) for best in (True, False))
        return cls(sign, by_best >= by_last, False, max(by_best, by_last))

    def curve(self, reports: Reports) -> LearningCurve:
        return LearningCurve(reports, self.sign, self.keeps_best)


def _gini_correlation(ends: np.ndarray, values: np.ndarray) -> float:
    """Agreement in order, each pair counting by the distance between its ends.

    Unlike a rank correlation, it survives a pruner that lets only near ties finish.
    """
    ends = ends / (np.abs(ends).max() or 1.0)
    gaps = ends[:, None] - ends
    orders = (values[:, None] > values).astype(float) - (values[:, None] < values)
    total = np.abs(gaps * orders).sum()
    return float((gaps * orders).sum() / total) if total else 0.0
