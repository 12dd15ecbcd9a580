from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import csr_array

import edaopt
from edaopt import Categorical, Integer, Ordinal

BOX = [(-5, 5), (-5, 5)]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] + 2) ** 2


def run(fun=bowl, bounds=BOX, **arguments):
    return edaopt.minimize(
        fun, bounds, **{"method": "histogram", "max_evals": 1500, "rng": 0} | arguments
    )


def recording(fun):
    def recorded(x):
        recorded.calls.append(x)
        return fun(x)

    recorded.calls = []
    return recorded


def test_result_describes_the_best_point():
    result = run()
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.nfev, result.maxcv, result.fun) == (
        True,
        1500,
        0,
        bowl(result.x),
    )
    np.testing.assert_allclose(result.x, [1, -2], atol=0.01)
    assert result.history[-1, 1] == result.fun


@pytest.mark.parametrize("method", ["auto", "histogram"])
@pytest.mark.parametrize("budget", [1, 2, 23])
def test_budget_is_exact(method, budget):
    fun = recording(bowl)
    result = run(fun, method=method, max_evals=budget, x0=[[0, 0], [1, 1]])
    assert result.nfev == len(fun.calls) == budget
    np.testing.assert_array_equal(fun.calls[0], [0, 0])


def test_stops_at_the_first_feasible_value_on_target():
    fun = recording(bowl)
    result = run(fun, target=0.5, constraints=Bounds([1.2, -5], 5))
    hits = [bowl(x) <= 0.5 and x[0] >= 1.2 for x in fun.calls]
    assert hits.index(True) == len(hits) - 1 == result.nfev - 1
    assert result.success


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([1, 1], 1, np.inf),
        LinearConstraint(csr_array([[1, 1], [1, 0]]), [1, -np.inf], [np.inf, 4]),
        NonlinearConstraint(lambda x: x[0] + x[1], 1, 3),
        [NonlinearConstraint(lambda x: [-x[0] - x[1], x[1]], -np.inf, [-1, 4]), Bounds(-4, 4)],
    ],
)
def test_constraint_forms(constraint, vectorized):
    result = run(constraints=constraint, vectorized=vectorized)
    assert result.x.sum() >= 1
    assert result.fun == pytest.approx(2, abs=0.1)


def test_equality_holds_within_its_tolerance():
    equality = NonlinearConstraint(lambda x: x[0], 2, 2)
    assert run(constraints=equality).x[0] == pytest.approx(2, abs=1e-4)
    loose = run(constraints=equality, options={"equality_tolerance": 0.5})
    assert loose.x[0] == pytest.approx(1.5, abs=0.02)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("bounds", "key"), [([(0, 1)], 0), ({"gap": (0, 1)}, "gap")])
def test_an_equality_is_sized_by_calls_of_the_usual_form(bounds, key, vectorized):
    forms = set()

    def tiny(x):
        forms.add((type(x), np.ndim(x[key])))
        return 1e-6 * (x[key] - 0.5)

    result = edaopt.minimize(
        lambda x: x[key],
        bounds,
        constraints=NonlinearConstraint(tiny, 0, 0),
        vectorized=vectorized,
        max_evals=1001,
        rng=0,
    )
    assert len(forms) == 1
    assert result.x[key] == pytest.approx(0.5, abs=1e-3)


def test_without_a_feasible_point_the_least_violating_is_returned():
    result = run(constraints=LinearConstraint([1, 0], 7, np.inf))
    assert not result.success
    assert "No feasible point" in result.message
    assert result.maxcv == pytest.approx(2, abs=0.01)


def test_nan_ranks_last():
    assert run(lambda x: np.nan if x[0] > 0 else bowl(x)).fun == pytest.approx(1, abs=0.05)
    hopeless = run(lambda x: np.nan, max_evals=30)
    assert not hopeless.success
    assert "NaN" in hopeless.message


def test_variables_reach_the_function_as_their_values():
    bounds = [Categorical(["oak", "ash", None]), Ordinal([2, 8, 32]), Integer(0, 20, 5), (0.5, 3.5)]
    result = run(
        lambda x: (x[0] != "ash") + abs(x[1] - 8) + abs(x[2] - 14) + x[3],
        bounds,
        integrality=[False, False, False, True],
        x0=["oak", 2, 5, 3],
    )
    assert list(result.x) == ["ash", 8, 15, 1]


def test_function_may_overwrite_its_argument():
    def destructive(x):
        value, x[:] = bowl(x), 0
        return value

    np.testing.assert_array_equal(run(destructive).x, run().x)


@pytest.mark.parametrize("target", [None, 0.1])
def test_same_result_however_points_are_evaluated(target):
    with ThreadPoolExecutor(2) as pool:
        ways = [{"vectorized": True}, {"workers": 2}, {"workers": pool.map}]
        for way in ways:
            result = run(max_evals=200, target=target, **way)
            np.testing.assert_array_equal(result.x, run(max_evals=200, target=target).x)


def raise_stop(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize(
    "callback", [lambda state: state.nfev > 0, lambda x, convergence: len(x) == 2, raise_stop]
)
def test_callback_stops_the_run(callback):
    result = run(callback=callback)
    assert (result.nit, result.success) == (1, False)


def test_silent_unless_asked(capsys):
    run(max_evals=50)
    assert capsys.readouterr() == ("", "")
    run(max_evals=50, progress=True)
    assert "50/50" in capsys.readouterr().err


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_best_point_survives_an_interruption(error):
    seen = []

    def fragile(x):
        if len(seen) == 37:
            raise error
        seen.append(bowl(x))
        return seen[-1]

    try:
        result = run(fragile)
    except OSError as raised:
        result = raised.result
    assert (result.fun, result.nfev, result.success) == (min(seen), 37, False)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, ValueError, r"bounds\[1\].*swap"),
        ({"bounds": [(0, np.nan)]}, ValueError, r"bounds\[0\].*finite"),
        ({"bounds": Bounds([0], [np.inf])}, ValueError, r"bounds\[0\].*finite"),
        ({"bounds": [(0, None)]}, ValueError, "finite bounds"),
        ({"bounds": (0, 1)}, ValueError, r"bounds\[0\] must be a \(low, high\) pair"),
        ({"bounds": []}, ValueError, "empty"),
        ({"integrality": [True] * 3}, ValueError, "integrality"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, ValueError, "no integer"),
        ({"method": "histogam"}, ValueError, "Did you mean 'histogram'"),
        ({"options": {"nbins": 3}}, ValueError, "Did you mean 'n_bins'"),
        ({"max_evals": 0}, ValueError, "max_evals"),
        ({"x0": [9, 0]}, ValueError, "x0 holds 9"),
        ({"x0": [0]}, ValueError, "x0 has shape"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": 2, "fun": lambda x: 0}, TypeError, "pickled"),
        ({"rng": "seed"}, TypeError, "rng"),
        ({"target": np.nan}, ValueError, "target"),
        ({"fun": lambda x: x}, ValueError, "one number"),
        ({"fun": lambda x: None}, TypeError, "real numbers"),
        ({"fun": np.sum, "vectorized": True}, ValueError, "vectorized=True"),
        ({"constraints": {"type": "ineq"}}, TypeError, "NonlinearConstraint"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, ValueError, "3 columns"),
        ({"constraints": NonlinearConstraint(bowl, 2, 1)}, ValueError, "lb"),
        ({"constraints": NonlinearConstraint(bowl, 0, [1, 1])}, ValueError, "2 limits"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        run(**arguments)
