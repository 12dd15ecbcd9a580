import numpy as np

from edaopt.models._dag import FamilyLimits, order_by_priority
from edaopt.models.discrete._inference import sample
from edaopt.models.discrete._scores import Counter, Scorer
from tests.models.discrete.networks import random_network


def problem(n_nodes, n_rows, seed, max_parents=3, criterion="bic"):
    """A scorer on rows from a random network, rules that allow every arc, and the rows."""
    rng = np.random.default_rng(seed)
    network = random_network(n_nodes, rng)
    codes = sample(network, n_rows, {}, rng)
    scorer = Scorer(Counter(codes, np.ones(n_rows), network.n_states), criterion)
    rules = FamilyLimits(~np.eye(n_nodes, dtype=bool), [()] * n_nodes, [max_parents] * n_nodes)
    return scorer, rules, codes


def is_acyclic(parents):
    return len(order_by_priority(parents, range(len(parents)))) == len(parents)
