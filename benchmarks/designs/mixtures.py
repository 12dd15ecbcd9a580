"""Mixture designs, beside the best of many random ones."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks._harness import Settings, table, timed
from edaopt.qmc import design

TITLE = "Mixture designs"
SIZES = [(3, 12), (10, 50), (20, 100)]
N_RANDOM, SEEDS = 1000, 10


def ours(parts: int, n: int, seed: int, criterion: str) -> Any:
    factors = dict.fromkeys(range(parts), (0, 1))
    return design(factors, n, mixture=list(factors), criterion=criterion, rng=seed).to_numpy()


def best_random(parts: int, n: int, seed: int) -> Any:
    designs = np.random.default_rng(seed).dirichlet(np.ones(parts), (N_RANDOM, n))
    return max(designs, key=lambda points: pdist(points).min())


METHODS = {
    "Default": partial(ours, criterion="wraparound"),
    '`"maximin"`': partial(ours, criterion="maximin"),
    f"Best of {N_RANDOM:,} random": best_random,
}


def run(settings: Settings) -> list[Any]:
    rows = []
    for parts, n in SIZES[: 1 if settings.quick else None]:
        for name, make in METHODS.items():
            make(3, 4, 0)  # Loading the compiled kernels stays out of the time.
            figures = []
            for seed in range(2 if settings.quick else SEEDS):
                points, seconds = timed(partial(make, parts, n, seed))
                offset = np.abs(points.mean(axis=0) - 1 / parts).max()
                figures.append([pdist(points).min(), offset, seconds])
            rows.append([parts, n, name, np.round(figures, 4)])
    return rows


def report(results: list[Any]) -> str:
    rows = []
    for parts, n, name, figures in results:
        distances, offsets, seconds = np.transpose(figures)
        figures = f"{distances.mean():.3f}", f"{offsets.max():.3f}", f"{seconds.mean():.2f}"
        rows.append([parts, n, name, *figures])
    header = ["Parts", "Runs", "Method", "Minimum distance", "Largest offset", "CPU seconds"]
    return (
        f"Parts range from 0 to 1 and sum to 1. The minimum distance is the mean of {SEEDS} seeds. "
        "The offset is how far any part's mean lies from an equal share, in the "
        "worst seed. The random designs are uniform, and the one with the largest minimum distance "
        "is kept.\n\n" + table(header, rows)
    )
