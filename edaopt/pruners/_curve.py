"""The pruner that forecasts learning curves."""

from __future__ import annotations

import threading
from typing import Any

from optuna.pruners import BasePruner
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from edaopt._stored._state import Stored
from edaopt._studies._outcomes import read_constraints
from edaopt._studies._storage import CompleteTrials
from edaopt.algorithms._pruning import CompleteRuns, patience_for, should_stop


class CurvePruner(Stored, BasePruner):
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

    _rebuilt = ("_lock", "_cache")

    def __init__(self) -> None:
        self._from_plain({})

    def _from_plain(self, plain: dict[str, Any]) -> None:
        self._lock = threading.Lock()
        self._cache: tuple[CompleteTrials, CompleteRuns] | None = None

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether to stop the trial. Optuna calls this from ``trial.should_prune()``."""
        with self._lock:
            runs = self._read(study, trial.number)
            return should_stop(runs, trial.intermediate_values, patience_for(trial.number))

    def _read(self, study: Study, running: int) -> CompleteRuns:
        # If the update is interrupted, the next one starts from nothing.
        cache, self._cache = self._cache, None
        if cache is None or not cache[0].follows(study):
            cache = CompleteTrials(study), CompleteRuns()
        trials, runs = cache
        sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
        for trial in trials.news(study, running):
            constraints = read_constraints(trial.system_attrs)
            feasible = constraints is not None and all(c <= 0 for c in constraints.values())
            runs.add(trial.number, trial.intermediate_values, sign * trial.values[0], feasible)
        self._cache = cache
        return runs
