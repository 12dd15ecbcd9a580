"""The pruners, which keep a summary of the study's complete trials up to date."""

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
from edaopt._validation import warn
from edaopt.algorithms._pruning import CompleteRuns, Reports, patience_for, should_stop
from edaopt.algorithms._racing import FoldScores

# A verdict reads the whole curve, so a long one is judged again only once it has grown this much.
_GROWTH = 1.03
_RUNS_TO_TELL_FOLDS = 3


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


class CurvePruner(LearningPruner):
    """Stops a trial that is unlikely to beat the best one. It needs no options.

    A trial that trails the best is stopped once its own pace would not catch up by the end,
    even with the late gains that the best trials have made. So a slow starter goes on for as
    long as it keeps improving fast enough.

    The length of a run, and the scale and direction of the reports, are learned from the complete
    trials. The pruner works with any sampler, and keeps all its state in the study.

    Examples
    --------
    >>> import math
    >>> import optuna
    >>> from edaopt.pruners import CurvePruner
    >>> def objective(trial):
    ...     rate = trial.suggest_float("rate", 0.001, 1, log=True)
    ...     for epoch in range(1, 51):
    ...         loss = rate + math.exp(-rate * epoch)
    ...         trial.report(loss, epoch)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return loss
    >>> study = optuna.create_study(pruner=CurvePruner())
    >>> for rate in (0.5, 0.3, 0.9, 0.08):
    ...     study.enqueue_trial({"rate": rate})
    >>> study.optimize(objective, n_trials=4)
    >>> [trial.state.name for trial in study.trials], study.best_params
    (['COMPLETE', 'COMPLETE', 'PRUNED', 'COMPLETE'], {'rate': 0.08})
    """

    _rebuilt = ("_runs", "_folds", "_judged")

    def _start(self) -> None:
        self._runs, self._folds = CompleteRuns(), FoldScores()
        self._judged: dict[int, int] = {}

    def _learn(self, number: int, reports: Reports, value: float, feasible: bool) -> None:
        self._runs.add(number, reports, value, feasible)
        self._folds.add(number, reports, value)
        if self._folds.are_folds and self._runs.count == _RUNS_TO_TELL_FOLDS:
            warn(
                "Each trial returns the mean of its reports, so they look like the scores of "
                "folds. CurvePruner expects a learning curve, and would stop good trials; use "
                "edaopt.pruners.FoldPruner."
            )

    def _should_stop(self, trial: FrozenTrial) -> bool:
        reports = trial.intermediate_values
        if len(reports) < int(_GROWTH * self._judged.get(trial.number, 0)):
            return False
        stop = should_stop(self._runs, reports, patience_for(trial.number))
        self._judged[trial.number] = 0 if stop else len(reports)
        return stop


class FoldPruner(LearningPruner):
    """Stops a cross-validation as soon as its folds show that it is unlikely to win.

    Report each fold's own score, with the fold's number as the step. A trial is compared with the
    best trials on the same folds, so a hard fold does not count against it, and it is often
    stopped after one. How much the folds vary is learned from the study.

    The folds must be the same in every trial, and may come in any order. The pruner has no
    options, works with any sampler, and keeps all its state in the study.

    Examples
    --------
    >>> import numpy as np, optuna
    >>> from edaopt.pruners import FoldPruner
    >>> def objective(trial):
    ...     x = trial.suggest_float("x", 0, 1)
    ...     losses = []
    ...     for fold, difficulty in enumerate([0.3, 0.1, 0.2, 0.4]):
    ...         losses.append(difficulty + (x - 0.7) ** 2)
    ...         trial.report(losses[-1], fold)
    ...         if trial.should_prune():
    ...             raise optuna.TrialPruned
    ...     return np.mean(losses)
    >>> study = optuna.create_study(pruner=FoldPruner())
    >>> for x in (0.5, 0.1, 0.65, 0.9):
    ...     study.enqueue_trial({"x": x})
    >>> study.optimize(objective, n_trials=4)
    >>> [len(trial.intermediate_values) for trial in study.trials]
    [4, 1, 4, 1]
    """

    _rebuilt = ("_folds",)

    def _start(self) -> None:
        self._folds = FoldScores()

    def _learn(self, number: int, reports: Reports, value: float, feasible: bool) -> None:
        self._folds.add(number, reports, value, feasible)

    def _should_stop(self, trial: FrozenTrial) -> bool:
        return self._folds.should_stop(trial.intermediate_values)
