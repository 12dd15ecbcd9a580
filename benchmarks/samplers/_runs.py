"""Running one sampler on one task, and caching the peers' runs."""

from __future__ import annotations

import math
import time
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from optuna import samplers

from benchmarks._harness import Settings
from benchmarks.samplers._tasks import Task

optuna.logging.set_verbosity(optuna.logging.ERROR)
CHECKPOINTS = (30, 100, 300, 500, 1000)


class _CatCMAwM(samplers.BaseSampler):
    """`cmaes.CatCMAwM` with its defaults, on a space that it reads from the first trial."""

    def __init__(self, seed: int) -> None:
        self._seed, self._random = seed, samplers.RandomSampler(seed)
        self._optimizer: Any = None
        self._told: list[Any] = []

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        return dict(study.get_trials(deepcopy=False)[0].distributions) if trial.number else {}

    def sample_independent(self, *arguments: Any) -> Any:
        return self._random.sample_independent(*arguments)

    def sample_relative(self, study: Any, trial: Any, space: dict[str, Any]) -> dict[str, Any]:
        from cmaes import CatCMAwM

        if not space:
            return {}
        reals, integers, categories = (
            {name: d for name, d in space.items() if type(d).__name__.startswith(kind)}
            for kind in ("Float", "Int", "Categorical")
        )
        self._optimizer = self._optimizer or CatCMAwM(
            x_space=[[d.low, d.high] for d in reals.values()] or None,
            z_space=[list(range(d.low, d.high + 1, d.step)) for d in integers.values()] or None,
            c_space=[len(d.choices) for d in categories.values()] or None,
            seed=self._seed,
        )
        self._asked = asked = self._optimizer.ask()
        return (
            {name: float(asked.x[j]) for j, name in enumerate(reals)}
            | {name: int(asked.z[j]) for j, name in enumerate(integers)}
            | {n: d.choices[asked.c[j].argmax()] for j, (n, d) in enumerate(categories.items())}
        )

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        if self._optimizer is not None:
            self._told.append((self._asked, values[0]))
            if len(self._told) == self._optimizer.population_size:
                self._optimizer.tell(self._told)
                self._told = []


PEERS: dict[str, Callable[[int], samplers.BaseSampler]] = {
    "TPE": lambda seed: samplers.TPESampler(seed=seed),
    "Random": lambda seed: samplers.RandomSampler(seed=seed),
    "GP": lambda seed: samplers.GPSampler(seed=seed),
    "CMA-ES": lambda seed: samplers.CmaEsSampler(seed=seed),
    "CMA-ES with margin": lambda seed: samplers.CmaEsSampler(seed=seed, with_margin=True),
    "CatCMAwM": _CatCMAwM,
    "NSGA-II": lambda seed: samplers.NSGAIISampler(seed=seed),
}


def run_study(sampler: Any, task: Task, seed: int, n_trials: int, in_flight: int = 1) -> Any:
    """The outcome at each checkpoint, and the CPU seconds spent.

    An outcome is the best (violation, value), or the Pareto front with several objectives.
    With several trials in flight, the oldest is told before each new one is asked.
    """
    objective = task.make(seed)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * task.n_objectives)
    running: deque[Any] = deque()
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(n_trials):
            if len(running) == in_flight:
                study.tell(*running.popleft())
            trial = study.ask()
            running.append((trial, objective(trial)))
    cpu = time.process_time() - start
    for finished in running:
        study.tell(*finished)
    trials = study.get_trials(deepcopy=False)
    summarize = _best if task.n_objectives == 1 else _front
    sizes = {n_trials, *(n for n in CHECKPOINTS if n < n_trials)}
    return {"cpu": cpu} | {str(n): summarize(trials[:n]) for n in sorted(sizes)}


def _best(trials: list[Any]) -> list[float]:
    return min(
        [sum(max(c, 0.0) for c in t.constraints.values()), math.inf if t.value is None else t.value]
        for t in trials
    )


def _front(trials: list[Any]) -> list[list[float]]:
    values = np.unique([trial.values for trial in trials], axis=0)
    kept = values[(values[:, None] >= values).all(axis=2).sum(axis=1) == 1]
    return [[float(f"{value:.6g}") for value in row] for row in kept]


def peer_run(
    settings: Settings, peer: str, task: Task, seed: int, n_trials: int, in_flight: int = 1
) -> Any:
    def compute() -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return run_study(PEERS[peer](seed), task, seed, n_trials, in_flight)

    # One cache serves every sampler benchmark.
    shared = Settings("samplers", settings.quick, settings.data, settings.fresh_peers)
    return shared.peer(f"{peer}|{task.name}|{seed}|{n_trials}|{in_flight}", compute)
