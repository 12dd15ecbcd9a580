"""The pruner that forecasts learning curves."""

from __future__ import annotations

from optuna.trial import FrozenTrial

from edaopt._validation import warn
from edaopt.algorithms._pruning import CompleteRuns, Reports, patience_for, should_stop
from edaopt.algorithms._racing import FoldScores
from edaopt.pruners._base import LearningPruner

# A verdict reads the whole curve, so a long one is judged again only once it has grown this much.
_GROWTH = 1.03
_RUNS_TO_TELL_FOLDS = 3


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
