"""How results hold up with many trials in flight, and the storage calls per trial."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import optuna

from benchmarks._harness import Settings, share_won
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Match, match_table, play, with_seeds
from benchmarks.samplers._runs import peer_run, run_study
from edaopt.samplers import EDASampler

TITLE = "Many trials in flight"
WIDTHS = (1, 8, 64, 256)
N_TRIALS = 400


class _CountingStorage:
    """Stands for a shared storage, and counts the calls that it gets."""

    def __init__(self, storage: Any) -> None:
        self._storage, self.calls = storage, Counter[str]()

    def __getattr__(self, name: str) -> Any:
        self.calls[name] += 1
        return getattr(self._storage, name)


def storage_calls(make_sampler: Any, n_finished: int, in_flight: int) -> int:
    objective = tasks.coco("bbob", 5)[0].make(0)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study._storage = storage = _CountingStorage(study._storage)
    study.optimize(objective, n_trials=n_finished)
    for _ in range(in_flight - 1):
        objective(study.ask())
    study.sampler = make_sampler(seed=0)
    storage.calls.clear()
    trial = study.ask()
    study.tell(trial, objective(trial))
    return storage.calls.total()


def width_tasks() -> list[tasks.Task]:
    return [*tasks.coco("bbob", 5)[1::6], *tasks.tables()[1:6:4]]


def matches() -> list[Match]:
    mixed = [*tasks.tables(), *tasks.coco("bbob", 5)[1::2], *tasks.coco("bbob-mixint", 10)[1::2]]
    return [
        Match("TPE", "tables, bbob and bbob-mixint; 8 in flight", with_seeds(mixed, 1), (100,), 8)
    ]


def run(settings: Settings) -> dict[str, Any]:
    chosen, n_trials = (width_tasks()[:1], 30) if settings.quick else (width_tasks(), N_TRIALS)
    best: dict[str, dict[int, list[Any]]] = {"ours": {}, "tpe": {}}
    for width in WIDTHS:
        ours = [run_study(EDASampler(seed=0), task, 0, n_trials, width) for task in chosen]
        theirs = [peer_run(settings, "TPE", task, 0, n_trials, width) for task in chosen]
        best["ours"][width] = [outcome[str(n_trials)][1] for outcome in ours]
        best["tpe"][width] = [outcome[str(n_trials)][1] for outcome in theirs]
    calls = [
        [
            n,
            width,
            *(storage_calls(s, n, width) for s in (EDASampler, optuna.samplers.RandomSampler)),
        ]
        for n, width in ((50, 1), (1000, 1), (1000, 256))
    ]
    names = [task.name for task in chosen]
    return {"matches": play(settings, matches()), "names": names, "best": best, "calls": calls}


def report(results: dict[str, Any]) -> str:
    ours, tpe, names = results["best"]["ours"], results["best"]["tpe"], results["names"]
    shares = [share_won(ours[width], tpe[width]) for width in ours]
    *_, our_calls, random_calls = np.max(results["calls"], axis=0)
    return (
        "Simulated: the oldest running trial is told just before each new one is asked. TPE has "
        "its default constant liar.\n\n"
        f"{match_table(results['matches'])}\n\n"
        f"After {N_TRIALS} trials with {', '.join(map(str, ours))} in flight, it wins "
        f"{min(shares):.2f} to {max(shares):.2f} of only {len(names)} pairs each. Whatever the "
        f"study's size, a trial of five parameters makes at most {our_calls} calls to a shared "
        f"storage, against `RandomSampler`'s {random_calls}."
    )
