"""Where the levels of the ordered discrete variables lie, for models that interpolate them."""

from __future__ import annotations

import numpy as np

from edaopt.space._space import Array, Space
from edaopt.space._variables import Ordinal, Variable


class Lattice:
    """The ordered discrete variables of a space. Two categories count as ordered.

    A level's *position* runs from 0 to 1. Levels are evenly spaced, except those of a catalogue
    of sizes, since a formula is smooth in the size and not in its place in the list.
    """

    def __init__(self, space: Space) -> None:
        ordered = np.where(space.categorical, space.n_levels == 2, space.n_levels > 1)
        self.columns = np.flatnonzero(ordered)
        self.last = space.n_levels[self.columns] - 1
        self._space = space
        ticks = (_catalogue_positions(space.variables[j]) for j in self.columns)
        self._uneven = [
            (k, np.arange(len(positions), dtype=float), positions)
            for k, positions in enumerate(ticks)
            if positions is not None
        ]

    def levels(self, points: Array) -> Array:
        return self._space.to_levels(points)[..., self.columns]

    def place(self, point: Array, levels: Array) -> Array:
        """Copies of a point, moved to each row of levels."""
        rows = np.tile(self._space.to_levels(point), (len(levels), 1))
        rows[:, self.columns] = levels
        return self._space.from_levels(rows)

    def positions(self, levels: Array) -> Array:
        positions = levels / self.last
        for k, indices, ticks in self._uneven:
            positions[..., k] = np.interp(levels[..., k], indices, ticks)
        return positions

    def locate(self, positions: Array) -> Array:
        """The inverse of `positions`: fractional between levels."""
        levels = positions * self.last
        for k, indices, ticks in self._uneven:
            levels[..., k] = np.interp(positions[..., k], ticks, indices)
        return levels


def _catalogue_positions(variable: Variable) -> Array | None:
    if not isinstance(variable, Ordinal):
        return None
    if not all(
        isinstance(level, (int, float, np.integer, np.floating)) for level in variable.values
    ):
        return None
    sizes = np.array(variable.values, dtype=float)
    if not np.isfinite(sizes).all() or sizes[0] == sizes[-1]:
        return None
    positions = (sizes - sizes[0]) / (sizes[-1] - sizes[0])
    gaps = np.diff(positions)
    # One gap of half the range marks a geometric series, which is smoother in its index.
    return positions if gaps.min() > 0 and gaps.max() < 0.5 else None
