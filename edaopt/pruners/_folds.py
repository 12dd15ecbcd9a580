"""The pruner that races the folds of a cross-validation."""

from __future__ import annotations

from optuna.trial import FrozenTrial

from edaopt.algorithms._pruning import Reports
from edaopt.algorithms._racing import FoldScores
from edaopt.pruners._base import LearningPruner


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
