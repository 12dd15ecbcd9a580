"""Recorded experiments replayed in batches, and the planners that choose each batch."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._harness import timed

BATCH = 5
REACTION_RUNS = 50
BEST_SHARE = 0.02
REACTIONS = ("direct_arylation", "suzuki")
TABLES = ("crossed_barrel", "p3ht", "perovskite")

# Takes the rows that have been run, and returns those to run next.
Planner = Callable[[list[int]], list[int]]


@dataclass(frozen=True)
class Task:
    """Each setting that can be run, and its result, signed so that higher is better."""

    settings: pd.DataFrame
    values: np.ndarray
    is_grid: bool

    @classmethod
    def load(cls, data: Path, name: str) -> Task:
        table = pd.read_csv(data / "experiments" / f"{name}.csv.gz")
        *factors, response = table.columns.drop("entry", errors="ignore")
        means = table.groupby(factors, as_index=False)[response].mean()
        sign = -1 if name == "perovskite" else 1
        return cls(means[factors], sign * means[response].to_numpy(), name in REACTIONS)

    @property
    def factors(self) -> dict[str, Any]:
        return {
            name: sorted(set(column)) if self.is_grid else (column.min(), column.max())
            for name, column in self.settings.items()
        }

    @property
    def goal(self) -> float:
        """The lowest of the best 2% of results."""
        return float(np.sort(self.values)[-math.ceil(BEST_SHARE * len(self.values))])

    def results(self, rows: list[int]) -> pd.DataFrame:
        return self.settings.iloc[rows].assign(result=self.values[rows])

    def rows_of(self, runs: pd.DataFrame) -> list[int]:
        names = list(self.settings)
        found = runs[names].merge(self.settings.reset_index(), on=names, how="left")
        return found["index"].astype(int).tolist()


def campaign(task: Task, planner: Planner) -> dict[str, Any]:
    """The results in the order run: 50 on a grid, and on a table until the goal is reached."""
    rows: list[int] = []
    seconds, goal = 0.0, task.goal
    while len(rows) < REACTION_RUNS if task.is_grid else not (task.values[rows] >= goal).any():
        batch, spent = timed(partial(planner, rows))
        rows, seconds = rows + batch, seconds + spent
    return {"values": task.values[rows].round(2).tolist(), "seconds": round(seconds, 3)}


def batch_size(task: Task, rows: list[int]) -> int:
    return min(BATCH, len(task.values) - len(rows))


def random_choice(task: Task, seed: int) -> Planner:
    order = np.random.default_rng(seed).permutation(len(task.values)).tolist()
    return lambda rows: order[len(rows) : len(rows) + BATCH]


def tpe(task: Task, seed: int) -> Planner:
    """Each proposal goes to the nearest setting that has not been run."""
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True)
    study = optuna.create_study(sampler=sampler, direction="maximize")
    kinds = {
        name: CategoricalDistribution(spec) if task.is_grid else FloatDistribution(*spec)
        for name, spec in task.factors.items()
    }
    columns = {name: column.to_numpy() for name, column in task.settings.items()}
    rng = np.random.default_rng(seed)

    def gap(name: str, value: Any) -> np.ndarray:
        column = columns[name]
        return column != value if task.is_grid else ((column - value) / np.ptp(column)) ** 2

    def plan(rows: list[int]) -> list[int]:
        trials, batch = [study.ask(kinds) for _ in range(batch_size(task, rows))], []
        for trial in trials:
            distances = sum(gap(*item) for item in trial.params.items())
            distances = distances + 1e-9 * rng.random(len(task.values))
            distances[rows + batch] = np.inf
            batch.append(int(distances.argmin()))
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
        for run in task.results(batch).to_dict("records"):
            value = run.pop("result")
            study.add_trial(optuna.trial.create_trial(params=run, distributions=kinds, value=value))
        return batch

    return plan


def baybe(task: Task, seed: int) -> Planner:
    """The default recommender, told not to repeat a run."""
    from baybe import Campaign
    from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget
    from baybe.utils.random import set_random_seed

    parameters = [
        (NumericalDiscreteParameter if column.dtype.kind in "if" else CategoricalParameter)(
            name, sorted(set(column))
        )
        for name, column in task.settings.items()
    ]
    planned = Campaign(
        SearchSpace.from_dataframe(task.settings, parameters),
        NumericalTarget("result").to_objective(),
        allow_recommending_already_measured=False,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        set_random_seed(seed)

    def plan(rows: list[int]) -> list[int]:
        if rows:
            planned.add_measurements(task.results(rows[-BATCH:]))
        return task.rows_of(planned.recommend(batch_size(task, rows)))

    return plan
