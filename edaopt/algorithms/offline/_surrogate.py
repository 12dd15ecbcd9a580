"""What the offline search ranks points by: a model chosen by cross-validation, and its guards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from edaopt._validation import check_choice, check_flag, check_number
from edaopt.models.kriging._process import InputFrame
from edaopt.models.kriging._regression import KrigingFit
from edaopt.models.kriging._repeats import find_sites
from edaopt.space._space import Array

KRIGING_CHOICES = ("auto", "ordinary", "blind", "polynomial")
MAX_ROWS = 1500
_N_PILOT_ROWS = 200
# A model that leaves less than this many times as much unexplained as the best is its rival.
_CLOSE_CONTEST = 3
# No other model could do usefully better than this.
_EXACT_SKILL = 1 - 1e-4
# On pure noise, a model can explain as much of the variance as this many rows hold. It is more
# where each variable has a length of its own.
_LUCKY_ROWS, _LUCKY_ROWS_OF_POLYNOMIAL, _MOST_LUCK = 14.0, 4.0, 0.45

PAPER_OMEGA, GUARDED_OMEGA = 2.0, -2.0
# Distances are in units of each variable's recorded span.
_LEAST_REACH = 0.25
_REACH_PER_GAP = 1.25
_REPEAT_SHARE = 0.1
# Limits are steep quadratic walls, which a gradient method can follow.
_WALL = 1000.0
_CONSTRAINT_MARGIN = 0.005


class LogScale(NamedTuple):
    """log(1 + (y - floor) / width), which keeps a few huge values from ruling the fit."""

    floor: float
    width: float

    def forward(self, values: Array) -> Array:
        return np.log1p((values - self.floor) / self.width)

    def back(self, logs: Array) -> Array:
        return self.floor + self.width * np.expm1(np.minimum(logs, 600))


class Surrogate:
    """A fitted model and its cross-validated record.

    Attributes
    ----------
    skill : float
        The share of the variance of the values' ranks that held-out predictions explain.
    beats_luck : bool
        Whether this model, or one that it was chosen over, has more skill than noise can show.
    """

    def __init__(
        self, name: str, fit: KrigingFit, values: Array, log: LogScale | None = None
    ) -> None:
        self.name, self._fit, self._log = name, fit, log
        targets = log.forward(values) if log else values
        largest = np.abs(targets).max() or 1.0
        self._unit = float(np.std(targets / largest) * largest) or 1.0
        levels = np.unique(targets)
        self._least, self._tail = levels[0], np.quantile(levels, 0.1, method="higher") - levels[0]
        self.held_out = held = fit.held_out()
        # On ranks, models of different scales compare, and outliers do not pick the winner.
        ranks = rankdata(targets)[np.unique(targets, return_index=True)[1]]
        actual, mean = np.interp([held.actual, held.mean], levels, ranks)
        self.skill = float(np.nan_to_num(held._replace(actual=actual, mean=mean).score))
        luck = _LUCKY_ROWS_OF_POLYNOMIAL if "polynomial" in name else _LUCKY_ROWS
        self.beats_luck = self.skill > min(luck / held.n_sites, _MOST_LUCK)
        self._widening = held.overconfidence
        self.rivals: list[Surrogate] = []

    def lower_bound(self, points: Array, omega: float, *, doubting: bool) -> Array:
        """Mean less omega deviations (7), in standard deviations of the recorded values."""
        mean, spread = self._estimate(points, doubting)
        return (mean - self._least - omega * self._widening * spread) / self._unit

    def _estimate(self, points: Array, doubting: bool) -> tuple[Array, Array]:
        mean, spread = self._fit.predict(points)
        if doubting and self._tail > 0:
            # A gain on the best record is believed as far as the model can tell the best apart.
            belief = 1 / (1 + (self._widening * spread / self._tail) ** 2)
            mean = np.maximum(mean, self._least + belief * (mean - self._least))
        return mean, spread

    def predict(self, points: Array, *, doubting: bool = False) -> tuple[Array, Array]:
        """The value, and the standard deviation of a real evaluation about it."""
        mean, spread = self._estimate(points, doubting)
        spread = self._widening * np.hypot(spread, self._fit.noise_spread)
        if log := self._log:
            mean, spread = log.back(mean), (log.back(mean + spread) - log.back(mean - spread)) / 2
        # The winner of a close contest is too sure of itself, and the others show by how much.
        others = [rival.predict(points, doubting=doubting)[0] for rival in self.rivals]
        return mean, np.hypot(
            spread, np.sqrt(np.mean((np.array([mean, *others]) - mean) ** 2, axis=0))
        )


def _candidates(points: Array, values: Array, categorical: Array) -> Iterator[Surrogate]:
    ordinary = KrigingFit(points, values, categorical, blind=False)
    yield Surrogate("ordinary", ordinary, values)
    yield Surrogate("blind", ordinary.made_blind(), values)
    yield fit_surrogate(points, values, categorical, "polynomial")
    least, middle = float(values.min()), float(np.median(values))
    if least < middle < np.mean(values):
        log = LogScale(least, (middle - least) / 2)
        fit = KrigingFit(points, log.forward(values), categorical, blind=False, polynomial=True)
        yield Surrogate("log polynomial", fit, values, log)


def fit_surrogate(points: Array, values: Array, categorical: Array, kriging: str) -> Surrogate:
    if kriging != "auto":
        kind = {"blind": kriging == "blind", "polynomial": kriging == "polynomial"}
        return Surrogate(kriging, KrigingFit(points, values, categorical, **kind), values)
    tried = []
    for surrogate in _candidates(points, values, categorical):
        tried.append(surrogate)
        if surrogate.skill > _EXACT_SKILL and surrogate.name != "ordinary":
            break
    best = max(tried, key=lambda surrogate: surrogate.skill)
    best.beats_luck = any(surrogate.beats_luck for surrogate in tried)
    best.rivals = [
        s for s in tried if s is not best and 1 - s.skill < _CLOSE_CONTEST * (1 - best.skill)
    ]
    return best


def choose_rows(points: Array, values: Array, categorical: Array) -> Array:
    """At most MAX_ROWS rows, shuffled: the most promising, and a random sample of the rest."""
    # Fixed, so that the model depends on the data alone.
    shuffled = np.random.default_rng(0).permutation(len(points))
    if len(points) <= MAX_ROWS:
        return shuffled
    rows = shuffled[:_N_PILOT_ROWS]
    pilot = KrigingFit(points[rows], rankdata(values[rows]), categorical, blind=False)
    # Most go by prediction, since the best of many noisy records are mainly the luckiest.
    promising = np.argsort(pilot.predict(points)[0])[: MAX_ROWS // 3]
    wanted = np.isin(shuffled, np.append(promising, np.argsort(values)[: MAX_ROWS // 100]))
    wanted[np.flatnonzero(~wanted)[: MAX_ROWS - wanted.sum()]] = True
    return shuffled[wanted]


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


class OfflineScore:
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
        sites = np.unique(find_sites(self._features, self._frame.dim))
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
