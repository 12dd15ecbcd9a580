"""Estimating where a trial that was stopped early would have ended."""

from __future__ import annotations

import math
import statistics

import numpy as np

from edaopt.algorithms._stopping import can_judge, should_stop
from edaopt.models._complete_runs import CompleteRuns, gini_correlation
from edaopt.models._learning_curve import LearningCurve, Reports

_TELLING_CORRELATION = 0.8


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
        readable = self._runs.count and self._runs.reading.reliable
        return self._worst > -math.inf, self._runs.reading.sign if readable else 0.0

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
        estimate = _likely_end(self._runs.reading.curve(reports), self._runs.leaders)
        if not self._runs.reading.exact:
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
