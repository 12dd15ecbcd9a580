"""The chain rule on rows with gaps, in one pass over the nodes.

Each known value gets its probability given the known values before it, so that the product is
the probability of the row with its gaps summed out. The pass carries a joint distribution over
the missing nodes that still have children to come.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from edaopt._jit import kernel

MAX_CARRIED_CELLS = 2**18


class Filter:
    """A network laid out for the kernel, with its nodes renumbered in the order of the pass."""

    def __init__(self, parents: Sequence[tuple[int, ...]], tables: Sequence[np.ndarray]) -> None:
        n_states = [table.shape[-1] for table in tables]
        self._order = np.array(_narrow_order(parents, n_states))
        self._rank = np.argsort(self._order)
        order = self._order.tolist()
        strides = [
            math.prod(tables[node].shape[axis + 1 :])
            for node in order
            for axis in range(len(parents[node]))
        ]
        self._arrays = (
            np.array(n_states)[order],
            np.cumsum([0, *(len(parents[node]) for node in order)]),
            self._rank[[parent for node in order for parent in parents[node]]],
            np.array(strides, dtype=np.int64),
            np.cumsum([0, *(tables[node].size for node in order)]),
            np.concatenate([tables[node].ravel() for node in order]),
        )

    def log_terms(
        self, codes: np.ndarray, max_cells: int = MAX_CARRIED_CELLS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log terms, by row and node and 0 at a gap, and which rows are only approximate.

        Where the carried table would pass ``max_cells``, its oldest node is fixed at its most
        probable state.
        """
        rows = np.ascontiguousarray(codes[self._order].T, dtype=np.int16)
        max_cells = max(max_cells, int(self._arrays[0].max()))
        terms, approximate = _filter_rows(rows, self._arrays, max_cells)
        return np.log(terms, out=terms).take(self._rank, axis=1), approximate


def _narrow_order(parents: Sequence[tuple[int, ...]], n_states: Sequence[int]) -> list[int]:
    """A topological order that greedily keeps few nodes waiting for their children."""
    waiting = [0] * len(parents)
    for family in parents:
        for parent in family:
            waiting[parent] += 1
    placed: dict[int, int] = {}

    def growth(node: int) -> tuple[float, int]:
        family = parents[node]
        opened = [p for p in family if p not in placed] + [node] * bool(waiting[node])
        closed = [p for p in family if waiting[p] == 1]
        ratio = math.prod(n_states[v] for v in opened) / math.prod(n_states[v] for v in closed)
        return ratio, -max(placed.get(p, -1) for p in family)

    # A root is placed only when its first child is.
    rest = [node for node, family in enumerate(parents) if family]
    while rest:
        ready = (v for v in rest if all(p in placed or not parents[p] for p in parents[v]))
        node = min(ready, key=growth)
        rest.remove(node)
        for member in (*parents[node], node):
            placed.setdefault(member, len(placed))
            waiting[member] -= member != node
    return [*placed, *(node for node in range(len(parents)) if node not in placed)]


@kernel
def _filter_rows(rows: np.ndarray, network: tuple, max_cells: int) -> tuple[np.ndarray, np.ndarray]:
    _, starts, parents, strides, offsets, entries = network
    n_rows, n = rows.shape
    terms, approximate = np.ones((n_rows, n)), np.zeros(n_rows, np.bool_)
    last_child, group = np.zeros(n, np.int64), np.zeros(n, np.int64)
    work, tables = np.zeros((4, n), np.int64), np.empty((2, max_cells))
    for i in range(n_rows):
        row, linked = rows[i], False
        for node in range(n):
            at, known = offsets[node] + row[node], row[node] >= 0
            for k in range(starts[node], starts[node + 1]):
                at += row[parents[k]] * strides[k]
                if known and row[parents[k]] < 0:
                    known, linked = False, True
            if known:
                terms[i, node] = entries[at]
        if linked:
            _group_gaps(row, starts, parents, last_child, group)
            for root in range(n):
                if group[root] == root:
                    members = (root, group, last_child)
                    approximate[i] |= _pass(row, network, members, work, tables, terms[i])
    return terms, approximate


@kernel
def _group_gaps(
    row: np.ndarray,
    starts: np.ndarray,
    parents: np.ndarray,
    last_child: np.ndarray,
    group: np.ndarray,
) -> None:
    """Label each set of linked gaps, with its children, by its first node; the rest get -1."""
    for node in range(len(row)):
        last_child[node] = group[node] = -1
    for node in range(len(row) - 1, -1, -1):
        if row[node] < 0 and last_child[node] < 0:
            continue  # A gap with nothing known below it sums to one.
        for parent in parents[starts[node] : starts[node + 1]]:
            if row[parent] < 0:
                last_child[parent] = max(last_child[parent], node)
                a, b = node, parent
                while 0 <= group[a] < a:
                    a = group[a]
                while 0 <= group[b] < b:
                    b = group[b]
                group[a] = group[b] = min(a, b)
    for node in range(len(row)):
        if group[node] >= 0:
            group[node] = group[group[node]]


@kernel
def _pass(
    row: np.ndarray,
    network: tuple,
    members: tuple,
    work: np.ndarray,
    tables: np.ndarray,
    terms: np.ndarray,
) -> bool:
    """Fill in the terms of one group; say whether a gap had to be fixed."""
    n_states, starts, parents, strides, offsets, entries = network
    root, group, last_child = members
    # For each carried node, fastest axis first: itself, its state, and its stride in two tables.
    carried, digit, entry_step, new_step = work[0], work[1], work[2], work[3]
    old, new = tables[0], tables[1]
    old[0], size, width, approximate = 1.0, 1, 0, False
    for node in range(root, len(row)):
        if group[node] != root:
            continue
        span = n_states[node] if row[node] < 0 else 1
        while size * span > len(old):
            size, approximate = _fix_oldest(row, carried, width, n_states, old, size), True
            width -= 1

        at, new_size = offsets[node] + max(row[node], 0), 1
        for axis in range(width):
            digit[axis] = entry_step[axis] = new_step[axis] = 0
            if last_child[carried[axis]] > node:
                new_step[axis] = new_size
                new_size *= n_states[carried[axis]]
        for k in range(starts[node], starts[node + 1]):
            at += max(row[parents[k]], 0) * strides[k]
            for axis in range(width):
                entry_step[axis] += strides[k] * (carried[axis] == parents[k])

        new[: new_size * span] = 0.0
        to, total = 0, 0.0
        for cell in range(size):
            for state in range(span):
                mass = old[cell] * entries[at + state]
                new[to + state * new_size] += mass
                total += mass
            for axis in range(width):
                wraps = digit[axis] + 1 == n_states[carried[axis]]
                move = -digit[axis] if wraps else 1
                digit[axis] += move
                at, to = at + move * entry_step[axis], to + move * new_step[axis]
                if not wraps:
                    break

        kept = 0
        for axis in range(width):
            carried[kept] = carried[axis]
            kept += new_step[axis] > 0
        carried[kept] = node
        width, size = kept + (row[node] < 0), new_size * span
        for cell in range(size):
            old[cell] = new[cell] / total
        if row[node] >= 0:
            terms[node] = total
    return approximate


@kernel
def _fix_oldest(
    row: np.ndarray,
    carried: np.ndarray,
    width: int,
    n_states: np.ndarray,
    table: np.ndarray,
    size: int,
) -> int:
    """Condition the table on its first node's likeliest state; return the new size."""
    states = n_states[carried[0]]
    masses = np.zeros(states)
    for cell in range(size):
        masses[cell % states] += table[cell]
    best = masses.argmax()
    for cell in range(size // states):
        table[cell] = table[cell * states + best] / masses[best]
    row[carried[0]] = best
    for axis in range(1, width):
        carried[axis - 1] = carried[axis]
    return size // states
