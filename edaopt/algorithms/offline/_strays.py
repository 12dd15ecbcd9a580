"""Records that the others contradict, though each of their cells looks ordinary."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.algorithms.offline._surrogate import choose_rows
from edaopt.models.kriging._regression import KrigingFit
from edaopt.space._space import Array

VALUE = -1  # in place of a column, where the value is to blame
_LEAST_ROWS = 12
# In standard errors: the surprise that is worth a second fit, and the one that convicts.
_SUSPECT, _SLIP = 3.0, 6.0
# A rough function has a tail of large errors, which a stray must stand well clear of.
_ISOLATION = 2.0
# Without a slipped decimal point to explain it, an error must be this many times more extreme.
_UNEXPLAINED = 2.5
# In standard deviations of the values: a smaller error moves nothing.
_LEAST_ERROR = 0.2
# A prediction can vouch for a slipped decimal point if it is good to this share of itself.
_SHARP = 0.25
_N_NEIGHBOURS, _TAIL = 2, 0.1
_FACTORS = np.array([10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, -1.0])


def find_strays(
    points: Array, values: Array, categorical: Array, logged: Array, most: int
) -> list[tuple[int, int]]:
    """Up to ``most`` rows, each with the column to blame or `VALUE`.

    ``logged`` marks the columns of ``points`` that are logarithms.
    """
    if len(points) < _LEAST_ROWS:
        return []
    rows, strays = choose_rows(points, values, categorical), list[tuple[int, int]]()
    jury = _Jury(points[rows], values[rows], categorical, logged)
    while len(strays) < most and jury.worst_surprise > _SUSPECT:
        suspect, rows = rows[jury.worst_row], np.delete(rows, jury.worst_row)
        jury = _Jury(points[rows], values[rows], categorical, logged)
        if (column := jury.blame(points[suspect], values[suspect])) is None:
            break
        strays.append((int(suspect), column))
    return strays


class _Jury:
    """A model of some records, which judges a further one."""

    def __init__(self, points: Array, values: Array, categorical: Array, logged: Array) -> None:
        self._points, self._values, self._logged = points, values, logged
        # Its lengths stay alike, so this model cannot bend itself around one row.
        self._fit = KrigingFit(points, values, categorical, blind=False, polynomial=True)
        model = self._fit.model
        errors = model.leave_one_out_errors()[:, 0]
        surprises = np.abs(errors) * np.sqrt(np.abs(model.precision().diagonal()) / model.variances)
        self.worst_row, self.worst_surprise = self._fit.rows[surprises.argmax()], surprises.max()

    def blame(self, point: Array, value: float) -> int | None:
        """The cell that is wrong in a record, or None if the record is credible."""
        (mean,), (spread,) = self._fit.predict(point[None])
        spread, error = math.hypot(spread, self._fit.noise_spread), value - mean
        bar = max(_SLIP, _ISOLATION * self.worst_surprise) * spread
        if abs(error) < max(bar, _LEAST_ERROR * self._values.std()):
            return None
        misses = {
            VALUE: np.abs(value * _FACTORS - mean).min() if spread < _SHARP * abs(mean) else bar
        }
        if misses[VALUE] > _SUSPECT * spread and self._is_borne_out(point, value, mean):
            return None
        for j in self._fit.model.kernel.frame.ordered.tolist():
            misses[j] = np.abs(value - self._fit.predict(self._mended(point, j))[0]).min()
        column = min(misses, key=misses.__getitem__)
        if misses[column] < _SUSPECT * spread:
            return column
        if value == 0 and self._values.all():  # A blank that became 0.
            return VALUE
        # A new extreme may be the very thing that is sought.
        ordinary = self._values.min() <= value <= self._values.max()
        return VALUE if ordinary and abs(error) > _UNEXPLAINED * bar else None

    def _is_borne_out(self, point: Array, value: float, mean: float) -> bool:
        """Whether the nearest records lean the same way, as on a peak or at a cliff."""
        frame, side = self._fit.model.kernel.frame, np.sign(value - mean)
        values, value = side * self._values, side * value
        distances = cdist(frame.features(point[None]), frame.features(self._points))[0]
        nearest = np.argsort(distances)[:_N_NEIGHBOURS]
        if value > values.max():
            return bool(values[nearest].max() >= np.quantile(values, 1 - _TAIL))
        return bool(
            abs(values[nearest[0]] - value) < _SHARP * min(value - side * mean, values.std())
        )

    def _mended(self, point: Array, j: int) -> Array:
        """The point with the decimal point or the sign of one cell put elsewhere."""
        cells = point[j] + np.log(np.abs(_FACTORS)) if self._logged[j] else point[j] * _FACTORS
        mended = np.tile(point, (len(cells), 1))
        mended[:, j] = np.clip(cells, self._points[:, j].min(), self._points[:, j].max())
        return mended
