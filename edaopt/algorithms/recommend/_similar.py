"""The records made under conditions like today's, found by k-means."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from edaopt.models.gaussian._normal import reciprocal
from edaopt.space._space import Array

_MAX_CLUSTERED_ROWS = 20_000
_N_ROUNDS = 20
# A cluster is balanced when its centre is within this share of its spread from today.
_LEAN = 0.1


class Neighbourhood(NamedTuple):
    """Each record's distance from today's environment, and the rows of today's cluster."""

    distances: Array
    similar: Array


def find_similar(
    environment: Array, today: Array, least: int, n_clusters: int | None = None
) -> Neighbourhood:
    """Cluster with one centre held at ``today``, and even out that cluster around it."""
    n = len(environment)
    if not today.size:
        return Neighbourhood(np.zeros(n), np.arange(n))
    offsets = np.column_stack([_offsets(*pair) for pair in zip(environment.T, today, strict=True)])
    distances = np.linalg.norm(offsets, axis=1)
    if n_clusters is None:
        n_clusters = max(round(n / max(2 * least, 2 * math.sqrt(n))), 1)
    similar = vq(offsets, _centres(offsets, n_clusters))[0] == 0
    count = min(max(int(similar.sum()), least), n)
    similar |= distances <= np.sort(distances)[count - 1]
    rows = _balance(offsets, np.flatnonzero(similar), max(least, count // 2))
    return Neighbourhood(distances, rows)


def _balance(offsets: Array, rows: Array, least: int) -> Array:
    """Trim the heavy side, or the cluster's mean cost would be that of other conditions."""
    while len(rows) > least:
        lean = offsets[rows].mean(axis=0)
        if lean @ lean <= _LEAN**2 * np.mean(offsets[rows] ** 2):
            break
        n_kept = max(min(int(0.98 * len(rows)), len(rows) - 1), least)
        rows = rows[np.argsort(offsets[rows] @ lean, kind="stable")[:n_kept]]
    return np.sort(rows)


def _offsets(column: Array, today: float) -> Array:
    """Standardized offsets from today: half by value, half by rank, for a skewed column's sake."""
    levels, positions, counts = np.unique(column, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - counts / 2
    both = np.array([column - today, ranks[positions] - np.interp(today, levels, ranks)])
    return reciprocal(both.std(axis=1) * (len(levels) > 1)) @ both / 2


def _centres(offsets: Array, count: int) -> Array:
    """Lloyd's algorithm, with the first centre held at the origin."""
    # Fixed, so that the similar records do not change from run to run.
    rng = np.random.default_rng(0)
    points = rng.permutation(offsets)[:_MAX_CLUSTERED_ROWS]
    centres = np.vstack([np.zeros(offsets.shape[1]), points[: count - 1]])
    for _ in range(_N_ROUNDS):
        labels = vq(points, centres)[0]
        sums, sizes = np.zeros_like(centres), np.bincount(labels, minlength=len(centres))
        np.add.at(sums, labels, points)
        moved = np.flatnonzero(sizes[1:]) + 1
        centres[moved] = sums[moved] / sizes[moved, None]
    return centres
