"""Keeping a batch of physical runs apart in the variables that matter.

A model that is sure of the optimum would put a whole batch on it, and learn nothing.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edaopt.space._space import Array, Space

# Runs keep this share of the leading factor's range apart, until the results lie closer than that.
_WIDEST_SPACING, _NEIGHBOURS = 0.05, 5
# A factor whose length scale is this many times the leading one's makes no two runs different.
_IRRELEVANT = 8.0
# Levels further apart than the widest spacing need no help to stay apart.
_FEW_LEVELS = 1 / _WIDEST_SPACING
# This close to a finished run, in every range, a run differs from it only by rounding.
_SAME_RUN = 1e-6
# Outweighs any expected gain, and still says which way is out.
_PENALTY = 1e100


class Spacing:
    """How far apart n runs should be, given each variable's length scale in the unit cube."""

    def __init__(self, space: Space, lengths: Array, told: Array, best: Array, n: int) -> None:
        self._labelled, self._told = space.categorical, KDTree(told)
        fine = ~space.categorical & (~space.discrete | (space.n_levels > _FEW_LEVELS))
        relevance = np.minimum(lengths[fine].min() / lengths, 1.0) if fine.any() else 0 * lengths
        self._weights = np.where(relevance > 1 / _IRRELEVANT, relevance, 0.0)
        self.radius = 0.0
        if fine.any():
            gaps = np.unique(self._distances(told, best[None]))
            crowding = gaps[min(_NEIGHBOURS, len(gaps) - 1)] / 2 or np.inf
            # A large batch must still fit into half of each range.
            room = n ** (-1 / self._weights[fine].sum()) / 2
            self.radius = min(_WIDEST_SPACING, crowding, room)

    def _distances(self, a: Array, b: Array) -> Array:
        weights, ordered = self._weights, ~self._labelled
        squares = cdist((a * weights)[:, ordered], (b * weights)[:, ordered], "sqeuclidean")
        for j in np.flatnonzero(self._labelled & (weights > 0)):
            squares += weights[j] ** 2 * (a[:, j, None] != b[:, j])
        return np.sqrt(squares)

    def penalty(self, points: Array, taken: Array) -> Array:
        gaps = self._told.query(points, p=np.inf, distance_upper_bound=_SAME_RUN)[0]
        overlap = np.isfinite(gaps).astype(float)
        if self.radius and len(taken):
            overlap += np.maximum(1 - self._distances(points, taken).min(axis=1) / self.radius, 0.0)
        return -_PENALTY * overlap
