"""What a sampler costs per trial, as the study grows."""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import tracemalloc
from typing import Any

import numpy as np
import optuna
from optuna.samplers import RandomSampler, TPESampler

from benchmarks._harness import Settings, table, timed
from edaopt import samplers

TITLE = "CPU and memory per trial"
PAPER_SAMPLERS = ["Histogram", "EMNA", "Polytree", "GBN", "Cultural", "SelfAdaptive"]
N_SEEDS = 7
optuna.logging.set_verbosity(optuna.logging.ERROR)


def objective(trial: optuna.Trial, dim: int = 10) -> float:
    x = np.array([trial.suggest_float(f"x{j}", -5, 5) for j in range(dim)]) - np.linspace(
        -3, 2, dim
    )
    return float((x**2 + 3 * (1 - np.cos(2 * np.pi * x))).sum())


def study_with(sampler: Any, trials: list[Any]) -> optuna.Study:
    study = optuna.create_study(sampler=sampler)
    study.add_trials(trials)
    return study


def milliseconds(
    studies: dict[str, optuna.Study], n_trials: int, dim: int = 10
) -> dict[str, float]:
    """CPU per trial. The studies take turns, so that a busy machine slows them alike."""
    gc.collect()  # or one sampler pays for sweeping the histories that were just built
    spent = dict.fromkeys(studies, 0.0)
    for _ in range(n_trials // 10):
        for name, study in studies.items():
            spent[name] += timed(lambda s=study: s.optimize(lambda t: objective(t, dim), 10))[1]
    return {name: 1e3 * seconds / n_trials for name, seconds in spent.items()}


def costs_after(trials: list[Any], n_trials: int, with_tpe: bool, seed: int) -> dict[str, float]:
    makers = {"Random": RandomSampler, "EDA": samplers.EDASampler}
    makers |= {name: getattr(samplers, f"{name}Sampler") for name in PAPER_SAMPLERS}
    makers |= {"TPE": TPESampler} if with_tpe else {}
    studies = {name: study_with(make(seed=seed), trials) for name, make in makers.items()}
    if trials:
        for study in studies.values():
            study.optimize(objective, 1)  # reads the history, which is timed apart
    return milliseconds(studies, n_trials)


def kilobytes_per_trial(sampler: Any, trials: list[Any]) -> float:
    study = study_with(sampler, trials)
    tracemalloc.start()
    study.optimize(objective, 1)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e3 / len(trials)


def seconds_with_threads(threads: str | None, n_trials: int) -> float:
    """Wall time in a new process, with the BLAS thread count set or left at its default."""
    environment = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
    if threads:
        environment["OPENBLAS_NUM_THREADS"] = threads
    code = (
        "import time, optuna; from edaopt.samplers import EDASampler;"
        "from benchmarks.samplers.overhead import objective;"  # after NumPy, so it sets nothing
        "study = optuna.create_study(sampler=EDASampler(seed=0)); start = time.perf_counter();"
        f"study.optimize(objective, {n_trials}); print(time.perf_counter() - start)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code], env=environment))


def run(settings: Settings) -> dict[str, Any]:
    sizes, n_timed = ((20, 50, 100), 20) if settings.quick else ((100, 2000, 10_000), 100)
    history = optuna.create_study(sampler=samplers.HistogramSampler(seed=0, n_trials=sizes[-1]))
    history.optimize(objective, sizes[-1])
    trials = history.get_trials(deepcopy=False)
    seeds, costs = range(1 if settings.quick else N_SEEDS), {}
    for n in (0, *sizes):
        runs = [costs_after(trials[:n], n_timed, n < sizes[-1], seed) for seed in seeds]
        costs[n] = {name: np.mean([cost[name] for cost in runs]) for name in runs[0]}
    slow = study_with(TPESampler(seed=0), trials)
    slow.optimize(objective, 1)
    costs[sizes[-1]] |= milliseconds({"TPE": slow}, 10)

    resumed = study_with(samplers.EDASampler(seed=0), trials[: sizes[-1] // 2])
    resume = timed(lambda: resumed.optimize(objective, 1))[1]
    wide = {
        "EDA": study_with(samplers.EDASampler(seed=0), []),
        "TPE": study_with(TPESampler(seed=0), []),
    }
    walls = [
        [seconds_with_threads(threads, 3 * n_timed) for threads in (None, "1")]
        for _ in range(1 if settings.quick else 7)
    ]
    return {
        "ms": costs,
        "resume": [sizes[-1] // 2, resume],
        "wide_ms": milliseconds(wide, n_timed, dim=100),
        "wide_best": {name: study.best_value for name, study in wide.items()},
        "kb": {
            name: [
                kilobytes_per_trial(getattr(samplers, name)(seed=0), trials[:n]) for n in sizes[1:]
            ]
            for name in ("HistogramSampler", "EDASampler")
        },
        "threads": np.median(walls, axis=0),
    }


def report(results: dict[str, Any]) -> str:
    costs = results["ms"]
    first, _, middle, _ = costs.values()
    rows = []
    for name in ["Random", "TPE", "EDA"]:
        rows.append([f"`{name}Sampler`", *(f"{cost[name]:.1f}" for cost in costs.values())])
    slowest = (max(cost[name] for name in PAPER_SAMPLERS) for cost in costs.values())
    rows.append(["The slowest of the papers' samplers", *(f"{cost:.1f}" for cost in slowest)])
    memory = "; ".join(f"`{name}` {a:.2f} and {b:.2f} kB" for name, (a, b) in results["kb"].items())
    wide, best, (size, seconds) = results["wide_ms"], results["wide_best"], results["resume"]
    return (
        "CPU milliseconds per trial, Optuna's own work included, with ten float parameters and "
        "in-memory storage. Each figure is the mean of 100 trials that continue one shared "
        f"history, over {N_SEEDS} seeds; TPE's last is of 10 trials and one seed.\n\n"
        f"{table(['From trial', *costs], rows)}\n\n"
        f"- `EDASampler` takes {first['EDA'] / first['TPE']:.2f} of TPE's CPU in the first 100 "
        f"trials, and {middle['EDA'] / middle['TPE']:.2f} at trial 2,000.\n"
        f"- Memory held per trial, at 2,000 and at 10,000 trials: {memory}.\n"
        f"- A fresh `EDASampler` picks up {size:,} trials in {seconds:.1f} s.\n"
        f"- With 100 parameters, over 100 trials, `EDASampler` takes {wide['EDA']:.0f} ms a trial "
        f"and reaches {best['EDA']:.0f}; TPE takes {wide['TPE']:.0f} ms and reaches "
        f"{best['TPE']:.0f}.\n"
        f"- 300 trials take {results['threads'][0]:.1f} s of wall time with default BLAS threads, "
        f"and {results['threads'][1]:.1f} s with one (medians of seven runs)."
    )
