"""Layered layout of a directed acyclic graph, with every arc pointing down.

No library does this job for a plain ``pip install``: Graphviz is a separate program, and
networkx's layouts neither know the labels' widths nor lead long arcs around the nodes between.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

_SWEEPS = 12


@dataclass(frozen=True)
class Layout:
    """Where the nodes stand. Indices past the last node are bends of arcs that skip layers."""

    x: np.ndarray
    layer: list[int]
    routes: list[list[int]]


def lay_out(widths: Sequence[float], arcs: Sequence[tuple[int, int]], gap: float) -> Layout:
    """Place nodes of the given widths in layers, at least ``gap`` apart."""
    layer = _assign_layers(len(widths), arcs)
    routes = []
    for parent, child in arcs:
        crossed = range(layer[parent] + 1, layer[child])
        routes.append([parent, *range(len(layer), len(layer) + len(crossed)), child])
        layer.extend(crossed)
    rows: list[list[int]] = [[] for _ in range(max(layer) + 1)]
    for item, level in enumerate(layer):
        rows[level].append(item)
    neighbours: list[list[int]] = [[] for _ in layer]
    for route in routes:
        for upper, lower in pairwise(route):
            neighbours[upper].append(lower)
            neighbours[lower].append(upper)
    room = np.full(len(layer), gap / 2)
    room[: len(widths)] = np.asarray(widths) + gap
    return Layout(_place(rows, neighbours, room), layer, routes)


def _assign_layers(n_nodes: int, arcs: Sequence[tuple[int, int]]) -> list[int]:
    """A layer for each node below its parents; a full layer spills into the next."""
    parents: dict[int, list[int]] = {node: [] for node in range(n_nodes)}
    children: dict[int, list[int]] = {node: [] for node in range(n_nodes)}
    for parent, child in arcs:
        parents[child].append(parent)
        children[parent].append(child)
    linked = {node: parents[node] for node in parents if parents[node] or children[node]}
    try:
        order = list(TopologicalSorter(linked).static_order())
    except CycleError as error:
        raise ValueError("The arcs form a cycle; only acyclic graphs can be drawn.") from error
    capacity = max(5, math.ceil(1.2 * math.sqrt(n_nodes)))
    layer, filled = [0] * n_nodes, [0] * (n_nodes + 1)

    def settle(node: int, options: range) -> None:
        layer[node] = next(level for level in options if filled[level] < capacity)
        filled[layer[node]] += 1

    for node in order:
        settle(node, range(max((layer[p] + 1 for p in parents[node]), default=0), n_nodes + 1))
    for node in reversed(order):
        # Sinking a node towards its children shortens more arcs than it lengthens.
        if len(children[node]) > len(parents[node]):
            filled[layer[node]] -= 1
            settle(node, range(min(layer[child] for child in children[node]) - 1, -1, -1))
    bottom = max((layer[node] + 1 for node in order), default=0)
    for node in sorted(parents.keys() - linked.keys()):
        settle(node, range(bottom, n_nodes + 1))
    used = sorted(set(layer))
    return [used.index(level) for level in layer]


def _place(rows: list[list[int]], neighbours: list[list[int]], room: np.ndarray) -> np.ndarray:
    """Pull items towards their neighbours: first freely reordering a layer, then in order."""
    x = np.zeros(len(room))
    depth = {item: level for level, row in enumerate(rows) for item in row}
    for sweep in range(2 * _SWEEPS):
        step = -1 if sweep % 2 else 1
        for row in rows[::step]:
            wanted = {}
            for item in row:
                behind = [o for o in neighbours[item] if depth[o] == depth[item] - step]
                pulls = behind if behind and sweep < _SWEEPS else neighbours[item]
                wanted[item] = x[pulls].mean() if pulls else x.mean()
            if sweep <= _SWEEPS:
                row.sort(key=wanted.__getitem__)
            packed = np.cumsum(room[row]) - room[row] / 2
            shifts = np.array([wanted[item] for item in row]) - packed
            # Damping the gaps keeps the drawing narrow.
            slack = isotonic_regression(shifts).x
            x[row] = packed + slack.mean() + 0.7 * (slack - slack.mean())
    return x - (x - room / 2).min()
