"""`CurvePruner` against Optuna's pruners, and `EDASampler` under each of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna import pruners
from optuna.samplers import RandomSampler, TPESampler

from benchmarks._harness import Settings, share_with_interval, share_won, table
from benchmarks.samplers._pruning_tasks import BOOSTING_TASKS, EarlyStoppingTask
from benchmarks.samplers._tuning import seeded, tuning_tasks
from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

TITLE = "Pruning"
NEEDS_DATA = True
FAMILIES = ("lcbench", "taskset", "boosting", "early stopping")
BUDGETS = (10, 30)  # in whole runs
N_PAIRS, N_PAIRS_UNDER_OTHERS, N_RANDOM = 100, 30, 100
OURS, UNPRUNED = ("EDASampler", "CurvePruner"), ("EDASampler", "no pruner")
RIVALS = [("TPE", "MedianPruner"), ("TPE", "HyperbandPruner"), UNPRUNED]
SAMPLERS = {"TPE": TPESampler, "EDASampler": EDASampler}
OPTUNAS: dict[str, Callable[[Any], pruners.BasePruner]] = {
    "MedianPruner": lambda task: pruners.MedianPruner(),
    "HyperbandPruner": lambda task: pruners.HyperbandPruner(),
    "SuccessiveHalvingPruner": lambda task: pruners.SuccessiveHalvingPruner(),
    "PercentilePruner": lambda task: pruners.PercentilePruner(25),
    "PatientPruner": lambda task: pruners.PatientPruner(pruners.MedianPruner(), patience=3),
    "ThresholdPruner": lambda task: pruners.ThresholdPruner(
        upper=random_runs(task)["median"], n_warmup_steps=random_runs(task)["length"] // 4
    ),
}
PRUNERS = OPTUNAS | {
    "CurvePruner": lambda task: CurvePruner(),
    "no pruner": lambda task: pruners.NopPruner(),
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
    # Hyperband assigns its brackets by the study's name.
    study = optuna.create_study(
        sampler=SAMPLERS[sampler](seed=seed), pruner=PRUNERS[pruner](task), study_name=str(seed)
    )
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
        arms = dict.fromkeys([OURS, *RIVALS], pairs)
        arms |= {("EDASampler", name): pairs[:N_PAIRS_UNDER_OTHERS] for name in OPTUNAS}
        best: dict[str, list[Any]] = {}
        for (sampler, pruner), chosen in arms.items():
            for task, seed in chosen:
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
    budgets, families = results["budgets"], results["families"]
    ours, unpruned = ", ".join(OURS), ", ".join(UNPRUNED)
    against, under = [], {name: [name] for name in ["no pruner", "CurvePruner", *OPTUNAS]}
    for name, family in families.items():
        regret, best = regrets(family), {arm: np.array(v) for arm, v in family["best"].items()}
        for k, budget in enumerate(budgets):
            row = [name, budget, f"{regret[ours][:, k].mean():.3f}"]
            for rival in map(", ".join, RIVALS):
                share = share_won(best[ours][:, k], best[rival][:, k])
                won = share_with_interval(share, len(best[ours]))
                row.append(f"{regret[rival][:, k].mean():.3f}; {won}")
            against.append(row)
        for pruner, row in under.items():
            arm, first = f"EDASampler, {pruner}", slice(N_PAIRS_UNDER_OTHERS)
            cell = " / ".join(f"{mean:.2f}" for mean in regret[arm][first].mean(axis=0))
            shares = map(share_won, best[arm][first].T, best[unpruned][first].T)
            won = " / ".join(f"{share:.2f}" for share in shares)
            row.append(cell if arm == unpruned else f"{cell}; {won}")
    header = ["Tasks", "Whole runs", ours, *map(", ".join, RIVALS)]
    return f"""\
Each study may spend the training steps of {budgets[0]} or {budgets[1]} whole runs. lcbench is YAHPO
Gym's surrogate of 52-epoch networks, and boosting is live LightGBM fits of 100 rounds on five small
tables. taskset gives the nearest of some recorded 50-step curves, so exact repeats, which
`CurvePruner` stops, are more common there than in live training. The pruner was developed on other
tasks of each family.

Regret is 0 at the best value seen, and 1 at the median random setting or worse. A rival's cell
gives its mean regret, then the share of {N_PAIRS} paired studies that `EDASampler` with
`CurvePruner` won against it.

{table(header, against)}

The next table puts `EDASampler` under each pruner, on the first {N_PAIRS_UNDER_OTHERS} pairs.
A cell gives the mean regret at both budgets, then the shares won against no pruner, which are
uncertain by about 0.18. The pruners have Optuna's defaults. Where it has none, the percentile is
25, the patience is 3 steps around `MedianPruner`, and the threshold is the median random result,
from a quarter of the run on.

{table(["Pruner", *families], under.values())}
"""
