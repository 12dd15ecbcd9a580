"""`suggest` on recorded experiments, beside random choice, TPE and BayBE."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import edaopt
from benchmarks._harness import Z_95, Estimate, Settings, table
from benchmarks.designs import _campaigns
from benchmarks.designs._campaigns import BATCH, REACTIONS, TABLES, Planner, Task, campaign

TITLE = "Rounds of experiments"
NEEDS_DATA = True
OURS = "`suggest`"
SEEDS = 50
PEERS = {
    "BayBE": (_campaigns.baybe, 20),
    "TPE": (_campaigns.tpe, SEEDS),
    "Random": (_campaigns.random_choice, SEEDS),
}
CHECKPOINTS = (20, 30, 50)


def ours(task: Task, seed: int, described: Any = ()) -> dict[str, Any]:
    """A campaign, and for each predicted run whether it fell within two standard deviations."""
    rng, factors, covered = np.random.default_rng(seed), task.factors | dict(described), []
    candidates = None if task.is_grid else task.settings

    def plan(rows: list[int]) -> list[int]:
        n = _campaigns.batch_size(task, rows)
        runs = edaopt.suggest(
            factors, task.results(rows), n, maximize="result", candidates=candidates, rng=rng
        )
        batch = task.rows_of(runs)
        errors = (task.values[batch] - runs["result_predicted"]) / runs["result_std"]
        covered.extend((errors.dropna().abs() <= 2).tolist())
        return batch

    return {**campaign(task, plan), "covered": [sum(covered), len(covered)]}


def peer(make: Callable[[Task, int], Planner], task: Task, seed: int) -> dict[str, Any]:
    return campaign(task, make(task, seed))


def summary(task: Task, runs: list[dict[str, Any]]) -> dict[str, Any]:
    if task.is_grid:
        scores: list[Any] = [[max(run["values"][:n]) for n in CHECKPOINTS] for run in runs]
    else:
        scores = [len(run["values"]) for run in runs]
    n_batches = sum(len(run["values"]) for run in runs) / BATCH
    return {
        "scores": scores,
        "seconds": sum(run["seconds"] for run in runs) / n_batches,
        "covered": np.sum([run.get("covered", [0, 0]) for run in runs], axis=0),
    }


def run(settings: Settings) -> dict[str, Any]:
    assert settings.data is not None
    results: dict[str, Any] = {}
    for name in (*REACTIONS, *TABLES):
        task = Task.load(settings.data, name)
        ours(task, SEEDS)  # Loading the compiled kernels stays out of the time.
        runs = {OURS: [ours(task, seed) for seed in range(2 if settings.quick else SEEDS)]}
        for label, (make, count) in PEERS.items():
            if not (settings.quick and label == "BayBE"):
                runs[label] = [
                    settings.peer(f"{label}/{name}/{seed}", partial(peer, make, task, seed))
                    for seed in range(2 if settings.quick else count)
                ]
        results[name] = {label: summary(task, found) for label, found in runs.items()}
    return results


def mean(values: Any) -> Estimate:
    return Estimate(np.mean(values), Z_95 * stats.sem(values), digits=1)


def report(results: dict[str, Any]) -> str:
    methods = list(results[REACTIONS[0]])
    yields = [
        [name, method, *map(mean, np.transpose(r["scores"])), mean(np.mean(r["scores"], axis=1))]
        for name in REACTIONS
        for method, r in results[name].items()
    ]
    needed = [[name, *(mean(r["scores"]) for r in results[name].values())] for name in TABLES]
    seconds = [
        [name, *(f"{found[method]['seconds']:.3f}" for method in methods[:-1])]
        for name, found in results.items()
    ]
    covered = [
        f"{np.divide(*found[OURS]['covered']):.0%} on {name}" for name, found in results.items()
    ]
    return "\n\n".join(
        [
            "Measured experiments are replayed in batches of five, starting from nothing, over "
            f"{SEEDS} seeds ({PEERS['BayBE'][1]} for BayBE 0.15, which is installed separately). "
            "Every method has its default settings, takes reagents as plain categories and repeats "
            "no run. TPE uses its constant liar, and each of its proposals goes to the nearest run "
            "that is left.",
            "The best yield, in percent, on two full grids of reactions from Shields et al. (2021) "
            "and Perera et al. (2018):",
            table(["Reaction", "Method", *(f"{n} runs" for n in CHECKPOINTS), "Average"], yields),
            "Runs made, in whole batches, until one is among the best 2% of a table of candidates. "
            "The tables are from the collection of Liang et al. (2021), with replicates averaged:",
            table(["Table", *methods], needed),
            "CPU seconds for a batch; the peers were timed on a machine about a third as fast:",
            table(["Task", *methods[:-1]], seconds),
            "The share of suggested runs whose result fell within two standard deviations of the "
            f"prediction was {', '.join(covered)}.",
            "These tasks, with other seeds, also guided the design of `suggest`: its allowance for "
            "few results, its prior for labels and its handling of short tables. Other experiments "
            "may go less well.",
        ]
    )
