"""Maximin designs at high effort, against published values."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from benchmarks._harness import Settings, timed
from edaopt.qmc import OptimizedStratified

TITLE = "Maximin against published designs"
DIMENSIONS = range(2, 11)
# Smallest squared distance on the grid 1..n, by n and then d. From the designs of Husslage,
# Rennen, van Dam and den Hertog (spacefillingdesigns.nl), as the R package sfd distributes them.
PUBLISHED = {
    5: (5, 11, 15, 24, 27, 32, 40, 43, 50),
    6: (5, 14, 22, 32, 40, 47, 54, 61, 68),
    7: (8, 17, 28, 40, 52, 62, 71, 80, 90),
    8: (8, 21, 42, 50, 66, 80, 91, 102, 116),
    9: (10, 22, 42, 61, 82, 95, 114, 128, 143),
    10: (10, 27, 50, 82, 93, 112, 133, 157, 174),
    12: (13, 36, 63, 94, 142, 155, 181, 209, 241),
    15: (17, 48, 89, 131, 175, 224, 280, 318, 358),
    20: (18, 66, 137, 210, 285, 365, 434, 517, 645),
    25: (26, 91, 181, 286, 408, 531, 637, 752, 875),
    30: (29, 109, 234, 403, 545, 725, 897, 1041, 1210),
    40: (41, 161, 345, 590, 886, 1162, 1459, 1728, 2102),
    50: (52, 213, 480, 834, 1218, 1707, 2089, 2569, 2991),
    60: (65, 273, 624, 1101, 1647, 2284, 2888, 3446, 4109),
    75: (80, 353, 867, 1571, 2365, 3230, 4228, 5141, 6015),
    100: (109, 554, 1313, 2401, 3710, 5206, 6692, 8520, 10233),
}


def separation(n: int, d: int) -> int:
    engine = OptimizedStratified(d, criterion="maximin", scramble=False, effort="high", rng=0)
    return int(pdist(np.floor(engine.random(n) * n), "sqeuclidean").min())


def run(settings: Settings) -> dict[str, Any]:
    separation(9, 2)  # Compilation stays out of the time.
    sizes = [10] if settings.quick else PUBLISHED
    found, seconds = timed(lambda: {n: [separation(n, d) for d in DIMENSIONS] for n in sizes})
    return {"found": found, "seconds": seconds}


def report(results: dict[str, Any]) -> str:
    found = {int(n): row for n, row in results["found"].items()}
    ratios = np.array([np.divide(row, PUBLISHED[n]) for n, row in found.items()])
    radius = 1.96 * ratios.std(ddof=1) / ratios.size**0.5
    return (
        '`criterion="maximin", effort="high", scramble=False`, one seed for each of '
        f"{ratios.size} sizes, {results['seconds'] / ratios.size:.1f} CPU seconds each on average. "
        "The measure is the smallest squared distance on the grid 1..n. It averages "
        f"{ratios.mean():.1%} ± {radius:.1%} of the value of Husslage, Rennen, van Dam and den "
        f"Hertog's designs. It is above theirs at "
        f"{(ratios > 1).sum()} sizes, equal at {(ratios == 1).sum()} and below at "
        f"{(ratios < 1).sum()}, by {1 - ratios.min():.1%} at worst. Later papers "
        "improve on that archive, so a higher value is not a record."
    )
