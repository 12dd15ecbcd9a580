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
    """The finished trials, in the order in which they were seen."""

    def __init__(self, directions: Sequence[StudyDirection]) -> None:
        self._signs = [-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in directions]
        self._estimator = FinalValueEstimator()
        self._constraint_names: dict[str, None] = {}
        self._values: list[list[float]] = []
        self.trials: list[FrozenTrial] = []

    def add(self, trial: FrozenTrial) -> bool:
        """Take in a trial; say whether that changed how the earlier ones read."""
        names = read_constraints(trial.system_attrs) or {}
        changed = not names.keys() <= self._constraint_names.keys()
        self._constraint_names.update(dict.fromkeys(names))

        if trial.state == TrialState.COMPLETE and len(self._signs) == 1:
            was_informed, (sign,) = self._estimator.informed, self._signs
            curve = {step: sign * value for step, value in trial.intermediate_values.items()}
            self._estimator.observe(curve, sign * trial.values[0])
            if self._estimator.informed and not was_informed and self.trials:
                self._values = [self._read_values(earlier) for earlier in self.trials]
                changed = True
        self.trials.append(trial)
        self._values.append(self._read_values(trial))
        return changed

    def _read_values(self, trial: FrozenTrial) -> list[float]:
        if trial.state == TrialState.COMPLETE:
            return [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
        step = trial.last_step
        if trial.state == TrialState.PRUNED and step is not None and len(self._signs) == 1:
            return [
                self._estimator.estimate(step, self._signs[0] * trial.intermediate_values[step])
            ]
        return [math.nan] * len(self._signs)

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
