"""Probability tables with back-off smoothing, and their leave-one-out values."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from edaopt.models.discrete._network import GAP, DiscreteNetwork, cell_index

# A node's own distribution is well observed, so it takes at most Jeffreys' half count.
_ROOT_PSEUDO_COUNT = 0.5
# Keeps every probability above zero when smoothing is off.
_LEAST_PSEUDO_COUNT = 1e-12


def fit_network(
    parents: Sequence[tuple[int, ...]],
    codes: np.ndarray,
    weights: np.ndarray,
    n_states: Sequence[int],
    smoothing: float,
) -> DiscreteNetwork:
    """Estimate every table. Back-off drops a node's last parent first."""
    families = [(*family, node) for node, family in enumerate(parents)]
    tables = [BackOff(codes, weights, n_states, family, smoothing).table() for family in families]
    return DiscreteNetwork(parents, tables)


class BackOff:
    """A family's counts given its first 0, 1, ... parents; each table leans on the one before.

    Every level counts the rows in which its own members are all known.
    """

    def __init__(
        self,
        codes: np.ndarray,
        weights: np.ndarray,
        n_states: Sequence[int],
        family: Sequence[int],
        smoothing: float,
    ) -> None:
        self._codes, self._n_states, self._node = codes, n_states, family[-1]
        self._levels = []
        self.known = np.ones(len(weights), dtype=bool)
        for depth in range(len(family)):
            members = (*family[:depth], self._node)
            self.known &= codes[family[depth - 1]] != GAP
            shape = [n_states[member] for member in members]
            cells = cell_index(codes, members, n_states)[self.known]
            counts = np.bincount(cells, weights[self.known], math.prod(shape)).reshape(shape)
            per_state = smoothing if depth else min(smoothing, _ROOT_PSEUDO_COUNT)
            self._levels.append((members, counts, max(per_state, _LEAST_PSEUDO_COUNT) * shape[-1]))

    def table(self) -> np.ndarray:
        table = np.full(self._n_states[self._node], 1 / self._n_states[self._node])
        for depth, (_, counts, strength) in enumerate(self._levels):
            prior = table[..., None, :] if depth else table
            table = (counts + strength * prior) / (counts.sum(axis=-1, keepdims=True) + strength)
        return table

    def left_out(self, rows: np.ndarray, own: np.ndarray, target: int, state: int) -> np.ndarray:
        """Entries for known rows with ``target`` set to ``state``, each less its ``own`` weight."""
        states = self._n_states[self._node]
        own_if_same = own * (self._codes[target, rows] == state)
        probability = np.full(len(rows), 1 / states)
        for members, counts, strength in self._levels:
            cells = np.zeros(len(rows), dtype=np.intp)
            for member in members:
                cells *= self._n_states[member]
                cells += state if member == target else self._codes[member, rows]
            count = counts.ravel()[cells] - (own_if_same if target in members else own)
            total = counts.sum(axis=-1).ravel()[cells // states]
            total = total - (own_if_same if target in members[:-1] else own)
            probability = (count.clip(0) + strength * probability) / (total.clip(0) + strength)
        return probability
