"""The values that one suggest call allows, as numbers; a choice is its index."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import CategoricalDistribution

# A number that misses a range by less than this share of its width goes to the nearest end, so
# that an optimum there is hit exactly. Others are mirrored inside, or half of all would be ends.
_CLIPPED_SHARE = 0.15
_ROUNDING = 1e-6


class Grid(NamedTuple):
    """A range, whose ``step`` is 0 if it is continuous.

    Optuna stores equal choices, such as 1 and True, as the first of them. Where there are any,
    ``stored_as`` gives the stored index of each choice.
    """

    low: float
    high: float
    step: float
    log: bool = False
    stored_as: tuple[int, ...] = ()

    @classmethod
    def of(cls, distribution: Any) -> Grid:
        if not isinstance(distribution, CategoricalDistribution):
            step = distribution.step or 0
            return cls(distribution.low, distribution.high, step, distribution.log)
        stored = tuple(int(distribution.to_internal_repr(c)) for c in distribution.choices)
        return cls(0, len(stored) - 1, 1, False, stored if len(set(stored)) < len(stored) else ())

    @property
    def size(self) -> float:
        if self.stored_as:
            return len(set(self.stored_as))
        if self.step:
            return round((self.high - self.low) / self.step) + 1
        return 1 if self.low == self.high else math.inf

    def key(self, number: float) -> float | None:
        """An identity for an allowed number that survives rounding errors; None for any other."""
        if not self.step or not math.isfinite(number):
            return number if self.low <= number <= self.high else None
        steps = (number - self.low) / self.step
        level = round(steps)
        inside = 0 <= level < (self.high - self.low) / self.step + 0.5
        return level if inside and abs(steps - level) < _ROUNDING else None

    def fit(self, number: float) -> float:
        """The allowed number that a proposed one turns into."""
        low, high, step = self.low, self.high, self.step
        if low == high:
            return low
        if not low <= number <= high:
            if self.log and number > 0:
                number = math.exp(_fold(math.log(number), math.log(low), math.log(high)))
            else:
                number = _fold(number, low - step / 2, high + step / 2)
            number = min(max(number, low), high)
        if not step:
            return number
        level = round((number - low) / step)
        return self.stored_as[level] if self.stored_as else min(low + level * step, high)

    def outwards_from(self, number: float) -> Iterator[float]:
        """Every number of a finite grid, beginning with the nearest."""
        start = self.fit(number)
        if not self.step:
            yield start
            return
        centre = round((start - self.low) / self.step)
        last = round((self.high - self.low) / self.step)
        sides = itertools.zip_longest(range(centre, last + 1), range(centre - 1, -1, -1))
        for level in itertools.chain.from_iterable(sides):
            if level is not None and (not self.stored_as or self.stored_as[level] == level):
                yield min(self.low + level * self.step, self.high)

    def draws_after(self, number: float, seed: list[int]) -> Iterator[float]:
        """In a continuous range, what a number turns into, and then random ones without end."""
        yield self.fit(number)
        rng = np.random.default_rng(seed)
        while True:
            yield rng.uniform(self.low, self.high)


def _fold(number: float, low: float, high: float) -> float:
    margin = _CLIPPED_SHARE * (high - low)
    width = high - low + 2 * margin
    if not width:
        return low
    return high + margin - abs((number - low + margin) % (2 * width) - width)
