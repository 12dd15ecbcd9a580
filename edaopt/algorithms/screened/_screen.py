"""Scoring candidates by the improvement that they are expected to bring."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._pareto import HypervolumeGain
from edaopt.algorithms.screened._plan import (
    MANY_VARIABLES,
    ObjectiveKernel,
    Plan,
    failure_signs,
    measured,
    usable,
)
from edaopt.algorithms.screened._proposals import rank_weights
from edaopt.algorithms.screened._warp import Warp, warp_constraints
from edaopt.models.kriging._process import Kernel, Kriging
from edaopt.space._space import Array, Space

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_FEW_LEVELS = 20
# A density that narrowed with the best points would freeze a variable short of its optimum.
_LEAST_DEVIATION = 0.1


def log_expected_excess(mean: Array, spread: Array) -> Array:
    """log E[max(X, 0)] for a normal X, accurate far into the tail."""
    z = mean / spread
    size = np.minimum(np.abs(z), 1e6)
    ratio = np.maximum(1 - size * _ROOT_TWO_PI / 2 * erfcx(size / math.sqrt(2)), 1e-13)
    tail = np.log(ratio / _ROOT_TWO_PI) - z * z / 2
    return np.log(spread) + np.where(z > 0, np.log(np.abs(z) + np.exp(tail)), tail)


class _Objective:
    """One objective's model, sure of the unvalued points as if they had brought no gain."""

    def __init__(self, fit: ObjectiveKernel, points: Array, values: Array, unvalued: Array) -> None:
        self.warp = Warp(values, fit.quantile)
        self.model = known = Kriging(fit.kernel, points, self.warp.values[:, None])
        self.fitted = known.fitted()[:, 0]
        self.noise = fit.kernel.noise * float(known.variances[0])
        if len(unvalued):
            believed = np.maximum(known.predict(unvalued)[0], self.fitted.min())
            self.model = Kriging(
                fit.kernel,
                np.concatenate([points, unvalued]),
                np.concatenate([known.values, believed]),
            )
            self.model.variances = known.variances

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, spread = self.model.predict(points)
        return mean[:, 0], spread[:, 0]


class _Failures:
    """A model of where evaluations fail. Failures that strike at random leave it flat."""

    def __init__(self, kernel: Kernel, points: Array, signs: Array) -> None:
        self._model = Kriging(kernel, points, signs)
        # Near a sharp edge the model is overconfident, so each recent failure adds caution.
        tolerance = 0.2 * 0.05 ** np.count_nonzero(signs[-5:] > 0)
        usual = np.median(self.chance_of_success(points[signs[:, 0] < 0]))
        self.least_chance = (1 - tolerance) * usual

    def chance_of_success(self, points: Array) -> Array:
        mean, spread = self._model.predict(points)
        noise = self._model.kernel.noise * self._model.variances
        return ndtr(-mean / np.sqrt(spread**2 + noise))[:, 0] + 1e-300


class Screen:
    """The surrogates, conditioned on some rows of the archive and on the pending points.

    Call `aim_at_best` or `aim_at_front` to say what counts as a gain. With neither, the score
    seeks feasibility alone.
    """

    def __init__(self, archive: Archive, plan: Plan, rows: Array, pending: Array) -> None:
        self._archive, self._valued = archive, usable(archive, rows)
        failed = rows[np.isnan(archive.values[rows]).any(axis=1)]
        unvalued = np.concatenate([archive.points[failed], pending])
        self._objectives = [
            _Objective(fit, archive.points[self._valued], values, unvalued)
            for fit, values in zip(plan.objectives, archive.values[self._valued].T, strict=True)
        ]
        self._log_gain: Callable[[Array], Array] | None = None
        self._constraints = self._failures = None
        if archive.constraints.shape[1] and len(known := measured(archive, rows)):
            values = warp_constraints(archive.constraints[known])
            self._constraints = Kriging(plan.constraints, archive.points[known], values)
        if len(failed):
            signs = failure_signs(archive, rows)
            self._failures = _Failures(plan.failures, archive.points[rows], signs)

    @property
    def kernel(self) -> Kernel:
        return self._objectives[0].model.kernel

    def aim_at_best(self, start: int, optimism: float, counts_luck: bool) -> int | None:
        """Seek to beat the feasible rows from ``start`` on, and return the best once denoised.

        ``optimism`` multiplies the model's uncertainty. With ``counts_luck``, a lucky draw is a
        gain too.
        """
        (objective,) = self._objectives
        rivals = (self._valued >= start) & (self._archive.violations[self._valued] == 0)
        if not rivals.any():
            return None
        record = objective.warp.values[rivals].min()

        def log_gain(points: Array) -> Array:
            mean, spread = objective.predict(points)
            spread = np.sqrt((optimism * spread) ** 2 + counts_luck * objective.noise)
            return log_expected_excess(record - mean, spread)

        self._log_gain = log_gain
        return int(self._valued[rivals][objective.fitted[rivals].argmin()])

    def favour(self, space: Space, elite: Array, power: float) -> None:
        """Multiply the gain by a power of a Student's t density, fitted to ranked points.

        Optional variables and those with few levels are left out, or the first good choice
        would stick.
        """
        fine = ~space.categorical & ~(space.discrete & (space.n_levels <= _FEW_LEVELS))
        columns = np.flatnonzero(fine & ~np.isnan(self._archive.points[self._valued]).any(axis=0))
        if (log_gain := self._log_gain) is None or not len(columns):
            return
        places, weights = np.nan_to_num(elite[:, columns], nan=0.5), rank_weights(len(elite))
        power *= min(1.0, MANY_VARIABLES / len(columns))  # or it would outweigh any gain
        centre = weights @ places
        variances = weights @ (places - centre) ** 2
        widths = 3 * (variances + _LEAST_DEVIATION**2)

        def favoured(points: Array) -> Array:
            surprise = np.log1p((points[:, columns] - centre) ** 2 / widths)
            return log_gain(points) - 2 * power * np.nansum(surprise, axis=1)

        self._log_gain = favoured

    def aim_at_front(self, front: Array, typical: Array, rng: np.random.Generator) -> None:
        """Seek to add hypervolume to the given rows."""
        gain = HypervolumeGain(self._archive.values[front], self._archive.values[typical], rng)
        normal = rng.standard_normal((len(self._objectives), 3, 1))
        normal = np.concatenate([normal, -normal], axis=1)

        def log_gain(points: Array) -> Array:
            draws = []
            for objective, z in zip(self._objectives, normal, strict=True):
                mean, spread = objective.predict(points)
                draws.append(objective.warp.invert(mean + z * spread))
            return gain(np.stack(draws, axis=-1))

        self._log_gain = log_gain

    def __call__(self, points: Array) -> Array:
        """Higher is better."""
        score = np.zeros(len(points)) if self._log_gain is None else self._log_gain(points)
        if self._constraints is not None:
            mean, spread = self._constraints.predict(points)
            if self._log_gain is None:
                score -= np.logaddexp.reduce(log_expected_excess(mean - spread, spread), axis=1)
            else:
                score += log_ndtr(-mean / spread).sum(axis=1)
        if self._failures is not None:
            chance = self._failures.chance_of_success(points)
            # Where nothing has succeeded the objective looks the most promising, so no discount
            # would keep the search out. Risky points rank last, the least risky first.
            safe = chance >= self._failures.least_chance
            score = np.where(safe, np.maximum(score, -1e9) + np.log(chance), -1e10 * (2 - chance))
        return score
