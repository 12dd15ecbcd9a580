import numpy as np
import pytest
from numpy.testing import assert_array_equal

from edaopt.algorithms.papers._cultural import (
    FEASIBLE,
    INFEASIBLE,
    MAX_NODES,
    SEMI_FEASIBLE,
    UNKNOWN,
    BeliefTree,
)


def grow(points, feasible, max_depth):
    d, rng = points.shape[1], np.random.default_rng(0)
    return BeliefTree(np.zeros(d), np.ones(d), points, np.asarray(feasible), max_depth, rng)


@pytest.mark.parametrize("d", [1, 2, 3, 8])
def test_cells_tile_the_box_and_count_what_is_in_them(d):
    rng = np.random.default_rng(d)
    points, feasible = rng.uniform(0, 1.02, (200, d)), rng.random(200) < 0.5
    tree = grow(points[:100], feasible[:100], 3)
    tree.add(points[100:], feasible[100:])
    low, high = tree.low[tree.leaves], tree.high[tree.leaves]
    assert (high - low).prod(axis=1).sum() == pytest.approx(1)
    inside = ((low[:, None] < points) & (points <= high[:, None])).all(axis=2)
    expected = inside.astype(int) @ np.column_stack([~feasible, feasible])
    assert_array_equal(tree.counts[tree.leaves], expected)
    assert tree.depth == 3


def test_the_three_dimensions_that_separate_best_are_split():
    points = np.random.default_rng(0).random((300, 5))
    tree = grow(points, (points[:, [0, 2, 4]] > 0.5).sum(axis=1) % 2 == 0, 5)
    assert len(tree.leaves) == 8
    assert_array_equal(tree.high[1] - tree.low[1], [0.5, 1, 0.5, 1, 0.5])


def test_refuges_prefer_semi_feasible_cells_then_any_that_is_not_infeasible():
    points = np.array([[0.1, 0.1], [0.9, 0.9], [0.1, 0.9], [0.9, 0.1]])
    tree = grow(points[:2], [False, True], 1)
    cells, lost = tree.locate(points), np.array([[0.2, 0.4]])
    assert_array_equal(tree.kinds(cells), [INFEASIBLE, FEASIBLE, UNKNOWN, UNKNOWN])
    assert tree.refuges(lost) == cells[2]
    tree.add(points[1:2], np.array([False]))
    assert tree.kinds(tree.refuges(lost)) == SEMI_FEASIBLE
    assert grow(points, [False] * 4, 1).refuges(lost) == 0


def test_size_is_bounded_even_when_no_split_can_separate():
    points = np.random.default_rng(0).random((50, 30)).repeat(2, axis=0)
    assert MAX_NODES - 8 < len(grow(points, [True, False] * 50, 30).low) <= MAX_NODES
