"""A sheet of results with its goals: a model of each response, and what they say of a new run."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from edaopt._sheets._factors import Factors
from edaopt._sheets._results import Goals, read_given, read_results
from edaopt._validation import is_number, warn
from edaopt.algorithms.screened._kernels import Score
from edaopt.algorithms.screened._proposals import climb
from edaopt.models.kriging._regression import Forecast
from edaopt.space._region import Region
from edaopt.space._space import Array

# A response is modelled once it has been measured at this many settings, or at all that there are.
MIN_RESULTS = 5
MAX_FACTORS = 200
# A target is met within its noise, or within this share of the response's deviation.
_ON_TARGET = 0.1
# Against an objective, the log chance of meeting the limits counts this many times.
_CAUTION = 3.0
_LEAST_SPREAD = 1e-9


class Campaign:
    """Its methods take unit points, with NaN for a factor that does not apply, and today's givens.

    Attributes
    ----------
    forecasts : dict
        For each response that has enough results.
    failures : Forecast or None
        Of a response that is 1 for a failed run and 0 for the others.
    objectives : dict
        The sign of each response to maximize or minimize whose results show a difference.
    """

    def __init__(
        self, factors: Factors, region: Region, sheet: Any, goals: Goals, given: Any
    ) -> None:
        if not 0 < len(factors.names) <= MAX_FACTORS:
            raise ValueError(
                f"factors must hold 1 to {MAX_FACTORS} factors, got {len(factors.names)}."
            )
        self.factors, self.region, self.goals = factors, region, goals
        self.given = read_given(given, [*factors.names, *goals.responses])
        runs = read_results(factors, sheet, goals.responses, self.given)
        self.runs = runs = runs._replace(points=region.match(runs.points))
        self._done = done = runs.take(~runs.pending)
        self._inputs = np.hstack([factors.described(done.inputs), done.conditions])
        self._values = dict(zip(goals.responses, done.values.T, strict=True))
        fitted = zip(goals.responses, map(self._fit, done.values.T, done.sides.T), strict=True)
        self.forecasts = {name: forecast for name, forecast in fitted if forecast}
        self.failures = self._fit(done.failed * 1.0, 0 * done.failed) if done.failed.any() else None
        varied = [name for name, forecast in self.forecasts.items() if forecast.varies]
        self.objectives = {name: sign for name, sign in goals.signs.items() if name in varied}
        self.has_aim = bool(varied or (self.failures and self.failures.varies))
        for name in (name for name in goals.responses if varied and name not in self.forecasts):
            warn(
                f"{name!r} has results at fewer than {MIN_RESULTS} settings, "
                "so it plays no part yet."
            )

    def _fit(self, values: Array, sides: Array) -> Forecast | None:
        """A model of one response. In place, its bounds become the values expected beyond them."""
        measured, n_further = ~np.isnan(values), self._inputs.shape[1] - self.factors.space.dim
        labelled = [not is_number(today) for today in self.given.values()]
        further = [False] * (n_further - len(labelled)) + labelled
        categorical = np.append(self.factors.space.categorical, further).astype(bool)
        fewest = np.clip(self.factors.space.size, 2, MIN_RESULTS)

        def fit(rows: Array) -> Forecast | None:
            settings = np.unique(np.nan_to_num(self._done.inputs[rows]), axis=0)
            enough = rows.sum() >= MIN_RESULTS and len(settings) >= fewest
            return Forecast(self._inputs[rows], values[rows], categorical) if enough else None

        bounded = measured & (sides != 0)
        if bounded.any() and (exact := fit(measured & ~bounded)) and exact.varies:
            mean, spread = exact.predict(self._inputs[bounded])
            beyond = sides[bounded] * (mean - values[bounded]) / spread
            hazard = np.exp(-(beyond**2) / 2 - log_ndtr(beyond)) / np.sqrt(2 * np.pi)
            values[bounded] = mean + sides[bounded] * spread * hazard
        return fit(measured)

    def inputs(self, points: Array) -> Array:
        """What the models take: the factors, their descriptors, and today's conditions."""
        return np.hstack([self.factors.described(points), np.zeros((len(points), len(self.given)))])

    def predict(self, name: Hashable, points: Array) -> tuple[Array, Array]:
        return self.forecasts[name].predict(self.inputs(points))

    def _today(self, name: Hashable) -> Array:
        """What the finished runs would have given today. A prediction stands in for a gap."""
        forecast, values = self.forecasts[name], self._values[name]
        now = self.predict(name, self._done.inputs)[0]
        shift = now - forecast.predict(self._inputs)[0] if self.given else 0.0
        return np.where(np.isnan(values), now, values + shift)

    @cached_property
    def losses(self) -> Array:
        """Each finished run's objectives, to be minimized; NaN if it failed."""
        losses = [sign * self._today(name) for name, sign in self.objectives.items()]
        return np.where(self._done.failed, np.nan, losses).T

    @cached_property
    def _windows(self) -> list[tuple[Hashable, float, float]]:
        """The limits, and narrow ones about each target, of the responses that have a model."""
        windows = [(name, *ends) for name, ends in self.goals.limits.items()]
        for name, target in self.goals.targets.items():
            if forecast := self.forecasts.get(name):
                margin = max(forecast.fit.noise_spread, _ON_TARGET * forecast.scale)
                windows.append((name, target - margin, target + margin))
        return [window for window in windows if window[0] in self.forecasts]

    @cached_property
    def within_limits(self) -> Array:
        """Which finished runs would be within the limits and on target today."""
        within = np.ones(len(self._inputs), bool)
        for name, low, high in self._windows:
            within &= (low <= (values := self._today(name))) & (values <= high) & ~self._done.failed
        return within

    def log_chance(self, points: Array, windows: Any = None) -> Array:
        """Of succeeding within the windows, with the responses' errors taken as independent."""
        inputs, total = self.inputs(points), np.zeros(len(points))
        windows = self._windows if windows is None else windows
        asked = [(self.forecasts[name], low, high) for name, low, high in windows]
        if self.failures:
            asked.append((self.failures, -np.inf, 0.5))
        for forecast, low, high in asked:
            mean, spread = forecast.predict(inputs)
            spread = np.fmax(spread, _LEAST_SPREAD * forecast.scale)
            # Taken in the lower tail, where the logarithm keeps its digits.
            ends = np.array([low - mean, high - mean]) / spread
            lower, upper = log_ndtr(np.where(ends[0] > 0, -ends[::-1], ends))
            total += upper + np.log1p(-np.exp(np.minimum(lower - upper, -_LEAST_SPREAD)))
        return total

    def chance(self, points: Array) -> Array:
        """Of succeeding within every limit; NaN while one of the responses has no model."""
        limits = self.goals.limits
        if not all(name in self.forecasts and self.forecasts[name].varies for name in limits):
            return np.full(len(points), np.nan)
        known = np.exp(self.log_chance(points, [(name, *ends) for name, ends in limits.items()]))
        return known if limits or self.failures else known * np.nan

    def caution(self, points: Array) -> Array:
        """What the limits, the targets and the failures add to an objective's score."""
        return _CAUTION * self.log_chance(points)

    def merit(self, points: Array, wariness: float = 1.0) -> Array:
        """Higher for a better setting. The objectives count alike, and doubt counts against it."""
        total = self.caution(points)
        for name, sign in self.objectives.items():
            mean, spread = self.predict(name, points)
            total -= (sign * mean + wariness * spread) / self.forecasts[name].scale
        return total

    def promising(self, score: Score, rng: np.random.Generator) -> Array:
        """Allowed points, many of them near the highest values of a score."""
        region, runs = self.region, self.runs
        anchors = rng.permutation(region.sample(1, rng))
        starts = np.vstack([anchors, region.admit(runs.points, anchors)])
        return climb(
            region.space,
            lambda points: score(runs.blank_absent(region.space, points)),
            starts,
            lambda points: region.admit(points, anchors),
            rng,
        )
