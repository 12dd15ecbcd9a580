import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import edaopt
from benchmarks.optimizers._awkward import AWKWARD, with_noise
from benchmarks.optimizers._engineering import ENGINEERING
from edaopt import Integer
from edaopt.problems import MIXED_INTEGER

PROBLEMS = {problem.name: problem for problem in (*ENGINEERING, *(p for p, _ in AWKWARD))}


def run(problem, budget, target):
    return edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        max_evals=budget,
        target=target,
        vectorized=True,
        rng=0,
    )


@pytest.mark.parametrize("problem", MIXED_INTEGER, ids=lambda problem: problem.name)
def test_solves_the_mixed_integer_problems(problem):
    result = run(problem, 200_000, problem.optimum + 1e-4)
    assert result.success
    assert result.fun == pytest.approx(problem.optimum, abs=1e-4)


@pytest.mark.parametrize("problem", ENGINEERING, ids=lambda problem: problem.name)
def test_engineering_solutions_attain_the_stated_values(problem):
    x = np.array(problem.solution)
    assert problem.fun(x) == pytest.approx(problem.optimum, rel=1e-6, abs=0)
    assert problem.constraints[0].fun(x).max() < 1e-3


@pytest.mark.parametrize(
    "name",
    [
        "Pressure vessel",
        "Welded beam",
        "Coil spring",
        "Batch plant",
        "F15 in single precision",
        "Largest absolute value",
        "Kinked, with an equality",
        "NaN at a fifth of all points",
        "NaN just past the optimum",
        "F15, NaN where infeasible",
        "Rotated ellipsoid, 15 integers",
        "Categories that move the optimum",
        "Materials under a constraint",
    ],
)
def test_solves(name):
    problem = PROBLEMS[name]
    result = run(problem, 30_000, problem.optimum + 1e-5 * max(problem.optimum, 1))
    assert (result.success, result.message) == (True, "Reached the target.")


def test_ends_far_below_the_noise():
    problem = PROBLEMS["Noisy sphere"]
    result = run(with_noise(problem, 1.0, 0), 8000, None)
    assert problem.fun(result.x[:, None])[0] < 0.25


def test_follows_a_curved_valley_to_full_precision():
    result = edaopt.minimize(rosen, [(-2, 3)] * 3, max_evals=1500, target=1e-13, rng=0)
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_scans_past_local_minima():
    def rastrigin(x):
        return ((x - 1.7) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.7))).sum(axis=0)

    result = edaopt.minimize(rastrigin, [(-5, 5)] * 8, target=1e-8, vectorized=True, rng=0)
    assert result.fun <= 1e-8
    assert result.nfev < 10_000


def test_meets_opposed_inequalities_exactly():
    pinch = NonlinearConstraint(lambda x: [x[0] - 400, 400 - x[0], 2 - x[1]], -np.inf, 0)
    result = edaopt.minimize(
        sum, [(10, 1000), (0, 5)], constraints=pinch, target=402 + 1e-9, max_evals=1100, rng=0
    )
    assert (result.x[0], result.message) == (400, "Reached the target.")


def test_follows_the_edge_of_a_kinked_constraint():
    centre = np.linspace(-1, 1, 6)
    cube = NonlinearConstraint(lambda x: np.abs(x - centre).max(), -np.inf, 1)
    result = edaopt.minimize(sum, [(-4, 5)] * 6, constraints=cube, target=-6 + 1e-7, rng=0)
    assert result.message == "Reached the target."


def test_constraints_lead_to_where_the_objective_is_defined():
    def fun(x):
        return x.sum() if x @ x <= 0.01 else np.nan

    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 0.01)
    result = edaopt.minimize(fun, [(-3, 9)] * 4, constraints=ball, target=-0.1999, rng=0)
    assert result.message == "Reached the target."


def test_picks_a_fixed_number_of_very_many_items():
    costs = np.random.default_rng(0).random(160)
    result = edaopt.minimize(
        lambda x: costs @ x,
        [Integer(0, 1)] * 160,
        constraints=LinearConstraint(np.ones(160), 80, 80),
        target=np.sort(costs)[:80].sum() + 1e-9,
        max_evals=20_000,
        vectorized=True,
        rng=0,
    )
    assert result.message == "Reached the target."


def test_an_impossible_problem_ends_at_the_least_violation():
    outside = NonlinearConstraint(lambda x: (x[0] - 0.3) ** 2 + (x[1] - 2) ** 2, -np.inf, -1)
    result = edaopt.minimize(
        sum, [(-5, 5), Integer(-5, 5)], constraints=outside, max_evals=1001, rng=0
    )
    assert not result.success
    assert result.maxcv == pytest.approx(1, abs=1e-3)
