"""What `minimize` spends on linear constraints, and what it says of noise and infinities."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import edaopt
from edaopt import Integer, Ordinal, Real

BLEND = np.array([0.1, 0.2, 0.3, 0.4, 0.0])
LINEAR = {
    "mixture": ([(0, 1)] * 5, LinearConstraint(np.ones(5), 1, 1)),
    "corner": ([(0, 1)] * 5, LinearConstraint(np.ones(5), -np.inf, 0.5)),
    "bounds": ([(0, 1)] * 5, Bounds(0.15, [0.2, 1, 1, 1, np.inf])),
    "whole": ([Integer(0, 9)] * 5, LinearConstraint([1, 2, 3, 4, 5], 17, 17)),
    "mixed": (
        [Real(1e-3, 9, log=True), (0, 1), Integer(0, 9), Ordinal([0, 1, 5]), Real(0, 1, step=0.25)],
        LinearConstraint([[1, 1, 1, 1, 1], [0, 0, 1, -1, 0]], [4, 1], [4, np.inf]),
    ),
}


def solve(name, **arguments):
    def fun(x):
        seen.append(x)
        return ((x - BLEND) ** 2).sum()

    seen, (bounds, limit) = [], LINEAR[name]
    result = edaopt.minimize(fun, bounds, constraints=limit, rng=0, **arguments)
    return result, np.array(seen), min(np.min(limit.residual(x)) for x in seen)


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize(("method", "budget"), [("auto", 20), ("auto", 130), ("histogram", 20)])
def test_a_small_budget_stays_inside_linear_constraints(name, method, budget):
    result, _, least_slack = solve(name, method=method, max_evals=budget)
    assert result.success
    assert least_slack >= (-1e-4 if name in ("mixture", "mixed") else 0)


@pytest.mark.parametrize(("name", "optimum"), [("mixture", 0), ("corner", 0.01 + 0.16 / 3)])
def test_descents_find_the_optimum_from_inside(name, optimum):
    result, _, _ = solve(name, max_evals=200, target=optimum + 1e-9)
    assert result.message == "Reached the target."


def test_a_corner_that_many_points_lead_to_is_tried_once():
    seen = []
    limit = LinearConstraint([1, 2], 1, 1)
    edaopt.minimize(
        lambda x: seen.append(x) or x[0], [(0, 1)] * 2, constraints=limit, max_evals=25, rng=0
    )
    assert len(np.unique(np.round(seen, 10), axis=0)) == 24  # and one repeat that tests for noise


def test_a_run_ends_when_the_allowed_points_are_used_up():
    limit = LinearConstraint(np.ones(6), 1, 1)
    result = edaopt.minimize(sum, [Integer(0, 1)] * 6, constraints=limit, max_evals=40, rng=0)
    assert (result.success, result.nfev) == (True, 6 + 2)


@pytest.mark.parametrize("variable", [Real(0, 1), Integer(0, 1)], ids=str)
def test_impossible_linear_constraints_end_at_the_least_violation(variable):
    limit = LinearConstraint([1, 1], 3, np.inf)
    result = edaopt.minimize(sum, [variable] * 2, constraints=limit, max_evals=60, rng=0)
    assert (result.success, result.maxcv) == (False, pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize("value", [np.inf, -np.inf])
@pytest.mark.parametrize(("method", "budget"), [("auto", 12), ("auto", 1001), ("emna", 50)])
def test_an_infinite_objective_is_no_success(value, method, budget):
    result = edaopt.minimize(lambda x: value, [(0, 1)], method=method, max_evals=budget, rng=0)
    assert not result.success
    assert "infinite" in result.message


def test_finite_values_outside_the_constraints_are_no_success():
    result = edaopt.minimize(
        lambda x: np.inf if x[0] > 0.5 else 0,
        [(0, 1)],
        constraints=NonlinearConstraint(sum, 0.6, 1),
        method="emna",
        max_evals=50,
        rng=0,
    )
    assert (result.success, result.fun) == (False, np.inf)


def noisy_bowl(seed):
    rng = np.random.default_rng(seed)
    return lambda x: ((x - 0.3) ** 2).sum(axis=0) + rng.normal(size=x.shape[1:])


@pytest.mark.parametrize(("method", "budget"), [("auto", 1200), ("emna", 200), ("histogram", 10)])
def test_the_value_under_noise_is_unbiased(method, budget):
    settings = {"method": method, "max_evals": budget, "vectorized": True}
    results = [edaopt.minimize(noisy_bowl(k), [(-2, 2)] * 2, rng=k, **settings) for k in range(12)]
    assert all("noisy" in result.message and result.nfev == budget for result in results)
    errors = [result.fun - ((result.x - 0.3) ** 2).sum() for result in results]
    assert abs(np.mean(errors)) < 3 / np.sqrt(12 * max(budget // 40, 1))


@pytest.mark.parametrize("bounds", [[(-2, 2)], [Integer(0, 2)]], ids=str)
def test_noise_is_noticed_on_a_small_budget(bounds):
    result = edaopt.minimize(noisy_bowl(0), bounds, max_evals=20, rng=0)
    assert ("fresh" in result.message, result.nfev) == (True, 20)


def test_a_target_that_luck_reached_is_called_so():
    result = edaopt.minimize(noisy_bowl(0), [(-2, 2)] * 2, target=-2.5, rng=0)
    assert result.message.startswith("Reached the target.") and "luckiest" in result.message


def test_rounding_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    result = edaopt.minimize(
        lambda x: ((x - 0.3 + 1e-16 * rng.normal(size=2)) ** 2).sum(),
        [(-2, 2)] * 2,
        max_evals=1001,
        rng=0,
    )
    assert result.message == "Used the budget of 1001 evaluations."


def test_an_equality_written_as_two_inequalities_is_searched():
    limits = [LinearConstraint([1, 1], -np.inf, 1), LinearConstraint([1, 1], 1, np.inf)]
    result = edaopt.minimize(
        lambda x: ((x - 0.3) ** 2).sum(), [(0, 1)] * 2, constraints=limits, max_evals=80, rng=0
    )
    assert (result.success, result.fun) == (True, pytest.approx(0.08, abs=1e-6))


def test_a_constraint_that_only_luck_met_is_no_success():
    rng = np.random.default_rng(0)
    limit = NonlinearConstraint(lambda x: x[0] + rng.normal(), 2, np.inf)
    result = edaopt.minimize(sum, [(0, 1)], constraints=limit, max_evals=1001, rng=0)
    assert (len(result.history) > 0, result.success) == (True, False)
    assert "On average x breaks a constraint" in result.message
