import itertools

import numpy as np
import pytest

from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.algorithms._polytope import QuadraticProgram
from edaopt.algorithms.portfolio._model import Lattice, MixedProgram
from edaopt.space._space import Space


def random_program(seed, n, m):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    hessian = root @ root.T + 0.1 * np.eye(n)
    return hessian, 3 * rng.normal(size=n), rng.normal(size=(m, n)), rng.uniform(0, 0.5, m)


@pytest.mark.parametrize("seed", range(20))
def test_solution_meets_the_optimality_conditions(seed):
    hessian, gradient, jacobian, limits = random_program(seed, 5, 7)
    ones = np.ones(5)
    move, change, multipliers = QuadraticProgram(hessian, gradient, jacobian).solve(
        limits, -ones, ones
    )
    slack = limits - jacobian @ move
    assert min(slack.min(), multipliers.min(), 1 - np.abs(move).max()) > -1e-9
    np.testing.assert_allclose(multipliers * slack, 0, atol=1e-8)
    pull = gradient + hessian @ move + multipliers @ jacobian
    np.testing.assert_allclose(np.clip(move - pull, -1, 1), move, atol=1e-8)
    assert change == pytest.approx(gradient @ move + move @ hessian @ move / 2)


def test_contradictory_constraints_have_only_a_soft_solution():
    parts = np.eye(1), np.zeros(1), np.array([[1.0], [-1.0]])
    box = np.array([0.2, -0.6]), -np.ones(1), np.ones(1)
    assert QuadraticProgram(*parts).solve(*box) is None
    assert QuadraticProgram(*parts, np.full(2, 1e-3)).solve(*box).move == pytest.approx(0.4, 1e-4)


def test_an_indefinite_hessian_is_refused():
    program = QuadraticProgram(np.diag([1.0, -1.0]), np.ones(2), np.empty((0, 2)))
    assert program.solve(np.empty(0), -np.ones(2), np.ones(2)) is None


@pytest.mark.parametrize("seed", range(5))
def test_branching_lists_every_feasible_cell_once(seed):
    hessian, gradient, jacobian, limits = random_program(seed, 3, 2)
    lattice = Lattice(Space([Integer(0, 4), Ordinal([1, 2, 4, 7, 8]), Integer(0, 2)]))
    origin, expected = np.array([2.0, 2.0, 1.0]), {}
    for cell in itertools.product(range(5), range(5), range(3)):
        move = lattice.positions(np.array(cell, float)) - lattice.positions(origin)
        if (jacobian @ move <= limits).all():
            expected[cell] = gradient @ move + move @ hessian @ move / 2
    program = QuadraticProgram(hessian, gradient, jacobian)
    mixed = MixedProgram(program, limits, np.empty(0), origin, lattice)
    found = list(mixed.cells(np.array([np.zeros(3), lattice.last]), 10_000))
    assert len(found) == len(expected)
    assert {tuple(cell): step.change for cell, step in found} == pytest.approx(expected, abs=1e-6)


def test_only_a_catalogue_of_sizes_is_spaced_by_value():
    lattice = Lattice(
        Space(
            [
                Ordinal([1, 2, 5, 9, 11]),
                Real(0, 1),
                Ordinal([1, 10, 100]),
                Ordinal(["low", "middle", "high"]),
                Categorical(["a", "b", "c"]),
                Categorical(["a", "b"]),
            ]
        )
    )
    assert lattice.columns.tolist() == [0, 2, 3, 5]
    np.testing.assert_allclose(lattice.positions(np.ones(4)), [0.1, 0.5, 0.5, 1])
    np.testing.assert_allclose(lattice.locate(np.full(4, 0.25)), [1.5, 0.5, 0.5, 0.25])
