"""The finished trials of a study, and the search space that they show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._early_stops import EarlyStops, goes_on_from
from edaopt._studies._outcomes import Outcomes
from edaopt._studies._parameters import to_number
from edaopt._studies._presence import Presence
from edaopt._studies._range_rules import Numbers
from edaopt._studies._ranges import ParameterRange
from edaopt._studies._storage import all_trials
from edaopt.space._space import Array


class Record(NamedTuple):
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
        self.records: list[Record] = []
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
        record = Record(trial, numbers, self.early_stops.observe(trial, numbers))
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
