"""The headline measures, short enough to run after every change.

They use only edaopt's public names, so that they run on any release. Each gives one outcome for
each of its fixed cases, and lower is better.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import edaopt
from benchmarks.designs._campaigns import BATCH, REACTIONS, TABLES, Task
from benchmarks.networks._response_tables import HELD_OUT, read_table, splits
from benchmarks.optimizers._engineering import ENGINEERING
from benchmarks.samplers import _live, _tasks, _tuning
from benchmarks.samplers._runs import run_study
from benchmarks.samplers.multi_objective import lost_hypervolumes

_TRIALS, _LONG_TRIALS, _FRONT_TRIALS = 60, 400, 100
_ROUNDS, _EVALUATIONS, _TRAINING_ROWS = 6, 5_000, 3_000
_BBOB_VALLEYS = slice(7, 14)


@dataclass(frozen=True)
class Measure:
    """``outcomes`` takes the folder of outside data; ``losses`` makes a pair of them comparable."""

    outcomes: Callable[[Any], Iterator[Any]]
    needs_data: bool = False
    losses: Callable[[Any, Any], tuple[Any, Any]] = lambda ours, theirs: (ours, theirs)


def _studies(tasks: list[_tasks.Task], n_pairs: int, n_trials: int) -> Iterator[Any]:
    for task, seed in _tuning.seeded(tasks, n_pairs):
        sampler = edaopt.samplers.EDASampler(seed=seed)
        yield run_study(sampler, task, seed, n_trials)[str(n_trials)]


def _live_models(data: None) -> Iterator[Any]:
    return _studies([t for model in _live.MODELS for t in _live.live_tasks(model)], 60, _TRIALS)


def _recorded(families: tuple[str, ...], data: Path) -> Iterator[Any]:
    for family in families:
        tasks = [task.as_task() for task in _tuning.tuning_tasks(data, family)]
        yield from _studies(tasks, 30, _TRIALS)


def _valleys(data: None) -> Iterator[Any]:
    return _studies(_tasks.coco("bbob", 10)[_BBOB_VALLEYS], 14, _LONG_TRIALS)


def _fronts(data: None) -> Iterator[Any]:
    return _studies(_tasks.synthetic_fronts() + _tasks.tabular_fronts(), 33, _FRONT_TRIALS)


def _log_losses(classifier: str, data: Any) -> Iterator[float]:
    from sklearn.metrics import log_loss

    for name in HELD_OUT:
        X, y = read_table(data, name)
        for train, test in splits(y):
            train = train[:_TRAINING_ROWS]
            model = getattr(edaopt.estimators, classifier)(random_state=0)
            scores = model.fit(X.iloc[train], y[train]).predict_proba(X.iloc[test])
            yield round(log_loss(y[test], scores), 4)


def _campaigns(data: Path) -> Iterator[float]:
    """Minus the best result so far, averaged over the runs."""
    for name in (*REACTIONS, *TABLES):
        task = Task.load(data, name)
        options = {"maximize": "result", "candidates": None if task.is_grid else task.settings}
        for seed in range(8):
            rng, rows = np.random.default_rng(seed), []
            for _ in range(_ROUNDS):
                runs = edaopt.suggest(task.factors, task.results(rows), BATCH, rng=rng, **options)
                rows += task.rows_of(runs)
            yield -np.maximum.accumulate(task.values[rows]).mean()


def _engineering(data: None) -> Iterator[list[float]]:
    """How far a run ends above its target, and then its evaluations, to within a quarter."""
    for problem in ENGINEERING:
        target = problem.optimum * (1 + 1e-4)
        for seed in range(4):
            result = edaopt.minimize(
                problem.fun,
                problem.bounds,
                constraints=problem.constraints,
                max_evals=_EVALUATIONS,
                target=target,
                vectorized=True,
                rng=seed,
            )
            excess = max(result.fun - target, 0) if result.success else math.inf
            yield [excess, round(math.log(result.nfev, 1.25))]


MEASURES = {
    "live": Measure(_live_models),
    "smooth": Measure(partial(_recorded, _tuning.SURROGATES), needs_data=True),
    "stepped": Measure(partial(_recorded, _tuning.TABLES), needs_data=True),
    "valleys": Measure(_valleys),
    "fronts": Measure(_fronts, losses=lost_hypervolumes),
    "blend": Measure(partial(_log_losses, "NetworkBlendClassifier")),
    "hep": Measure(partial(_log_losses, "HEPClassifier")),
    "suggest": Measure(_campaigns, needs_data=True),
    "minimize": Measure(_engineering),
}
