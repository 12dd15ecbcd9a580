"""What finished trials gave: values to minimize, signed constraints, and costs."""

from __future__ import annotations

import contextlib
import copy
import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from edaopt._validation import is_number, warn
from edaopt.algorithms._pruning import (
    FinalValueEstimator,
)
from edaopt.algorithms._racing import FoldScores
from edaopt.space._space import Array

CONSTRAINTS_KEY = "constraints"
_MAX_UNDECIDED_IN_A_ROW = 8

Cost = Literal["duration"] | Callable[[FrozenTrial], float]


def read_constraints(system_attrs: Mapping[str, Any]) -> dict[str, float] | None:
    """Constraints by name, in either of Optuna's formats; None if computing them failed."""
    listed = system_attrs.get(CONSTRAINTS_KEY, ())
    if listed is None:
        return None
    found = {str(position): value for position, value in enumerate(listed)}
    for key, value in system_attrs.items():
        if key.startswith(CONSTRAINTS_KEY + ":"):
            found[key[len(CONSTRAINTS_KEY) + 1 :]] = value
    return {name: math.nan if value is None else value for name, value in found.items()}


class Outcomes:
    """The finished trials, in the order in which they were seen.

    Attributes
    ----------
    undecided : set of int
        The places of the trials that were stopped too early for their estimates to mean much.
    """

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self._signs = [-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in directions]
        self._estimator, self._folds = FinalValueEstimator(), FoldScores()
        self._basis: object = None  # that of the estimates made so far
        self._constraint_names: dict[str, None] = {}
        self._values: list[list[float]] = []
        self.trials: list[FrozenTrial] = []
        self.undecided: set[int] = set()

    def add(self, trial: FrozenTrial) -> bool:
        """Take in a trial; say whether that changed how the earlier ones read."""
        names = read_constraints(trial.system_attrs) or {}
        changed = not names.keys() <= self._constraint_names.keys()
        self._constraint_names.update(dict.fromkeys(names))

        if trial.state == TrialState.COMPLETE and len(self._signs) == 1:
            value = self._signs[0] * trial.values[0]
            self._estimator.observe(len(self.trials), self._reports(trial), value)
            self._folds.add(len(self.trials), trial.intermediate_values, value)
            if self._basis not in (None, (self._estimator.basis, self._folds.are_folds)):
                self._values = [self._read_values(earlier) for earlier in self.trials]
                changed = True
        elif self._was_stopped(trial) and self._is_undecided(trial):
            place = len(self.trials)
            # Some must count, or a search that is always stopped would never move on.
            if not self.undecided.issuperset(range(place - _MAX_UNDECIDED_IN_A_ROW, place)):
                self.undecided.add(place)
        self.trials.append(trial)
        self._values.append(self._read_values(trial))
        return changed

    def _read_values(self, trial: FrozenTrial) -> list[float]:
        if self._was_stopped(trial):
            self._basis = self._estimator.basis, self._folds.are_folds
            if self._folds.are_folds:
                return [self._folds.estimate(trial.intermediate_values)]
            return [self._estimator.estimate(self._reports(trial))]
        if trial.state == TrialState.COMPLETE:
            return [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        return [math.nan] * len(self._signs)

    def _was_stopped(self, trial: FrozenTrial) -> bool:
        if not (reports := trial.intermediate_values) or len(self._signs) > 1:
            return False
        # An objective may answer a pruner by returning the mean of its folds so far.
        cut_short = self._folds.are_folds and len(reports) < self._folds.n_folds
        return trial.state == TrialState.PRUNED or (
            trial.state == TrialState.COMPLETE and cut_short
        )

    def _is_undecided(self, trial: FrozenTrial) -> bool:
        return not self._folds.are_folds and self._estimator.is_undecided(self._reports(trial))

    def _reports(self, trial: FrozenTrial) -> dict[int, float]:
        return {step: self._signs[0] * value for step, value in trial.intermediate_values.items()}

    def values(self, start: int) -> Array:
        """Shape (n,) for one objective and (n, k) for several; NaN for a failure."""
        values = np.array(self._values[start:]).reshape(-1, len(self._signs))
        return values[:, 0] if len(self._signs) == 1 else values

    def constraints(self, start: int) -> Array:
        names, trials = sorted(self._constraint_names), self.trials[start:]
        table = np.full((len(trials), len(names)), np.nan)
        for row, trial in zip(table, trials if names else (), strict=False):
            if (found := read_constraints(trial.system_attrs)) is not None:
                # Like Optuna, take a constraint that a complete trial left unset as met.
                unset = -math.inf if trial.state == TrialState.COMPLETE else math.nan
                row[:] = [found.get(name, unset) for name in names]
        return table


def check_cost(cost: Any) -> Cost | None:
    if cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration"):
        return cost
    raise (ValueError if isinstance(cost, str) else TypeError)(
        f"cost must be 'duration' or a function of a finished trial, got {cost!r}. For an "
        "attribute of your own, pass cost=lambda trial: trial.user_attrs['seconds']."
    )


def _measure(cost: Cost, trial: FrozenTrial) -> float:
    amount: Any = cost(trial) if callable(cost) else trial.duration
    if isinstance(amount, datetime.timedelta):
        amount = amount.total_seconds()
    if not callable(cost):
        # An added trial has no duration to speak of, and a clock may be set back.
        return amount if amount and amount > 0 else math.nan
    if not is_number(amount) or not 0 <= amount < math.inf:
        raise (ValueError if is_number(amount) else TypeError)(
            f"cost returned {amount!r} for trial {trial.number}; it must return a finite number "
            "that is 0 or more. The trial and its value are kept."
        )
    return float(amount)


def check_cost_of_ending(cost: Cost, trial: FrozenTrial, values: Sequence[float] | None) -> None:
    """Raise if the cost of a trial that is just completing is of no use."""
    finished = copy.copy(trial)
    finished.state, finished.values = TrialState.COMPLETE, values
    finished.datetime_complete = datetime.datetime.now()
    _measure(cost, finished)


class WholeCosts:
    """What each trial cost, or would have if it had not been pruned. NaN is unknown."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self._n_curves = self._n_reports = 0
        self._has_warned = False

    def of(self, trial: FrozenTrial) -> float:
        """Trials must come in the order in which they finished."""
        reports = len(trial.intermediate_values)
        if trial.state == TrialState.COMPLETE:
            self._n_curves += reports > 0
            self._n_reports += reports
            stretch = 1.0
        elif trial.state == TrialState.PRUNED and reports and self._n_curves:
            # Otherwise bad settings, which are stopped first, would look like bargains.
            stretch = max(self._n_reports / self._n_curves / reports, 1.0)
        else:
            return math.nan
        try:
            amount = _measure(self._cost, trial)
            return amount if stretch == 1 or self._follows_from_params(trial) else stretch * amount
        except Exception as error:
            # A pruned trial often stops before it sets what the function reads.
            if trial.state == TrialState.COMPLETE and not self._has_warned:
                self._has_warned = True
                warn(
                    f"The cost of trial {trial.number} is unknown ({error!r}). Trials like it "
                    "inform the search, but not the model of costs."
                )
            return math.nan

    def _follows_from_params(self, trial: FrozenTrial) -> bool:
        """Whether the cost is the same for a trial that has these values and did no work."""
        idle = create_trial(params=trial.params, distributions=trial.distributions, value=0.0)
        with contextlib.suppress(Exception):
            return _measure(self._cost, idle) == _measure(self._cost, trial)
        return False
