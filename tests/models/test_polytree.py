from itertools import combinations

import numpy as np
import pytest

from edaopt.models._polytree import orient, spanning_forest
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import moments, standardize
from edaopt.models.gaussian._search import (
    bootstrap_test,
    conditional_information,
    learn_gaussian_polytree,
)

# Every arc's direction follows from the head-to-head nodes 2 and 5.
TRUTH = [(), (), (0, 1), (2,), (), (3, 4), (5,), (3,)]


def polytree_rows(n):
    slopes = np.zeros((8, 8))
    for child, family in enumerate(TRUTH):
        slopes[family, child] = 0.8
    network = LinearGaussianNetwork(TRUTH, np.zeros(8), slopes, np.ones(8))
    return network.sample(n, np.random.default_rng(0))


@pytest.mark.parametrize("root", range(8))
def test_the_true_polytree_is_found_from_any_root(root):
    assert learn_gaussian_polytree(moments(polytree_rows(3000))[1], root=root) == TRUTH


def test_the_bootstrap_finds_it_too():
    rows = polytree_rows(1000)
    test = bootstrap_test(rows, np.random.default_rng(0))
    assert learn_gaussian_polytree(moments(rows)[1], test=test) == TRUTH


def test_conditional_information_is_the_papers_determinant_formula():
    r = standardize(moments(polytree_rows(50)[:, :3])[1])[1]
    expected = 0.5 * np.log((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2) / np.linalg.det(r))
    assert conditional_information(r, 0, 1, 2) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_forest_is_the_heaviest(seed):
    weights = np.triu(np.random.default_rng(seed).random((5, 5)), 1) * 1e-12
    incidence = np.eye(5)
    trees = [
        edges
        for edges in combinations(combinations(range(5), 2), 4)
        if np.linalg.matrix_rank([incidence[a] - incidence[b] for a, b in edges]) == 4
    ]
    best = max(trees, key=lambda edges: sum(weights[edge] for edge in edges))
    assert sorted(spanning_forest(weights + weights.T)) == list(best)


def test_independent_variables_stay_apart():
    assert learn_gaussian_polytree(np.diag([1.0, 0.0, 2.0])) == [(), (), ()]
    assert learn_gaussian_polytree(np.empty((0, 0))) == []


@pytest.mark.parametrize("limit", [1, 2, 3, None])
def test_any_verdicts_direct_each_edge_once_within_the_limit(limit):
    rng = np.random.default_rng(0)
    for _ in range(300):
        edges = [(int(rng.integers(node)), node) for node in range(1, 14) if rng.random() < 0.95]
        parents = orient(
            14,
            edges,
            lambda x, y, z: rng.random(len(x)) < 0.4,
            root=int(rng.integers(14)),
            max_parents=limit,
        )
        found = [tuple(sorted((p, c))) for c, family in enumerate(parents) for p in family]
        assert sorted(found) == sorted(edges)
        assert max(map(len, parents)) <= (limit or 14)
