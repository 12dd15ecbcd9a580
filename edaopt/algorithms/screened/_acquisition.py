"""The acquisition function: the improvement that a candidate is expected to bring."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._kernels import (
    FittedKernels,
    ObjectiveKernel,
    Score,
    Warp,
    failure_signs,
    warp_constraints,
)
from edaopt.models.kriging._process import Kernel, Kriging
from edaopt.space._space import Array

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# A point may be this much likelier to fail than the successful ones were. Near a sharp edge the
# model is overconfident, so each failure among the latest points shrinks the allowance.
_RISK_ALLOWED, _RISK_LEFT_PER_FAILURE, _N_LATEST = 0.2, 0.05, 5
# Every risky point scores below every safe one.
_WORST_SAFE_SCORE, _RISKY_SCORE = -1e9, -1e10
_DRAWS_PER_OBJECTIVE = 3
_EXACT_NOISE = 1e-6
_N_DIRECTIONS = 24
# In units of the front's span: where the reference point lies, and the most that a point can gain.
_REFERENCE, _MOST_ROOM, _LEAST_ROOM = 1.2, 2.0, -1e6
# The log gain of a point that just misses the front, which is below that of any that reaches it.
_MISS = -30


def log_expected_excess(mean: Array, spread: Array) -> Array:
    """log E[max(X, 0)] for a normal X, accurate far into the tail."""
    z = mean / spread
    size = np.minimum(np.abs(z), 1e6)
    ratio = np.maximum(1 - size * _ROOT_TWO_PI / 2 * erfcx(size / math.sqrt(2)), 1e-13)
    tail = np.log(ratio / _ROOT_TWO_PI) - z * z / 2
    return np.log(spread) + np.where(z > 0, np.log(np.abs(z) + np.exp(tail)), tail)


class HypervolumeGain:
    """Estimates added hypervolume along random rays from a reference point.

    The identity is from Zhang and Golovin, "Random Hypervolume Scalarizations for Provable
    Multi-Objective Black Box Optimization"; its cost does not grow with the objectives.

    Parameters
    ----------
    front, typical : array (n, k)
        The front, and values of unguided points, which place the reference point.
    """

    def __init__(self, front: Array, typical: Array, rng: np.random.Generator) -> None:
        best, worst = front.min(axis=0), front.max(axis=0)
        ordinary = np.sort(np.where(np.isfinite(typical), typical, worst), axis=0)[
            len(typical) // 2
        ]
        self._best = best
        self._span = np.maximum(worst / 2 - best / 2, ordinary / 2 - best / 2)
        self._span = np.where(self._span > 0, self._span, np.abs(best) + 1.0)
        rays = np.abs(rng.standard_normal((_N_DIRECTIONS, front.shape[1])))
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self._records = self._reach(front).max(axis=0)

    def _reach(self, values: Array) -> Array:
        """How far along each ray the values dominate; the last axis becomes the rays."""
        with np.errstate(over="ignore"):
            room = _REFERENCE - (values / 2 - self._best / 2) / self._span
        room = np.clip(room, _LEAST_ROOM, _MOST_ROOM)
        reach = room[..., :1] / self._rays[:, 0]
        for k in range(1, values.shape[-1]):
            np.minimum(reach, room[..., k, None] / self._rays[:, k], out=reach)
        return reach

    def __call__(self, draws: Array) -> Array:
        """Log of the mean gain over draws of shape (n_draws, n, k); lower for a near miss."""
        lead = self._reach(draws) - self._records
        areas = (self._records / self._records.max()) ** (draws.shape[-1] - 1)
        gain = (np.maximum(lead, 0) @ areas).mean(axis=0)
        return np.where(gain > 0, np.log(gain + 1e-12), _MISS + lead.max(axis=(0, 2)))


class _Objective:
    """One objective's model, sure of the unvalued points as if they had brought no gain."""

    def __init__(self, fit: ObjectiveKernel, points: Array, values: Array, unvalued: Array) -> None:
        self.warp = Warp(values, fit.quantile)
        self.model = known = Kriging(fit.kernel, points, self.warp.values[:, None])
        self.fitted = known.fitted()[:, 0]
        self.noise = fit.kernel.noise * float(known.variances[0])
        if len(unvalued):
            believed = np.maximum(known.mean(unvalued), self.fitted.min())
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
        recent_failures = np.count_nonzero(signs[-_N_LATEST:] > 0)
        tolerance = _RISK_ALLOWED * _RISK_LEFT_PER_FAILURE**recent_failures
        usual = np.median(self.chance_of_success(points[signs[:, 0] < 0]))
        self.least_chance = (1 - tolerance) * usual

    def chance_of_success(self, points: Array) -> Array:
        mean, spread = self._model.predict(points)
        noise = self._model.kernel.noise * self._model.variances
        return ndtr(-mean / np.sqrt(spread**2 + noise))[:, 0] + 1e-300


class Acquisition:
    """The surrogates, conditioned on some rows of the archive and on the pending points.

    Call `aim_at_best` or `aim_at_front` to say what counts as a gain. With neither, the score
    seeks feasibility alone.
    """

    def __init__(
        self, archive: Archive, kernels: FittedKernels, rows: Array, pending: Array
    ) -> None:
        signs = failure_signs(archive, rows)
        self._archive, self.valued, failed = archive, rows[signs[:, 0] < 0], rows[signs[:, 0] > 0]
        unvalued = np.concatenate([archive.points[failed], pending])
        self._objectives = [
            _Objective(fit, archive.points[self.valued], values, unvalued)
            for fit, values in zip(kernels.objectives, archive.values[self.valued].T, strict=True)
        ]
        self._log_gain: Score | None = None
        self._constraints = self._failures = None
        if archive.constraints.shape[1] and len(known := archive.measured(rows)):
            values = warp_constraints(archive.constraints[known])
            self._constraints = Kriging(kernels.constraints, archive.points[known], values)
        if len(failed):
            self._failures = _Failures(kernels.failures, archive.points[rows], signs)

    @property
    def is_exact(self) -> bool:
        """Whether the first objective's model fits with next to no noise."""
        return self._objectives[0].model.kernel.noise < _EXACT_NOISE

    def aim_at_best(self, optimism: float, counts_luck: bool) -> int | None:
        """Seek to beat the feasible rows, and return the best once denoised.

        ``optimism`` multiplies the model's uncertainty. With ``counts_luck``, a lucky draw is a
        gain too. Otherwise a noisy model's bar is its best denoised value: only the unknown could
        beat a lucky one, which would drive the search out of the good region.
        """
        (objective,) = self._objectives
        rivals = self._archive.violations[self.valued] == 0
        if not rivals.any():
            return None
        as_recorded = counts_luck or self.is_exact
        record = (objective.warp.values if as_recorded else objective.fitted)[rivals].min()

        def log_gain(points: Array) -> Array:
            mean, spread = objective.predict(points)
            spread = np.sqrt((optimism * spread) ** 2 + counts_luck * objective.noise)
            return log_expected_excess(record - mean, spread)

        self._log_gain = log_gain
        return int(self.valued[rivals][objective.fitted[rivals].argmin()])

    def aim_at_front(self, front: Array, typical: Array, rng: np.random.Generator) -> None:
        """Seek to add hypervolume to the given rows."""
        gain = HypervolumeGain(self._archive.values[front], self._archive.values[typical], rng)
        normal = rng.standard_normal((len(self._objectives), _DRAWS_PER_OBJECTIVE, 1))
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
            score = np.maximum(score, _WORST_SAFE_SCORE) + np.log(chance)
            score = np.where(safe, score, _RISKY_SCORE * (2 - chance))
        return score
