"""What the offline search ranks points by: the surrogate's bound, and the guards around it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from edaopt._validation import check_choice, check_flag, check_number
from edaopt.algorithms.offline._surrogate import KRIGING_CHOICES, choose_rows, fit_surrogate
from edaopt.models.kriging._inputs import InputFrame
from edaopt.models.kriging._repeats import find_sites
from edaopt.space._space import Array

PAPER_OMEGA, GUARDED_OMEGA = 2.0, -2.0
# Distances are in units of each variable's recorded span.
_LEAST_REACH = 0.25
_REACH_PER_GAP = 1.25
_REPEAT_SHARE = 0.1
# Limits are steep quadratic walls, which a gradient method can follow.
_WALL = 1000.0
_CONSTRAINT_MARGIN = 0.005


@dataclass(frozen=True, kw_only=True)
class OfflineOptions:
    """See `edaopt.minimize_offline`."""

    kriging: str = "auto"
    guard: bool = True
    omega: float | None = None

    def __post_init__(self) -> None:
        check_choice("kriging", self.kriging, KRIGING_CHOICES)
        check_flag("guard", self.guard)
        if self.omega is not None:
            check_number("omega", self.omega)


class Landscape:
    """A score for any point, learned from records alone.

    Parameters
    ----------
    points : array (n, d)
        In any units, with categories as numeric labels and NaN for an absent variable.
    values : array (n,)
    constraints : array (n, m)
        Feasible where all are at most 0.
    categorical : bool array (d,)

    Attributes
    ----------
    rows : int array
        The records that the models were fitted on.
    distinct_rows : int array
        Those, with one for each set of replicates.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        constraints: Array,
        categorical: Array,
        options: OfflineOptions,
    ) -> None:
        self.options = options
        default = GUARDED_OMEGA if options.guard else PAPER_OMEGA
        self._omega = default if options.omega is None else options.omega
        self.rows = rows = choose_rows(points, values, categorical)
        points = points[rows]
        self.surrogate = fit_surrogate(points, values[rows], categorical, options.kriging)
        self._constraints = [
            (fit_surrogate(points, column, categorical, options.kriging), column.std())
            for column in map(_two_sided, constraints[rows].T)
            if column.std() > 0
        ]
        self._frame = InputFrame(points, categorical)
        self._features = self._frame.features(points)
        sites = np.unique(find_sites(self._features, values[rows], self._frame.dim))
        self.distinct_rows = rows[sites]
        self._reach = max(_LEAST_REACH, _REACH_PER_GAP * _wide_gap(self._features[sites]))

    def remoteness(self, points: Array) -> Array:
        """The distance to the nearest record, as a multiple of how far the model is trusted."""
        return self._nearest(points, self._features) / self._reach

    def score(self, points: Array, taken: Array | None = None) -> Array:
        """Lower is better. Points close to those already ``taken`` score badly."""
        excess = [
            np.add(*surrogate.predict(points)) / spread + _CONSTRAINT_MARGIN
            for surrogate, spread in self._constraints
        ]
        if self.options.guard:
            excess.append(self.remoteness(points) - 1)
        if taken is not None and len(taken):
            # A variable that no taken point has cannot tell points apart.
            blanked = np.where(np.isnan(taken).all(axis=0), np.nan, points)
            distances = self._nearest(blanked, self._frame.features(taken))
            excess.append(1 - distances / (_REPEAT_SHARE * self._reach))
        walls = _WALL * sum(np.maximum(part, 0.0) ** 2 for part in excess)
        return self.surrogate.lower_bound(points, self._omega, doubting=self.options.guard) + walls

    def _nearest(self, points: Array, features: Array) -> Array:
        return cdist(self._frame.features(points), features).min(axis=1)


def _two_sided(constraint: Array) -> Array:
    """Finite values that cross 0 at the boundary, also where "met" was recorded as just 0."""
    sizes = np.abs(constraint[np.isfinite(constraint) & (constraint != 0)])
    size = float(np.median(sizes)) if sizes.size else 1.0
    if not (constraint < 0).any():
        constraint = np.where(constraint == 0, -size, constraint)
    return np.nan_to_num(constraint, nan=size, posinf=size, neginf=-size)


def _wide_gap(features: Array) -> float:
    """The distance within which nine records in ten have another."""
    if len(features) < 2:
        return 0.0
    return float(np.quantile(np.partition(cdist(features, features), 1, axis=1)[:, 1], 0.9))
