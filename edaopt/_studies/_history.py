"""The finished trials of a study, where they stopped, and the search space that they show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._outcomes import Outcomes
from edaopt._studies._parameters import to_number
from edaopt._studies._presence import Presence
from edaopt._studies._ranges import Numbers, ParameterRange
from edaopt._studies._storage import all_trials
from edaopt.space._space import Array

_Calls = tuple[tuple[str, float], ...]


class TrialRecord(NamedTuple):
    """What a finished trial asked for and got, in the order in which it asked.

    If the objective rejected it before its last suggest call, ``longer`` is a trial that went on.
    """

    trial: FrozenTrial
    numbers: Numbers
    longer: FrozenTrial | None

    @property
    def rejected(self) -> bool:
        return self.longer is not None

    @property
    def whole(self) -> bool:
        return self.trial.state == TrialState.COMPLETE and not self.rejected


class History:
    """Reads each finished trial once. Its state depends only on the order of the trials."""

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self.outcomes = Outcomes(directions)
        self.records: list[TrialRecord] = []
        self.ranges: dict[str, ParameterRange] = {}
        self._categorical: set[str] = set()
        self.presence = Presence(self._categorical)
        self.early_stops = EarlyStops(directions[0])

    def add(self, trial: FrozenTrial) -> bool:
        """Take in a trial; say whether that changed the space, or how earlier trials read."""
        changed = self.outcomes.add(trial)
        shown = trial.distributions
        numbers = {name: to_number(shown[name], value) for name, value in trial.params.items()}
        if not numbers.keys() <= self.ranges.keys():
            self._find_rejected_before(trial)
        for name in numbers:
            if name not in self.ranges:
                self.ranges[name], changed = ParameterRange(name, shown[name]), True
                if isinstance(shown[name], CategoricalDistribution):
                    self._categorical.add(name)
            changed |= self.ranges[name].observe(shown[name], numbers, self._categorical)
        accidents = self.early_stops.by_accident
        record = TrialRecord(trial, numbers, self.early_stops.observe(trial, numbers))
        changed |= self.early_stops.by_accident != accidents
        changed |= self.presence.observe(len(self.records), numbers, whole=record.whole)
        self.records.append(record)
        return changed

    def _find_rejected_before(self, trial: FrozenTrial) -> None:
        """A trial with new parameters may be the first to show that others stopped early."""
        for k, record in enumerate(self.records):
            unexplained = not record.whole and not record.rejected
            if unexplained and goes_on_from(trial, tuple(record.numbers)):
                self.records[k] = record._replace(longer=trial)


class FinishedStudy(NamedTuple):
    """A study's finished trials, a row for each.

    Attributes
    ----------
    distributions : dict
        For each parameter, one that holds every range still in use. Older trials may lie outside.
    params : list of dict
    values : array (n,), or (n, k) with several objectives
        To be minimized. A pruned trial has an estimate, and a failure NaN.
    constraints : array (n, m)
        Feasible where all are at most 0. NaN is unknown, and counts as infeasible.
    trials : list of FrozenTrial
        Read-only.
    """

    distributions: dict[str, BaseDistribution]
    params: list[dict[str, Any]]
    values: Array
    constraints: Array
    trials: list[FrozenTrial]


def read_study(study: Study) -> FinishedStudy:
    """A study as every sampler sees it."""
    history = History(study.directions)
    for trial in all_trials(study):
        if trial.state.is_finished():
            history.add(trial)
    outcomes = history.outcomes
    distributions = {name: known.cover for name, known in history.ranges.items()}
    params = [dict(trial.params) for trial in outcomes.trials]
    return FinishedStudy(
        distributions,
        params,
        outcomes.values(0),
        outcomes.constraints(0),
        outcomes.trials,
    )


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
