from functools import cache
from itertools import combinations, permutations, product
from random import Random

import numpy as np
import pytest

from edaopt.models._dag import FamilyLimits, arcs_of, undirected_arcs
from edaopt.models.discrete._hep import (
    SEARCHES,
    SearchOptions,
    _Evolution,
    evolve,
    tournament,
)
from edaopt.models.discrete._operators import Individual, Mutator, merge
from edaopt.models.discrete._refine import FamilyPool
from edaopt.models.discrete._scores import NO_CANDIDATES, Dependence
from tests.models.discrete.networks import random_network
from tests.models.discrete.search.problems import is_acyclic, problem


def subsets(nodes, most):
    return [family for size in range(most + 1) for family in combinations(sorted(nodes), size)]


def optimum(scorer, most):
    @cache
    def best(nodes):
        sinks = (
            best(nodes - {v}) + min(scorer.cost(v, f) for f in subsets(nodes - {v}, most))
            for v in nodes
        )
        return min(sinks, default=0.0)

    return best(frozenset(range(scorer.n_nodes)))


@pytest.mark.parametrize("seed", range(6))
def test_default_search_finds_the_proven_optimum(seed):
    scorer, rules, _ = problem(9, 1500, seed)
    history = evolve(scorer, rules, SearchOptions(), np.random.default_rng(seed))[1]
    assert history[-1] == pytest.approx(optimum(scorer, 3), abs=1e-3)
    assert len(history) < 100


@pytest.mark.parametrize("search", ["hep", "hep-repair", "mdlep"])
def test_the_papers_searches_close_in_on_the_optimum(search):
    scorer, rules, _ = problem(7, 1000, 0)
    options = SearchOptions(search, 50, max_generations=100, patience=None)
    history = evolve(scorer, rules, options, np.random.default_rng(0))[1]
    assert len(history) == 101
    assert history[-1] < optimum(scorer, 3) + 15 < history[0]


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("seed", range(3))
def test_rules_hold_and_the_reported_cost_is_the_networks(search, seed):
    scorer, _, _ = problem(10, 800, seed)
    allowed = (np.random.default_rng(seed).random((10, 10)) < 0.7) & ~np.eye(10, dtype=bool)
    required = [(7,), (0, 9), *[()] * 8]
    allowed[[7, 0, 9], [0, 1, 1]] = True
    options = SearchOptions(search, max_generations=25)
    rules = FamilyLimits(allowed, required, [2] * 10)
    parents, history = evolve(scorer, rules, options, np.random.default_rng(seed))
    assert is_acyclic(parents)
    assert set(arcs_of(required)) < set(arcs_of(parents))
    assert all(allowed[arc] for arc in arcs_of(parents))
    assert max(map(len, parents)) == 2
    assert history == sorted(history, reverse=True)
    assert history[-1] == pytest.approx(sum(scorer.cost(*f) for f in enumerate(parents)))


@pytest.mark.parametrize("repair", [False, True])
def test_mutation_keeps_graphs_acyclic_and_within_the_cutoff(repair):
    scorer, rules, _ = problem(8, 300, 0)
    tests = Dependence(scorer, rules)
    tests.condition_on_single_nodes()
    mutator = Mutator(scorer, rules, tests, Random(0), "mdlep" if repair else "hep")
    individual, seen = mutator.random_individual(0.4), set()
    for _ in range(1500):
        individual = mutator.mutate(individual, 0.4)
        assert is_acyclic(individual.parents)
        seen.update(arcs_of(individual.parents))
    assert seen == set(map(tuple, np.argwhere(rules.allowed & (tests.p_values <= 0.4)).tolist()))


def test_lowering_the_cutoff_takes_away_the_arcs_that_it_bars():
    scorer, rules, _ = problem(8, 300, 0)
    tests = Dependence(scorer, rules)
    mutator = Mutator(scorer, rules, tests, Random(0), "hep")
    originals = [mutator.random_individual(1.0) for _ in range(20)]

    def highest(prune):
        children = [mutator.mutate(original, 0.05, prune) for original in originals]
        return max(tests.p_values[arc] for child in children for arc in arcs_of(child.parents))

    assert highest(prune=True) <= 0.05 < highest(prune=False)


def test_a_merge_that_only_copies_its_donor_gives_way_to_a_mutation():
    scorer, rules, _ = problem(8, 1000, 0)
    rng = np.random.default_rng(0)
    best = evolve(scorer, rules, SearchOptions(), rng)[0]
    donor, empty = (
        Individual(parents, [scorer.cost(*family) for family in enumerate(parents)], 1.0)
        for parents in (best, [()] * 8)
    )
    assert merge(empty, donor).parents == best
    offspring = _Evolution(scorer, rules, SearchOptions("hep"), rng)._breed([empty] * 10, [donor])
    assert all(child.parents != best for child in offspring)


def test_merge_never_hurts_and_takes_whole_families():
    scorer, rules, _ = problem(12, 300, 1)
    mutator = Mutator(scorer, rules, Dependence(scorer, rules), Random(0), "hep")
    better_than_both = 0
    for _ in range(200):
        a, b = mutator.random_individual(1.0), mutator.random_individual(1.0)
        merged = merge(a, b)
        assert is_acyclic(merged.parents)
        assert merged is a or merged.cost < a.cost
        assert all(f in pair for f, *pair in zip(merged.parents, a.parents, b.parents, strict=True))
        better_than_both += merged.cost < min(a.cost, b.cost)
    assert better_than_both > 150


def test_merge_reverses_an_arc_only_when_both_ends_together_gain():
    a = Individual([(), (0,)], [10.0, 5.0], 0.5)
    assert merge(a, Individual([(1,), ()], [4.0, 10.0], 0.1)).parents == [(1,), ()]
    assert merge(a, Individual([(1,), ()], [6.0, 10.0], 0.1)) is a


def test_tournaments_favour_low_costs_but_not_strictly():
    costs = np.arange(100.0)
    survivors = tournament(costs, 7, np.random.default_rng(0))[:50]
    assert 0 in survivors
    assert 99 not in survivors
    assert 40 <= (survivors < 50).sum() < 50


def test_annealing_keeps_each_nodes_best_family_for_its_order():
    rng, n = np.random.default_rng(0), 70  # Past 64 nodes, the marks collide.
    pool, offered = FamilyPool(n, 3), [{(): 100.0} for _ in range(n)]
    for node in range(n):
        for _ in range(30):
            family = rng.choice(np.delete(np.arange(n), node), rng.integers(1, 4), replace=False)
            offered[node][tuple(sorted(family.tolist()))] = rng.uniform(50, 110)
        for family, cost in offered[node].items():
            pool.add(node, family, NO_CANDIDATES, np.array([cost]))
    order, totals = np.arange(n), []
    for temperature in (1e4, 10.0, 1e-4):
        costs = pool.anneal(order, np.full(3, temperature), rng)[1]
        for place, node in enumerate(order):
            assert costs[node] == min(
                c for f, c in offered[node].items() if {*f} <= {*order[:place]}
            )
        totals.append(sum(costs))
    assert totals == sorted(totals, reverse=True)


@pytest.mark.parametrize("seed", range(25))
def test_undirected_arcs_match_enumeration_of_equivalent_graphs(seed):
    rng = np.random.default_rng(seed)
    arcs = arcs_of(random_network(5, rng, max_parents=4).parents)
    known = [arc for arc in arcs if rng.random() < 0.15]
    linked = {frozenset(arc) for arc in arcs}

    def colliders(arcs):
        pairs = product(arcs, repeat=2)
        return {(a, b, c) for (a, c), (b, d) in pairs if c == d and a < b and {a, b} not in linked}

    flipped = set()
    for rank in permutations(range(5)):
        other = [(a, b) if rank[a] < rank[b] else (b, a) for a, b in arcs]
        if colliders(other) == colliders(arcs) and set(known) <= set(other):
            flipped |= set(arcs) - set(other)
    assert set(undirected_arcs(arcs, known)) == flipped
