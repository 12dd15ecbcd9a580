"""EDASampler beside the published results of other Bayesian optimizers."""

from __future__ import annotations

import csv
from typing import Any

import numpy as np
import optuna

from benchmarks._harness import Z_95, Estimate, Settings, table
from benchmarks.samplers._tuning import numeric_task, seeded
from edaopt.samplers import EDASampler

TITLE = "Beside published Bayesian optimizers"
NEEDS_DATA = True
N_SEEDS = 15
RIVALS = {"mlr3mbo": "mlr3mbo", "hebo": "HEBO", "ax": "Ax", "smac4bb": "SMAC", "optuna": "TPE"}


def run(settings: Settings) -> dict[str, Any]:
    with (settings.data / "tuning" / "published.csv").open(encoding="utf-8") as file:
        published = list(csv.DictReader(file))
    names = list(dict.fromkeys(row["task"] for row in published))[: 1 if settings.quick else None]
    ours, theirs = [], []
    for name in names:
        rows = [row for row in published if row["task"] == name]
        sizes = np.array([int(row["trials"]) for row in rows])
        zero, one = float(rows[0]["random_search"]), float(rows[0]["million_points"])
        errors = []
        for task, seed in seeded(
            [numeric_task(settings.data, name)], 2 if settings.quick else N_SEEDS
        ):
            study = optuna.create_study(sampler=EDASampler(seed=seed))
            study.optimize(task.objective, sizes[-1])
            errors.append(np.minimum.accumulate([t.value for t in study.trials])[sizes - 1])
        ours.append((zero - np.array(errors)) / (zero - one))
        rivals = np.array([[float(row[rival]) for row in rows] for rival in RIVALS])
        theirs.append((zero - rivals) / (zero - one))
    by_seed = np.mean(ours, axis=0)
    return {
        "ours": by_seed.mean(axis=0),
        "error": by_seed.std(axis=0, ddof=1) / np.sqrt(len(by_seed)),
        "rivals": np.mean(theirs, axis=0).T,
    }


def report(results: dict[str, Any]) -> str:
    shares = ("A quarter", "Half", "All")
    columns = zip(shares, results["ours"], results["error"], results["rivals"], strict=True)
    rows = [
        [b, Estimate(m, Z_95 * e), *(f"{r:.2f}" for r in rivals)] for b, m, e, rivals in columns
    ]
    return (
        "The eight numeric YAHPO tasks of the mlr3mbo project's comparison. A score of 0 is random "
        "search with the whole budget of 100 to 146 trials, and 1 is the best of a million random "
        f"settings. Ours is the mean of {N_SEEDS} seeds, and the margin is ours. The others come "
        "from that project's published results, with 30 seeds and an older TPE. mlr3mbo was tuned "
        "on these tasks.\n\n" + table(["Budget", "EDASampler", *RIVALS.values()], rows)
    )
