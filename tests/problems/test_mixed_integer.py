import numpy as np
import pytest

from edaopt.problems import MIXED_INTEGER
from edaopt.space._space import Space

each_problem = pytest.mark.parametrize("problem", MIXED_INTEGER, ids=lambda problem: problem.name)


@each_problem
def test_solution_is_valid_feasible_and_optimal(problem):
    space, (constraint,) = Space(problem.bounds), problem.constraints
    on_grid = space.to_values(space.from_values([problem.solution], "solution"))[0]
    np.testing.assert_allclose(on_grid, problem.solution, atol=1e-9)
    measured = constraint.fun(problem.solution)
    assert (measured <= 1e-4).all()
    assert (measured >= constraint.lb - 1e-4).all()
    # The tolerance on equalities buys F13 and F14 another 0.0057.
    slack = 0.006 if problem.name in ("F13", "F14") else 1e-4
    assert problem.fun(problem.solution) == pytest.approx(problem.optimum, abs=slack)


@each_problem
def test_many_points_equal_one_at_a_time(problem):
    space = Space(problem.bounds)
    points = space.to_values(space.sample(5, np.random.default_rng(0)))
    for fun in (problem.fun, problem.constraints[0].fun):
        np.testing.assert_allclose(fun(points.T).T, [fun(point) for point in points], atol=1e-9)
