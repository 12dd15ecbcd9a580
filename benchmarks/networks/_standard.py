"""Samples from the standard networks, and measures that do not rely on edaopt's own scorer."""

from __future__ import annotations

import gzip
import math
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

Arcs = list[tuple[str, str]]


@cache
def read_network(folder: Path, name: str) -> tuple[dict, dict, dict]:
    """States, parents and probability tables by node, from a gzipped BIF file."""
    text = gzip.decompress((folder / "networks" / f"{name}.bif.gz").read_bytes()).decode()

    def items(listed: str) -> list[str]:
        return [item.strip() for item in listed.split(",") if item.strip()]

    variables = re.findall(r"variable\s+(\S+)\s*\{[^{]*\{([^}]*)\}", text)
    states = {node: items(listed) for node, listed in variables}
    parents, tables = {}, {}
    for head, body in re.findall(r"probability\s*\(([^)]*)\)\s*\{([^}]*)\}", text):
        node, *given = items(head.replace("|", ","))
        table = np.zeros([len(states[member]) for member in (*given, node)])
        for row, values in re.findall(r"(?:table|\(([^)]*)\))([^;]*);", body):
            at = tuple(states[p].index(s) for p, s in zip(given, items(row), strict=True))
            table[at] = [float(value) for value in items(values)]
        parents[node], tables[node] = given, table
    return states, parents, tables


def draw_sample(folder: Path, name: str, n_rows: int, seed: int) -> tuple[pd.DataFrame, Arcs]:
    """A forward sample with categorical columns sorted by name, and the true arcs."""
    states, parents, tables = read_network(folder, name)
    rng, codes = np.random.default_rng(seed), {}
    while len(codes) < len(states):
        node = min(v for v in states if v not in codes and all(p in codes for p in parents[v]))
        cumulative = tables[node][tuple(codes[p] for p in parents[node])].cumsum(axis=-1)
        codes[node] = (rng.random((n_rows, 1)) > cumulative[..., :-1]).sum(axis=1)
    columns = {
        node: pd.Categorical.from_codes(codes[node], states[node]).remove_unused_categories()
        for node in sorted(states)
    }
    return pd.DataFrame(columns), [(p, node) for node in parents for p in parents[node]]


def family_bic(data: pd.DataFrame, node: str, parents: frozenset[str]) -> float:
    index, size = np.zeros(len(data), dtype=np.int64), 1
    for member in (*sorted(parents), node):
        column = data[member].array
        index, size = index * len(column.categories) + column.codes, size * len(column.categories)
    n_states = len(data[node].array.categories)
    joint, marginal = (np.unique(i, return_counts=True)[1] for i in (index, index // n_states))
    likelihood = joint @ np.log(joint) - marginal @ np.log(marginal)
    return likelihood - math.log(len(data)) / 2 * (size - size // n_states)


def parent_sets(nodes, arcs: Arcs) -> dict[str, frozenset[str]]:
    return {node: frozenset(p for p, child in arcs if child == node) for node in nodes}


def bic(data: pd.DataFrame, arcs: Arcs) -> float:
    return sum(family_bic(data, *family) for family in parent_sets(data, arcs).items())


def climb(data: pd.DataFrame, arcs: Arcs) -> Arcs:
    """Steepest ascent of the BIC by adding, deleting and reversing arcs, from the given ones."""
    import networkx as nx

    score = cache(lambda node, parents: family_bic(data, node, parents))
    parents = parent_sets(data, arcs)
    while True:
        moves = []
        for child in data:
            for other in data.columns.drop(child):
                gain = score(child, parents[child] ^ {other}) - score(child, parents[child])
                moves.append((gain, [(child, other)]))
                if other in parents[child]:
                    gain += score(other, parents[other] | {child}) - score(other, parents[other])
                    moves.append((gain, [(child, other), (other, child)]))
        for _, toggles in sorted((move for move in moves if move[0] > 1e-6), reverse=True):
            moved = parents | {node: parents[node] ^ {other} for node, other in toggles}
            if nx.is_directed_acyclic_graph(nx.DiGraph({v: list(p) for v, p in moved.items()})):
                parents = moved
                break
        else:
            return [(p, node) for node in data for p in sorted(parents[node])]


def wrong_arcs(arcs: Arcs, truth: Arcs, undirected: Arcs = (), true_undirected: Arcs = ()) -> int:
    """Pairs of nodes whose link is missing, extra or marked differently."""

    def marks(arcs: Arcs, undirected: Arcs) -> dict:
        return {frozenset(a): tuple(a) for a in arcs} | {frozenset(a): "-" for a in undirected}

    ours, theirs = marks(arcs, undirected), marks(truth, true_undirected)
    return sum(ours.get(pair) != theirs.get(pair) for pair in ours.keys() | theirs.keys())
