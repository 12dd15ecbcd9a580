"""The valid settings: inside the bounds, on the grids, and true to exact relations."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from edaopt.algorithms.recommend._likelihood import LikelihoodModel
from edaopt.models.gaussian._normal import Gaussian
from edaopt.space._space import Array, Space

_OVERSAMPLING = 3
_MAX_REPAIR_ROUNDS = 60
_TOLERANCE = 1e-10
_LEEWAY = 0.02


class ValidSettings:
    """Draws valid settings from a Gaussian, in bounded time.

    Parameters
    ----------
    space : Space
        The decisions' ranges and grids.
    total : float, optional
        What the decisions must sum to.
    levels : dict, optional
        By position, the only amounts that a decision may take within its range, in order.
    """

    def __init__(
        self,
        likelihood: LikelihoodModel,
        space: Space,
        total: float | None,
        levels: Mapping[int, Array] | None = None,
    ) -> None:
        self.space, self._total, self._likelihood = space, total, likelihood
        self._levels = levels or {}
        self._stepped = (space.n_levels > 1) | np.isin(np.arange(space.dim), list(self._levels))
        self._spread = np.sqrt(likelihood.model.covariance.diagonal())
        self._slack = _TOLERANCE * (self._spread + np.abs(likelihood.model.mean))
        # Rounding may move a setting off the exact relations by as much as a step.
        steps = (space.high - space.low) / np.maximum(space.n_levels - 1, 1) * self._stepped
        for j, amounts in self._levels.items():
            steps[j] = np.diff(amounts).max(initial=0.0)
        rounding = steps @ np.abs(np.eye(space.dim) - likelihood.projection)
        self._leeway = _LEEWAY * self._spread + self._slack + rounding

    def draw(self, model: Gaussian, n: int, rng: np.random.Generator) -> Array:
        """Up to n settings. Rejected samples are repaired only if too few others are valid."""
        points = self._project(model.sample(_OVERSAMPLING * n, rng))
        inside = self._inside(points)
        repaired = self._repair(points[~inside][: max(n - inside.sum(), 0)])
        points = self._settle(np.vstack([points[inside][:n], repaired]), rng)
        return points[(np.abs(self._project(points) - points) <= self._leeway).all(axis=1)]

    def _project(self, points: Array) -> Array:
        mean = self._likelihood.model.mean
        return mean + (points - mean) @ self._likelihood.projection

    def _inside(self, points: Array) -> Array:
        return (np.abs(self._clip(points) - points) <= self._slack).all(axis=1)

    def _clip(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.space.low), self.space.high)

    def _repair(self, points: Array) -> Array:
        """Alternate between the bounds and the exact relations, for a limited time."""
        for _ in range(_MAX_REPAIR_ROUNDS):
            points = self._project(self._clip(points))
            if self._inside(points).all():
                break
        return points

    def _settle(self, points: Array, rng: np.random.Generator) -> Array:
        """Clip and round, restore the total, and drop the points for which that fails."""
        points = self._round(self._clip(points))
        if self._total is None:
            return points
        for _ in range(self.space.dim + 2):
            gaps = self._total - points.sum(axis=1, keepdims=True)
            if (np.abs(gaps) <= 1e-14 * self._total).all():
                break
            points = self._round(self._clip(points + gaps * self._shares(points, gaps, rng)))
        return points[np.abs(points.sum(axis=1) - self._total) <= _TOLERANCE * self._total]

    def _shares(self, points: Array, gaps: Array, rng: np.random.Generator) -> Array:
        """Who closes each gap: the real decisions that have room, or else one stepped decision."""
        room = np.where(gaps > 0, points < self.space.high, points > self.space.low)
        shares = self._spread * (room & ~self._stepped)
        if self._stepped.any():
            stuck = np.flatnonzero(~shares.any(axis=1))
            shares[stuck, (room[stuck] * rng.random(room[stuck].shape)).argmax(axis=1)] = 1.0
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)

    def _round(self, points: Array) -> Array:
        if not self._stepped.any():
            return points
        points = np.where(self._stepped, self.space.to_numbers(self.space.to_unit(points)), points)
        for j, amounts in self._levels.items():
            points[:, j] = amounts[np.abs(points[:, j, None] - amounts).argmin(axis=1)]
        return points
