import numpy as np
import pytest
from scipy import stats

from edaopt import Categorical, Integer, Ordinal, Real
from edaopt._sheets._bounds import read_bounds, read_named_bound
from edaopt._sheets._factors import Factors
from edaopt._tables._table import read_table


def test_a_dict_of_factors_serves_as_bounds():
    factors = {
        "heat": (150, 220),
        "time": [40, 20],
        "flour": ["rye", "wheat"],
        "load": stats.uniform(1, 2),
        "faults": stats.poisson(3),
    }
    assert read_bounds(factors, [True, False, False, False, False]).variables == (
        Integer(150, 220),
        Ordinal([20, 40]),
        Categorical(["rye", "wheat"]),
        Real(1, 3),
        Integer(0, stats.poisson(3).ppf(0.999)),
    )


def test_two_listed_numbers_are_levels_only_if_the_records_say_so():
    assert read_named_bound("t", [20, 40], np.array([20, 33, 40])) == Real(20, 40)
    assert read_named_bound("t", (20, 40), np.array([20, 40])) == Real(20, 40)
    assert read_named_bound("t", [20, 30, 40]) == Ordinal([20, 30, 40])
    with pytest.warns(UserWarning, match="t is read as two levels"):
        assert read_named_bound("t", [20, 40], np.array([20, np.nan, 40])) == Ordinal([20, 40])


def test_values_between_and_beyond_the_levels_keep_their_order():
    factors = Factors({"time": [10, 20, 40], "count": Integer(0, 4, step=2)})
    table = read_table("table", {"time": [0, 10, 15, 30, 60], "count": [-2, 0, 1, 3, 6]})
    unit = factors.encode(table, "table")
    np.testing.assert_allclose(3 * unit.T - 0.5, [[-1, 0, 0.5, 1.5, 3]] * 2, atol=1e-12)
