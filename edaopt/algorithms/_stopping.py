"""Deciding whether a run can still beat the best, from the curves of the finished runs."""

from __future__ import annotations

from bisect import bisect_right
from itertools import combinations

from edaopt.models._complete_runs import N_OPENING_REPORTS, CompleteRuns
from edaopt.models._learning_curve import LearningCurve, Reports

# More runs must finish first if their lengths differ, or their reports are not the objective.
_FEWEST_RUNS, _FEWEST_UNLIKE_RUNS = 2, 5
_SURPRISE_MARGIN = 1.5
# A run is safe for some reports and for a share of its length: more, while it has not moved.
_SAFE_REPORTS, _SAFE_SHARE, _SAFE_SHARE_UNMOVED = 2, 0.02, 0.2
_PATIENT_EVERY, _PATIENCE_FACTOR = 5, 3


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
    reading, leaders, step = runs.reading, runs.leaders, max(reports)
    if reading.exact and step == runs.shortest == runs.longest:
        return False  # the training is paid for, so let it give its result
    curve, best = reading.curve(reports), leaders[0]
    # Where reports misorder the leaders, a winner's may end that much above the best's.
    pairs = combinations([leader.values[-1] for leader in leaders], 2)
    bar = best.values[-1] + max([0.0, *(better - worse for better, worse in pairs)])
    if _has_broken_down(curve, reports, best):
        return not (reading.keeps_best and curve.values and curve.values[-1] <= bar)
    end = _expected_end(runs, step)
    if not curve.steps or _is_too_young(curve, end, patience, len(best.steps)):
        return False
    step, so_far = curve.steps[-1], len(curve.values)
    if so_far >= N_OPENING_REPORTS and curve.values == best.values[:so_far]:
        return runs.repeat and patience == 1  # at best it would tie
    if step < best.steps[0] or curve.values[-1] <= best.at(step):
        return False
    # Forecasts miss late gains, such as those of a schedule. The leaders show how large.
    surprises = (leader.forecast(step, leader.steps[-1]) - leader.values[-1] for leader in leaders)
    return curve.forecast(step, end) - _SURPRISE_MARGIN * max(0.0, *surprises) > bar


def can_judge(runs: CompleteRuns) -> bool:
    """Whether there is a feasible best, and enough runs to show what their reports mean."""
    if not runs.leaders or not runs.reading.reliable:
        return False
    alike = runs.reading.exact and runs.shortest == runs.longest
    return runs.count >= (_FEWEST_RUNS if alike else _FEWEST_UNLIKE_RUNS)


def _expected_end(runs: CompleteRuns, step: int) -> float:
    """The last step that a run may have. It errs on the long side."""
    if step > runs.longest:
        return 2.0 * step
    spread = (runs.longest + 1) / (runs.shortest + 1)
    return runs.longest * spread ** (1 / (runs.count - 1))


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
