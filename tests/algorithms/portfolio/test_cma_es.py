from contextlib import suppress

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from edaopt import Categorical, Integer, Real
from edaopt.algorithms.portfolio._cma_es import EvolutionStrategy
from edaopt.algorithms.portfolio._context import Context, RunEnded
from edaopt.space._space import Space


def best_found(variables, fun, budget):
    def objective(points):
        return fun(space.to_numbers(points))[:, None]

    objective.polytope, objective.noisy = None, False
    space, rng = Space(variables), np.random.default_rng(0)
    context = Context(space, objective, budget, rng)
    search = EvolutionStrategy(context, rng.random(space.dim), np.ones(space.dim, bool), 0, 0.25)
    with suppress(RunEnded):
        while search.generation * search.size < budget and not search.settled:
            search.advance()
    return context.best.value, search


def test_learns_a_rotated_ill_conditioned_bowl():
    rotation, weights = special_ortho_group.rvs(10, random_state=0), np.logspace(0, 6, 10)
    best, _ = best_found([Real(-5, 5)] * 10, lambda x: ((x - 2) @ rotation) ** 2 @ weights, 6000)
    assert best < 1e-8


def test_mixed_space_converges_without_freezing_a_level():
    variables = [Real(-5, 5)] * 3 + [Integer(0, 30)] * 5 + [Categorical([0, 1, 2, 3])] * 2
    best, search = best_found(variables, lambda x: ((x - 3) ** 2).sum(axis=1), 20_000)
    assert best < 1e-10
    assert search.settled


@pytest.mark.parametrize("variable", [Categorical([0, 1, 2]), Integer(0, 2), Real(1, 2)], ids=str)
def test_one_variable(variable):
    assert best_found([variable], lambda x: np.abs(x[:, 0] - 2), 2000)[0] < 1e-9
