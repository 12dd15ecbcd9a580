from graphlib import CycleError, TopologicalSorter
from itertools import permutations

import numpy as np
import pytest

from benchmarks.optimizers.gaussian_structure import gaussian_bic, random_network_rows
from edaopt.models._dag import ArcRules
from edaopt.models.gaussian._normal import moments
from edaopt.models.gaussian._search import climb_bic


def network_rows(seed, d=6, n=300):
    rng = np.random.default_rng(seed)
    slopes = np.triu(rng.uniform(0.5, 1.5, (d, d)) * (rng.random((d, d)) < 0.4), 1)
    return (rng.normal(size=(n, d)) @ np.linalg.inv(np.eye(d) - slopes))[:, rng.permutation(d)]


def slow_bic(parents, rows):
    n, total = len(rows), 0.0
    for child, family in enumerate(parents):
        design = np.column_stack([np.ones(n), rows[:, family]])
        variance = np.linalg.lstsq(design, rows[:, child])[1][0] / n
        total -= n / 2 * (np.log(2 * np.pi * variance) + 1) + np.log(n) / 2 * (len(family) + 2)
    return total


def is_acyclic(parents):
    try:
        TopologicalSorter(dict(enumerate(parents))).prepare()
    except CycleError:
        return False
    return True


def neighbours(parents):
    for a, b in permutations(range(len(parents)), 2):
        changed = list(parents)
        changed[b] = tuple(set(parents[b]) ^ {a})
        yield list(changed)
        if a in parents[b]:
            changed[a] = (*parents[a], b)
            yield changed


@pytest.mark.parametrize("seed", range(5))
def test_no_single_move_improves_the_result(seed):
    rows = network_rows(seed)
    covariance, scores = moments(rows)[1], []
    for thorough in (False, True):
        parents = climb_bic(covariance, len(rows), thorough=thorough)
        scores.append(slow_bic(parents, rows))
        assert is_acyclic(parents)
        assert gaussian_bic(parents, covariance, len(rows)) == pytest.approx(scores[-1])
        rivals = [slow_bic(graph, rows) for graph in neighbours(parents) if is_acyclic(graph)]
        assert max(rivals) <= scores[-1] + 1e-5
    assert scores[1] >= scores[0] - 1e-6


def test_patience_escapes_local_optima():
    covariances = [moments(network_rows(seed, 10))[1] for seed in range(5)]
    plain, patient = (
        sum(gaussian_bic(climb_bic(c, 300, thorough=thorough), c, 300) for c in covariances)
        for thorough in (False, True)
    )
    assert patient > plain + 10


@pytest.mark.parametrize("seed", range(10))
def test_rules_hold_from_any_start(seed):
    covariance = moments(network_rows(seed))[1]
    free = [(p, c) for c, family in enumerate(climb_bic(covariance, 300)) for p in family]
    required, forbidden = [free[0][::-1]], free[1:3]
    start = list(permutations(range(6), 2)) if seed % 2 else []
    parents = climb_bic(covariance, 300, ArcRules(required, forbidden, 2), start=start)
    arcs = {(p, c) for c, family in enumerate(parents) for p in family}
    assert arcs >= set(required) and not arcs & set(forbidden)
    assert is_acyclic(parents) and max(map(len, parents)) <= 2


def test_default_search_escapes_wrongly_directed_hubs():
    rows, truth = random_network_rows(50, 0)
    covariance = np.cov(rows.T, bias=True)
    found = gaussian_bic(climb_bic(covariance, 500), covariance, 500)
    assert found > gaussian_bic(truth, covariance, 500)
