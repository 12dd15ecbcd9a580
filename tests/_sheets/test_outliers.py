import numpy as np
import pytest

from edaopt._sheets._outliers import find_wild_cells


def washes(n=200):
    rng = np.random.default_rng(0)
    dirt = rng.uniform(1, 9, n)
    soap = 10 + 3 * dirt + rng.normal(0, 1, n)
    return np.column_stack([dirt, soap, 80 + 6 * dirt - soap + rng.normal(0, 2, n)])


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize(
    ("times", "plus"), [(0, 9999), (0, -999), (10, 0), (0.1, 0), (0, 0), (0, 1e300)]
)
def test_finds_the_cell(column, times, plus):
    table = washes()
    table[0, column] = times * table[0, column] + plus
    assert find_wild_cells(table) == [(0, column)]


def test_finds_a_slip_in_a_long_table():
    table = washes(20_000)
    row = int(table[:, 1].argmax())
    table[row, 1] /= 10
    assert find_wild_cells(table) == [(row, 1)]


def test_wild_cells_do_not_hide_one_another():
    table = washes()
    table[[3, 4, 5, 6], [1, 1, 1, 2]] = 9999, -999, 280, 8.1
    assert find_wild_cells(table) == [(3, 1), (4, 1), (5, 1), (6, 2)]


def test_a_code_is_wild_however_often_and_a_slip_however_often_pasted():
    table = washes()
    table[:30, 0] = -999
    assert find_wild_cells(table) == [(row, 0) for row in range(30)]
    table = washes(20)
    table[2, 1] *= 10
    assert find_wild_cells(np.tile(table, (3, 1))) == [(2, 1), (22, 1), (42, 1)]


def test_a_broken_sum_is_blamed_on_the_part_that_is_off_tenfold():
    table = np.random.default_rng(0).dirichlet([5] * 4, 40)
    table[7, 2] /= 10
    assert find_wild_cells(table) == [(7, 2)]


def test_a_declared_value_and_a_second_way_of_working_are_not_wild():
    table = washes()
    table[0, 0] = 90
    assert find_wild_cells(table, vouched=table == 90) == []
    table[:12, 0] = np.arange(90, 102)
    assert find_wild_cells(table) == []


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
    assert sum(bool(find_wild_cells(draw(rng, (60, 3)))) for _ in range(40)) <= 2
