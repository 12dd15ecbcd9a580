"""One task under the twists that real objectives have, alone or combined."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
import optuna

TWISTS = (
    "penalties",
    "crashes",
    "rejections",
    "noise",
    "rounding",
    "constraints",
    "branches",
    "dependent ranges",
    "pruning",
    "batches",
)
_STEPS, _BATCH = 8, 4


class TwistedTask:
    """A bowl in five parameters, whose optimum the seed places. It remembers the true values."""

    def __init__(self, twists: Collection[str], seed: int) -> None:
        self._twists, self._rng = twists, np.random.default_rng(seed)
        self._centre = self._rng.uniform(0.15, 0.55, 5)
        self._offsets = dict(zip("abc", self._rng.permutation([0, 0.15, 0.3]), strict=True))
        self.truth: dict[int, float] = {}

    def _loss(self, trial: optuna.Trial) -> tuple[np.ndarray, float]:
        x = [trial.suggest_float("x0", 0, 1), trial.suggest_float("x1", 0, 1)]
        if "rejections" in self._twists and x[0] - x[1] > 0.45:
            raise optuna.TrialPruned
        high = 1.2 - x[0] if "dependent ranges" in self._twists else 1
        x += [trial.suggest_float("x2", 0, high), trial.suggest_float("x3", 0, 1)]
        kind = trial.suggest_categorical("kind", list("abc")) if "branches" in self._twists else ""
        x.append(trial.suggest_float(f"x4{kind}", 0, 1))
        return np.array(x), float(np.sum(np.abs(x - self._centre) ** 1.5)) + self._offsets.get(
            kind, 0
        )

    def __call__(self, trial: optuna.Trial) -> float:
        twists, (x, loss) = self._twists, self._loss(trial)
        excess = self._centre[2:4].sum() + 0.1 - x[2] - x[3] if "constraints" in twists else 0.0
        if "constraints" in twists:
            trial.set_constraint("size", excess)
        if "crashes" in twists and self._rng.random() < 0.1:
            raise ArithmeticError
        if "penalties" in twists and x[0] + x[1] > 1.25:
            return 1e6
        shown = loss + self._rng.normal(0, 0.02) * ("noise" in twists)
        shown = round(shown, 2) if "rounding" in twists else shown
        for step in range(1, _STEPS + 1) if "pruning" in twists else ():
            trial.report(shown + (1 + x[3]) * (1 / step - 1 / _STEPS), step)
            if step < _STEPS and trial.should_prune():
                raise optuna.TrialPruned
        if excess <= 0:
            self.truth[trial.number] = loss
        return shown


def tune(sampler: Any, pruner: Any, twists: Collection[str], seed: int, n_trials: int) -> float:
    """The true value of the feasible trial that looks best."""
    task, study = TwistedTask(twists, seed), optuna.create_study(sampler=sampler, pruner=pruner)
    finished: deque[Any] = deque()
    for _ in range(n_trials):
        trial = study.ask()
        try:
            finished.append((trial, task(trial), None))
        except optuna.TrialPruned:
            finished.append((trial, None, optuna.trial.TrialState.PRUNED))
        except ArithmeticError:
            finished.append((trial, None, optuna.trial.TrialState.FAIL))
        if len(finished) == (_BATCH if "batches" in twists else 1):
            while finished:
                study.tell(*finished.popleft())
    told = [t for t in study.get_trials(deepcopy=False) if t.number in task.truth and t.values]
    return task.truth[min(told, key=lambda trial: trial.value).number] if told else math.inf
