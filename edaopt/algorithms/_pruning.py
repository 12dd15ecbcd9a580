"""Learning curves, what the finished runs show, and whether a run can still beat the best."""

from __future__ import annotations

import math
import statistics
from bisect import bisect_left, bisect_right, insort
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, combinations

import numpy as np

Reports = Mapping[int, float]

_POWERS = [k / 20 for k in range(-10, 21)]

N_OPENING_REPORTS = 3
_N_LEADERS, _N_EARLIEST = 3, 64
_LEAST_AGREEMENT = 0.5

# More runs must finish first if their reports are not the objective.
_FEWEST_RUNS, _FEWEST_UNLIKE_RUNS = 2, 5
_SURPRISE_MARGIN = 1.5
# Where lengths differ, a run must catch up within this many times the length of the best.
_OVERTIME = 1.5
# A run is safe for some reports and for a share of its length: more, while it has not moved.
_SAFE_REPORTS, _SAFE_SHARE, _SAFE_SHARE_UNMOVED = 2, 0.02, 0.2
_PATIENT_EVERY, _PATIENCE_FACTOR = 5, 3
# Reports at a step say much if they order the runs this much as their values do.
_TELLING_CORRELATION = 0.8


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
class ReportScale:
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
    def of(cls, endings: Sequence[Ending]) -> ReportScale:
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
        for derived in ("scale", "leaders", "repeat", "sample"):
            vars(self).pop(derived, None)

    @cached_property
    def scale(self) -> ReportScale:
        return ReportScale.of([ending for _, ending in self._earliest])

    @cached_property
    def leaders(self) -> list[LearningCurve]:
        """The curves of the best feasible runs, in order: three, or half of the runs if fewer."""
        best = self._best[: (self.count + 1) // 2]
        return [self.scale.curve(ending.reports) for _, _, ending in best]

    @cached_property
    def sample(self) -> tuple[list[LearningCurve], np.ndarray]:
        """The curves and the values of the earliest runs and the best."""
        endings = dict(self._earliest) | {number: ending for _, number, ending in self._best}
        curves = [self.scale.curve(ending.reports) for ending in endings.values()]
        return curves, np.array([ending.value for ending in endings.values()])

    @cached_property
    def repeat(self) -> bool:
        """Whether some runs have opened with the same reports, and all such have ended alike."""
        endings = [ending for _, ending in self._earliest]
        n_openings = len({ending.opening for ending in endings})
        return self.shortest == self.longest and n_openings == len(set(endings)) < len(endings)


def patience_for(number: int) -> int:
    """3 for every 5th run, 9 for every 25th, and so on; otherwise 1.

    Only runs that go on can show that late bloomers exist.
    """
    count, factor = number + 1, 1
    while count % _PATIENT_EVERY == 0:
        count, factor = count // _PATIENT_EVERY, factor * _PATIENCE_FACTOR
    return factor


def should_stop(runs: CompleteRuns, reports: Reports, patience: int = 1) -> bool:
    """Whether a run with these reports so far is unlikely to beat the best of ``runs``."""
    if not reports or not can_judge(runs):
        return False
    scale, leaders, step = runs.scale, runs.leaders, max(reports)
    if scale.exact and step == runs.shortest == runs.longest:
        return False  # the training is paid for, so let it give its result
    curve, best = scale.curve(reports), leaders[0]
    # Where reports misorder the leaders, a winner's may end that much above the best's.
    pairs = combinations([leader.values[-1] for leader in leaders], 2)
    bar = best.values[-1] + max([0.0, *(better - worse for better, worse in pairs)])
    if _has_broken_down(curve, reports, best):
        return not (scale.keeps_best and curve.values and curve.values[-1] <= bar)
    end = _expected_end(runs, step)
    if not curve.steps or _is_too_young(curve, end, patience, len(best.steps)):
        return False
    step, so_far = curve.steps[-1], len(curve.values)
    if so_far >= N_OPENING_REPORTS and curve.values == best.values[:so_far]:
        return runs.repeat and patience == 1  # at best it would tie
    # Where lengths differ, every faster learner leads at first, so a lead shows nothing.
    lead_counts = runs.shortest == runs.longest or patience > 1
    if step < best.steps[0] or (lead_counts and curve.values[-1] <= best.at(step)):
        return False
    # Forecasts miss late gains, such as those of a schedule. The leaders show how large.
    surprises = (leader.forecast(step, leader.steps[-1]) - leader.values[-1] for leader in leaders)
    return curve.forecast(step, end) - _SURPRISE_MARGIN * max(0.0, *surprises) > bar


def can_judge(runs: CompleteRuns) -> bool:
    """Whether there is a feasible best, and enough runs to show what their reports mean."""
    if not runs.leaders or not runs.scale.reliable:
        return False
    return runs.count >= (_FEWEST_RUNS if runs.scale.exact else _FEWEST_UNLIKE_RUNS)


def _expected_end(runs: CompleteRuns, step: int) -> float:
    """The last step that is worth waiting for.

    Where runs stop of their own accord, the longest are those that learn too slowly to win.
    """
    if step <= runs.shortest == runs.longest:
        return runs.longest
    return _OVERTIME * max(step, runs.leaders[0].steps[-1])


def _has_broken_down(curve: LearningCurve, reports: Reports, best: LearningCurve) -> bool:
    """Whether a run ends in a stretch of NaN or infinity, where the best run had numbers."""
    last_sound = curve.steps[-1] if curve.steps else -1
    missing = sum(step > last_sound for step in reports)
    due = bisect_right(best.steps, max(reports)) - bisect_right(best.steps, last_sound)
    return due > 0 and missing >= max(2, len(reports) / 4)


def _is_too_young(curve: LearningCurve, end: float, patience: int, n_usual_reports: int) -> bool:
    unmoved = len(curve.steps) > 1 and min(curve.values) == max(curve.values)
    share = max(_SAFE_SHARE * patience, _SAFE_SHARE_UNMOVED * unmoved)
    return len(curve.steps) < min(_SAFE_REPORTS, n_usual_reports) * patience or (
        curve.age(curve.steps[-1]) < share * curve.age(end)
    )


class FinalValueEstimator:
    """Learns from the complete trials. Values are to be minimized, and reports signed alike."""

    def __init__(self) -> None:
        self._runs = CompleteRuns()
        self._worst = -math.inf

    def observe(self, number: int, reports: Reports, value: float) -> None:
        self._runs.add(number, reports, value)
        if math.isfinite(value):
            self._worst = max(self._worst, value)

    @property
    def basis(self) -> tuple[bool, float]:
        """Estimates that were made on another basis are out of date."""
        readable = self._runs.count and self._runs.scale.reliable
        return self._worst > -math.inf, self._runs.scale.sign if readable else 0.0

    def estimate(self, reports: Reports) -> float:
        """Always worse than the best complete trial, which the search must not lose sight of."""
        last = reports[max(reports)]
        informed, sign = self.basis
        if not informed or math.isnan(last):
            return last
        if math.isinf(last):
            return math.inf if last * (sign or 1) > 0 else self._worst
        if not sign:
            return math.nextafter(self._worst, math.inf)
        curves, values = self._runs.sample
        estimate = _likely_end(self._runs.scale.curve(reports), self._runs.leaders)
        if not self._runs.scale.exact:
            estimate = _value_of_same_rank(estimate, [c.values[-1] for c in curves], values)
        return max(estimate, math.nextafter(values.min(), math.inf))

    def is_undecided(self, reports: Reports) -> bool:
        """Whether a trial could still have won, and stopped at a step that says little."""
        step, runs = max(reports), self._runs
        if not math.isfinite(reports[step]) or not can_judge(runs) or should_stop(runs, reports):
            return False
        curves, values = runs.sample
        at_step = np.array([curve.at(step) for curve in curves])
        return gini_correlation(at_step, values) < _TELLING_CORRELATION


def _likely_end(curve: LearningCurve, leaders: list[LearningCurve]) -> float:
    """Moves the latest report towards the best run's end, by the gain that is still to come."""
    step, now, best = curve.steps[-1], curve.values[-1], leaders[0].values[-1]
    if (behind := now - best) <= 0:
        return best
    own_gain = now - curve.forecast(step, leaders[0].steps[-1], power=0)
    usual_gain = statistics.median(leader.at(step) - leader.values[-1] for leader in leaders)
    # Small gains are in effect both subtracted; large ones never quite close the gap.
    gain = (own_gain + max(usual_gain, 0.0)) / 2
    return best + behind * (behind / (behind + gain)) ** 2


def _value_of_same_rank(end: float, ends: list[float], values: np.ndarray) -> float:
    """From the scale of the reports to that of the objective; straight on beyond the worst."""
    beyond = max(end - max(ends), 0.0) / (max(ends) - min(ends) or 1.0)
    return float(np.interp(end, sorted(ends), np.sort(values)) + beyond * np.ptp(values))
