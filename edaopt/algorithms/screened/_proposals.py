"""The distributions that candidates are drawn from."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.space._space import Array, Space


def latin_points(space: Space, taken: Array, size: int, rng: np.random.Generator) -> Array:
    """Candidates that each extend the taken points towards a Latin hypercube."""
    size = max(size, len(taken) + 1)
    strata = np.where(space.discrete, np.minimum(space.n_levels, size), size).astype(int)
    cells = np.minimum(np.nan_to_num(taken * strata, nan=-1), strata - 1).astype(int)
    counts = (cells[:, :, None] == np.arange(size)).sum(axis=0)
    crowding = np.where(np.arange(size) < strata[:, None], counts, np.inf)
    chosen = np.argmin(crowding + rng.random((8, space.dim, size)), axis=2)
    return space.snap((chosen + rng.random(chosen.shape)) / strata)


def gap_points(space: Space, taken: Array, rng: np.random.Generator) -> Array:
    """Random candidates, the farthest from all the taken points first."""
    points = space.sample(32, rng)
    return points[np.argsort(-cdist(points, np.nan_to_num(taken, nan=0.5)).min(axis=1))]


def fill_absent(ranked: Array, rng: np.random.Generator) -> Array:
    """Give each absent variable the value of the next point in rank that has it."""
    absent = np.isnan(ranked)
    if not absent.any():
        return ranked
    filled = ranked.copy()
    for j in np.flatnonzero(absent.any(axis=0)):
        donors = np.append(ranked[~absent[:, j], j], rng.random(2))
        picks = np.minimum(rng.geometric(0.5, absent[:, j].sum()) - 1, len(donors) - 1)
        filled[absent[:, j], j] = donors[picks]
    return filled


def rank_weights(count: int) -> Array:
    weights = math.log(count + 1) - np.log(np.arange(1, count + 1))
    return weights / weights.sum()


def _log_uniform(low: float, high: float, n: int, rng: np.random.Generator) -> Array:
    return np.exp(rng.uniform(math.log(low), math.log(high), (n, 1)))


class Proposer:
    """Draws candidates around ranked points, inside a trust region.

    ``half_widths`` gives the region's size in each variable, about ``centre``.
    """

    def __init__(
        self, space: Space, centre: Array, half_widths: Array, rng: np.random.Generator
    ) -> None:
        self._space, self._rng = space, rng
        self._cells = space.cell_widths(centre)
        self._half_widths = np.where(space.categorical, 1.0, np.maximum(half_widths, self._cells))
        self._low = np.maximum(centre - self._half_widths, 0.0)
        self._high = np.minimum(centre + self._half_widths, 1.0)

    def confine(self, points: Array) -> Array:
        return self._space.snap(np.minimum(np.maximum(points, self._low), self._high))

    def from_model(self, ranked: Array, n: int) -> Array:
        """A rank-weighted Gaussian at several scales, and a histogram for each category."""
        rng, space, k = self._rng, self._space, len(ranked)
        weights = rank_weights(k)
        mean = weights @ ranked
        root = (ranked - mean) * np.sqrt(weights)[:, None]
        blur = np.sqrt((root * root).sum(axis=0)) * _log_uniform(
            0.003 if k > 2 * space.dim else 0.1, 0.7, n, rng
        )
        offsets = rng.standard_normal((n, k)) @ root + blur * rng.standard_normal((n, space.dim))
        offsets *= _log_uniform(0.2, 2.0, n, rng)
        # The best points trail behind on a slope, so some draws carry on in their direction.
        offsets[: n // 5] += (ranked[0] - mean) * _log_uniform(0.3, 5.0, n // 5, rng)
        # Shrinking a long step keeps its direction, which clipping it would lose.
        reach = np.abs(offsets / self._half_widths).max(axis=1, keepdims=True)
        offsets /= np.maximum(reach / 2, 1)
        points = np.where(rng.random((n, 1)) < 0.6, ranked[0], mean) + offsets
        if space.discrete.any():
            donors = np.searchsorted(weights.cumsum()[:-1], rng.random(points.shape))
            points = np.where(space.categorical, ranked[donors, np.arange(space.dim)], points)
            redrawn = space.discrete & (rng.random(points.shape) < 0.3 / space.dim)
            points = np.where(redrawn, rng.random(points.shape), points)
        return self.confine(points)

    def around(self, parents: Array, distance: float, n: int) -> Array:
        """Points in any direction from the parents, at one to three times the distance."""
        rng, space = self._rng, self._space
        steps = rng.standard_normal((n, space.dim)) * ~space.categorical
        steps *= distance * _log_uniform(1, 3, n, rng) / math.sqrt(space.dim)
        return self.confine(parents[rng.integers(min(len(parents), 4), size=n)] + steps)

    def by_moves(self, parents: Array, n: int) -> Array:
        """Parents, each changed in about two variables."""
        rng, space = self._rng, self._space
        points = parents[rng.integers(len(parents), size=n)]
        moved = rng.random(points.shape) < max(1 / space.dim, 0.03)
        moved[np.arange(n), rng.integers(space.dim, size=n)] = True
        steps = rng.standard_normal(points.shape) * np.minimum(self._half_widths, 0.5)
        steps *= _log_uniform(0.05, 1.0, n, rng)
        steps = np.copysign(np.maximum(np.abs(steps), self._cells), steps)
        changed = np.where(space.categorical, rng.random(points.shape), points + steps)
        return self.confine(np.where(moved, changed, points))
