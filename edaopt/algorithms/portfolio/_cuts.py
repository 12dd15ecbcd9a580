"""Extra linearizations for a constraint with kinks, such as the largest of several stresses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edaopt.space._space import Array

_MAX_CUTS = 40


class Tangents(NamedTuple):
    """The constraints' values and slopes at a point."""

    origin: Array
    levels: Array
    slopes: Array


def find_kinks(first: Tangents, second: Tangents) -> Array:
    """Which constraints have a kink between two points. Far points show none."""
    move = second.origin - first.origin
    if np.abs(move).max() > 0.01:
        return np.zeros(len(first.levels), bool)
    # On a parabola each tangent misses the other point by the same amount.
    rise = second.levels - first.levels
    misses = np.array([rise - first.slopes @ move, second.slopes @ move - rise])
    large = misses.max(axis=0) > 0.02 * np.abs(first.slopes) @ np.abs(move) + 1e-9 * np.abs(rise)
    lopsided = np.abs(misses).min(axis=0) < 0.25 * misses.max(axis=0)
    return large & lopsided & differ(first.slopes, second.slopes)


def differ(slopes: Array, others: Array) -> Array:
    """Which rows turn far enough to belong to different smooth pieces."""
    return np.abs(slopes - others).sum(axis=1) > 0.3 * np.abs(slopes).sum(axis=1)


class Cuts:
    """The latest tangent of each smooth piece of the kinked constraints.

    A step that respects every piece can follow the edge where they meet.
    """

    def __init__(self, n: int) -> None:
        self._owners, self._offsets, self._slopes = np.empty(0, int), np.empty(0), np.empty((0, n))

    def add(self, tangents: Tangents, kinked: Array) -> None:
        kept = np.flatnonzero(differ(self._slopes, tangents.slopes[self._owners]))[-_MAX_CUTS:]
        offsets = tangents.levels - tangents.slopes @ tangents.origin
        self._owners = np.append(self._owners[kept], np.flatnonzero(kinked))
        self._offsets = np.append(self._offsets[kept], offsets[kinked])
        self._slopes = np.vstack([self._slopes[kept], tangents.slopes[kinked]])

    def extend(self, tangents: Tangents) -> tuple[Tangents, Array]:
        """The tangents followed by the cuts of other pieces, and each row's constraint."""
        own = np.arange(len(tangents.levels))
        if not self._owners.size:
            return tangents, own
        rows = differ(self._slopes, tangents.slopes[self._owners])
        owners, slopes = self._owners[rows], self._slopes[rows]
        # The tangent of a piece that is not convex may lie above the constraint: mirror it below.
        errors = np.abs(self._offsets[rows] + slopes @ tangents.origin - tangents.levels[owners])
        levels = np.append(tangents.levels, tangents.levels[owners] - errors)
        extended = Tangents(tangents.origin, levels, np.vstack([tangents.slopes, slopes]))
        return extended, np.append(own, owners)
