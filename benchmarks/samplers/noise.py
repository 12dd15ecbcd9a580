"""How good the chosen trial really is, when every result is noisy."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import optuna

from benchmarks._harness import Settings, table
from benchmarks.samplers._runs import PEERS
from benchmarks.samplers._tuning import TuningTask, regrets, smooth_pairs
from edaopt.samplers import EDASampler

TITLE = "Noisy objectives"
NEEDS_DATA = True
NOISES = (0.1, 0.3)


def true_values(sampler: Any, task: TuningTask, seed: int, noise: float, n: int) -> list[float]:
    """Without their noise: the best trial, the likely best one, and the truly best."""
    rng, true = np.random.default_rng(seed), []

    def objective(trial: optuna.Trial) -> float:
        true.append(task.objective(trial))
        return true[-1] + rng.normal(0, noise * task.scale)

    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n)
    likely = EDASampler().likely_best_trial(study) if isinstance(sampler, EDASampler) else None
    return [true[study.best_trial.number], true[(likely or study.best_trial).number], min(true)]


def run(settings: Settings) -> dict[str, Any]:
    pairs, n = smooth_pairs(settings), 20 if settings.quick else 100
    found = []
    for task, seed in pairs:
        found.append([])
        for noise in NOISES:
            tpe = partial(true_values, PEERS["TPE"](seed), task, seed, noise, n)
            found[-1] += settings.peer(f"{task.name}|{seed}|{noise}", tpe)
            found[-1] += true_values(EDASampler(seed=seed), task, seed, noise, n)
    means = regrets(pairs, np.array(found)).mean(axis=0).reshape(len(NOISES), 2, 3)
    rows = {str(s): [m[0, 0], m[1, 0], m[1, 1]] for s, m in zip(NOISES, means, strict=True)}
    return {"pairs": len(pairs), "regret": rows}


def report(results: dict[str, Any]) -> str:
    header = ["Noise", "TPE, `best_trial`", "EDASampler, `best_trial`", "`likely_best_trial`"]
    rows = [
        [noise, *(f"{regret:.3f}" for regret in found), f"{found[2] / found[0]:.2f}"]
        for noise, found in results["regret"].items()
    ]
    return (
        f"The mean true regret of the chosen trial after 100 trials, over {results['pairs']} runs "
        "on the three smooth families. Regret is 1 at the median random setting, and 0 at the best "
        "value that any run found. The noise is normal, and its deviation is given as a share of "
        "the gap between the median and the best of 200 random settings.\n\n"
        + table([*header, "Over TPE's"], rows)
    )
