"""Directed acyclic graphs, held as a sorted tuple of parents for each node."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

Parents = tuple[int, ...]
Arc = tuple[int, int]


@dataclass(frozen=True)
class ArcRules:
    """What a search may do: ``allowed[parent, child]``, and by child the other two."""

    allowed: np.ndarray
    required: list[Parents]
    max_parents: list[int]


def with_parent(parents: Parents, added: int) -> Parents:
    return tuple(sorted((*parents, added)))


def without_parent(parents: Parents, removed: int) -> Parents:
    return tuple([parent for parent in parents if parent != removed])


def arcs_of(parents: Sequence[Sequence[int]]) -> list[Arc]:
    return sorted((parent, child) for child, family in enumerate(parents) for parent in family)


def find_path(parents: Sequence[Parents], source: int, target: int) -> list[Arc]:
    """The arcs of a directed path from source to target (a cycle if they are one node), or []."""
    leads_to: dict[int, int] = {}
    stack = [target]
    while stack and source not in leads_to:
        node = stack.pop()
        for parent in parents[node]:
            if parent not in leads_to:
                leads_to[parent] = node
                stack.append(parent)
    if source not in leads_to:
        return []
    path = [(source, leads_to[source])]
    while (node := path[-1][1]) != target:
        path.append((node, leads_to[node]))
    return path


def order_by_priority(parents: Sequence[Parents], priority: Sequence[float]) -> list[int]:
    """A topological order that takes the ready node of lowest priority first."""
    waiting = [len(family) for family in parents]
    children: list[list[int]] = [[] for _ in parents]
    for child, family in enumerate(parents):
        for parent in family:
            children[parent].append(child)
    ready = sorted((priority[node], node) for node, count in enumerate(waiting) if not count)
    order = []
    while ready:
        order.append(heapq.heappop(ready)[1])
        for child in children[order[-1]]:
            waiting[child] -= 1
            if not waiting[child]:
                heapq.heappush(ready, (priority[child], child))
    return order


def undirected_arcs(arcs: Sequence[Arc], known: Sequence[Arc] = ()) -> list[Arc]:
    """The arcs that point the other way in some equivalent graph which keeps the ``known`` ones.

    Arcs into colliders are fixed first, and Meek's four rules then fix what follows from them.
    """
    adjacent: dict[int, set[int]] = {node: set() for arc in arcs for node in arc}
    parents: dict[int, set[int]] = {node: set() for node in adjacent}
    for parent, child in arcs:
        adjacent[parent].add(child)
        adjacent[child].add(parent)
        parents[child].add(parent)
    fixed = {*known, *((p, c) for p, c in arcs if parents[c] - adjacent[p] - {p})}

    def follows(a: int, b: int) -> bool:
        into_b = [c for c in parents[b] & adjacent[a] if (c, b) in fixed]
        beside = adjacent[a] - adjacent[b] - {b}
        return (
            any((d, a) in fixed for d in beside)
            or any((a, c) in fixed for c in into_b)
            or any(d not in adjacent[c] and {c, d} - parents[a] for c, d in combinations(into_b, 2))
            or any((d, c) in fixed for c in into_b for d in beside)
        )

    while found := [arc for arc in arcs if arc not in fixed and follows(*arc)]:
        fixed.update(found)
    return [arc for arc in arcs if arc not in fixed]
