"""What earlier studies and a prior save, and what wrong ones cost."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import optuna

from benchmarks._harness import Settings, estimated_share, share_won, table, timed
from benchmarks.samplers._runs import PEERS
from benchmarks.samplers._tuning import TuningTask, regrets, smooth_pairs, tuning_tasks
from benchmarks.samplers.overhead import milliseconds, objective, study_with
from edaopt.samplers import EDASampler

TITLE = "Earlier studies and priors"
NEEDS_DATA = True
N_EARLIER, EARLIER_TRIALS, STUDIES_PER_FAMILY = 5, 60, 12
LONGEST = 40
# Each of ours, what it is set against, and the number of trials.
MATCHES = {
    "earlier": ("`earlier=`", "EDASampler with their best settings enqueued", 10),
    "TPE": ("`earlier=`", "TPE with their best settings enqueued", LONGEST),
    "good prior": ("`prior=` among the best 5% of settings", "EDASampler with it enqueued", 15),
    "reversed": ("`earlier=` with the values reversed", "EDASampler without", 60),
    "bad prior": ("`prior=` among the worst 5%", "EDASampler without", 60),
}


@cache
def earlier_study(data: Path, family: str, index: int, reverse: bool = False) -> optuna.Study:
    """A TPE study of one of the development tasks, which are other data sets."""
    study = optuna.create_study(
        sampler=PEERS["TPE"](index), direction=("minimize", "maximize")[reverse]
    )
    if reverse:
        study.add_trials(earlier_study(data, family, index).trials)
    else:
        study.optimize(tuning_tasks(data, family, "development")[index].objective, EARLIER_TRIALS)
    return study


def progress(task: TuningTask, seed: int, n: int, enqueued: Any = (), **options: Any) -> Any:
    study = optuna.create_study(sampler=EDASampler(seed=seed, **options))
    for setting in enqueued:
        study.enqueue_trial(setting)
    study.optimize(task.objective, n)
    return np.minimum.accumulate([trial.value for trial in study.get_trials(deepcopy=False)])


def one_pair(data: Path, task: TuningTask, seed: int) -> tuple[Any, dict[str, Any]]:
    """The progress with earlier studies, and the two results of each match."""
    rng, family = np.random.default_rng(seed), task.name.split("/")[0]
    chosen = rng.choice(STUDIES_PER_FAMILY, N_EARLIER, replace=False).tolist()
    earlier = [earlier_study(data, family, k) for k in chosen]
    misleading = [earlier_study(data, family, k, reverse=True) for k in chosen]
    place = int(rng.integers(len(task.random_trials) // 20))
    good, bad = task.random_trials[place].params, task.random_trials[-1 - place].params

    def best(match: str, **options: Any) -> float:
        return progress(task, seed, MATCHES[match][2], **options)[-1]

    warm, plain = progress(task, seed, LONGEST, earlier=earlier), best("reversed")
    enqueued = best("earlier", enqueued=[study.best_params for study in earlier])
    tpe = optuna.create_study(sampler=PEERS["TPE"](seed))
    for study in earlier:
        tpe.enqueue_trial(study.best_params)
    tpe.optimize(task.objective, LONGEST)
    return warm, {
        "TPE": (warm[-1], tpe.best_value),
        "earlier": (warm[MATCHES["earlier"][2] - 1], enqueued),
        "good prior": (best("good prior", prior=good), best("good prior", enqueued=[good])),
        "reversed": (best("reversed", earlier=misleading), plain),
        "bad prior": (best("bad prior", prior=bad), plain),
    }


def cost_of_many(n_studies: int, n_trials: int) -> dict[str, float]:
    earlier = [study_with(PEERS["Random"](seed), []) for seed in range(n_studies)]
    for study in earlier:
        study.optimize(objective, n_trials)

    def start() -> optuna.Study:
        study = study_with(EDASampler(seed=0, earlier=earlier), [])
        study.optimize(objective, 10)
        return study

    warm, seconds = timed(start)
    plain = study_with(EDASampler(seed=0), [])
    plain.optimize(objective, 10)
    spent = milliseconds({"warm": warm, "plain": plain}, 90)
    return {"start": seconds, "ratio": spent["warm"] / spent["plain"]}


def run(settings: Settings) -> dict[str, Any]:
    pairs = smooth_pairs(settings)
    curves, results = zip(*(one_pair(settings.data, *pair) for pair in pairs), strict=True)
    tpe = [result["TPE"][1] for result in results]
    means = regrets(pairs, np.column_stack([tpe, curves])).mean(axis=0)
    return {
        "pairs": len(pairs),
        "won": {m: share_won(*zip(*(r[m] for r in results), strict=True)) for m in MATCHES},
        "tpe": means[0],
        "regret": means[1:],
        "many": cost_of_many(*((2, 50) if settings.quick else (20, 1000))),
    }


def trials_to_match(results: dict[str, Any]) -> int | None:
    """When we first have the mean regret with which TPE ends."""
    reached = np.flatnonzero(np.array(results["regret"]) <= results["tpe"])
    return int(reached[0]) + 1 if len(reached) else None


def report(results: dict[str, Any]) -> str:
    n, many = results["pairs"], results["many"]
    rows = [[*MATCHES[m], estimated_share(won, n)] for m, won in results["won"].items()]
    trials = trials_to_match(results)
    when = f"in {trials} trials" if trials else f"not within {LONGEST} trials"
    return (
        f"There are {n} pairs on the three surrogate families. The earlier studies are {N_EARLIER} "
        f"TPE studies of {EARLIER_TRIALS} trials on other data sets. With them, EDASampler reaches "
        f"{when} the mean regret that TPE has after {LONGEST}, when it starts from their best "
        "settings.\n\n"
        f"{table(['With', 'Against', 'Trials', 'Share won'], rows)}\n\n"
        f"With 20 earlier studies of 1,000 trials, the first ten trials take {many['start']:.1f} s "
        f"in all, and the next 90 take {many['ratio']:.1f} times the usual CPU."
    )
