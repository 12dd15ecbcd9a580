"""Deciding whether a run can still beat the best, from the curves of the finished runs."""

from __future__ import annotations

import math
from bisect import bisect_right, insort
from functools import cached_property
from itertools import combinations

from edaopt.models._learning_curve import N_OPENING_REPORTS, Ending, LearningCurve, Reading, Reports

_N_LEADERS = 3
_N_ENDINGS = 64
# More runs must finish first if their lengths differ, or their reports are not the objective.
_FEWEST_RUNS, _FEWEST_UNLIKE_RUNS = 2, 5
_LEAST_AGREEMENT = 0.5
_SURPRISE_MARGIN = 1.5
# A run is safe for some reports and for a share of its length: more, while it has not moved.
_SAFE_REPORTS, _SAFE_SHARE, _SAFE_SHARE_UNMOVED = 2, 0.02, 0.2
_PATIENT_EVERY, _PATIENCE_FACTOR = 5, 3


def patience(number: int) -> int:
    """3 for every 5th run, 9 for every 25th, and so on; otherwise 1.

    Only runs that go on can show that late bloomers exist.
    """
    count, factor = number + 1, 1
    while count % _PATIENT_EVERY == 0:
        count, factor = count // _PATIENT_EVERY, factor * _PATIENCE_FACTOR
    return factor


class StoppingRule:
    """Keeps a bounded summary of the complete runs, which does not depend on their order."""

    def __init__(self) -> None:
        self._endings: list[tuple[int, Ending]] = []
        self._leaders: list[tuple[float, int, Reports]] = []
        self._n_complete, self._shortest, self._longest = 0, math.inf, 0

    def observe(self, number: int, reports: Reports, value: float, feasible: bool) -> None:
        """Take in a complete run, whose ``value`` is to be minimized."""
        if (ending := Ending.of(reports, value)) is None:
            return
        self._n_complete += 1
        self._shortest = min(self._shortest, max(reports))
        self._longest = max(self._longest, max(reports))
        # The earliest runs are the most varied, so they show best what the reports mean.
        insort(self._endings, (number, ending), key=lambda entry: entry[0])
        del self._endings[_N_ENDINGS:]
        if feasible:
            insort(self._leaders, (value, number, reports), key=lambda entry: entry[:2])
            del self._leaders[_N_LEADERS:]
        for summary in ("_standard", "_runs_repeat"):
            vars(self).pop(summary, None)

    @cached_property
    def _standard(self) -> tuple[Reading, list[LearningCurve]] | None:
        """How to read reports, and the best curves in order; None while it is too early to say."""
        if not self._leaders:
            return None
        reading = Reading.of([ending for _, ending in self._endings])
        alike = reading.exact and self._shortest == self._longest
        if self._n_complete < (_FEWEST_RUNS if alike else _FEWEST_UNLIKE_RUNS):
            return None
        if reading.agreement < _LEAST_AGREEMENT:
            return None
        leaders = self._leaders[: (self._n_complete + 1) // 2]
        return reading, [reading.curve(reports) for _, _, reports in leaders]

    @cached_property
    def _runs_repeat(self) -> bool:
        """Whether some runs have opened with the same reports, and all such have ended alike."""
        endings = [ending for _, ending in self._endings]
        n_openings = len({ending.opening for ending in endings})
        return self._shortest == self._longest and n_openings == len(set(endings)) < len(endings)

    def should_stop(self, number: int, reports: Reports) -> bool:
        if not reports or self._standard is None:
            return False
        (reading, leaders), step = self._standard, max(reports)
        if reading.exact and step == self._shortest == self._longest:
            return False  # the training is paid for, so let it give its result
        curve, best = reading.curve(reports), leaders[0]
        # Where reports misorder the leaders, a winner's may end that much above the best's.
        pairs = combinations([leader.values[-1] for leader in leaders], 2)
        bar = best.values[-1] + max([0.0, *(better - worse for better, worse in pairs)])
        if _has_broken_down(curve, reports, best):
            return not (reading.keeps_best and curve.values and curve.values[-1] <= bar)
        end = self._expected_end(step)
        if not curve.steps or _is_too_young(curve, end, patience(number), len(best.steps)):
            return False
        step, so_far = curve.steps[-1], len(curve.values)
        if so_far >= N_OPENING_REPORTS and curve.values == best.values[:so_far]:
            return self._runs_repeat and patience(number) == 1  # at best it would tie
        if step < best.steps[0] or curve.values[-1] <= best.at(step):
            return False
        # Forecasts miss late gains, such as those of a schedule. The leaders show how large.
        surprises = (c.forecast(step, c.steps[-1]) - c.values[-1] for c in leaders)
        return curve.forecast(step, end) - _SURPRISE_MARGIN * max(0.0, *surprises) > bar

    def _expected_end(self, step: int) -> float:
        """The last step that a run may have. It errs on the long side."""
        if step > self._longest:
            return 2.0 * step
        spread = (self._longest + 1) / (self._shortest + 1)
        return self._longest * spread ** (1 / (self._n_complete - 1))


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
