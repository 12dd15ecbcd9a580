"""A sample of the points that a design may use."""

from __future__ import annotations

import numpy as np
from scipy.stats import qmc

from edaopt.designs._search import Feasible
from edaopt.space._space import Array, Space

MAX_LISTED = 2**16
DRAW_SIZE = 2**14
MAX_DRAWS = 16
MIN_CANDIDATES = 2**12
WALK_STEPS = 60


def can_list(space: Space, n_total: int) -> bool:
    return space.size <= max(MAX_LISTED, 4 * n_total)


def listed_points(space: Space, feasible: Feasible | None) -> Array:
    """Every feasible point of a finite space."""
    index, levels = np.arange(int(space.size)), np.empty((int(space.size), space.dim))
    for k, count in enumerate(space.n_levels.astype(np.int64)):
        index, levels[:, k] = np.divmod(index, count)
    points = space.from_levels(levels)
    if feasible is not None:
        points = points[feasible(points)]
    if not len(points):
        raise ValueError(
            f"constraint rejects all {len(levels):,} combinations of the factors' levels. It must "
            "return True for the runs that are allowed."
        )
    return points


def sampled_points(
    space: Space, n: int, feasible: Feasible | None, rng: np.random.Generator
) -> Array:
    """A uniform sample of the feasible region, many times larger than n."""
    wanted = max(MIN_CANDIDATES, 16 * n)
    sobol, found = qmc.Sobol(space.dim, rng=rng), []
    for _ in range(MAX_DRAWS):
        # Half of Sobol's resolution keeps 0, where a quantile is infinite, out of the sample.
        drawn = sobol.random(DRAW_SIZE) + 2.0 ** -(sobol.bits + 1)
        found.append(drawn if feasible is None else drawn[feasible(space.snap(drawn))])
        if sum(map(len, found)) >= wanted:
            break
    points = np.vstack(found)
    if not len(points):
        raise ValueError(
            f"constraint rejects all {MAX_DRAWS * DRAW_SIZE:,} runs that were tried. It must "
            "return True for the runs that are allowed. If it is an equality or allows only a "
            "sliver, narrow the factors' ranges, or drop one factor and compute it from the others."
        )
    if feasible is not None and len(points) < max(MIN_CANDIDATES, 4 * n):
        points = _walk(space, points, max(MIN_CANDIDATES, 4 * n), feasible, rng)
    return space.snap(points)


def _walk(
    space: Space, seeds: Array, count: int, feasible: Feasible, rng: np.random.Generator
) -> Array:
    """Spread a few points over a thin region. The steps are symmetric, so they spread evenly."""
    points = seeds[np.arange(count) % len(seeds)]
    for step in range(WALK_STEPS):
        if step % 2:  # Differences between points follow the region's shape.
            moves = (rng.permutation(points) - rng.permutation(points)) * rng.random((count, 1))
        else:
            moves = rng.normal(size=points.shape) * 10 ** rng.uniform(-3, 0, (count, 1))
            moves *= rng.random(points.shape) < 2 / (space.dim + 1)
        proposed = points + moves
        inside = np.flatnonzero(((proposed > 0) & (proposed < 1)).all(axis=1))
        accepted = inside[feasible(space.snap(proposed[inside]))]
        points[accepted] = proposed[accepted]
    return points
