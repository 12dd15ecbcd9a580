"""The two results of the Optimized Stratified Sampling paper."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from benchmarks._harness import Settings
from edaopt.qmc import OptimizedStratified
from examples.turbine_blade import PROBABILITY, fails_at

TITLE = 'The paper\'s results for `"spacing"`'
N, D, JITTERS = 10, 7, 100
PAPER_RANGE = (0.003, 0.016)


def variation(points: Any) -> float:
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    return nearest.std(ddof=1) / nearest.mean()


def squared_errors(centres: Any, rng: np.random.Generator) -> Any:
    """Each design's mean squared error on the oscillator, over random places in its cells."""
    points = centres[:, None] + rng.uniform(-0.5, 0.5, (len(centres), JITTERS, N, D)) / N
    estimates = fails_at(points.reshape(-1, D)).reshape(len(centres), JITTERS, N).mean(axis=2)
    return ((estimates - PROBABILITY) ** 2).mean(axis=1)


def run(settings: Settings) -> dict[str, Any]:
    count, rng = 5 if settings.quick else 100, np.random.default_rng(0)
    engine = OptimizedStratified(D, criterion="spacing", scramble=False, rng=0)
    plain = stats.qmc.LatinHypercube(D, scramble=False, rng=0)
    designs = np.array([engine.random(N) for _ in range(count)])
    ours = squared_errors(designs, rng)
    theirs = squared_errors(np.array([plain.random(N) for _ in range(10 * count)]), rng)
    ratio = np.sqrt(ours.mean() / theirs.mean())
    radius = 1.96 * ratio / 2 * np.hypot(*(stats.sem(e) / e.mean() for e in (ours, theirs)))
    variations = np.round([variation(design) for design in designs], 5)
    return {"variations": variations, "ratio": ratio, "radius": radius}


def report(results: dict[str, Any]) -> str:
    variations, (low, high) = np.array(results["variations"]), PAPER_RANGE
    ratio, radius = results["ratio"], results["radius"]
    outcome = "reproduces" if ratio - radius <= 0.87 else "does not reproduce"
    return (
        f"{len(variations)} designs of 10 points in 7 dimensions, with the paper's settings.\n\n"
        "- At cell centres, the coefficient of variation of the nearest-neighbour distances "
        f"averages {variations.mean():.4f} ± {1.96 * stats.sem(variations):.4f}. The paper's ten "
        f"designs span {low} to {high}. Ours span "
        f"{variations.min():.3f} to {variations.max():.3f}, and {np.mean(variations <= high):.0%} "
        f"are at most {high}.\n"
        f"- With {JITTERS} random placements of each design in its cells, the root mean squared "
        f"error on the oscillator is {ratio:.2f} ± {radius:.2f} times a plain Latin hypercube's. "
        f"The paper's 13% narrower interval, a ratio of 0.87, {outcome}."
    )
