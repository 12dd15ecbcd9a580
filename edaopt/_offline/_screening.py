"""Past evaluations without the rows that would mislead a model: copies and wild cells."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from edaopt._offline._axes import axes_of
from edaopt._sheets._outliers import (
    Cell,
    far_cells,
    find_wild_cells,
    is_missing_code,
    most_wild_rows,
    report_wild_cells,
)
from edaopt._sheets._past_data import MIN_ROWS, PastData
from edaopt._tables._named_columns import check_enough_rows
from edaopt._threads import one_blas_thread
from edaopt.algorithms.offline._strays import VALUE, find_strays
from edaopt.models.kriging._process import InputFrame
from edaopt.models.kriging._repeats import original_rows
from edaopt.space._space import Array
from edaopt.space._variables import Categorical

# Each stray costs a fit of the model.
_MAX_STRAYS = 3
_MAX_COMPARED = 50


def screened(data: PastData, guard: bool) -> PastData:
    """The records to learn from. A warning names each wild cell; without ``guard`` it stays."""
    wild = _wild_cells(data)
    rows = np.setdiff1d(np.arange(len(data.values)), [row for row, _ in wild])
    if guard and data.direction is None:  # A study's numbers were never typed by hand.
        with one_blas_thread():
            wild += [(rows[row], column) for row, column in _strays(data.take(rows))]
    names = [*data.columns, data.target]
    table = _numbers(data)
    report_wild_cells(
        "X" if data.direction is None else "the study",
        [(data.row_name(row), names[j], table[row, j]) for row, j in sorted(wild)],
        "Correct the cell; or, if it is right, pass guard=False." if guard else "Check the cell.",
        kept=not guard,
    )
    if guard and wild:
        data = data.take(np.setdiff1d(np.arange(len(data.values)), [row for row, _ in wild]))
        check_enough_rows("X", len(data.values), MIN_ROWS, "credible rows")
    return data.take(_originals(data))


def _numbers(data: PastData) -> Array:
    """The columns, with labels as their indices, and then the values."""
    return np.column_stack([*(column.numbers for column in data.columns.values()), data.values])


def _originals(data: PastData) -> Array:
    return original_rows(np.hstack([_numbers(data)[:, :-1], data.constraints]), data.values)


def _wild_cells(data: PastData) -> list[Cell]:
    table = _numbers(data)
    if data.direction is not None:
        return _wild_trials(data)
    vouched = np.column_stack([*map(data.is_declared, data.columns), np.zeros(len(table), bool)])
    numeric = np.array([column.labels is None for column in data.columns.values()] + [False])
    cells = find_wild_cells(table, vouched, numeric)
    value = table.shape[1] - 1
    extreme = [row for row, column in cells if column == value]
    real = _bear_each_other_out(data, extreme)
    return [(row, column) for row, column in cells if column != value or not real]


def _wild_trials(data: PastData) -> list[Cell]:
    """A trial that is far better than the rest is a find, unless its value is a code."""
    worse = (data.values - np.median(data.values)) * (data.direction or 1) > 0
    far = np.flatnonzero(far_cells(data.values)).tolist()
    rows = [row for row in far if worse[row] or is_missing_code(data.values[row])]
    return [] if _bear_each_other_out(data, rows) else [(row, VALUE) for row in rows]


def _bear_each_other_out(data: PastData, rows: list[int]) -> bool:
    """Whether extreme values sit side by side, as a narrow peak or a region of failures does."""
    if len(rows) < 2:
        return False
    labelled = np.array([column.labels is not None for column in data.columns.values()])
    points = _numbers(data)[:, :-1]
    features = InputFrame(points, labelled).features(points)
    distances = cdist(features[rows[:_MAX_COMPARED]], features)
    nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
    side = np.sign(data.values - np.median(data.values))
    alike = np.isin(nearest, rows) & (side[nearest] == side[rows[:_MAX_COMPARED]])
    return bool(alike.mean() > 0.5)


def _strays(data: PastData) -> list[Cell]:
    """The rows that a model of the others contradicts, and their copies."""
    rows, table = _originals(data), _numbers(data)
    axes = axes_of(data, data.variables).values()
    strays = find_strays(
        np.column_stack([axis.recorded[rows] for axis in axes]),
        data.values[rows],
        np.array([isinstance(axis.variable, Categorical) for axis in axes]),
        np.array([axis.log for axis in axes]),
        min(most_wild_rows(len(rows)), _MAX_STRAYS),
    )
    return [
        (int(copy), column)
        for row, column in strays
        for copy in np.flatnonzero((table == table[rows[row]]).all(axis=1))
    ]
