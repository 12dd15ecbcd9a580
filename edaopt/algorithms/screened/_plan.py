"""Choosing a training set near the best points, and fitting kernels to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._options import ScreenedOptions
from edaopt.algorithms.screened._warp import Warp, warp_constraints
from edaopt.models.kriging._inputs import InputFrame
from edaopt.models.kriging._process import Kernel, Kriging, Prior, fit_kernel, prior_kernel
from edaopt.space._space import Array, Space

MANY_VARIABLES = 15
_FITTING_STEPS = 20
_WARP_QUANTILES = (0.3, 0.7, None)
# Handicaps, in nats, that a less usual choice must overcome.
_OTHER_WARP, _ROTATION, _POLYNOMIAL = 1.0, 3.0, 5.0


def training_size(dim: int) -> int:
    return min(25 + 8 * dim, 200)


def is_coarse_grid(space: Space) -> bool:
    """Whether the space is too coarse for points to crowd together, or to hold a narrow valley."""
    return space.size <= 1e7


def usable(archive: Archive, rows: Array) -> Array:
    return rows[~np.isnan(archive.values[rows]).any(axis=1)]


def measured(archive: Archive, rows: Array) -> Array:
    return rows[~np.isnan(archive.constraints[rows]).any(axis=1)]


@dataclass(frozen=True)
class ObjectiveKernel:
    kernel: Kernel
    quantile: float | None
    cost: float


class Plan:
    """A training set and kernels, chosen at one moment and kept for the next few points.

    Nothing is computed until it is needed, so replaying a long history fits only once.
    """

    def __init__(
        self, space: Space, archive: Archive, pool: Array, ranked: Array, options: ScreenedOptions
    ) -> None:
        self._options = options
        self._space, self._archive, self._pool, self._ranked = space, archive, pool, ranked
        self.made_at = int(pool[-1]) + 1

    @cached_property
    def _cells(self) -> Array:
        return self._space.cell_widths(
            np.nan_to_num(self._archive.points[self._ranked[0]], nan=0.5)
        )

    @cached_property
    def _covariance(self) -> Array:
        """The shape of the best points, which tends to that of the objective's contours."""
        dim = self._space.dim
        count = max(min(len(self._pool) // 3, 10 + 4 * dim), 2)
        best = self._archive.points[self._ranked[:count]]
        offsets = np.nan_to_num(best - best.mean(axis=0)) * ~self._space.categorical
        covariance = offsets.T @ offsets / len(best)
        variances = covariance.diagonal()
        floor = np.where(np.isnan(best).any(axis=0), 0.01, (self._cells / 3) ** 2)
        blur = 1e-10 if len(best) > 2 * dim else 0.1
        return covariance + np.diag(blur * variances + floor + 1e-32)

    @cached_property
    def rows(self) -> Array:
        """The pool's points nearest the best, as measured by the shape of the best points."""
        size = training_size(self._space.dim)
        if len(self._pool) <= size:
            return self._pool
        points, best = self._archive.points[self._pool], self._archive.points[self._ranked[0]]
        scales = np.sqrt(self._covariance.diagonal())
        offsets = np.nan_to_num(points - best) / scales
        offsets = np.where(self._space.categorical, 2.0 * (offsets != 0), offsets)
        inverse = np.linalg.inv(self._covariance / np.outer(scales, scales))
        distances = ((offsets @ inverse) * offsets).sum(axis=1)
        distances[np.isin(self._pool, self._ranked[: size // 5])] = -1.0
        return np.sort(self._pool[np.argsort(distances, kind="stable")[:size]])

    @cached_property
    def _frames(self) -> list[InputFrame]:
        points, categorical = self._archive.points[self.rows], self._space.categorical
        least = np.maximum(2 * self._cells, 1e-15)
        frames = [InputFrame(points, categorical, least)]
        n_ordered = len(frames[0].ordered)
        enough = n_ordered > 1 and len(points) >= 10 + 5 * n_ordered
        rotates = self._options.rotation and not is_coarse_grid(self._space)
        if rotates and enough and not np.isnan(points).any():
            frames.append(InputFrame(points, categorical, least, self._covariance))
        return frames

    @cached_property
    def _prior(self) -> Prior:
        dim = self._space.dim
        return Prior(
            # In many variables, points are too sparse to show anything but the broad shape.
            length=0.2 * math.sqrt(dim) * max(1.0, dim / MANY_VARIABLES) ** 0.5,
            length_spread=1.1,
            noise=0.001,
            trends=(0.5, 2.0, 0.15) if self._options.trend else (),
            trend_spread=1.5,
        )

    @cached_property
    def objectives(self) -> list[ObjectiveKernel]:
        rows = usable(self._archive, self.rows)
        points = self._archive.points[rows]
        return [
            min(
                (self._fit_objective(f, points, values) for f in self._frames), key=lambda k: k.cost
            )
            for values in self._archive.values[rows].T
        ]

    def _fit_objective(self, frame: InputFrame, points: Array, values: Array) -> ObjectiveKernel:
        """Choose the warp and the starting kernel by likelihood, then fit the kernel."""
        usual = prior_kernel(frame, self._prior)
        quantiles = _WARP_QUANTILES if self._options.fitted_warp else _WARP_QUANTILES[:1]
        if len(points) < 3:
            return ObjectiveKernel(usual, quantiles[0], 0.0)
        warps = [Warp(values, quantile) for quantile in quantiles]
        warped = np.column_stack([warp.values for warp in warps])
        warp_costs = np.array([_OTHER_WARP - (len(points) - 1) * warp.log_slope for warp in warps])
        warp_costs[0] -= _OTHER_WARP
        polynomial = replace(usual, trends=np.full(len(usual.trends), 1e4), noise=1e-6)
        starts = [usual, replace(usual, noise=0.1), polynomial]
        costs = np.array([Kriging(start, points, warped).costs() for start in starts]) + warp_costs
        costs[-1] += _POLYNOMIAL
        start, k = divmod(int(np.argmin(costs)), len(warps))
        kernel, cost = fit_kernel(
            starts[start], points, warped[:, [k]], self._prior, _FITTING_STEPS
        )
        cost += warp_costs[k] + _ROTATION * (frame.rotation is not None)
        return ObjectiveKernel(kernel, quantiles[k], cost)

    @cached_property
    def constraints(self) -> Kernel:
        rows = measured(self._archive, self.rows)
        start = prior_kernel(self._frames[0], self._prior)
        if len(rows) < 3:
            return start
        values = warp_constraints(self._archive.constraints[rows])
        values = values[:, np.ptp(values, axis=0) > 0]
        if not values.size:
            return start
        return fit_kernel(start, self._archive.points[rows], values, self._prior, _FITTING_STEPS)[0]

    @cached_property
    def failures(self) -> Kernel:
        prior = replace(self._prior, noise=0.03, noise_spread=2.0, least_noise=1e-3, trends=())
        start = prior_kernel(self._frames[0], prior)
        signs = failure_signs(self._archive, self.rows)
        if np.ptp(signs) == 0:
            return start
        return fit_kernel(start, self._archive.points[self.rows], signs, prior, _FITTING_STEPS)[0]


def failure_signs(archive: Archive, rows: Array) -> Array:
    """+1 for a failure and -1 otherwise, as a column."""
    return np.where(np.isnan(archive.values[rows]).any(axis=1, keepdims=True), 1.0, -1.0)
