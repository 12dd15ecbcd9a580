"""What the runs that were not stopped show: the best curves, and what reports mean."""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edaopt.models._learning_curve import LearningCurve, Reports

N_OPENING_REPORTS = 3
_N_LEADERS, _N_EARLIEST = 3, 64
_LEAST_AGREEMENT = 0.5


@dataclass(frozen=True)
class Ending:
    """What a complete run returned, as a value to minimize, and how its reports went."""

    value: float
    opening: tuple[float, ...]
    last: float
    lowest: float
    highest: float
    reports: Reports = field(compare=False)

    @classmethod
    def of(cls, reports: Reports, value: float) -> Ending | None:
        """None for a run that has nothing to teach."""
        values = LearningCurve(reports).values
        if not values or not math.isfinite(value):
            return None
        opening = tuple(values[:N_OPENING_REPORTS])
        return cls(value, opening, values[-1], min(values), max(values), reports)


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
        sign = 1 if gini_correlation(last, values) >= 0 else -1
        by_best, by_last = (gini_correlation(ends[sign, best], values) for best in (True, False))
        return cls(sign, by_best >= by_last, False, max(by_best, by_last))

    @property
    def reliable(self) -> bool:
        return self.agreement >= _LEAST_AGREEMENT

    def curve(self, reports: Reports) -> LearningCurve:
        return LearningCurve(reports, self.sign, self.keeps_best)


def gini_correlation(ends: np.ndarray, values: np.ndarray) -> float:
    """Agreement in order, each pair counting by the distance between its ends.

    Unlike a rank correlation, it survives a pruner that lets only near ties finish.
    """
    ends = ends / (np.abs(ends).max() or 1.0)
    gaps = ends[:, None] - ends
    orders = (values[:, None] > values).astype(float) - (values[:, None] < values)
    total = np.abs(gaps * orders).sum()
    return float((gaps * orders).sum() / total) if total else 0.0


class CompleteRuns:
    """A summary of bounded size, which does not depend on the order in which runs are added.

    Attributes
    ----------
    count : int
    shortest, longest : float
        The least and the greatest last step.
    """

    def __init__(self) -> None:
        self.count, self.shortest, self.longest = 0, math.inf, 0.0
        self._earliest: list[tuple[int, Ending]] = []
        self._best: list[tuple[float, int, Ending]] = []

    def add(self, number: int, reports: Reports, value: float, feasible: bool = True) -> None:
        """Take in a run, whose ``value`` is to be minimized."""
        if (ending := Ending.of(reports, value)) is None:
            return
        self.count += 1
        self.shortest = min(self.shortest, max(reports))
        self.longest = max(self.longest, max(reports))
        # The earliest runs are the most varied, so they show best what the reports mean.
        insort(self._earliest, (number, ending), key=lambda entry: entry[0])
        del self._earliest[_N_EARLIEST:]
        if feasible:
            insort(self._best, (value, number, ending), key=lambda entry: entry[:2])
            del self._best[_N_LEADERS:]
        for derived in ("reading", "leaders", "repeat", "sample"):
            vars(self).pop(derived, None)

    @cached_property
    def reading(self) -> Reading:
        return Reading.of([ending for _, ending in self._earliest])

    @cached_property
    def leaders(self) -> list[LearningCurve]:
        """The curves of the best feasible runs, in order: three, or half of the runs if fewer."""
        best = self._best[: (self.count + 1) // 2]
        return [self.reading.curve(ending.reports) for _, _, ending in best]

    @cached_property
    def sample(self) -> tuple[list[LearningCurve], np.ndarray]:
        """The curves and the values of the earliest runs and the best."""
        endings = dict(self._earliest) | {number: ending for _, number, ending in self._best}
        curves = [self.reading.curve(ending.reports) for ending in endings.values()]
        return curves, np.array([ending.value for ending in endings.values()])

    @cached_property
    def repeat(self) -> bool:
        """Whether some runs have opened with the same reports, and all such have ended alike."""
        endings = [ending for _, ending in self._earliest]
        n_openings = len({ending.opening for ending in endings})
        return self.shortest == self.longest and n_openings == len(set(endings)) < len(endings)
