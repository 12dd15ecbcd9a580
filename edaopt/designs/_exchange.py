"""Choosing whole points from a pool, where no coordinate can be changed on its own."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.designs._search import CATEGORY_GAP
from edaopt.space._region import Region
from edaopt.space._space import Array, Space

_POOL_SIZE = 2**13
_N_REFERENCES = 2**11
_MAX_PASSES = 8
# Distances that the passes of exchanges may compute in all.
_EXCHANGE_WORK = 5 * 10**7
# Repulsion falls with this power of the distance, so the closest pairs decide.
_STEEPNESS = 16
# Nearer than this share of the spacing, repulsion stops growing, or sums would lose all digits.
_CLOSEST = 0.25
# How much it counts, beside the repulsion, to match the pool's distribution or only its mean.
_ENERGY_WEIGHT, _MEAN_WEIGHT = 3.0, 0.3
# Typical points repel only well within the widest spacing, so that they stay off the corners.
_TYPICAL_REACH = 0.75
# Pushed this many times as far from the centre, most blends land on a face.
_STRETCH = 3.0


def exchange_points(space: Space, pool: Array, n: int, fixed: Array, typical: bool) -> Array:
    """n points of a shuffled pool that go well with the fixed ones.

    ``typical`` points are distributed like the pool: they have a low energy distance to it, as in
    Mak and Joseph's "Support points", and no close pairs. Otherwise the points keep as far apart
    as they can, with their mean near the pool's.
    """
    pool = pool[: max(_POOL_SIZE, 2 * n)]
    features = _features(space, np.vstack([pool, fixed]), len(pool))
    places, taken = features[: len(pool)], features[len(pool) :]

    def distances(point: Array) -> Array:
        return cdist(point[None], places)[0]

    chosen, spacing = _farthest_first(distances, places, taken, n)
    # With squared distances, the energy distance compares only the means.
    power, weight, reach = (1, _ENERGY_WEIGHT, _TYPICAL_REACH) if typical else (2, _MEAN_WEIGHT, 1)

    def attraction(gaps: Array) -> Array:
        return weight * (gaps / spacing) ** power

    def push(point: Array) -> Array:
        gaps = distances(point)
        return np.maximum(gaps / (reach * spacing), _CLOSEST) ** -_STEEPNESS - attraction(gaps)

    references, chunks = places[:_N_REFERENCES], np.array_split(places, 1 + len(places) // 512)
    loads = np.concatenate([attraction(cdist(chunk, references)).mean(axis=1) for chunk in chunks])
    loads *= n + len(fixed)
    for point in (*taken, *places[chosen]):
        loads += push(point)
    blocked = np.zeros(len(pool))
    blocked[chosen] = np.inf
    for _ in range(np.clip(_EXCHANGE_WORK // (n * len(pool)), 1, _MAX_PASSES)):
        before = chosen.copy()
        for slot, row in enumerate(before):
            loads -= push(places[row])
            blocked[row] = 0.0
            chosen[slot] = best = (loads + blocked).argmin()
            loads += push(places[best])
            blocked[best] = np.inf
        if np.array_equal(chosen, before):
            break
    return pool[chosen]


def _farthest_first(
    distances: Callable[[Array], Array], places: Array, taken: Array, n: int
) -> tuple[Array, float]:
    """Rows that are each farthest from all before, and the distance that the last one kept."""
    nearest, chosen = np.full(len(places), np.inf), np.empty(n, dtype=np.int64)
    for point in taken:
        np.minimum(nearest, distances(point), out=nearest)
    for slot in range(n):
        chosen[slot] = row = nearest.argmax()
        spacing = float(nearest[row])
        np.minimum(nearest, distances(places[row]), out=nearest)
        nearest[row] = -1.0
    return chosen, spacing if 0 < spacing < np.inf else 1.0


def _features(space: Space, points: Array, n_pool: int) -> Array:
    """Ordered columns scaled to the pool's span, and labels all `CATEGORY_GAP` apart."""
    ordered = points[:, ~space.categorical]
    spans = np.ptp(ordered[:n_pool], axis=0)
    blocks = [ordered[:, spans > 1e-9] / spans[spans > 1e-9], np.zeros((len(points), 1))]
    for column in points.T[space.categorical]:
        blocks.append((column[:, None] == np.unique(column)) * CATEGORY_GAP / np.sqrt(2))
    return np.hstack(blocks)


def with_extreme_blends(region: Region, sample: Array) -> Array:
    """The sample, and copies pushed out to the faces and corners that it would never hit."""
    parts, pushed = region.mixture.parts, sample.copy()  # type: ignore[union-attr]
    centre = sample[:, parts].mean(axis=0)
    pushed[:, parts] = centre + _STRETCH * (sample[:, parts] - centre)
    return np.vstack([sample, region.admit(pushed)])
