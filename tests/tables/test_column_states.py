import json

import numpy as np
import pytest

from edaopt._networks._column_states import GAP, Bins, Levels, restore_column
from edaopt._tables._cells import Cells
from edaopt._tables._reading import Reading

LEVELS = Levels("a", [*"abc"], ["y", "z"], [0, 1, 0], True, Reading(merged={"A ": "a"}))
BINS = Bins("a", "numeric", np.r_[0.0, 6], np.r_[4.0, 9], 1, None, [-999.0], True, Reading())


@pytest.mark.parametrize(
    ("column", "states", "cells", "codes"),
    [
        (
            LEVELS,
            ["a, c", "b", "(other)", "(missing)"],
            ["c", "A ", "b", "z", None, "n/a", "new", "a, c"],
            [0, 0, 1, 2, 3, 3, GAP, 0],
        ),
        (
            BINS,
            ["0 to 4", "6 to 9", "-999", "(missing)"],
            [-998, 5, 5.1, -999, None, "?", "6 to 9"],
            [0, 0, 1, 2, 3, 3, 1],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not seen in fit")
def test_groups_special_values_and_gaps(column, states, cells, codes):
    for same in (column, restore_column(json.loads(json.dumps(column.dump())))):
        assert same.states == states
        assert same.encode(Cells.of("a", cells), False).tolist() == codes


@pytest.mark.parametrize(
    "column",
    [Levels("a", [*"abc"], ["y", "z"]), Bins("a", "numeric", np.r_[0.0, 6], np.r_[4.0, 9], 1)],
)
def test_drawn_values_lie_in_their_states(column):
    drawn = np.arange(200) % len(column.states)
    values = column.decode(drawn, np.random.default_rng(0))
    assert (column.encode(Cells.of("a", values), True) == drawn).all()


def test_a_bins_name_does_not_stand_for_a_special_value_in_its_middle():
    column = Bins("a", "numeric", np.r_[-2.0, 6], np.r_[2.0, 9], 1, None, [0.0])
    numbers = column.numbers(Cells.of("a", column.states), True)
    assert column.states_of(numbers).tolist() == [0, 1, 2]


def test_damaged_groups_are_refused():
    with pytest.raises(ValueError, match="groups of 'a'"):
        restore_column(LEVELS.dump() | {"groups": [0, 2, 2]})
