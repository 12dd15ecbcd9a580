import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from edaopt._tables._named_columns import (
    holds_integers,
    read_column,
    read_labels,
    read_numbers,
    read_value,
    without_stray_rows,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEAT, TIME = [20, 40, 60, 40, 20, 60, 40, 20], [1.5, 2.5, 3.0, 1.0, 2.0, 4.5, 3.5, 2.0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "n/a", "", None, "2"], [1234.5, np.nan, np.nan, np.nan, 2]),
        (["20 °C", "40°C"], [20, 40]),
        (["12%", "7.5%"], [12, 7.5]),
        (["1", "2", "?"], [1, 2, np.nan]),
    ],
)
def test_numbers_in_text(cells, expected):
    assert_array_equal(read_column("a", cells), expected)


@pytest.mark.parametrize(
    "cells", [["1", "2"], ["01", "02"], ["1st", "2nd"], ["4", "none"], ["50-", "55-"], [True]]
)
def test_codes_stay_labels(cells):
    assert read_column("a", cells).tolist() == cells


def test_what_cannot_be_read_is_named():
    with pytest.raises(ValueError, match=r"'a' must be numeric in '\$'.*'€3' at position 2"):
        read_numbers("a", ["$1", "$2", "€3"])
    with pytest.raises(ValueError, match="'hot' at position 20"):
        read_column("a", [*(f"{i},5" for i in range(20)), "hot"])
    with pytest.warns(UserWarning, match="'a', '1,234' can be read in two ways"):
        read_numbers("a", ["1,234"])
    with pytest.warns(UserWarning, match="results are in 'kg'"):
        assert_array_equal(read_numbers("a", ["1 kg", "2 kg", "500 g"]), [1, 2, 0.5])
    with pytest.warns(UserWarning, match="'a' holds dates"):
        read_column("a", [f"{day} May 2021" for day in range(1, 20)])


def test_spellings_of_labels():
    cells = ["Steel", "steel ", "Steel", None]
    with pytest.warns(UserWarning, match="'steel ' as 'Steel'.*Categorical"):
        assert read_labels("a", cells).tolist() == ["Steel"] * 3 + [None]
    with pytest.warns(UserWarning, match="as 'STEEL'"):
        assert read_labels("a", cells, ["STEEL"]).tolist() == ["STEEL"] * 3 + [None]
    assert read_labels("a", pd.Categorical(cells)).tolist() == cells
    with pytest.warns(UserWarning, match="'n/a' counts as a label"):
        read_labels("a", ["steel", "n/a"])
    assert read_labels("a", ["a", "A"], ["a", "A"]).tolist() == ["a", "A"]


def test_one_value_is_read_as_its_column_is():
    assert read_value("age", "4 weeks", ["7 days", "14 days"]) == 28
    assert read_value("cost", "1.200", ["1.234,5", "3,5"]) == 1200
    assert read_value("site", "NORTH", ["north", "North", "north"]) == "north"
    assert read_value("store", "7", [*map(str, range(30))]) == "7"
    assert read_value("site", "east", ["north"]) == "east"


def test_integers_are_told_from_rounded_numbers():
    assert holds_integers(["1,200,000", "30", "n/a"])
    assert not holds_integers(["1,0", "2,0"])
    assert not holds_integers([1.0, 2.0])


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_units_and_totals_are_left_out(container):
    table = {"heat": ["°C", *HEAT, sum(HEAT)], "time": ["h", *TIME, sum(TIME)]}
    table = {name: container(list(map(str, cells))) for name, cells in table.items()}
    with pytest.warns(UserWarning, match="position (0, for holding units|9, for holding totals)"):
        columns, rows = without_stray_rows("X", table)
    assert rows.tolist() == [*range(1, 9)]
    assert_array_equal(read_column("heat", columns["heat"]), HEAT)
    assert_array_equal(read_column("time", columns["time"]), TIME)


def test_other_columns_settle_a_doubt():
    columns = without_stray_rows("X", {"a": ["1.250", "2.500"], "b": ["1,5", "2,5"]})[0]
    assert read_numbers("a", columns["a"]).tolist() == [1250, 2500]
    assert holds_integers(columns["a"])


def test_subtotals_are_left_out():
    site = [*"aaaa", "a Total", *"bbbb", "b Total", "Grand Total"]
    time = [*TIME[:4], sum(TIME[:4]), *TIME[4:], sum(TIME[4:]), sum(TIME)]
    with pytest.warns(UserWarning, match="position 4, 9, 10"):
        assert without_stray_rows("X", {"site": site, "time": time})[0]["time"] == TIME


def test_a_record_may_be_called_like_a_summary():
    table = {"name": [*"abcd", "Max", *"efg"], "year": [*range(1970, 1978)]}
    assert len(without_stray_rows("X", table)[1]) == 8


def test_ordinary_small_tables_lose_no_row():
    rng = np.random.default_rng(0)
    for _ in range(500):
        n_rows, n_columns = rng.integers(5, 30), rng.integers(2, 5)
        numbers = rng.lognormal(0, 2, (n_columns, n_rows)).round(rng.integers(3))
        assert len(without_stray_rows("X", dict(enumerate(numbers)))[1]) == n_rows
