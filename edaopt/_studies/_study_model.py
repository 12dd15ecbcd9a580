"""An algorithm kept in step with a study. All of it can be rebuilt from the stored trials."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._outcomes import Outcomes
from edaopt._studies._parameters import ParameterSpace
from edaopt._studies._proposal import read_claim, read_note
from edaopt._studies._ranges import RangeTracker
from edaopt._studies._storage import identity
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms._untried import Situation, TriedPoints
from edaopt.space._space import Space


class StudyModel:
    """Reads each finished trial once and tells it to the algorithm.

    Attributes
    ----------
    algorithm : Algorithm or None
        None until some trial has shown a parameter with more than one value.
    proposals : dict
        What this process proposed for each trial that has not finished.
    read_for : tuple
        The study and trial that the last update served.
    """

    def __init__(self, study: Study, build: Callable[[Space], Algorithm]) -> None:
        self._identity, self._build = identity(study), build
        self._ranges, self._outcomes = RangeTracker(), Outcomes(study.directions)
        self._first_start: Any = None
        self._n_seen = self._n_told = 0
        self._unfinished: list[FrozenTrial] = []
        self._previewed: dict[str, BaseDistribution] = {}
        self.parameters = ParameterSpace({})
        self.algorithm: Algorithm | None = None
        self._tried = TriedPoints(self.parameters.space)
        self.proposals: dict[int, dict[str, Any]] = {}
        self.read_for: Any = None

    def follows(self, study: Study, trials: list[FrozenTrial]) -> bool:
        """False for another study, even one made anew under the same name."""
        return (
            identity(study) == self._identity
            and len(trials) >= self._n_seen
            and (self._first_start is None or trials[0].datetime_start == self._first_start)
        )

    def update(self, trials: list[FrozenTrial]) -> None:
        changed = [trials[trial.number] for trial in self._unfinished] + trials[self._n_seen :]
        self._n_seen, self._unfinished = len(trials), []
        self._first_start = trials[0].datetime_start if trials else None
        stale = False
        for trial in changed:
            if trial.state.is_finished():
                self.proposals.pop(trial.number, None)
                stale |= self._ranges.observe(trial.distributions)
                stale |= self._outcomes.add(trial)
            else:
                self._unfinished.append(trial)

        # Running trials may show parameters first, as in a batch asked before any result.
        previewed = {
            name: distribution
            for trial in reversed(self._unfinished)
            for name, distribution in trial.distributions.items()
            if name not in self._ranges
        }
        if stale or previewed != self._previewed:
            self._start_over(previewed)
        self._tell_new_outcomes()

    def _start_over(self, previewed: dict[str, BaseDistribution]) -> None:
        known = self._ranges.distributions() | previewed
        parameters = ParameterSpace({n: known[n] for n in sorted(known) if not known[n].single()})
        self.algorithm = self._build(parameters.space) if parameters.space.dim else None
        self.parameters, self._tried = parameters, TriedPoints(parameters.space)
        self._previewed, self._n_told = previewed, 0

    def _tell_new_outcomes(self) -> None:
        start, trials = self._n_told, self._outcomes.trials[self._n_told :]
        if self.algorithm is None or not trials:
            return
        points, inside = self.parameters.encode([trial.params for trial in trials])
        # A point outside the ranges can never be proposed, so it must not lead the search.
        rows = inside & ~np.isnan(points).all(axis=1)
        notes = np.array([read_note(trial) for trial in trials])
        complete = np.array([trial.state == TrialState.COMPLETE for trial in trials])
        values, constraints = self._outcomes.values(start), self._outcomes.constraints(start)
        self.algorithm.tell(points[rows], values[rows], constraints[rows], notes[rows])
        self._tried.add(points[rows], complete[rows])
        self._n_told += len(trials)

    def situation(self, number: int, decided: Mapping[str, Any]) -> Situation:
        """What limits the proposal for a trial, given the values already decided for it."""
        known = self.parameters.distributions
        running = [
            {
                **read_claim(trial, known),
                **self.proposals.get(trial.number, {}),
                **trial.system_attrs.get("fixed_params", {}),
                **trial.params,
            }
            for trial in self._unfinished
            if trial.number != number
        ]
        pending = fixed = None
        if running:
            points, inside = self.parameters.encode(list(running))
            pending = points[inside & ~np.isnan(points).all(axis=1)]
        if decided:
            fixed = self.parameters.encode([decided])[0][0]
        return Situation(self._tried, pending, fixed)

    def fixed_for(self, number: int) -> Mapping[str, Any]:
        """The values that were enqueued for a trial."""
        for trial in self._unfinished:
            if trial.number == number:
                return trial.system_attrs.get("fixed_params", {})
        return {}

    def last_params(self) -> Mapping[str, Any]:
        return self._outcomes.trials[-1].params if self._outcomes.trials else {}
