"""Scoring candidates by the improvement that they are expected to bring."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from edaopt.algorithms._screening._archive import Archive
from edaopt.algorithms._screening._surrogate import Plan, failure_signs, measured, usable
from edaopt.algorithms._screening._tuning import P
from edaopt.algorithms._screening._warp import warp_constraints, warp_objective
from edaopt.models._kriging import Kernel, Kriging
from edaopt.space._space import Array

_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def log_expected_excess(mean: Array, spread: Array) -> Array:
    """log E[max(X, 0)] for a normal X, accurate far into the tail."""
    z = mean / spread
    size = np.minimum(np.abs(z), 1e6)
    ratio = np.maximum(1 - size * _ROOT_TWO_PI / 2 * erfcx(size / math.sqrt(2)), 1e-13)
    tail = np.log(ratio / _ROOT_TWO_PI) - z * z / 2
    return np.log(spread) + np.where(z > 0, np.log(np.abs(z) + np.exp(tail)), tail)


class Screen:
    """The surrogates, conditioned on the given rows and on the points without a value."""

    def __init__(
        self, archive: Archive, plan: Plan, rows: Array, own: Array, pending: Array
    ) -> None:
        valued = usable(archive, rows)
        points = archive.points[valued]
        unvalued = np.concatenate([archive.points[np.setdiff1d(rows, valued)], pending])
        counts = np.isin(valued, own) & (archive.violations[valued] == 0)
        self.objectives, levels = [], []
        for fit, values in zip(plan.objectives, archive.values[valued].T, strict=True):
            warped = warp_objective(values, fit.quantile)[0][:, None]
            model = Kriging(fit.kernel, points, warped)
            levels.append((model.fitted() if P["denoise"] else warped)[counts, 0])
            self.objectives.append(_believing(model, unvalued, levels[-1]))
        self._best = levels[0].min() if counts.any() else None
        self.best_row = valued[counts][levels[0].argmin()] if counts.any() else None

        self._constraints = self._failures = None
        if archive.constraints.shape[1] and len(known := measured(archive, rows)):
            values = warp_constraints(archive.constraints[known])
            self._constraints = Kriging(plan.constraints, archive.points[known], values)
        if len(valued) < len(rows):
            self._failures = Kriging(
                plan.failures, archive.points[rows], failure_signs(archive, rows)
            )

    @property
    def kernel(self) -> Kernel:
        return self.objectives[0].kernel

    def __call__(self, points: Array) -> Array:
        """Higher is better."""
        score = np.zeros(len(points))
        if self._best is not None:
            mean, spread = self.objectives[0].predict(points)
            score += log_expected_excess(self._best - mean[:, 0], P["explore"] * spread[:, 0])
        if self._constraints is not None:
            mean, spread = self._constraints.predict(points)
            if self._best is None:
                score -= np.logaddexp.reduce(log_expected_excess(mean - spread, spread), axis=1)
            else:
                score += log_ndtr(-mean / spread).sum(axis=1)
        if self._failures is not None:
            mean, spread = self._failures.predict(points)
            noise = self._failures.kernel.noise * self._failures.variances
            chance = ndtr(-mean / np.sqrt(spread**2 + noise))[:, 0]
            # Unexplored places promise the most, so a mere discount would not keep us out.
            score += np.log(chance + 1e-300) - 1e3 * np.maximum(0.7 - chance, 0)
        return score


def _believing(model: Kriging, points: Array, levels: Array) -> Kriging:
    """The model, made sure of the given points as if they had brought no improvement."""
    if not len(points):
        return model
    believed = np.maximum(
        model.predict(points)[0], levels.min(initial=np.inf) if len(levels) else -np.inf
    )
    joined = Kriging(
        model.kernel,
        np.concatenate([model.points, points]),
        np.concatenate([model.values, believed]),
    )
    joined.variances = model.variances
    return joined
