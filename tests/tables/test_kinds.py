import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from edaopt import Integer, Real
from edaopt._offline._reading import _read_column, _spanned
from edaopt._sheets._factors import Factors
from edaopt._sheets._records import _as_amount, _rows_with
from edaopt._sheets._results import read_results
from edaopt._tables import _kinds
from edaopt._tables._cells import Cells
from edaopt._tables._table import read_table, records_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEAT, TIME = [20, 40, 60, 40, 20, 60, 40, 20], [1.5, 2.5, 3.0, 1.0, 2.0, 4.5, 3.5, 2.0]


def read_numbers(cells):
    return _kinds.read_numbers(Cells.of("a", cells))


def read(cells, levels=None):
    """A column's numbers or labels, as a sheet's reader takes them."""
    column = _read_column(Cells.of("a", cells), levels)
    if column.labels is None:
        return column.numbers
    return [None if np.isnan(i) else column.labels[int(i)] for i in column.numbers]


def records(table):
    return records_of("X", read_table("X", table))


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
    assert_array_equal(read(cells), expected)


@pytest.mark.parametrize(
    "cells", [["1", "2"], ["01", "02"], ["1st", "2nd"], ["4", "none"], ["50-", "55-"], [True]]
)
def test_codes_stay_labels(cells):
    assert read(cells) == cells


def test_what_cannot_be_read_is_named():
    with pytest.raises(ValueError, match=r"'a' must be numeric in '\$'.*'€3' at position 2"):
        read_numbers(["$1", "$2", "€3"])
    with pytest.raises(ValueError, match="'hot' at position 20"):
        read([*(f"{i},5" for i in range(20)), "hot"])
    with pytest.raises(ValueError, match="'w4' at position 4 and 95 more"):
        read_numbers([f"w{i}" for i in range(100)])
    with pytest.warns(UserWarning, match="'a', '1,234' can be read in two ways"):
        read_numbers(["1,234"])
    with pytest.warns(UserWarning, match="results are in 'kg'"):
        assert_array_equal(read_numbers(["1 kg", "2 kg", "500 g"]), [1, 2, 0.5])


def test_spellings_of_labels():
    cells = ["Steel", "steel ", "Steel", None]
    with pytest.warns(UserWarning, match="'steel ' as 'Steel'.*Categorical"):
        assert read(cells) == ["Steel"] * 3 + [None]
    with pytest.warns(UserWarning, match="as 'STEEL'"):
        assert read(cells, ["STEEL"]) == ["STEEL"] * 3 + [None]
    assert read(pd.Categorical(cells)) == cells
    with pytest.warns(UserWarning, match="'n/a' counts as a label"):
        read(["steel", "n/a"])
    assert read(["a", "A"], ["a", "A"]) == ["a", "A"]


def test_one_value_is_read_as_its_column_is():
    assert _as_amount(Cells.of("age", ["7 days", "14 days"]), "4 weeks") == 28
    assert _as_amount(Cells.of("cost", ["1.234,5", "3,5"]), "1.200") == 1200
    assert _as_amount(Cells.of("store", [*map(str, range(30))]), "7") is None
    assert _as_amount(Cells.of("site", ["north"]), "east") is None
    assert _rows_with(Cells.of("site", ["north", "south", "north"]), "NORTH").tolist() == [0, 2]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [(["1,200,000", "30", "n/a"], Integer), (["1,0", "2,0"], Real), ([1.0, 2.0], Real)],
)
def test_integers_are_told_from_rounded_numbers(cells, kind):
    cells = Cells.of("a", cells)
    assert type(_spanned(cells, _read_column(cells, None), None)) is kind


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
def test_units_and_totals_are_left_out(container):
    table = {"heat": ["°C", *HEAT, sum(HEAT)], "time": ["h", *TIME, sum(TIME)]}
    table = {name: container(list(map(str, cells))) for name, cells in table.items()}
    with pytest.warns(UserWarning, match="position (0, for holding units|9, for holding totals)"):
        table = records(table)
    assert table.rows.tolist() == [*range(1, 9)]
    assert_array_equal(_read_column(table.columns["heat"], None).numbers, HEAT)
    assert_array_equal(_read_column(table.columns["time"], None).numbers, TIME)


def test_other_columns_settle_a_doubt():
    columns = records({"a": ["1.250", "2.500"], "b": ["1,5", "2,5"]}).columns
    assert _kinds.read_numbers(columns["a"]).tolist() == [1250, 2500]


@pytest.mark.parametrize("last", ["3.750", "failed", ">3.750"])
def test_other_columns_settle_a_doubt_in_a_response(last):
    sheet = {"dose": ["1,5", "2,5", "3,5"], "y": ["1.250", "2.500", last]}
    runs = read_results(Factors({"dose": (1, 4)}), sheet, ["y"], {})
    assert runs.values[:2, 0].tolist() == [1250, 2500]


def test_subtotals_are_left_out():
    site = [*"aaaa", "a Total", *"bbbb", "b Total", "Grand Total"]
    time = [*TIME[:4], sum(TIME[:4]), *TIME[4:], sum(TIME[4:]), sum(TIME)]
    with pytest.warns(UserWarning, match="position 4, 9, 10"):
        assert records({"site": site, "time": time}).columns["time"].source.tolist() == TIME


def test_a_record_may_be_called_like_a_summary():
    table = {"name": [*"abcd", "Max", *"efg"], "year": [*range(1970, 1978)]}
    assert len(records(table).rows) == 8


def test_ordinary_small_tables_lose_no_row():
    rng = np.random.default_rng(0)
    for _ in range(500):
        n_rows, n_columns = rng.integers(5, 30), rng.integers(2, 5)
        numbers = rng.lognormal(0, 2, (n_columns, n_rows)).round(rng.integers(3))
        assert len(records(dict(enumerate(numbers))).rows) == n_rows
