"""What the searches share: evaluated points, their order, and what is known of the problem.

A search is a generator. It yields rows of the unit cube, is sent their `Batch`, and may return a
result, so that searches call each other with ``yield from`` and none ever calls the objective.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from edaopt.algorithms.portfolio._lattice import Lattice
from edaopt.space._space import Array, Space

_HUGE = 1e150  # its square is still a float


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

    def beats(self, other: Sample, tolerance: float = 1e-11) -> bool:
        """Whether this is better by more than rounding, or by a useful part of the violation."""
        if other.violation > 0:
            return self.violation < 0.999 * other.violation
        return self.violation == 0 and self.value < other.value - tolerance * abs(other.value)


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


T = TypeVar("T")
Search: TypeAlias = Generator[Array, Batch, T]


def better(first: Sample, second: Sample) -> Sample:
    return second if second.key < first.key else first


def evaluate(point: Array) -> Search[Sample]:
    return (yield point[None]).sample(0)


class Context:
    """The state of one run that every search may read.

    Attributes
    ----------
    left : int
        Evaluations that remain of the budget.
    best : Sample
        The best point so far.
    scales : array (m,)
        Each constraint's typical size, which makes violations comparable.
    kinked : bool array (m,)
        The constraints in which a kink has been seen.
    step : float
        The step of a forward difference, in unit coordinates.
    noisy, repeatable : bool
        Whether evaluating a point again is known to give another result, or the same.
    work : float
        Computation since the portfolio last looked, in units of one of its turns.
    hints : list of Sample
        Points from outside, such as ``x0``, that no descent has started from yet.
    """

    def __init__(self, space: Space, budget: int, rng: np.random.Generator) -> None:
        self.space, self.budget, self.left, self.rng = space, budget, budget, rng
        self.continuous = np.flatnonzero(~space.discrete)
        self.unordered = np.flatnonzero(space.categorical & (space.n_levels > 2))
        self.lattice = Lattice(space)
        self.best = Sample(np.full(space.dim, np.nan), np.empty(0), np.inf, np.inf)
        self.scales = np.empty(0)
        self.kinked = np.empty(0, bool)
        self._scaled = False
        self.hints: list[Sample] = []
        self.step = 1e-8
        self.work = 0.0
        self.noisy = self.repeatable = False

    def judge(self, points: Array, outputs: Array) -> Batch:
        """The batch for raw outputs. The first that are known set the constraints' scales."""
        regular = np.abs(outputs).max() < _HUGE
        if not regular:
            outputs = np.where(outputs < np.inf, np.clip(outputs, -_HUGE, _HUGE), np.nan)
        if not self._scaled:
            self.scales = np.array([_typical_size(column) for column in outputs.T[1:]])
            self.kinked = np.zeros(len(self.scales), bool)
            self._scaled = not np.isnan(outputs[:, 1:]).any(axis=1).all()
        violations, values = self.violation(outputs[:, 1:]), outputs[:, 0]
        if regular:
            return Batch(points, outputs, violations, values)
        failed = np.isnan(violations) | (np.isnan(values) & (violations == 0))
        outputs[failed] = np.nan
        violations[failed] = np.inf
        return Batch(points, outputs, violations, np.where(np.isnan(values), np.inf, values))

    def violation(self, constraints: Array) -> Array:
        return np.hypot.reduce(np.maximum(constraints, 0.0) / self.scales, axis=-1, initial=0.0)

    def is_record(self, sample: Sample) -> bool:
        """Whether a sample is as good as the best point, or that is only a difference away."""
        return not self.best.beats(sample, 1e-6) or bool(
            np.abs(self.best.point - sample.point).max() <= max(2e-4, 2 * self.step)
        )

    def cell(self, point: Array) -> bytes:
        """A name for the point's discrete part."""
        return point[self.space.discrete].tobytes()


def _typical_size(column: Array) -> float:
    sizes = np.abs(column)
    sizes = sizes[(sizes > 0) & (sizes < _HUGE)]
    return float(np.median(sizes)) if sizes.size else 1.0
