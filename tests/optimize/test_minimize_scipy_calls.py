"""Calls that were written for `differential_evolution`, and dicts written for `design`."""

import inspect
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, differential_evolution, rosen

import edaopt

BOX = [(0, 1)] * 2
FACTORS = {"heat": (150, 220), "minutes": [20, 30, 40], "flour": ["rye", "wheat"]}


def run(fun=rosen, bounds=BOX, *args, **arguments):
    return edaopt.minimize(fun, bounds, *args, **{"max_evals": 1001} | arguments)


def shifted(x, centre, floor=0):
    return ((x - centre) ** 2).sum(axis=0) + floor


@pytest.mark.parametrize("way", [{}, {"vectorized": True}, {"workers": 2}], ids=str)
def test_args_reach_the_objective_but_not_the_constraints(way):
    limit = NonlinearConstraint(np.ravel if "vectorized" not in way else np.asarray, 0.1, 1)
    result = run(shifted, BOX, (0.25, 3), constraints=limit, target=3 + 1e-9, rng=0, **way)
    assert result.x == pytest.approx([0.25, 0.25], abs=1e-4)


@pytest.mark.parametrize("args", [[0.25], 0.25, np.array([0.25])], ids=repr)
def test_other_forms_of_args(args):
    assert run(shifted, args=args, target=1e-9, rng=0).x == pytest.approx([0.25] * 2, abs=1e-4)


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_seed_makes_a_run_repeatable(make):
    first, second, other = (run(seed=make(k), max_evals=3).x for k in (1, 1, 2))
    assert first.tolist() == second.tolist() != other.tolist()


def test_seed_and_rng_are_one_argument():
    assert run(seed=1, max_evals=3).fun == run(rng=1, max_evals=3).fun
    with pytest.raises(TypeError, match="pass only rng"):
        run(seed=1, rng=1)


@pytest.mark.parametrize(
    "callback",
    [
        lambda x, c: x.shape == (2,) and c > 0,
        lambda x, c=None: x.shape == (2,) and c > 0,
        lambda xk, convergence=0.0: xk.shape == (2,) and convergence > 0,
        lambda *both: len(both) == 2,
        lambda result, c: result.shape == (2,),
        lambda intermediate_result: intermediate_result.convergence > 0,
        lambda *, intermediate_result: intermediate_result.nit == 1,
        lambda found: found.nit == 1,
        lambda found, log=(): found.nit == 1,
        lambda result, limit=1: result.nit == limit,
    ],
)
def test_each_form_of_callback_gets_what_it_expects(callback):
    result = run(callback=callback, rng=0)
    assert (result.nit, result.message) == (1, "Stopped by the callback.")


def test_every_argument_of_scipy_is_taken_or_answered():
    theirs, ours = (
        set(inspect.signature(f).parameters) for f in (differential_evolution, edaopt.minimize)
    )
    for name in theirs - ours:
        with pytest.raises(TypeError, match=f"no argument '{name}'") as error:
            run(**{name: 1})
        assert "Its arguments are" not in str(error.value)
    with pytest.raises(TypeError, match=r"(?s)'maxiter'.*max_evals.*'disp'.*progress"):
        run(maxiter=10, disp=True)
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        run(maxevals=10)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("method", "budget", "error"), [("auto", 30, 0.1), ("auto", 1001, 1e-8), ("emna", 1001, 0.01)]
)
def test_keep_feasible_spares_the_objective(method, budget, error, vectorized):
    def fun(x):
        assert x.size and np.all((x**2).sum(axis=0) <= 1)
        return -x.sum(axis=0)

    disc = NonlinearConstraint(lambda x: (x**2).sum(axis=0), -np.inf, 1, keep_feasible=True)
    result = run(
        fun, constraints=disc, method=method, max_evals=budget, vectorized=vectorized, rng=0
    )
    assert result.success
    assert result.fun == pytest.approx(-math.sqrt(2), abs=error)


def test_an_unguarded_constraint_comes_after_the_objective():
    latest = {}

    def fun(x):
        latest["sum"] = x.sum()
        return rosen(x)

    limit = NonlinearConstraint(lambda x: latest["sum"], -np.inf, 1)
    assert run(fun, constraints=limit, method="emna", max_evals=200, rng=0).x.sum() <= 1


def bake(run):
    return (run["heat"] - 190) ** 2 / 400 + abs(run.minutes - 30) / 10 + (run.flour == "rye")


@pytest.mark.parametrize("way", [{}, {"vectorized": True}, {"workers": 2}], ids=str)
def test_a_dict_of_factors_gives_values_by_name(way):
    oven = LinearConstraint([1, 1, 0], -np.inf, 215)
    result = run(bake, FACTORS, constraints=oven, target=0.0625 + 1e-7, rng=0, **way)
    assert result.x == {"heat": pytest.approx(185), "minutes": 30, "flour": "wheat"}
    assert (type(result.x), type(result.x["minutes"])) == (dict, int)
    assert list(result.model.histograms) == list(FACTORS)


def test_starting_points_and_constraints_go_by_name_too():
    start = {"flour": "wheat", "heat": 171.0, "minutes": 30}
    rule = NonlinearConstraint(lambda run: run["heat"], -np.inf, 180)
    for x0 in (start, [start], pd.Series(start), pd.DataFrame([start])):
        assert run(bake, FACTORS, x0=x0, constraints=rule, max_evals=1).x == pytest.approx(start)
    with pytest.raises(ValueError, match="x0 has no value for 'minutes'"):
        run(bake, FACTORS, x0={"heat": 171})
