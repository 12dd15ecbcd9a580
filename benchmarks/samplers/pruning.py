"""`CurvePruner` against Optuna's default pruner, and against none."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna import pruners
from optuna.samplers import RandomSampler, TPESampler

from benchmarks._harness import Settings, share_won, table
from benchmarks.samplers._pruning_tasks import BOOSTING_TASKS, EarlyStoppingTask
from benchmarks.samplers._tuning import seeded, tuning_tasks
from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

TITLE = "Pruning"
NEEDS_DATA = True
FAMILIES = ("lcbench", "taskset", "boosting", "early stopping")
BUDGETS = (10, 30)  # in whole runs
N_PAIRS, N_RANDOM = 60, 100
OURS = "EDASampler", "CurvePruner"
RIVALS = [("TPE", "MedianPruner"), ("EDASampler", "MedianPruner"), ("EDASampler", "no pruner")]
SAMPLERS = {"TPE": TPESampler, "EDASampler": EDASampler}
PRUNERS = {
    "CurvePruner": CurvePruner,
    "MedianPruner": pruners.MedianPruner,
    "no pruner": pruners.NopPruner,
}
_RANDOM_RUNS: dict[str, dict[str, Any]] = {}


def family_tasks(settings: Settings, family: str, half: Any = "report") -> list[Any]:
    if family == "boosting":
        return BOOSTING_TASKS[half]
    if family == "early stopping":
        return list(map(EarlyStoppingTask, BOOSTING_TASKS[half]))
    return tuning_tasks(settings.data, family, half)


def random_runs(task: Any) -> dict[str, Any]:
    """The median and the best result of random settings, and the steps in a whole run."""
    if task.name not in _RANDOM_RUNS:
        study = optuna.create_study(sampler=RandomSampler(0), pruner=pruners.NopPruner())
        study.optimize(partial(task.objective, reports=True), 1)
        study.optimize(task.objective, N_RANDOM - 1)
        trials = study.get_trials(deepcopy=False)
        _RANDOM_RUNS[task.name] = {
            "median": float(np.median([trial.value for trial in trials])),
            "best": study.best_value,
            "length": trials[0].user_attrs["steps"]
            if not isinstance(task, EarlyStoppingTask)
            else round(np.mean([trial.user_attrs["steps"] for trial in trials])),
        }
    return _RANDOM_RUNS[task.name]


def tune(task: Any, seed: int, sampler: str, pruner: str, budgets: Any = BUDGETS) -> list[float]:
    """The best value of the trials completed within each budget."""
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed), pruner=PRUNERS[pruner]())
    limits = np.array(budgets) * random_runs(task)["length"]
    best, spent = np.full(len(limits), math.inf), 0

    def account(study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
        nonlocal spent
        spent += trial.user_attrs["steps"]
        if trial.state == optuna.trial.TrialState.COMPLETE:
            np.minimum(best, trial.value, out=best, where=spent <= limits)
        if spent >= limits.max():
            study.stop()

    study.optimize(partial(task.objective, reports=True), callbacks=[account])
    return best.tolist()


def run(settings: Settings) -> dict[str, Any]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    budgets = (3, 5) if settings.quick else BUDGETS
    results = {}
    for family in FAMILIES:
        pairs = seeded(family_tasks(settings, family), 1 if settings.quick else N_PAIRS)
        best: dict[str, list[Any]] = {}
        for sampler, pruner in (OURS, *RIVALS):
            for task, seed in pairs:
                compute = partial(tune, task, seed, sampler, pruner, budgets)
                key = f"{task.name}/{seed}/{pruner}"
                found = settings.peer(key, compute) if sampler == "TPE" else compute()
                best.setdefault(f"{sampler}, {pruner}", []).append(found)
        tasks = [task.name for task, _ in pairs]
        random = {task.name: random_runs(task) for task, _ in pairs}
        results[family] = {"tasks": tasks, "random": random, "best": best}
    return {"budgets": budgets, "families": results}


def regrets(family: dict[str, Any]) -> dict[str, np.ndarray]:
    """1 at the median random setting or worse, and 0 at the best value that any study saw."""
    floors = {name: random["best"] for name, random in family["random"].items()}
    for rows in family["best"].values():
        for name, row in zip(family["tasks"], rows, strict=False):
            floors[name] = min(floors[name], *row)
    low = np.array([[floors[name]] for name in family["tasks"]])
    span = np.array([[family["random"][name]["median"]] for name in family["tasks"]]) - low
    return {
        arm: np.minimum((rows - low[: len(rows)]) / span[: len(rows)], 1)
        for arm, rows in family["best"].items()
    }


def report(results: dict[str, Any]) -> str:
    budgets, (ours, *rivals) = results["budgets"], map(", ".join, (OURS, *RIVALS))
    rows = []
    for name, family in results["families"].items():
        regret, best = regrets(family), {arm: np.array(v) for arm, v in family["best"].items()}
        for k, budget in enumerate(budgets):
            won = (f"{share_won(best[ours][:, k], best[rival][:, k]):.2f}" for rival in rivals)
            means = (f"{regret[arm][:, k].mean():.2f}" for arm in (ours, rivals[0]))
            rows.append([name, budget, *won, *means])
    header = ["Tasks", "Whole runs", *(f"Won against {rival}" for rival in rivals)]
    return f"""\
`EDASampler` with `CurvePruner` meets each rival in {N_PAIRS} pairs, so a share is uncertain by
about 0.12.
Each study may spend the training steps of {budgets[0]} or {budgets[1]} whole runs.
lcbench is a surrogate of 52-epoch networks. taskset gives the nearest of some recorded curves, so
exact repeats, which `CurvePruner` stops, are more common there than in live training. The last two
families are live LightGBM fits on five small tables. The pruner was developed on other tasks of
each family. Regret is 0 at the best value seen, and 1 at the median random setting or worse.

{table([*header, "Our mean regret", "TPE's mean regret"], rows)}
"""
