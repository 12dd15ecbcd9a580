"""Trials that stopped before their last suggest call."""

from __future__ import annotations

import math

from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._range_rules import Numbers

_Calls = tuple[tuple[str, float], ...]


def goes_on_from(trial: FrozenTrial, names: tuple[str, ...]) -> bool:
    """Whether a trial asked for these parameters first, and then for more."""
    return len(trial.params) > len(names) and tuple(trial.params)[: len(names)] == names


class EarlyStops:
    """A trial is rejected if it stops where another went on, with no value or with a penalty.

    Attributes
    ----------
    by_accident : bool
        Whether a trial has failed at values with which another went on.
    """

    def __init__(self, direction: StudyDirection) -> None:
        self._sign = -1 if direction == StudyDirection.MAXIMIZE else 1
        self._best, self._worst = math.inf, -math.inf
        self._latest: dict[tuple[str, ...], FrozenTrial] = {}
        self._all: list[Numbers] = []
        # For each count of calls after which a trial failed: the values that failed or went on.
        self._failed: dict[int, set[_Calls]] = {}
        self._went_on: dict[int, set[_Calls]] = {}
        self.by_accident = False

    def observe(self, trial: FrozenTrial, numbers: Numbers) -> FrozenTrial | None:
        """Take in a trial. If it was rejected, return the latest that went on from its calls."""
        names, longer = tuple(numbers), None
        if self._is_penalty(trial) or trial.state != TrialState.COMPLETE:
            others = reversed(self._latest.values())
            longer = next((other for other in others if goes_on_from(other, names)), None)
        if longer is None:
            self._latest.pop(names, None)
            self._latest[names] = trial
        if not self.by_accident:
            self._look_for_accident(numbers, failed=trial.state == TrialState.FAIL)
        return longer

    def _is_penalty(self, trial: FrozenTrial) -> bool:
        """A penalty shows by being the worst value, and exactly the same one again."""
        if trial.state != TrialState.COMPLETE:
            return False
        value = self._sign * trial.values[0]
        penalty = value == math.inf or self._best < value == self._worst
        self._best, self._worst = min(self._best, value), max(self._worst, value)
        return penalty

    def _look_for_accident(self, numbers: Numbers, *, failed: bool) -> None:
        self._all.append(numbers)
        if not (failed or self._failed):
            return
        calls = tuple(numbers.items())
        if failed and calls:
            if (count := len(calls)) not in self._failed:
                self._failed[count] = set()
                self._went_on[count] = {
                    tuple(n.items())[:count] for n in self._all if len(n) > count
                }
            self._failed[count].add(calls)
            self.by_accident = calls in self._went_on[count]
        for count, went_on in self._went_on.items():
            if count < len(calls):
                went_on.add(calls[:count])
                self.by_accident |= calls[:count] in self._failed[count]
