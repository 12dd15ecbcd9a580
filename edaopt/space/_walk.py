"""A random walk that spreads a few allowed points over a region too thin to hit by chance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from edaopt.space._space import Array, in_cube

_N_WALKERS = 256
# The walk is checked after each of these numbers of further steps.
_STAGES = (60, 120, 240, 480, 960)
_STEPS_TO_PART_COPIES = 30
# Walkers have forgotten their starts when no coordinate is more correlated with them than this.
_FORGOTTEN = 0.3
_FINEST_STEP = 1e-6


class Walk:
    """Every step is as likely as its reverse, so the walkers tend to a uniform spread.

    ``allows`` judges points. ``directions`` holds points whose differences are the directions in
    which a step can succeed at all: any, or for a mixture those that keep the total.
    """

    def __init__(
        self, allows: Callable[[Array], Array], directions: Array, rng: np.random.Generator
    ) -> None:
        self._allows, self._directions, self._rng = allows, directions, rng

    def spread(self, seeds: Array, count: int) -> tuple[Array, bool]:
        """``count`` points, and whether they have filled the gaps between the uniform seeds."""
        homes = np.arange(max(_N_WALKERS, len(seeds))) % len(seeds)
        points, tree = seeds[homes], KDTree(seeds)
        for steps in _STAGES:
            before, points = points, self._advance(points, steps)
            strayed = np.mean(tree.query(points)[1] != homes)
            if mixed := bool(strayed > 2 / 3) or _are_unrelated(before, points):
                break
        return self._advance(points[np.arange(count) % len(points)], _STEPS_TO_PART_COPIES), mixed

    def wander(self, seeds: Array, count: int) -> Array:
        """``count`` points around seeds that are many enough to cover the region themselves."""
        return self._advance(seeds[np.arange(count) % len(seeds)], _STAGES[0])

    def _advance(self, points: Array, steps: int) -> Array:
        rng, (count, dim), points = self._rng, points.shape, points.copy()
        for step in range(steps):
            # Differences between walkers follow the region's shape, however thin it is.
            source = points if step % 3 else self._directions
            shortest = 1 / (2 * dim) if step % 3 else _FINEST_STEP
            ends = source[rng.integers(len(source), size=(2, count))]
            proposed = points + (ends[0] - ends[1]) * shortest ** rng.random((count, 1))
            inside = np.flatnonzero(in_cube(proposed))
            accepted = inside[self._allows(proposed[inside])]
            points[accepted] = proposed[accepted]
        return points


def _are_unrelated(before: Array, after: Array) -> bool:
    varied = np.ptp(after, axis=0) > 0
    if not varied.any() or (np.ptp(before[:, varied], axis=0) == 0).any():
        return False
    a, b = (x[:, varied] - x[:, varied].mean(axis=0) for x in (before, after))
    return bool(((a * b).mean(axis=0) < _FORGOTTEN * a.std(axis=0) * b.std(axis=0)).all())
