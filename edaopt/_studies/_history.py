"""The finished trials of a study, and the search space that they show."""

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
from edaopt._studies._range_rules import Numbers
from edaopt._studies._ranges import ParameterRange
from edaopt._studies._storage import all_trials
from edaopt.space._space import Array


class Record(NamedTuple):
    """What a finished trial asked for and got, in the order in which it asked.

    ``rejected`` says that it stopped where another trial went on, with no value or a penalty.
    """

    trial: FrozenTrial
    numbers: Numbers
    rejected: bool

    @property
    def whole(self) -> bool:
        return self.trial.state == TrialState.COMPLETE and not self.rejected


class History:
    """Reads each finished trial once. Its state depends only on the order of the trials."""

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self.outcomes = Outcomes(directions)
        self.records: list[Record] = []
        self.ranges: dict[str, ParameterRange] = {}
        self._categorical: set[str] = set()
        self.presence = Presence(self._categorical)
        self._orders: set[tuple[str, ...]] = set()
        self._beginnings: set[tuple[str, ...]] = set()
        self._best, self._worst = math.inf, -math.inf

    def add(self, trial: FrozenTrial) -> bool:
        """Take in a trial; say whether that changed the space, or how earlier trials read."""
        changed = self.outcomes.add(trial)
        shown = trial.distributions
        numbers = {name: to_number(shown[name], value) for name, value in trial.params.items()}
        for name in numbers:
            if name not in self.ranges:
                self.ranges[name], changed = ParameterRange(name, shown[name]), True
                if isinstance(shown[name], CategoricalDistribution):
                    self._categorical.add(name)
            changed |= self.ranges[name].observe(shown[name], numbers, self._categorical)
        record = Record(trial, numbers, self._is_rejected(trial))
        changed |= self.presence.observe(len(self.records), numbers, whole=record.whole)
        self.records.append(record)
        return changed

    def _is_rejected(self, trial: FrozenTrial) -> bool:
        order = tuple(trial.params)
        if order not in self._orders:
            self._orders.add(order)
            self._beginnings.update(order[:length] for length in range(len(order)))
        stopped_early = order in self._beginnings
        if trial.state != TrialState.COMPLETE:
            return stopped_early
        # A penalty shows by being the worst value, and exactly the same one again.
        value = float(self.outcomes.values(len(self.records)).flat[0])
        penalty = value == math.inf or self._best < value == self._worst
        self._best, self._worst = min(self._best, value), max(self._worst, value)
        return stopped_early and penalty

    def distributions(self) -> dict[str, BaseDistribution]:
        """For each parameter, a distribution that holds whatever the objective now asks for."""
        return {name: known.modelled for name, known in self.ranges.items()}


class FinishedStudy(NamedTuple):
    """A study's finished trials, a row for each.

    Attributes
    ----------
    distributions : dict
        As `History.distributions`. Older trials may lie outside them.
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
    params = [dict(trial.params) for trial in outcomes.trials]
    return FinishedStudy(
        history.distributions(),
        params,
        outcomes.values(0),
        outcomes.constraints(0),
        outcomes.trials,
    )
