"""A discrete Bayesian network, and its tables estimated from weighted rows.

Tables of data are ``(n_nodes, n_rows)`` arrays of state codes, with ``GAP`` for a missing value.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models._dag import topological_order
from edaopt.models.discrete._filter import Filter

GAP = -1
MAX_TABLE_CELLS = 2**22
_CHUNK_CELLS = 2**19
# A node's own distribution is well observed, so it takes at most Jeffreys' half count.
_ROOT_PSEUDO_COUNT = 0.5
# Keeps every probability above zero when smoothing is off.
_LEAST_PSEUDO_COUNT = 1e-12


@dataclass(frozen=True, eq=False)
class DiscreteNetwork:
    """Each node's parents, and its table with an axis for each parent and its own axis last."""

    parents: Sequence[tuple[int, ...]]
    tables: Sequence[np.ndarray]

    @cached_property
    def n_states(self) -> list[int]:
        return [table.shape[-1] for table in self.tables]

    @cached_property
    def order(self) -> list[int]:
        return topological_order(self.parents)

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for child in self.order:
            for parent in self.parents[child]:
                children[parent].append(child)
        return children

    @cached_property
    def filter(self) -> Filter:
        return Filter(self.parents, self.tables)

    def family(self, node: int) -> tuple[int, ...]:
        return (*self.parents[node], node)

    def ancestors(self, nodes: Sequence[int]) -> set[int]:
        """The nodes and all their ancestors."""
        found = set(nodes)
        for node in reversed(self.order):
            if node in found:
                found.update(self.parents[node])
        return found


def draw_states(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """``n`` states, drawn in proportion to the last axis of ``weights``."""
    cumulative = weights.cumsum(axis=-1)
    return (rng.random((n, 1)) * cumulative[..., -1:] >= cumulative[..., :-1]).sum(axis=1)


def chunks(n_rows: int, cells_per_row: int) -> Iterator[slice]:
    """Slices of rows small enough for their working arrays to stay in the processor's cache."""
    size = max(_CHUNK_CELLS // cells_per_row, 256)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def distinct_rows(codes: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One position of each distinct row, in sorted order, and each row's number among them."""
    keys = np.zeros(1, dtype=np.int64)
    for column in codes:
        radix = int(column.max()) + 2
        if keys.max() >= 2**62 // radix:  # Their ranks sort alike, and leave room.
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * radix + column + 1
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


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
        self._codes, self._n_states, self._levels = codes, n_states[family[-1]], []
        self.known = np.ones(len(weights), dtype=bool)
        for depth in range(len(family)):
            members = (*family[:depth], family[-1])
            self.known &= codes[family[depth - 1]] != GAP
            shape = [n_states[member] for member in members]
            cells = np.ravel_multi_index([codes[m] for m in members], shape, "clip")[self.known]
            counts = np.bincount(cells, weights[self.known], math.prod(shape)).reshape(shape)
            per_state = smoothing if depth else min(smoothing, _ROOT_PSEUDO_COUNT)
            self._levels.append((members, counts, max(per_state, _LEAST_PSEUDO_COUNT) * shape[-1]))

    def table(self) -> np.ndarray:
        table = np.full(self._n_states, 1 / self._n_states)
        for depth, (_, counts, strength) in enumerate(self._levels):
            prior = table[..., None, :] if depth else table
            table = (counts + strength * prior) / (counts.sum(axis=-1, keepdims=True) + strength)
        return table

    def left_out(self, rows: np.ndarray, own: np.ndarray, target: int, state: int) -> np.ndarray:
        """Entries for known rows with ``target`` set to ``state``, each less its ``own`` weight."""
        own_if_same = own * (self._codes[target, rows] == state)
        probability = np.full(len(rows), 1 / self._n_states)
        for members, counts, strength in self._levels:
            at = tuple(state if m == target else self._codes[m].take(rows) for m in members)
            count = counts[at] - (own_if_same if target in members else own)
            total = counts.sum(axis=-1)[at[:-1]] - (own_if_same if target in members[:-1] else own)
            probability = (count.clip(0) + strength * probability) / (total.clip(0) + strength)
        return probability
