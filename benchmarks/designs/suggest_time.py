"""What a plate of suggestions costs as the results grow."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import edaopt
from benchmarks._harness import Settings, table, timed

TITLE = "Time for a batch of suggestions"
N_FACTORS, N_RUNS = 20, 96
SIZES = (100, 1000, 10_000)


def response(runs: pd.DataFrame) -> Any:
    """A bowl whose centre is 0 and off the middle, and whose factors matter less and less."""
    centre, weights = np.linspace(0.15, 0.9, N_FACTORS), 0.8 ** np.arange(N_FACTORS)
    return (runs.iloc[:, :N_FACTORS].to_numpy() - centre) ** 2 @ weights


def run(settings: Settings) -> list[Any]:
    factors, rows = {f"x{k}": (0, 1) for k in range(N_FACTORS)}, []
    for size in SIZES[: 1 if settings.quick else None]:
        rng = np.random.default_rng(0)
        results = pd.DataFrame(rng.random((size, N_FACTORS)), columns=list(factors))
        truth = response(results)
        results["y"] = truth + rng.normal(0, 0.02, size)
        runs, seconds = timed(
            partial(edaopt.suggest, factors, results, N_RUNS, minimize="y", rng=0)
        )
        rows.append([size, seconds, truth.min(), np.median(response(runs)), response(runs).min()])
    return rows


def report(results: list[Any]) -> str:
    rows = [
        [f"{size:,}", f"{seconds:.1f}", *(f"{value:.3f}" for value in values)]
        for size, seconds, *values in results
    ]
    header = ["Results", "CPU seconds", "Best earlier run", "Median new run", "Best new run"]
    return (
        f"One call of `suggest` for {N_RUNS} runs of {N_FACTORS} continuous factors, given random "
        "runs on a noisy bowl whose minimum is 0. Runs are scored without the noise.\n\n"
        + table(header, rows)
    )
