"""A discrete Bayesian network, and its tables estimated from weighted rows.

Tables of data are ``(n_nodes, n_rows)`` arrays of state codes, with ``GAP`` for a missing value.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models._dag import topological_order
from edaopt.models.discrete._filter import Filter

GAP = -1
MAX_TABLE_CELLS = 2**22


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


def cell_index(codes: np.ndarray, members: Sequence[int], n_states: Sequence[int]) -> np.ndarray:
    """Each row's position in the flattened table of these nodes. Rows with gaps get nonsense."""
    index = np.zeros(codes.shape[1], dtype=np.int32)
    for member in members:
        index *= n_states[member]
        index += codes[member]
    return index


def distinct_rows(codes: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One position of each distinct row, in sorted order, and each row's number among them."""
    words, room = [], 0
    for column in codes:
        radix = int(column.max()) + 2
        if radix > room:
            words.append(np.zeros(len(column), dtype=np.int64))
            room = 2**62
        words[-1] *= radix
        words[-1] += column + 1
        room //= radix
    order = np.lexsort(words[::-1])
    starts = np.zeros(len(order), dtype=bool)
    starts[0] = True
    for word in words:
        starts[1:] |= np.diff(word[order]) != 0
    inverse = np.empty(len(order), dtype=np.intp)
    inverse[order] = starts.cumsum() - 1
    return order[starts], inverse
