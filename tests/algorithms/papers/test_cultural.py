import numpy as np
import pytest
from numpy.testing import assert_array_equal

import edaopt
from edaopt import Real, problems
from edaopt.algorithms.papers._cultural import (
    INFEASIBLE,
    CulturalAlgorithm,
    CulturalOptions,
    NormativeIntervals,
)
from edaopt.space._space import Space


def build(d, **options):
    return CulturalAlgorithm(Space([Real(0, 1)] * d), CulturalOptions(**options), budget=50_020)


def test_intervals_always_widen_but_narrow_only_for_good_feasible_points():
    intervals = NormativeIntervals(1)
    for points, values, expected in [
        ([0.3, 0.7], [np.nan, np.nan], (0, 1)),
        ([0.3, 0.7], [5, 5], (0.3, 0.7)),
        ([0.4, 0.6], [4, 6], (0.4, 0.7)),
        ([0.2, 0.5], [9, np.inf], (0.2, 0.7)),
    ]:
        intervals.accept(np.array(points)[:, None], np.array(values, dtype=float))
        assert (intervals.low[0], intervals.high[0]) == expected


@pytest.mark.parametrize(("rule", "order"), [("violation", [0, 1, 2]), ("objective", [0, 2, 1])])
def test_tournament_rules(rule, order):
    algorithm = build(1, population_size=3, rank_infeasible_by=rule)
    points = np.array([[0.1], [0.2], [0.3]])
    algorithm.tell(points, [9, 2, 1], [0, 1, 2])
    assert_array_equal(algorithm.population.points, points[order])


def test_parents_in_infeasible_cells_are_moved_out():
    algorithm, rng = build(2), np.random.default_rng(0)
    points = rng.random((20, 2))
    algorithm.tell(points, np.zeros(20), points[:, 0] - 0.5)
    children = algorithm.ask(400, rng)
    tree = algorithm.tree
    assert np.mean(tree.kinds(tree.locate(points)) == INFEASIBLE) > 0.4
    assert np.mean(children[:, 0] > 0.5) < 0.1


def test_parents_outside_the_intervals_move_towards_them():
    algorithm = build(1, update_interval=1, widen=False, n_opponents=500)
    points = np.r_[np.linspace(0.3, 0.31, 5), np.full(15, 0.9)][:, None]
    algorithm.tell(np.r_[points, points], np.r_[np.arange(20), np.full(20, 99)])
    children = algorithm.ask(200, np.random.default_rng(0))
    assert (algorithm.intervals.low[0], algorithm.intervals.high[0]) == (0.3, 0.31)
    assert 0.89 < np.median(children) < children.max() < 0.9


def test_failures_stay_off_the_map():
    algorithm = build(2)
    algorithm.tell(np.random.default_rng(0).random((20, 2)), [np.nan, 1] * 10, [np.nan, 0] * 10)
    assert algorithm.tree.counts[:, 0].sum() == 0


PUBLISHED = {"rank_infeasible_by": "objective", "widen": False, "restarts": False}


@pytest.mark.parametrize(
    ("make", "options", "error"),
    [(problems.g08, {}, 1e-5), (problems.g01, {}, 0.01), (problems.g04, PUBLISHED, 5)],
)
def test_the_papers_problems_are_solved(make, options, error):
    # Steps of half a cell leave the published form 300 or more above the optimum of g04.
    problem = make()
    result = edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="cultural",
        max_evals=50_020,
        target=problem.optimum + error,
        vectorized=True,
        rng=0,
        options=options,
    )
    assert result.message == "Reached the target."


@pytest.mark.parametrize(
    "bad",
    [{"update_interval": 0}, {"acceptance": 2}, {"max_depth": -1}, {"rank_infeasible_by": "f"}],
    ids=str,
)
def test_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        CulturalOptions(**bad)
