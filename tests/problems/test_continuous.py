import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen

from edaopt import problems

X = np.array([1.0, -2.0, 0.5, 2.0])
AT_X = {
    "sphere": 9.25,
    "ellipsoid": 1 + 400 + 2500 + 4e6,
    "cigar": 1 + 8.25e6,
    "tablet": 1e6 + 8.25,
    "cigar_tablet": 1 + 4.25e4 + 4e8,
    "two_axes": 5e6 + 4.25,
    "different_powers": 1 + 2 ** (16 / 3) + 0.5 ** (26 / 3) + 2**12,
    "parabolic_ridge": -1 + 825,
    "sharp_ridge": -1 + 100 * 8.25**0.5,
    "weighted_sphere": 1 + 8 + 0.75 + 16,
    "rosenbrock": rosen(X),
    "griewank": 1 + 9.25 / 4000 - np.cos(X / np.sqrt([1, 2, 3, 4])).prod(),
    "ackley": 20 + np.e - 20 * np.exp(-0.2 * (9.25 / 4) ** 0.5) - np.exp(0.5),
    "rastrigin": 9.25 + 20,
}


def box(problem):
    return np.array([(variable.low, variable.high) for variable in problem.bounds], dtype=float)


@pytest.mark.parametrize("name", AT_X)
def test_value_at_a_known_point(name):
    assert getattr(problems, name)(4).fun(X) == pytest.approx(AT_X[name], rel=1e-12)


@pytest.mark.parametrize("name", AT_X)
def test_solution_is_best_however_it_is_placed(name):
    for shift, rotation in product([False, True], repeat=2):
        problem = getattr(problems, name)(4, shift=shift, rotation=rotation)
        problem = pickle.loads(pickle.dumps(problem))
        points = np.random.default_rng(0).uniform(*box(problem).T, (200, 4))
        values = problem.fun(points.T)
        assert_allclose(values[:4], [problem.fun(point) for point in points[:4]])
        assert problem.fun(problem.solution) == problem.optimum < values.min()


def test_given_shift_and_rotation_are_used():
    swap = [[0, 1], [1, 0]]
    problem = problems.tablet(2, shift=[1, -2], rotation=swap)
    assert problem.solution == (1, -2)
    assert problem.fun([1, -1]) == 1e6


def test_rng_chooses_the_instance():
    first, again, other = (problems.sphere(3, shift=True, rng=seed).solution for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "bad",
    [
        {"dim": 0},
        {"shift": 99},
        {"shift": [1]},
        {"shift": "a"},
        {"rotation": 3},
        {"bounds": (1, 2)},
    ],
    ids=str,
)
def test_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        problems.sphere(**bad)


@pytest.mark.parametrize("make", [problems.g01, problems.g04, problems.g08, problems.g12])
def test_constrained_optimum_is_where_slsqp_ends(make):
    problem = make()
    (constraint,) = problem.constraints
    assert problem.fun(problem.solution) == pytest.approx(problem.optimum, abs=1e-5)
    assert constraint.fun(problem.solution).max() <= 1e-8
    start = np.array(problem.solution) - 0.01
    local = minimize(problem.fun, start, bounds=box(problem), constraints=constraint, tol=1e-10)
    assert local.fun == pytest.approx(problem.optimum, abs=1e-3)
    assert np.isfinite(problem.fun(box(problem))).all()


def test_g08_is_the_published_quotient():
    x1, x2 = x = np.random.default_rng(0).uniform(0, 10, (2, 50))
    quotient = np.sin(2 * np.pi * x1) ** 3 * np.sin(2 * np.pi * x2) / (x1**3 * (x1 + x2))
    assert_allclose(problems.g08().fun(x), -quotient)
