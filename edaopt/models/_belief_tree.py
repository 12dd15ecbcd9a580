"""A map of where the constraints hold, as a 2^n-tree over a box.

Coello Coello and Landa Becerra, "Adding Knowledge and Efficient Data Structures to Evolutionary
Programming: A Cultural Algorithm for Constrained Optimization", section 6.5.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import combinations

import numpy as np

from edaopt.space._space import Array

UNKNOWN, INFEASIBLE, FEASIBLE, SEMI_FEASIBLE = range(4)
MAX_NODES = 2000
_SPLIT_DIMENSIONS = 3


def candidate_splits(d: int, rng: np.random.Generator) -> Array:
    """Sets of three dimensions to try: all while they are few, and then about 3 d of them."""
    size = min(d, _SPLIT_DIMENSIONS)
    if math.comb(d, size) <= max(3 * d, 1):
        return np.array(list(combinations(range(d), size)), dtype=np.intp)
    # Neighbours in a random ring, so that every dimension has its chance.
    rings = np.array([rng.permutation(d) for _ in range(3)])
    return np.stack([np.roll(rings, k, axis=1).ravel() for k in range(size)], axis=1)


class BeliefTree:
    """Cells that count the feasible and infeasible points seen in them.

    A cell that holds both kinds of the first points is halved along the three dimensions that
    separate them best. Points outside the box are not counted.

    Attributes
    ----------
    low, high : array (n_nodes, d)
        Each node's corners. Node 0 is the whole box.
    leaves : int array
        The nodes that are cells.
    counts : int array (n_nodes, 2)
        Infeasible and feasible points in each cell.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        points: Array,
        feasible: Array,
        max_depth: int,
        rng: np.random.Generator,
    ) -> None:
        self._splits = candidate_splits(len(low), rng)
        self._bits = 1 << np.arange(self._splits.shape[1])
        self._upper = (np.arange(1 << len(self._bits))[:, None] & self._bits) > 0
        self.low, self.high = np.empty((2, MAX_NODES, len(low)))
        self.low[0], self.high[0] = low, high
        self._first_child = np.zeros(MAX_NODES, dtype=np.intp)
        self._dimensions = np.zeros((MAX_NODES, len(self._bits)), dtype=np.intp)
        self._middles = np.full(self._dimensions.shape, np.inf)

        inside = self.contains(points)
        n_nodes = self._grow(points[inside], feasible[inside], max_depth)
        self.low, self.high = self.low[:n_nodes].copy(), self.high[:n_nodes].copy()
        self.leaves = np.flatnonzero(self._first_child[:n_nodes] == 0)
        # A leaf leads to itself, so that points can descend in step.
        self._first_child[self.leaves] = self.leaves
        self.counts = np.zeros((n_nodes, 2), dtype=np.intp)
        self.add(points, feasible)

    def _grow(self, points: Array, feasible: Array, max_depth: int) -> int:
        n_nodes, n_children, self.depth = 1, len(self._upper), 0
        mixed = deque([(0, 0, points, feasible)] if 0 < feasible.sum() < len(feasible) else [])
        while mixed and n_nodes + n_children <= MAX_NODES and points.shape[1]:
            node, depth, points, feasible = mixed.popleft()
            if depth == max_depth:
                break
            places, impurities = self._split(node, n_nodes, points, feasible)
            for place in impurities.nonzero()[0].tolist():
                rows = places == place
                mixed.append((n_nodes + place, depth + 1, points[rows], feasible[rows]))
            n_nodes, self.depth = n_nodes + n_children, depth + 1
        return n_nodes

    def _split(self, node: int, first: int, points: Array, feasible: Array) -> tuple[Array, Array]:
        """Give a node children. Returns each point's child, and each child's lesser count."""
        low, high, n_children = self.low[node], self.high[node], len(self._upper)
        middle, n_splits = (low + high) / 2, len(self._splits)
        places = (points > middle)[:, self._splits] @ self._bits
        slots = 2 * (places + n_children * np.arange(n_splits)) + feasible[:, None]
        counts = np.bincount(slots.ravel(), minlength=2 * n_children * n_splits)
        impurities = np.minimum(counts[::2], counts[1::2]).reshape(n_splits, n_children)
        # Among equals the widest dimensions win, which keeps cells from becoming slivers.
        widths = (high - low) / np.maximum(self.high[0] - self.low[0], 1e-300)
        best = np.lexsort((-widths[self._splits].sum(axis=1), impurities.sum(axis=1)))[0]

        chosen, children = self._splits[best], slice(first, first + n_children)
        self._first_child[node], self._dimensions[node] = first, chosen
        self._middles[node] = middle[chosen]
        self.low[children], self.high[children] = low, high
        self.low[children, chosen] = np.where(self._upper, middle[chosen], low[chosen])
        self.high[children, chosen] = np.where(self._upper, high[chosen], middle[chosen])
        return places[:, best], impurities[best]

    def contains(self, points: Array) -> Array:
        return ((self.low[0] <= points) & (points <= self.high[0])).all(axis=1)

    def locate(self, points: Array) -> Array:
        """The cell that holds each point, or that is nearest to one outside the box."""
        nodes, rows = np.zeros(len(points), dtype=np.intp), np.arange(len(points))[:, None]
        for _ in range(self.depth):
            upper = points[rows, self._dimensions[nodes]] > self._middles[nodes]
            nodes = self._first_child[nodes] + upper @ self._bits
        return nodes

    def add(self, points: Array, feasible: Array) -> None:
        inside = self.contains(points)
        np.add.at(self.counts, (self.locate(points[inside]), feasible[inside].astype(np.intp)), 1)

    def kinds(self, cells: Array) -> Array:
        return (self.counts[cells] > 0) @ np.array([INFEASIBLE, FEASIBLE])

    def refuges(self, points: Array) -> Array:
        """For each point the nearest semi-feasible cell, else feasible or unknown, else the box."""
        kinds = self.kinds(self.leaves)
        for wanted in (kinds == SEMI_FEASIBLE, kinds != INFEASIBLE):
            if (cells := self.leaves[wanted]).size:
                widths = np.maximum(self.high[0] - self.low[0], 1e-100)
                centres = ((self.low[cells] + self.high[cells]) / 2 - self.low[0]) / widths
                places = (points - self.low[0]) / widths
                return cells[((centres**2).sum(axis=1) - 2 * places @ centres.T).argmin(axis=1)]
        return np.zeros(len(points), dtype=np.intp)
