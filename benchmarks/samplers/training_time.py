"""Results for a given training time, with a model of costs and with the pruner."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import optuna

from benchmarks._harness import Settings, estimated_share, share_won, table
from benchmarks.samplers._runs import PEERS
from benchmarks.samplers._tuning import TuningTask, regrets, seeded, tuning_tasks
from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

TITLE = "Training time"
NEEDS_DATA = True
# Time is counted in average runs: the mean training time of a random setting.
TIMES, COMPARED_AT = np.arange(1, 61), (15, 30, 60)
N_PAIRS, MOST_TRIALS = 100, 400
LABELS = {
    "defaults": "Optuna's defaults: TPE and MedianPruner",
    "ours": "EDASampler(cost=...) and CurvePruner",
}


def seconds(trial: optuna.trial.FrozenTrial) -> float:
    return max(trial.user_attrs["seconds"], 0.0)  # a surrogate may predict less


def progress(task: TuningTask, sampler: Any, pruner: Any, horizon: int) -> list[float]:
    """The best value among the trials that had completed by each of the times."""
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    best, spent = np.full(len(TIMES), np.inf), 0.0

    def account(study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
        nonlocal spent
        spent += seconds(trial) / task.mean_seconds
        if trial.state == optuna.trial.TrialState.COMPLETE:
            np.minimum(best, trial.value, out=best, where=spent <= TIMES)
        if spent >= horizon:
            study.stop()

    objective = partial(task.objective, reports=pruner is not None)
    study.optimize(objective, MOST_TRIALS, callbacks=[account])
    return [float(f"{value:.6g}") for value in best]


def curves(settings: Settings, family: str, prunes: bool) -> tuple[Any, Any, Any]:
    """The pairs, and our progress and TPE's on each."""
    pairs = seeded(tuning_tasks(settings.data, family), 1 if settings.quick else N_PAIRS)
    horizon, ours, theirs = (5 if settings.quick else TIMES[-1]), [], []
    for task, seed in pairs:
        pruners = (CurvePruner(), optuna.pruners.MedianPruner()) if prunes else (None, None)
        tpe = partial(progress, task, PEERS["TPE"](seed), pruners[1], horizon)
        theirs.append(settings.peer(f"{task.name}|{seed}|{prunes}", tpe))
        ours.append(progress(task, EDASampler(seed=seed, cost=seconds), pruners[0], horizon))
    return pairs, np.array(ours), np.array(theirs)


def run(settings: Settings) -> dict[str, Any]:
    won = []
    for family, prunes in (("rbv2_xgboost", False), ("lcbench", False), ("lcbench", True)):
        pairs, ours, theirs = curves(settings, family, prunes)
        shares = [share_won(*(c[:, at - 1].tolist() for c in (ours, theirs))) for at in COMPARED_AT]
        won.append([family, prunes, shares])
    means = np.minimum(regrets(pairs, np.hstack([ours, theirs])), 1).mean(axis=0)
    regret = {"ours": means[: len(TIMES)], "defaults": means[len(TIMES) :]}
    return {"pairs": len(pairs), "won": won, "regret": regret}


def time_to_match(results: dict[str, Any]) -> int | None:
    """When we first have the mean regret with which Optuna's defaults end."""
    regret = results["regret"]
    reached = TIMES[np.array(regret["ours"]) <= regret["defaults"][-1]]
    return int(reached[0]) if len(reached) else None


def report(results: dict[str, Any]) -> str:
    sides = {
        False: ("`cost=`", "TPE"),
        True: ("`cost=` and `CurvePruner`", "TPE and `MedianPruner`"),
    }
    rows = [
        [*sides[prunes], family, *(estimated_share(s, results["pairs"]) for s in shares)]
        for family, prunes, shares in results["won"]
    ]
    time = time_to_match(results)
    return (
        f"There are {results['pairs']} pairs a row. Time is the surrogate's own training time, "
        "counted in average runs: the mean time of a random setting. A trial counts once it has "
        f"ended, and a study stops at {MOST_TRIALS} trials whatever time is left.\n\n"
        f"{table(['With', 'Against', 'Tasks', *(f'Won at {at} runs' for at in COMPARED_AT)], rows)}"
        f"\n\nIn the last row, we reach the mean regret that Optuna's defaults have after "
        f"{TIMES[-1]} runs' time {f'after {time}' if time else 'no sooner'}. Regret is 0 at the "
        "best value that any run found, and 1 at the median random setting or with no result."
    )


def chart(results: dict[str, Any]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.8, 3.6), layout="constrained")
    ax, regret = figure.subplots(), results["regret"]
    for name, colour in (("defaults", "tab:orange"), ("ours", "tab:blue")):
        ax.plot(TIMES, regret[name], color=colour, linewidth=2, label=LABELS[name])
    ax.axhline(regret["defaults"][-1], color="grey", linestyle=":", linewidth=1)
    ax.set(xlabel="Training time, in average runs", ylabel="Mean regret (lower is better)")
    ax.set(xlim=(0, TIMES[-1]), ylim=(0, None))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure
