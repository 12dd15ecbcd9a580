"""Exact inference: queries and conditional samples by variable elimination, and class posteriors.

pgmpy has variable elimination, but takes seconds to import, cannot refuse a table that would
exhaust memory, and does not keep the products from which exact samples are drawn.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models.discrete._network import GAP, MAX_TABLE_CELLS, DiscreteNetwork, draw_states

Factor = tuple[tuple[int, ...], np.ndarray]


class TooManyCellsError(ValueError):
    """An exact answer would need a table past the limit."""


def posterior(
    network: DiscreteNetwork, nodes: Sequence[int], evidence: Mapping[int, int]
) -> tuple[np.ndarray, float]:
    """The nodes' joint distribution given the evidence, and the evidence's log probability."""
    _check_size(network, nodes)
    factors, _, log_scale = _eliminate(network, nodes, evidence)
    table, log_peak = _multiply(network, factors, tuple(nodes))
    return table / table.sum(), log_scale + log_peak + math.log(table.sum())


def sample(
    network: DiscreteNetwork, n: int, evidence: Mapping[int, int], rng: np.random.Generator
) -> np.ndarray:
    """``n`` rows that agree with the evidence."""
    codes = np.full((len(network.parents), n), GAP, dtype=np.int16)
    for node, state in evidence.items():
        codes[node] = state
    for scope, table in reversed(_eliminate(network, (), evidence)[1]):
        codes[scope[-1]] = draw_states(table[tuple(codes[v] for v in scope[:-1])], n, rng)
    for node in network.order:
        if codes[node, 0] == GAP:
            given = tuple(codes[parent] for parent in network.parents[node])
            codes[node] = draw_states(network.tables[node][given], n, rng)
    return codes


def _eliminate(
    network: DiscreteNetwork, kept: Sequence[int], evidence: Mapping[int, int]
) -> tuple[list[Factor], list[Factor], float]:
    """The factors left, the product formed for each node summed out, and the log scale dropped."""
    relevant = sorted(network.ancestors([*kept, *evidence]))
    factors = [
        (
            tuple(v for v in network.family(node) if v not in evidence),
            network.tables[node][tuple(evidence.get(v, slice(None)) for v in network.family(node))],
        )
        for node in relevant
    ]
    hidden = [node for node in relevant if node not in evidence and node not in kept]
    products, log_scale = [], 0.0
    for scope in _plan(network, [scope for scope, _ in factors], hidden):
        table, log_peak = _multiply(network, [f for f in factors if scope[-1] in f[0]], scope)
        factors = [f for f in factors if scope[-1] not in f[0]] + [(scope[:-1], table.sum(axis=-1))]
        products.append((scope, table))
        log_scale += log_peak
    return factors, products, log_scale


def _plan(
    network: DiscreteNetwork, scopes: list[tuple[int, ...]], hidden: list[int]
) -> list[tuple[int, ...]]:
    """The scope of each product, ending with the node to sum out: fewest new links first."""
    linked: dict[int, set[int]] = {}
    for scope in scopes:
        for node in scope:
            linked.setdefault(node, set()).update(scope)

    def cost(node: int) -> tuple[int, int]:
        new_links = sum(len(linked[node] - linked[other]) for other in linked[node])
        return new_links, math.prod(network.n_states[other] for other in linked[node])

    plan = []
    for _ in range(len(hidden)):
        node = min(hidden, key=cost)
        hidden.remove(node)
        others = linked.pop(node) - {node}
        for other in others:
            linked[other] = (linked[other] | others) - {node}
        plan.append((*sorted(others), node))
        _check_size(network, plan[-1])
    return plan


def _check_size(network: DiscreteNetwork, scope: Sequence[int]) -> None:
    cells = math.prod(network.n_states[node] for node in scope)
    if cells > MAX_TABLE_CELLS:
        raise TooManyCellsError(
            f"An exact answer needs a table of {cells:,} cells, and the limit is "
            f"{MAX_TABLE_CELLS:,}. Ask about fewer columns, or fit with a lower max_parents."
        )


def _multiply(
    network: DiscreteNetwork, factors: list[Factor], scope: tuple[int, ...]
) -> tuple[np.ndarray, float]:
    """The product with axes in the order of ``scope``, scaled to peak at 1, and the log peak."""
    product, log_peak = np.ones([network.n_states[node] for node in scope]), 0.0
    for members, table in factors:
        aligned = np.transpose(table, np.argsort([scope.index(node) for node in members]).tolist())
        product *= aligned.reshape([network.n_states[v] if v in members else 1 for v in scope])
        peak = product.max()
        product /= peak
        log_peak += math.log(peak)
    return product, log_peak


@dataclass(frozen=True, eq=False)
class WeightedNetworks:
    """Class probabilities from networks whose last node is the class.

    The log probability of a class is, up to a constant,

        log prior + sum over networks and nodes of weight * log term + exposure * offset,

    where a node's term is its chain-rule factor with the class set to that class. The exposure is
    the summed importance of the row's known features, so that a row of gaps gets the prior. One
    network with weights of 1 and no offset gives the exact posterior; the rest is for format 1.

    ``weights`` is by network and node, ``offsets`` by class and ``importances`` by feature.
    """

    networks: Sequence[DiscreteNetwork]
    weights: np.ndarray
    offsets: np.ndarray
    importances: np.ndarray

    @cached_property
    def _priors(self) -> list[np.ndarray]:
        """By network: the class's log probabilities when nothing is known."""
        codes = np.full((len(self.importances) + 1, len(self.offsets)), GAP)
        codes[-1] = np.arange(len(self.offsets))
        return [network.filter.log_terms(codes)[0][:, -1] for network in self.networks]

    def contributions(self, codes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Log scores by class, row and feature, with the baseline last; and the inexact rows.

        ``codes`` holds the features' codes for each network.
        """
        known = codes[0].T != GAP
        result = np.zeros((len(self.offsets), len(known), len(codes[0]) + 1))
        result[:, :, :-1] = self.offsets[:, None, None] * (known * self.importances)
        result[:, :, -1] = self._priors[0][:, None]
        inexact = np.zeros(len(known), dtype=bool)
        for i, network in enumerate(self.networks):
            parents = list(network.parents[-1])
            # The class's own term is shared by its known parents; without any it is baseline.
            sharing = np.column_stack([known[:, parents], ~known[:, parents].any(axis=1)])
            shares = sharing / sharing.sum(axis=1, keepdims=True)
            for state, prior in enumerate(self._priors[i]):
                assumed = np.insert(codes[i], len(codes[i]), state, axis=0)
                terms, rough = network.filter.log_terms(assumed)
                own = (terms[:, -1] - prior) * self.weights[i, -1]
                terms[:, -1] = 0.0
                terms *= self.weights[i]
                terms[:, [*parents, -1]] += own[:, None] * shares
                result[state] += terms
                inexact |= rough
        return result, inexact
