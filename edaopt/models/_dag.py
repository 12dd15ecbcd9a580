"""Directed acyclic graphs, held as a sorted tuple of parents for each node, and rules for arcs."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any, Self

import numpy as np

Parents = tuple[int, ...]
Arc = tuple[int, int]
NamedArcs = Sequence[tuple[Hashable, Hashable]]


@dataclass(frozen=True)
class ArcRules:
    """What the user knows about a network's arcs."""

    required: Sequence[Arc] = ()
    forbidden: Sequence[Arc] = ()
    max_parents: int | None = None

    @classmethod
    def from_names(
        cls,
        nodes: Sequence[Hashable],
        required: NamedArcs,
        forbidden: NamedArcs,
        max_parents: int | None = None,
    ) -> Self:
        """The rules among these nodes, checked. Arcs that name any other node are left out."""
        place = {name: node for node, name in enumerate(nodes)}

        def located(arcs: NamedArcs) -> list[Arc]:
            return sorted({(place[a], place[b]) for a, b in arcs if a in place and b in place})

        rules = cls(located(required), located(forbidden), max_parents)
        rules.check(nodes)
        return rules

    def check(self, nodes: Sequence[Hashable]) -> None:
        """Raise a ValueError if no acyclic graph can obey the rules."""
        for parent, child in sorted({*self.required} & {*self.forbidden}):
            raise ValueError(
                f"The arc from {nodes[parent]!r} to {nodes[child]!r} is both required and "
                "forbidden; drop it from one of the lists."
            )
        parents = parents_of(self.required, len(nodes))
        if cycle := find_cycle(parents):
            listed = ", ".join(repr(nodes[node]) for node in cycle)
            raise ValueError(f"The required arcs form a cycle through {listed}; drop one of them.")
        for name, family in zip(nodes, parents, strict=True):
            if self.max_parents is not None and len(family) > self.max_parents:
                raise ValueError(
                    f"{name!r} has {len(family)} required parents, but max_parents is "
                    f"{self.max_parents}; raise it or require fewer arcs."
                )

    def directed(self, parents: Sequence[Parents]) -> list[Arc]:
        """The arcs of a graph whose direction the rules decide."""
        decided = {*self.required, *((child, parent) for parent, child in self.forbidden)}
        return [arc for arc in arcs_of(parents) if arc in decided]


@dataclass(frozen=True)
class FamilyLimits:
    """The rules spelt out for a search: ``allowed[parent, child]``, and by child the other two."""

    allowed: np.ndarray
    required: list[Parents]
    max_parents: list[int]


def with_parent(parents: Parents, added: int) -> Parents:
    return tuple(sorted((*parents, added)))


def without_parent(parents: Parents, removed: int) -> Parents:
    return tuple([parent for parent in parents if parent != removed])


def arcs_of(parents: Sequence[Sequence[int]]) -> list[Arc]:
    return sorted((parent, child) for child, family in enumerate(parents) for parent in family)


def parents_of(arcs: Sequence[Arc], n_nodes: int) -> list[Parents]:
    return [tuple(sorted({a for a, b in arcs if b == child})) for child in range(n_nodes)]


def topological_order(parents: Sequence[Parents]) -> list[int]:
    """The nodes, parents first."""
    return list(TopologicalSorter(dict(enumerate(parents))).static_order())


def find_cycle(parents: Sequence[Parents]) -> list[int]:
    """The nodes of some cycle, or []."""
    try:
        topological_order(parents)
    except CycleError as error:
        return sorted(set(error.args[1]))
    return []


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
    graph, ready, order = TopologicalSorter(dict(enumerate(parents))), list[Any](), []
    graph.prepare()
    while graph.is_active():
        for node in graph.get_ready():
            heapq.heappush(ready, (priority[node], node))
        order.append(heapq.heappop(ready)[1])
        graph.done(order[-1])
    return order


def undirected_arcs(arcs: Sequence[Arc], known: Sequence[Arc] = ()) -> list[Arc]:
    """The arcs that point the other way in some equivalent graph which keeps the ``known`` ones.

    Arcs into colliders are fixed first, and Meek's four rules then fix what follows from them.
    """
    adjacent, parents = defaultdict(set), defaultdict(set)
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
