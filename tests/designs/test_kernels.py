"""The incremental kernels against formulas written out in full."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

from edaopt import Categorical, Real
from edaopt.designs import _kernels
from edaopt.designs._annealing import Annealer
from edaopt.designs._regular import lattice_ranks, periodic_ranks
from edaopt.designs._spacing import SpacingEvolution, _draw_pairs, mutation_weights
from edaopt.space._space import Space

CRITERIA = ["maximin", "wraparound", "maxpro"]


def cube(d):
    return Space([Real(0, 1)] * d)


def naive_pairs(criterion, points):
    gaps = np.array([np.abs(a - b) for a, b in itertools.combinations(points, 2)])
    if criterion == "maximin":
        return (gaps**2).sum(axis=1)
    if criterion == "wraparound":
        return (0.75 * (1.5 - gaps * (1 - gaps))).prod(axis=1)
    return (np.exp(-3) / gaps**2).prod(axis=1)


def swap_at_length(search, stored, seed=0):
    """1,000 swaps with no refresh, which would hide a wrong update."""
    state, reach = search.state, 0.6
    state = state if stored else state._replace(pairs=np.empty((2, search.n_total)))
    _kernels.refresh(state, reach, np.empty(search.n_total))
    record = _kernels.BestDesign(state.x[:0].copy(), np.zeros(1), np.zeros(2, dtype=np.int64))
    draws = np.random.default_rng(seed).random((1000, 4))
    ranking = search._ranking(np.array([1, -1, 3, -3]))
    _kernels.anneal(state, ranking, record, draws, reach, 0.05, 0.5)
    return state, reach


@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_running_values_match_the_formula_after_many_swaps(criterion, stored):
    start = qmc.LatinHypercube(4, rng=0).random(13)
    search = Annealer(criterion, cube(4), start[:3], start[3:])
    state, reach = swap_at_length(search, stored)
    points = state.x.T
    assert (points != start).mean() > 0.4
    np.testing.assert_array_equal(points[:3], start[:3])
    np.testing.assert_array_equal(np.sort(points, axis=0), np.sort(start, axis=0))
    pairs = naive_pairs(criterion, points)
    energies = np.maximum(reach - pairs, 0) ** 4 if criterion == "maximin" else pairs
    np.testing.assert_allclose(state.load, squareform(energies).sum(axis=1), rtol=1e-4, atol=1e-9)
    if stored:
        np.testing.assert_allclose(state.pairs[np.triu_indices(13, 1)], pairs, rtol=1e-5)


def test_wraparound_cost_is_scipys_discrepancy():
    points = qmc.LatinHypercube(3, rng=0).random(11)
    cost = Annealer("wraparound", cube(3), points[:0], points).cost
    discrepancy = (cost / 0.75**3 + 11 * 1.5**3) / 11**2 - (4 / 3) ** 3
    assert discrepancy == pytest.approx(qmc.discrepancy(points, method="WD"))


def test_all_categories_are_equally_far_apart():
    space = Space([Categorical(list("abcde"))])
    points = space.from_levels(np.arange(5.0)[:, None])
    pairs = Annealer("maximin", space, points[:0], points).state.pairs
    assert set(pairs[np.triu_indices(5, 1)]) == {0.25}


@pytest.mark.parametrize("criterion", CRITERIA)
def test_no_table_of_pairs_for_large_designs(criterion):
    points = np.random.default_rng(0).random((2100, 2))
    assert Annealer(criterion, cube(2), points[:0], points).state.pairs.shape == (2, 2100)


@pytest.mark.parametrize("n", [13, 20, 64])
def test_two_dimensional_lattice_is_the_best_of_its_kind(n):
    def discrepancy(ranks):
        return qmc.discrepancy((np.transpose(ranks) + 0.5) / n, method="WD")

    points = np.arange(n)
    best = min(discrepancy([points, points * z % n]) for z in points if np.gcd(z, n) == 1)
    assert discrepancy(lattice_ranks(n, 2, np.random.default_rng(0))) == pytest.approx(best)


def test_no_lattice_without_a_choice_of_multipliers():
    assert lattice_ranks(10, 3, np.random.default_rng(0)) is None


def test_periodic_designs_are_latin_and_reach_a_published_value():
    rng = np.random.default_rng(0)
    for n, d in itertools.product(range(2, 26), (2, 3)):
        assert (np.sort(periodic_ranks(n, d, 8, rng)) == np.arange(n)).all()
    assert pdist(periodic_ranks(100, 2, 20_000, rng).T, "sqeuclidean").min() == 109


def test_spacing_objective_is_equation_12_in_every_generation():
    rng, n, d = np.random.default_rng(0), 40, 3
    evolution = SpacingEvolution(cube(d), np.empty((0, d)), n, None)
    member = evolution.evaluate(qmc.LatinHypercube(d, scramble=False, rng=0).random(n))
    for _ in range(300):
        (member,) = evolution.breed(member, 1, rng)
        bins = squareform(pdist(member.x.T * n)) + np.diag(np.full(n, np.inf))
        expected = ((bins.min(axis=1) - n / n ** (1 / d)) ** 2).sum()
        assert member.objective * n**2 == pytest.approx(expected)


def test_spacing_mutates_the_worst_points_most():
    weights = mutation_weights(np.array([1.0, 2.0, 3.0, 2.0]))
    assert weights.tolist() == [0, 0.25, 1, 0.25]
    first, second = _draw_pairs(weights, 20_000, np.random.default_rng(0)).T
    assert (first != second).all()
    np.testing.assert_allclose(np.bincount(first) / 20_000, weights / 1.5, atol=0.01)
    assert np.mean(second[first == 1] == 2) == pytest.approx(0.8, abs=0.03)
