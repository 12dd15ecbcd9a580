import numpy as np
import pytest
from scipy.stats import special_ortho_group

from edaopt import Categorical, Integer, Real
from edaopt.algorithms.portfolio._cma_es import EvolutionStrategy
from edaopt.space._space import Space


def best_found(variables, fun, budget):
    space, rng, best = Space(variables), np.random.default_rng(0), np.inf
    search = EvolutionStrategy(space, budget=budget)
    while search.n_told < budget and not search.converged:
        points = search.ask(search.batch_size, rng)
        values = fun(space.to_numbers(points))
        search.tell(points, values)
        best = min(best, values.min())
    return best, search


def test_learns_a_rotated_ill_conditioned_bowl():
    rotation, weights = special_ortho_group.rvs(10, random_state=0), np.logspace(0, 6, 10)
    best, _ = best_found([Real(-5, 5)] * 10, lambda x: ((x - 2) @ rotation) ** 2 @ weights, 6000)
    assert best < 1e-8


def test_mixed_space_converges_without_freezing_a_level():
    variables = [Real(-5, 5)] * 3 + [Integer(0, 30)] * 5 + [Categorical([0, 1, 2, 3])] * 2
    best, search = best_found(variables, lambda x: ((x - 3) ** 2).sum(axis=1), 20_000)
    assert best < 1e-10
    assert search.converged


@pytest.mark.parametrize("variable", [Categorical([0, 1, 2]), Integer(0, 2), Real(1, 2)], ids=str)
def test_one_variable(variable):
    assert best_found([variable], lambda x: np.abs(x[:, 0] - 2), 2000)[0] < 1e-9
