"""Past evaluations without the rows that would mislead a model: copies and outliers."""

from __future__ import annotations

import math

import numpy as np

from edaopt._offline._past_data import MIN_ROWS, PastData, axes_of
from edaopt._sheets._outliers import far_cells, most_outliers, screen_cells
from edaopt._tables._table import check_enough_rows
from edaopt._threads import one_blas_thread
from edaopt._validation import warn
from edaopt.algorithms.offline._surrogate import choose_rows
from edaopt.models.kriging._regression import KrigingFit
from edaopt.models.kriging._repeats import original_rows
from edaopt.space._space import Array
from edaopt.space._variables import Categorical, amounts_of

# Each slip costs a fit of the model, which needs some rows to judge by.
_MAX_SLIPS, _LEAST_ROWS = 3, 12
# In standard errors: the surprise that is worth a second fit, and the one that convicts.
_SUSPECT, _SLIP = 3.0, 6.0
# A rough function has a tail of large errors, which a slip must stand well clear of.
_ISOLATION = 2.0
# A prediction can vouch for a slipped decimal point if it is good to this share of itself.
_SHARP = 0.25
_MENDS = np.array([10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, -1.0])


def credible(data: PastData, guard: bool) -> PastData:
    """The records to learn from. A warning names each outlier; without ``guard`` it stays."""
    is_typed = data.direction is None  # A study's numbers were never typed by hand.
    typed = {k: c.numbers for k, c in data.columns.items() if is_typed and c.labels is None}
    wrong = screen_cells(
        "X" if is_typed else "the study",
        typed | {data.target: data.values},
        data.row_names,
        "Correct the cell; or, if it is right, pass guard=False.",
        stated={k: amounts_of(v) for k, v in data.variables.items() if k not in data.inferred},
        responses=[data.target],
        judge=lambda rows: _misleading(data.take(rows)),
        drop=guard,
    )
    data = data.take(np.flatnonzero(~wrong.any(axis=1)))
    check_enough_rows("X", len(data.values), MIN_ROWS, "credible rows")
    return data.take(_originals(data))


def _originals(data: PastData) -> Array:
    settings = [column.numbers for column in data.columns.values()]
    return original_rows(np.column_stack([*settings, data.constraints]), data.values)


@one_blas_thread()
def _misleading(data: PastData) -> Array:
    """Which trials diverged, or which rows hold a value whose decimal point has slipped."""
    if data.direction is not None:  # A trial that is far better than the rest is a find.
        return (data.direction * (data.values - np.median(data.values)) > 0) & far_cells(
            data.values
        )
    axes = axes_of(data, data.variables).values()
    points, values = np.column_stack([axis.recorded for axis in axes]), data.values
    categorical = np.array([isinstance(axis.variable, Categorical) for axis in axes])
    slipped, rows = np.zeros(len(values), bool), _originals(data)
    if len(rows) < _LEAST_ROWS:
        return slipped
    rows = rows[choose_rows(points[rows], values[rows], categorical)]
    _, worst, surprise = _fit_and_check(points[rows], values[rows], categorical)
    for _ in range(min(most_outliers(len(rows)), _MAX_SLIPS)):
        if surprise < _SUSPECT:
            break
        suspect, rows = rows[worst], np.delete(rows, worst)
        fit, worst, surprise = _fit_and_check(points[rows], values[rows], categorical)
        (mean,), (spread,) = fit.predict(points[[suspect]])
        spread, value = math.hypot(spread, fit.noise_spread), values[suspect]
        is_far = abs(value - mean) > max(_SLIP, _ISOLATION * surprise) * spread
        is_mended = np.abs(value * _MENDS - mean).min() < _SUSPECT * spread
        if not (is_far and is_mended and spread < _SHARP * abs(mean)):
            # A new extreme may be the very thing that is sought.
            if is_far and values[rows].min() < value < values[rows].max():
                warn(
                    f"In X, row {data.row_names[suspect]!r} is out of line with the others, which "
                    f"predict {mean:.3g} and not {value:g} for it. It was used; check its cells."
                )
            break
        is_copy = np.isclose(points, points[suspect], 0, 0, equal_nan=True).all(axis=1)
        slipped |= is_copy & (values == value)
    return slipped


def _fit_and_check(
    points: Array, values: Array, categorical: Array
) -> tuple[KrigingFit, int, float]:
    """A model, the row that it predicts worst from the others, and by how many standard errors."""
    # Its lengths stay alike, so this model cannot bend itself around one row.
    fit = KrigingFit(points, values, categorical, blind=False, polynomial=True)
    model = fit.model
    errors = model.leave_one_out_errors()[:, 0]
    surprises = np.abs(errors) * np.sqrt(np.abs(model.precision().diagonal()) / model.variances)
    return fit, fit.rows[surprises.argmax()], surprises.max()
