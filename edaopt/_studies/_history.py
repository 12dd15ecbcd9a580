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
from edaopt._studies._ranges import TRIALS_TO_SETTLE, Numbers, ParameterRange
from edaopt._studies._storage import all_trials, in_order_of_asking
from edaopt.space._space import Array

_Calls = tuple[tuple[str, float], ...]
# Trials in a row that must have had, or lacked, a parameter before a change in that is news.
_ESTABLISHED = 8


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
        self.presence = Presence()
        self.early_stops = EarlyStops(directions[0])

    def add(self, trial: FrozenTrial) -> bool:
        """Take in a trial; say whether that changed the space, or how earlier trials read."""
        trial = in_order_of_asking(trial)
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
        if record.whole:
            changed |= self.presence.observe(len(self.records), numbers)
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


class Presence:
    """Tells a parameter that the user has removed or added from one that is conditional.

    Such a parameter is in every trial up to the change and in none after it, or the reverse.

    Attributes
    ----------
    removed : set of str
    last_addition : int
        The place, among the finished trials, of the first one with the latest added parameter.
    """

    def __init__(self) -> None:
        self._places: list[int] = []
        # For each parameter, which of the whole trials had it; None once it has come back.
        self._runs: dict[str, range | None] = {}
        self.removed: set[str] = set()
        self.last_addition = 0

    def observe(self, place: int, numbers: Numbers) -> bool:
        """Take in a trial that ran to its end; say whether an attribute changed."""
        before, n = (self.removed, self.last_addition), len(self._places)
        self._places.append(place)
        for name in numbers:
            run = self._runs.get(name, range(n, n))
            self._runs[name] = run = (
                range(run.start, n + 1) if run is not None and run.stop == n else None
            )
            if run and len(run) == _ESTABLISHED <= run.start:
                self.last_addition = self._places[run.start]
        self.removed = {
            name
            for name, run in self._runs.items()
            if run and run.start == 0 and _ESTABLISHED <= run.stop <= n + 1 - TRIALS_TO_SETTLE
        }
        return (self.removed, self.last_addition) != before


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
        self._failed: set[_Calls] = set()
        self._went_on: set[_Calls] = set()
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
            self._look_for_accident(trial, tuple(numbers.items()))
        return longer

    def _is_penalty(self, trial: FrozenTrial) -> bool:
        """A penalty shows by being the worst value, and exactly the same one again."""
        if trial.state != TrialState.COMPLETE:
            return False
        value = self._sign * trial.values[0]
        penalty = value == math.inf or self._best < value == self._worst
        self._best, self._worst = min(self._best, value), max(self._worst, value)
        return penalty

    def _look_for_accident(self, trial: FrozenTrial, calls: _Calls) -> None:
        if trial.state == TrialState.FAIL:
            self._failed.add(calls)
            self.by_accident = calls in self._went_on
        for count, (name, _) in enumerate(calls[:-1], 1):
            # Trials do not meet again past a continuous value.
            if getattr(trial.distributions[name], "step", 1) is None:
                break
            self._went_on.add(calls[:count])
            self.by_accident |= calls[:count] in self._failed
