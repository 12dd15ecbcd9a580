import re
import warnings

import numpy as np
import pytest

from edaopt._sheets._outliers import screen_cells


def screen(table, **stated):
    """The cells that are left out, and the rows that any warning names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = dict(zip("abc", table.T, strict=True))
        dropped = screen_cells("X", columns, range(len(table)), "", stated=stated)
    named = re.findall(r"row (\d+) has", " ".join(str(warning.message) for warning in caught))
    return np.argwhere(dropped).tolist(), sorted(map(int, named))


def washes(n=200):
    rng = np.random.default_rng(0)
    dirt = rng.uniform(1, 9, n)
    soap = 10 + 3 * dirt + rng.normal(0, 1, n)
    return np.column_stack([dirt, soap, 80 + 6 * dirt - soap + rng.normal(0, 2, n)])


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize(("times", "plus"), [(0, 9999), (0, -999), (100, 0), (0, 1e300)])
def test_a_cell_that_cannot_be_right_is_left_out(column, times, plus):
    table = washes()
    table[0, column] = times * table[0, column] + plus
    assert screen(table) == ([[0, column]], [0])


@pytest.mark.parametrize("column", range(3))
def test_a_cell_that_may_be_right_is_only_named(column):
    table = washes()
    table[0, column] *= 10
    assert screen(table) == ([], [0])


def test_outliers_do_not_hide_one_another():
    table = washes()
    table[[3, 4, 5], 1] = 9999, -999, 280
    assert screen(table) == ([[3, 1], [4, 1]], [3, 4, 5])


def test_a_code_counts_however_often_and_a_slip_however_often_pasted():
    table = washes()
    table[:30, 0] = -999
    assert screen(table)[0] == [[row, 0] for row in range(30)]
    table = washes(20)
    table[2, 1] *= 100
    assert screen(np.tile(table, (3, 1)))[0] == [[2, 1], [22, 1], [42, 1]]


@pytest.mark.parametrize("levels", [[499, 599, 999], [99, 199, 999], [999, 1999, 9999]])
def test_a_price_is_no_code(levels):
    table = washes(60)
    table[:, 0] = np.resize(levels, 60)
    assert screen(table) == ([], [])


@pytest.mark.parametrize("value", [90, 999, 1e5])
def test_bounds_vouch_for_the_values_within_them(value):
    table = washes()
    table[0, 0] = value
    assert screen(table, a=(0, 1e5)) == ([], [])
    assert screen(table, a=(0, 10)) == ([[0, 0]], [0])


def test_a_second_way_of_working_is_no_outlier():
    table = washes()
    table[:12, 0] = np.arange(90, 102)
    assert screen(table) == ([], [])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.lognormal(size=shape),
        lambda rng, shape: 10 ** rng.uniform(-5, 0, shape),
        lambda rng, shape: 1.0 * rng.poisson([0.1, 1, 20], shape),
        lambda rng, shape: rng.gamma(2, size=shape) * (rng.random(shape) < [0.05, 0.3, 0.8]),
        lambda rng, shape: rng.dirichlet([0.5] * 3, shape[0]).round(2),
    ],
)
def test_long_tails_counts_and_rare_ingredients_seldom_raise_an_alarm(draw):
    rng = np.random.default_rng(0)
    dropped, named = zip(*(screen(draw(rng, (60, 3))) for _ in range(40)), strict=True)
    assert not any(dropped)
    assert sum(map(bool, named)) <= 2
