import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from edaopt import Integer, Ordinal, Real
from edaopt.optimize._evaluation import Evaluator
from edaopt.space._space import Space


def polytope_of(space, limit, tolerance=1e-4):
    return Evaluator(sum, limit, space, tolerance).polytope()


@pytest.mark.parametrize("seed", range(5))
def test_real_points_move_to_the_nearest_point_inside(seed):
    rng, space = np.random.default_rng(seed), Space([Real(0, 1)] * 4)
    matrix = rng.normal(size=(3, 4))
    limit = LinearConstraint(matrix, -np.inf, matrix @ rng.random(4))
    points, polytope = space.sample(4, rng), polytope_of(space, limit)
    repaired = polytope.repair(points)
    assert (polytope.excess(repaired) <= 0).all()
    for point, ours in zip(points, repaired, strict=True):
        theirs = minimize(
            lambda x, p=point: (x - p) @ (x - p),
            point,
            bounds=[(0, 1)] * 4,
            constraints=limit,
            tol=1e-12,
        )
        assert ours == pytest.approx(theirs.x, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_any_kind_of_variable_is_brought_onto_an_equality(seed):
    kinds = [Real(1e-2, 1, log=True), Integer(-5, 40, 5), Ordinal([1, 2.5, 70]), Real(3, 3)]
    rng, space = np.random.default_rng(seed), Space([*kinds, Real(0, 2, step=0.5)])
    row = rng.normal(size=5)
    total = row @ space.to_values(space.sample(1, rng))[0]
    repaired = polytope_of(space, LinearConstraint(row, total, total)).repair(space.sample(6, rng))
    np.testing.assert_allclose(repaired, space.snap(repaired))
    np.testing.assert_allclose(space.to_values(repaired) @ row, total, rtol=0, atol=1e-4)


def test_a_wide_tolerance_is_left_to_use_and_a_far_point_is_met_exactly():
    polytope = polytope_of(Space([Real(0, 1)]), LinearConstraint([1], 0.5, 0.5), 0.1)
    assert polytope.repair(np.array([[0.55], [0.65], [0.9]]))[:, 0] == pytest.approx(
        [0.55, 0.6, 0.5]
    )
