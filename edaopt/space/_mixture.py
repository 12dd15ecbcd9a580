"""Variables that are the parts of a mixture, and so add up to a total."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from edaopt.space._space import Array, Space
from edaopt.space._variables import Ordinal

# A sum this close to the total, relative to the amounts, differs from it only by rounding.
_ROUNDING = 1e-10


class Mixture:
    """The ``parts`` of a space, by position, whose amounts sum to ``total``.

    A part is a range, with or without steps, or an `Ordinal` of increasing numbers. At most
    ``max_parts`` of the amounts differ from 0.
    """

    def __init__(
        self, space: Space, parts: Sequence[int], total: float, max_parts: int | None = None
    ) -> None:
        self.parts, self.total, self.max_parts = np.array(parts), total, max_parts or len(parts)
        self._space = Space([space.variables[j] for j in parts])
        self.levels = {
            k: np.array(variable.values, dtype=float)
            for k, variable in enumerate(self._space.variables)
            if isinstance(variable, Ordinal)
        }
        self.low, self.high = self._space.low.copy(), self._space.high.copy()
        for k, levels in self.levels.items():
            self.low[k], self.high[k] = levels[[0, -1]]
        self.tolerance = _ROUNDING * max(abs(total), np.abs(self.low).max()) or _ROUNDING

    def amounts(self, unit: Array) -> Array:
        """The amount of each part, in the user's units, at points of the whole space."""
        return self._space.to_values(unit[:, self.parts])

    def contains(self, unit: Array) -> Array:
        amounts = self.amounts(unit)
        few_enough = np.count_nonzero(amounts, axis=1) <= self.max_parts
        return few_enough & (np.abs(self._shortfall(amounts)) <= self.tolerance)

    def repair(self, unit: Array) -> Array:
        """Nearby points that reach the total, unless their parts' levels stand in the way."""
        amounts = self.amounts(unit)
        # The parts that cannot be 0 are kept, and then those that are furthest up their ranges.
        need = np.where(
            (self.low > 0) | (self.high < 0),
            np.inf,
            amounts / np.maximum(self.high, self.tolerance),
        )
        kept = np.argsort(np.argsort(-np.abs(need), axis=1, kind="stable"), axis=1) < self.max_parts
        return self._with_amounts(unit, self.settle(amounts * kept, kept))

    def settle(self, amounts: Array, movable: Array) -> Array:
        """As `repair`, for amounts in the user's units, of which only the ``movable`` change."""
        amounts, discrete = self._share_out(amounts, movable), self._space.discrete
        if discrete.any():
            amounts = self._share_out(self.nearest(amounts), movable & ~discrete)
            amounts = self._share_out(self._step_to_total(amounts, movable), movable & ~discrete)
        return amounts

    def fold(self, cube: Array) -> Array:
        """Uniform mixtures, made from uniform points of the cube; some points give none.

        Independent exponential amounts with one rate are uniform once their sum is given. So all
        parts but one are drawn that way, and the last takes the rest and decides on acceptance.
        Bounds only truncate the exponentials, so narrow ones cost nothing.
        """
        space, draws = self._space, cube[:, self.parts]
        widths = self.high - self.low
        half_step = np.where(space.n_levels > 1, widths / np.maximum(space.n_levels - 1, 1) / 2, 0)
        low, high = self.low - half_step, self.high + half_step
        # Measure from whichever side is nearer to the total, so that the rate is positive.
        start, sign = (low, 1) if self.total <= (low + high).sum() / 2 else (high, -1)
        room = abs(self.total - start.sum())
        if room <= self.tolerance:  # The bounds leave one blend.
            return self._with_amounts(cube, np.tile(start, (len(cube), 1)))
        rate = _rate_for_sum(high - low, room)
        drawn = -np.log1p(draws * np.expm1(-rate * (high - low))) / rate
        amounts = self.nearest(start + sign * drawn)
        last = np.lexsort((-widths, half_step, widths == 0))[0]  # the finest, then the widest
        amounts[:, last] += self._shortfall(amounts)
        amounts = self.nearest(amounts)
        accepted = draws[:, last] <= np.exp(-rate * np.abs(amounts[:, last] - start[last]))
        accepted &= np.abs(self._shortfall(amounts)) <= self.tolerance / 2
        blends = self._with_amounts(cube[accepted], amounts[accepted])
        return blends if self.max_parts >= len(self.parts) else self.repair(blends)

    def _shortfall(self, amounts: Array) -> Array:
        return self.total - amounts.sum(axis=1)

    def _unit(self, amounts: Array) -> Array:
        numbers = np.clip(amounts, self.low, self.high)
        for k, levels in self.levels.items():
            numbers[:, k] = np.interp(numbers[:, k], levels, np.arange(len(levels)))
        return self._space.snap(self._space.to_unit(numbers))

    def nearest(self, amounts: Array) -> Array:
        return self._space.to_values(self._unit(amounts))

    def _with_amounts(self, unit: Array, amounts: Array) -> Array:
        points = unit.copy()
        points[:, self.parts] = self._unit(amounts)
        return points

    def _share_out(self, amounts: Array, movable: Array) -> Array:
        """Spread the shortfall over the movable parts that have room, by their ranges."""
        for _ in range(int(movable.sum(axis=1).max(initial=0))):
            shortfall = self._shortfall(amounts)[:, None]
            has_room = np.where(shortfall > 0, amounts < self.high, amounts > self.low)
            weights = has_room * movable * (self.high - self.low)
            sums = weights.sum(axis=1, keepdims=True)
            moved = amounts + shortfall * weights / np.where(sums > 0, sums, 1.0)
            amounts = np.clip(moved, self.low, self.high)
            if np.array_equal(amounts, moved):
                break
        return amounts

    def _step_to_total(self, amounts: Array, movable: Array) -> Array:
        """Move one part at a time to the level that leaves the least shortfall."""
        for _ in self.parts:
            rows = np.flatnonzero(np.abs(self._shortfall(amounts)) > self.tolerance)
            if not len(rows):
                break
            wanted = amounts[rows] + self._shortfall(amounts[rows])[:, None]
            reached = self.nearest(wanted)
            # Among parts that serve equally well, the largest is changed least in proportion.
            misses = np.where(
                movable[rows], np.round(np.abs(wanted - reached) / self.tolerance), np.inf
            )
            best = np.lexsort((-amounts[rows], misses), axis=1)[:, 0]
            amounts[rows, best] = reached[np.arange(len(rows)), best]
        return amounts


def _rate_for_sum(widths: Array, target: float) -> float:
    """The rate at which exponentials, cut off at these widths, sum to about the target."""
    widest = widths.max() or 1.0
    rates = np.geomspace(1e-3, 1e13, 800) / widest
    # The cap keeps expm1 finite; the term that it enters has vanished long before.
    scaled = np.minimum(rates[:, None] * widths[widths > 0], 100.0)
    sums = (1 - scaled / np.expm1(scaled)).sum(axis=1) / rates
    return float(rates[np.abs(sums - target).argmin()])
