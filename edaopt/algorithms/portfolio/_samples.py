"""Evaluated points, singly and in batches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edaopt.space._space import Array

# Relative gains in value: below the first it is rounding, and below the second only polish.
ROUNDING_GAIN, CLEAR_GAIN = 1e-11, 1e-6
# A violation must fall to this share, or a search could creep on outside the constraints for ever.
_USEFUL_VIOLATION = 0.999


class Sample(NamedTuple):
    """An evaluated point. ``outputs`` is the value, then the signed constraints."""

    point: Array
    outputs: Array
    violation: float
    value: float

    @property
    def key(self) -> tuple[float, float]:
        return self.violation, self.value

    @property
    def failed(self) -> bool:
        return self.violation == np.inf

    def beats(self, other: Sample, gain: float = ROUNDING_GAIN) -> bool:
        """Whether this is better by that relative gain, or by a useful part of the violation."""
        if other.violation > 0:
            return self.violation < _USEFUL_VIOLATION * other.violation
        return self.violation == 0 and self.value < other.value - gain * abs(other.value)


class Batch(NamedTuple):
    """Evaluated points. A failure has NaN outputs, and an infinite value and violation.

    An objective may be undefined outside its constraints. Such a point has an infinite value
    but is no failure, since its violation still shows the way.
    """

    points: Array
    outputs: Array
    violations: Array
    values: Array

    def sample(self, row: int) -> Sample:
        violation, value = float(self.violations[row]), float(self.values[row])
        return Sample(self.points[row], self.outputs[row], violation, value)

    def take(self, rows: Array | slice) -> Batch:
        return Batch(
            self.points[rows], self.outputs[rows], self.violations[rows], self.values[rows]
        )

    def join(self, *others: Batch) -> Batch:
        return Batch(*map(np.concatenate, zip(self, *others, strict=True)))

    def order(self) -> Array:
        return np.lexsort((self.values, self.violations))

    def best(self) -> Sample:
        return self.sample(self.order()[0] if len(self.values) > 1 else 0)


def better(first: Sample, second: Sample) -> Sample:
    return second if second.key < first.key else first
