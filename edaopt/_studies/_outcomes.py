"""Finished trials as values to minimize and signed constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._pruned_values import FinalValueEstimator
from edaopt.space._space import Array

CONSTRAINTS_KEY = "constraints"
_MAX_UNDECIDED_IN_A_ROW = 8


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
        self._estimator = FinalValueEstimator()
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
            if self._basis is not None and self._basis != self._estimator.basis:
                self._values = [self._read_values(earlier) for earlier in self.trials]
                changed = True
        elif self._was_stopped(trial) and self._estimator.is_undecided(self._reports(trial)):
            place = len(self.trials)
            # Some must count, or a search that is always stopped would never move on.
            if not self.undecided.issuperset(range(place - _MAX_UNDECIDED_IN_A_ROW, place)):
                self.undecided.add(place)
        self.trials.append(trial)
        self._values.append(self._read_values(trial))
        return changed

    def _read_values(self, trial: FrozenTrial) -> list[float]:
        if trial.state == TrialState.COMPLETE:
            return [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        if self._was_stopped(trial):
            self._basis = self._estimator.basis
            return [self._estimator.estimate(self._reports(trial))]
        return [math.nan] * len(self._signs)

    def _was_stopped(self, trial: FrozenTrial) -> bool:
        reported = bool(trial.intermediate_values) and len(self._signs) == 1
        return reported and trial.state == TrialState.PRUNED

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
