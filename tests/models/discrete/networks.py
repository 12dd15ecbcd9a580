"""Random discrete networks, and slow obvious answers about them."""

import numpy as np

from edaopt.models.discrete._network import GAP, DiscreteNetwork


def random_network(n_nodes, rng, max_parents=3, concentration=0.6):
    n_states, order = rng.integers(2, 4, n_nodes), rng.permutation(n_nodes).tolist()
    parents, tables = [()] * n_nodes, []
    for place, node in enumerate(order):
        size = rng.integers(min(place, 1), min(place, max_parents) + 1)
        parents[node] = tuple(rng.permutation(order[:place])[:size].tolist())
    for node, family in enumerate(parents):
        table = rng.dirichlet([concentration] * n_states[node], n_states[list(family)]) + 1e-3
        tables.append(table / table.sum(axis=-1, keepdims=True))
    return DiscreteNetwork(parents, tables)


def full_joint(network):
    operands = [x for j, t in enumerate(network.tables) for x in (t, list(network.family(j)))]
    return np.einsum(*operands, range(len(network.tables)))


def probability(joint, row):
    return joint[tuple(slice(None) if code == GAP else code for code in row)].sum()


def with_gaps(codes, share, rng):
    return np.where(rng.random(codes.shape) < share, GAP, codes).astype(np.int16)
