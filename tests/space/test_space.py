import math

import numpy as np
import pytest

from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.space._space import Space

VARIABLES = [
    Real(-3, 7),
    Real(1e-4, 0.1, log=True),
    Real(0, 0.3, step=0.1),
    Real(2, 2),
    Integer(3, 10, step=2),
    Integer(1, 300, log=True),
    Ordinal([0.5, 4, 64]),
    Categorical(["a", None, (1, 2), math.nan]),
]


def test_points_survive_the_round_trips():
    space = Space(VARIABLES)
    unit = space.sample(500, np.random.default_rng(0))
    np.testing.assert_allclose(space.from_values(space.to_values(unit), "x"), unit, atol=1e-14)
    np.testing.assert_array_equal(space.from_levels(space.to_levels(unit)), unit)
    np.testing.assert_array_equal(space.snap(unit), unit)


def test_corners_are_the_first_and_last_values():
    low, high = Space(VARIABLES).to_values(np.array([[-0.5] * 8, [1.5] * 8]))
    assert list(low) == [-3, 1e-4, 0, 2, 3, 1, 0.5, "a"]
    assert list(high[:-1]) == [7, 0.1, 0.3, 2, 9, 300, 64]


def test_levels_are_equally_likely_and_log_levels_by_their_width():
    space = Space([Integer(0, 3), Integer(1, 4, log=True)])
    numbers = space.to_numbers(space.sample(40_000, np.random.default_rng(0))).astype(int)
    np.testing.assert_allclose(np.bincount(numbers[:, 0]) / 40_000, 0.25, atol=0.01)
    widths = np.diff(np.log(np.arange(0.5, 5))) / math.log(9)
    np.testing.assert_allclose(np.bincount(numbers[:, 1])[1:] / 40_000, widths, atol=0.01)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Real(2, 1), ValueError, "swap"),
        (lambda: Real(0, math.nan), ValueError, "high must be a finite"),
        (lambda: Real(-1e308, 1e308), ValueError, "overflows"),
        (lambda: Real(0, 1, log=True), ValueError, "low > 0"),
        (lambda: Real("0", 1), TypeError, "low must be a number"),
        (lambda: Integer(0, 2.5), ValueError, "high must be a whole"),
        (lambda: Integer(0, 5, step=0), ValueError, "step must be at least 1"),
        (lambda: Ordinal([]), ValueError, "empty"),
        (lambda: Categorical("abc"), TypeError, "list"),
        (lambda: Categorical({"a", "b"}), TypeError, "list"),
        (lambda: Categorical(["a", "b", "a"]), ValueError, "'a' more than once"),
    ],
)
def test_bad_variables(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_grid_indices_reach_every_point_once():
    space = Space([Integer(1, 3), Categorical(["a", "b"]), Real(0, 0.3, step=0.1)])
    numbers = space.to_numbers(space.from_grid_indices(np.arange(24))).round(9)
    expected = [(i, j, k / 10) for i in (1, 2, 3) for j in (0, 1) for k in range(4)]
    assert sorted(map(tuple, numbers)) == expected
