"""The kriging model that stands in for the objective, chosen by cross-validation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from edaopt.models.kriging._blind import KrigingFit
from edaopt.space._space import Array

KRIGING_CHOICES = ("auto", "ordinary", "blind", "polynomial")
MAX_ROWS = 1500
_N_PILOT_ROWS = 200
# No other model could do usefully better than this.
_EXACT_SKILL = 1 - 1e-4
# On pure noise, a model can explain as much of the variance as this many rows hold. It is more
# where each variable has a length of its own.
_LUCKY_ROWS, _LUCKY_ROWS_OF_POLYNOMIAL, _MOST_LUCK = 14.0, 4.0, 0.45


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
        actual, mean, spread = fit.cross_validate()
        # The folds share one kernel, so each freely fitted length flatters them (as in the AIC).
        n_lengths = 1 if "polynomial" in name else fit.model.kernel.frame.dim
        n = min(len(actual), fit.n_sites)
        flattery = math.exp(2 * min(n_lengths / n, 1))
        self.skill = 1 - _rank_error(targets, actual, mean) * flattery
        luck = _LUCKY_ROWS_OF_POLYNOMIAL if "polynomial" in name else _LUCKY_ROWS
        self.beats_luck = self.skill > min(luck / n, _MOST_LUCK)
        surprises = (actual - mean) / np.maximum(spread, 1e-12 * self._unit)
        self._widening = max(1.0, math.sqrt(np.mean(surprises**2)))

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
            return log.back(mean), (log.back(mean + spread) - log.back(mean - spread)) / 2
        return mean, spread


def _rank_error(values: Array, actual: Array, predicted: Array) -> float:
    """On ranks, models of different scales compare, and outliers do not pick the winner."""
    levels, first = np.unique(values, return_index=True)
    ranks = rankdata(values)[first]
    actual, predicted = np.interp([actual, predicted], levels, ranks)
    return float(np.mean((actual - predicted) ** 2) / actual.var()) if actual.var() else 1.0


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
