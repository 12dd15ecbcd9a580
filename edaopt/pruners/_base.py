"""What the pruners share: a summary of the study's complete trials, kept up to date."""

from __future__ import annotations

import threading
from abc import abstractmethod
from typing import Any, ClassVar

from optuna.pruners import BasePruner
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from edaopt._stored._state import Stored
from edaopt._studies._outcomes import read_constraints
from edaopt._studies._storage import CompleteTrials
from edaopt.algorithms._pruning import Reports


class LearningPruner(Stored, BasePruner):
    """A pruner that learns from the complete trials, and can learn it all again from the study."""

    _rebuilt: ClassVar[tuple[str, ...]] = ("_lock", "_feed")

    def __init__(self) -> None:
        self._from_plain({})

    def _from_plain(self, plain: dict[str, Any]) -> None:
        self._lock = threading.Lock()
        self._feed: CompleteTrials | None = None

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether to stop the trial. Optuna calls this from ``trial.should_prune()``."""
        with self._lock:
            # If the update is interrupted, the next one starts from nothing.
            feed, self._feed = self._feed, None
            if feed is None or not feed.follows(study):
                feed = CompleteTrials(study)
                self._start()
            sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
            for done in feed.news(study, trial.number):
                constraints = read_constraints(done.system_attrs)
                feasible = constraints is not None and all(c <= 0 for c in constraints.values())
                self._learn(done.number, done.intermediate_values, sign * done.values[0], feasible)
            self._feed = feed
            return self._should_stop(trial)

    @abstractmethod
    def _start(self) -> None:
        """Forget every trial."""

    @abstractmethod
    def _learn(self, number: int, reports: Reports, value: float, feasible: bool) -> None:
        """Take in a complete trial, whose value is to be minimized."""

    @abstractmethod
    def _should_stop(self, trial: FrozenTrial) -> bool: ...
