"""Polytrees from mutual information, for variables of any kind.

Segovia Dominguez, Hernandez Aguirre and Villa Diharce, "Global Optimization with the Gaussian
Polytree EDA", section 3.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

import numpy as np

from edaopt.space._space import Array

# Takes equally long index arrays x, y and z, and answers for each triplet x - z - y.
TripletFunction = Callable[[Array, Array, Array], Array]

HEAD_TO_HEAD_RATIO = 3.0


def spanning_forest(information: Array) -> list[tuple[int, int]]:
    """The edges of greatest total weight that form no loop. Only positive weights are edges."""
    # Kruskal's method. SciPy's spends longer checking its input than a generation takes.
    nodes = np.arange(len(information))
    first, second = ((nodes[:, None] < nodes) & (information > 0)).nonzero()
    heaviest = np.argsort(-information[first, second], kind="stable")
    tree_of = nodes.tolist()
    edges: list[tuple[int, int]] = []
    for a, b in zip(first[heaviest].tolist(), second[heaviest].tolist(), strict=True):
        kept, joined = tree_of[a], tree_of[b]
        if kept != joined:
            tree_of = [kept if tree == joined else tree for tree in tree_of]
            edges.append((a, b))
            if len(edges) == len(nodes) - 1:
                break
    return edges


def orient(
    n_nodes: int,
    edges: Iterable[tuple[int, int]],
    is_head_to_head: TripletFunction,
    *,
    root: int = 0,
    max_parents: int | None = None,
) -> list[tuple[int, ...]]:
    """Direct a forest's edges, depth first from ``root``. An edge keeps its first direction.

    Edges that no head-to-head node claims lead away from nodes with parents, or else from the
    root. ``max_parents`` is at least 1.
    """
    neighbours: list[list[int]] = [[] for _ in range(n_nodes)]
    for a, b in sorted(edges):
        neighbours[a].append(b)
        neighbours[b].append(a)
    towards_root = _depth_first(neighbours, [root, *range(n_nodes)])
    order = list(towards_root)
    triplets = [(x, y, z) for z in order for x, y in combinations(neighbours[z], 2)]
    verdicts = is_head_to_head(*np.array(triplets).T) if triplets else np.empty(0)

    limit = n_nodes if max_parents is None else max_parents
    parents: list[set[int]] = [set() for _ in range(n_nodes)]
    for (x, y, z), verdict in zip(triplets, verdicts, strict=True):
        if verdict and z not in parents[x] and z not in parents[y]:
            # A place is kept for the edge on the root's side, which may have to point this way.
            above = towards_root[z]
            pending = set() if above is None or z in parents[above] else {above}
            if len(parents[z] | {x, y} | pending) <= limit:
                parents[z] |= {x, y}

    open_edges = [
        [other for other in around if other not in parents[node] and node not in parents[other]]
        for node, around in enumerate(neighbours)
    ]
    sources = [node for node in order if parents[node]]
    for node, origin in _depth_first(open_edges, sources + order).items():
        if origin is not None:
            parents[node].add(origin)
    return [tuple(sorted(family)) for family in parents]


def _depth_first(
    neighbours: Sequence[Sequence[int]], starts: Sequence[int]
) -> dict[int, int | None]:
    """Each node in the order of its visit, with the node from which it was reached."""
    reached: dict[int, int | None] = {}
    stack: list[tuple[int, int | None]] = [(start, None) for start in reversed(starts)]
    while stack and neighbours:
        node, origin = stack.pop()
        if node not in reached:
            reached[node] = origin
            stack += [(other, node) for other in reversed(neighbours[node])]
    return reached
