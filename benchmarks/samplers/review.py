"""How much of a noisy study's optimism `review_study` removes, and what it finds to matter."""

from __future__ import annotations

from typing import Any

import numpy as np
import optuna

import edaopt
from benchmarks._harness import Settings, table
from benchmarks.samplers._tuning import SURROGATES, seeded, tuning_tasks

TITLE = "Reviewing a noisy study"
NEEDS_DATA = True
N_STUDIES, N_TRIALS, NOISE = 16, 80, 0.3
SAMPLERS = {"EDASampler": edaopt.samplers.EDASampler, "TPE": optuna.samplers.TPESampler}


def outcome(task: Any, seed: int, sampler: str) -> list[float]:
    """In deviations of the noise: the optimism of each promise, and the chosen trial's gain."""
    rng, truth, noise = np.random.default_rng(seed), {}, NOISE * task.scale

    def objective(trial: optuna.Trial) -> float:
        trial.suggest_float("unused", 0, 1)
        truth[repr(trial.params)] = value = task.objective(trial)
        return value + rng.normal(0, noise)

    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=seed))
    study.optimize(objective, N_TRIALS)
    found = edaopt.review_study(study)
    real, luckiest = truth[repr(found.best)], truth[repr(study.best_params)]
    covered = np.mean(np.abs(real + rng.normal(0, noise, 500) - found.predicted) < 2 * found.std)
    gaps = np.array([luckiest - study.best_value, real - found.predicted, luckiest - real]) / noise
    return [*gaps, covered, next(iter(found.importances)) == "unused"]


def run(settings: Settings, half: Any = "report") -> dict[str, Any]:
    count = 1 if settings.quick else N_STUDIES
    pairs = [p for f in SURROGATES for p in seeded(tuning_tasks(settings.data, f, half), count)]
    return {name: [outcome(*pair, name) for pair in pairs] for name in SAMPLERS}


def report(results: dict[str, Any]) -> str:
    rows = [[name, *(f"{x:.2f}" for x in np.mean(runs, axis=0))] for name, runs in results.items()]
    header = [
        "Sampler",
        "Optimism of `best_value`",
        "Optimism of `predicted`",
        "Gain of `best`",
        "Covered",
        "Unused first",
    ]
    return (
        f"Each row is the mean of {len(results['TPE'])} studies of {N_TRIALS} trials on the smooth "
        f"surrogates, with an unused parameter and normal noise of {NOISE} times the gap between "
        "the median and the best of 200 random settings. Optimism is how much worse the settings "
        "truly are than promised, and gain how much better they are than `best_params`, both in "
        "deviations of the noise. The last columns give the share of new runs within two `std`, "
        "and of reviews that rank the unused parameter first.\n\n" + table(header, rows)
    )
