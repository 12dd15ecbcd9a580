import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import edaopt
from edaopt import Real, problems
from edaopt.algorithms.papers._polytree import PolytreeEDA, PolytreeOptions
from edaopt.space._space import Space


def build(d, budget=150_000, **options):
    return PolytreeEDA(Space([Real(0, 1)] * d), PolytreeOptions(**options), budget=budget)


def test_population_is_the_papers_when_the_budget_allows():
    assert [build(d).batch_size for d in (2, 10, 80)] == [52, 120, 449]
    assert build(10, budget=200).batch_size == 12


def test_the_better_than_average_survive_and_the_rest_are_replaced():
    algorithm, points = build(2, population_size=8), np.random.default_rng(0).random((8, 2))
    algorithm.tell(points, [1, 2, 3, 4, 5, 6, 100, 100])
    assert_array_equal(algorithm.selected.points, points[:6])
    assert algorithm.batch_size == 2


def test_parents_take_their_values_from_the_selected_points():
    rng = np.random.default_rng(0)
    points = 0.5 + rng.normal(size=(200, 2)) @ [[0.05, 0.05], [0, 0.005]]
    algorithm = build(2, population_size=200)
    algorithm.tell(points, np.arange(200))
    draws = algorithm.ask(20_000, rng)
    assert len(algorithm.arcs()) == 1
    assert_allclose(draws.std(axis=0), points[:100].std(axis=0), rtol=0.03)
    # Ancestral sampling would keep the correlation of 0.99.
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("options", "collider"),
    [({}, True), ({"orientation": "bootstrap"}, True), ({"ratio": 1e9}, False)],
)
def test_orientation(options, collider):
    points = 0.5 + np.random.default_rng(0).normal(size=(400, 3)) * 0.05
    points[:, 2] += points[:, 0] + points[:, 1] - 1
    algorithm = build(3, population_size=400, **options)
    algorithm.tell(points, np.arange(400))
    assert (algorithm.arcs() == [(0, 2), (1, 2)]) == collider


def test_sphere_costs_what_the_paper_reports():
    problem = problems.sphere(10)
    result = edaopt.minimize(
        problem.fun, problem.bounds, method="polytree", target=1e-10, vectorized=True, rng=0
    )
    assert result.nfev == pytest.approx(4869, rel=0.1)


def test_one_lucky_point_causes_no_restart_while_the_rest_improve():
    algorithm, rng = build(1, population_size=8), np.random.default_rng(0)
    algorithm.tell([[0.5]], [-50.0])
    for step in range(200):
        algorithm.tell(rng.random((1, 1)), [-step / 10])
    assert algorithm.n_restarts == 0


def test_widening_saves_a_small_population():
    problem = problems.sphere(5, shift=True)
    widened, bare = (
        edaopt.minimize(
            problem.fun, problem.bounds, method="polytree", max_evals=400, rng=0, options=options
        ).fun
        for options in ({}, {"widen": False})
    )
    assert widened < min(0.01, bare)


@pytest.mark.parametrize(("options", "solved"), [({}, True), ({"widen": False}, False)])
def test_variables_that_matter_late_keep_their_spread(options, solved):
    problem = problems.different_powers(40)
    result = edaopt.minimize(
        problem.fun,
        problem.bounds,
        method="polytree",
        max_evals=30_000,
        target=1e-10,
        vectorized=True,
        rng=0,
        options=options,
    )
    assert (result.fun <= 1e-10) == solved


@pytest.mark.parametrize(
    "bad", [{"orientation": "dfs"}, {"ratio": -1}, {"population_size": 3}, {"widen": 1}], ids=str
)
def test_bad_option_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        PolytreeOptions(**bad)
