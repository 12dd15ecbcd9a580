"""What the searches share: the way to evaluate points, and what is known of the problem."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple, Protocol

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._untried import ProposalLimits, TriedPoints
from edaopt.space._space import Array, Space

# Relative gains in value: below the first it is rounding, and below the second only polish.
ROUNDING_GAIN, CLEAR_GAIN = 1e-11, 1e-6
# A violation must fall to this share, or a search could creep on outside the constraints for ever.
_USEFUL_VIOLATION = 0.999

_MAX_BYTES, _BYTES_PER_ENTRY = 240_000_000, 240
# An answer from memory costs time but no budget, so every so many are paid for with untried points.
# That bounds the time per evaluation, and covers a space that is smaller than the budget.
_RECALLS_PER_DRAW, _DRAW_SIZE = 192, 64

FINEST_STEP = 1e-8  # the square root of double precision, which suits a forward difference
_HUGE = 1e150  # its square is still a float
# A repeat that differs by a smaller share of the usual values differs by rounding.
LEAST_NOISE = 1e-9
_STENCIL_WIDTH = 2e-4  # the points that measure a slope or a model lie this close to its centre
_RECENT_BATCHES = 200
_MAX_UNTHREADED = 20  # up to this many variables BLAS starts no threads, so none need stopping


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
        return Batch(*[part[rows] for part in self])

    def join(self, *others: Batch) -> Batch:
        return Batch(*map(np.concatenate, zip(self, *others, strict=True)))

    def order(self) -> Array:
        return np.lexsort((self.values, self.violations))

    def best(self) -> Sample:
        return self.sample(self.order()[0] if len(self.values) > 1 else 0)


def better(first: Sample, second: Sample) -> Sample:
    return second if second.key < first.key else first


class KnownOutputs(TriedPoints):
    """The tried points, with the outputs of each.

    Attributes
    ----------
    ending : str or None
        Why the run should end, once no untried point can be found.
    """

    def __init__(self, space: Space, polytope: Polytope | None) -> None:
        super().__init__(space)
        self._polytope = polytope
        self._outputs: dict[bytes, Array] = {}
        self._n_recalls = 0
        self.ending: str | None = None

    def __len__(self) -> int:
        return len(self._outputs)

    def holds(self, point: Array) -> bool:
        return point.tobytes() in self._outputs

    def store(self, points: Array, outputs: Array) -> None:
        self._outputs.update(zip(map(np.ndarray.tobytes, points), outputs, strict=True))
        if self.used_up:
            self.ending = "Evaluated every point of the space."

    def recall(self, points: Array) -> Array:
        outputs = np.array([self._outputs[point.tobytes()] for point in points])
        if len(self) * (points[0].nbytes + outputs[0].nbytes + _BYTES_PER_ENTRY) > _MAX_BYTES:
            self._outputs.clear()
        return outputs

    def to_evaluate(self, points: Array, rng: np.random.Generator) -> Array:
        """The untried ones among the points, and others too if few have been untried of late."""
        new = self._untried(points)
        self._n_recalls = max(self._n_recalls + len(points) - 2 * len(new), 0)
        if self._n_recalls <= _RECALLS_PER_DRAW:
            return new
        self._n_recalls = 0
        return self._untried(np.vstack([new, self._draw(rng)]))

    def _untried(self, points: Array) -> Array:
        distinct = {point.tobytes(): row for row, point in enumerate(points)}
        return points[[row for key, row in distinct.items() if key not in self._outputs]]

    def _draw(self, rng: np.random.Generator) -> Array:
        points, polytope = self.space.sample(_DRAW_SIZE, rng), self._polytope
        if len(new := self._untried(polytope.repair(points) if polytope else points)):
            return new
        for new in self.remaining(points[0], ProposalLimits(self), rng):
            if len(new := new[(polytope.excess(new) <= 0).all(axis=1)] if polytope else new):
                return new[:_DRAW_SIZE]
        self.ending = "Found no untried point that meets the linear constraints."
        return points[:0]


class LimitedObjective(Protocol):
    """The function to minimize, on its budget. Calling it raises when the run is over."""

    polytope: Polytope | None  # the first constraints, if no evaluation should break them
    noisy: bool

    @property
    def left(self) -> int: ...

    def __call__(self, points: Array) -> Array:
        """For each unit point a row: the value, then the signed constraints."""


class RunEnded(Exception):
    """Unwinds a search, with the run's message. ``finished`` is False if it was cut short."""

    def __init__(self, reason: str, *, finished: bool = True) -> None:
        super().__init__(reason)
        self.finished = finished


class Context:
    """The state of one run that every search may read.

    Attributes
    ----------
    best : Sample
        The best point so far.
    scales : array (m,)
        Each constraint's typical size, which makes violations comparable.
    step : float
        The step of a forward difference, in unit coordinates.
    undefined_outside : bool
        Whether the objective has had no value at a point that breaks a constraint.
    deadline : float
        The evaluations left at which a descent that holds no record should make way.
    """

    def __init__(
        self, space: Space, objective: LimitedObjective, budget: int, rng: np.random.Generator
    ) -> None:
        self.space, self.objective, self.budget, self.rng = space, objective, budget, rng
        self.continuous = np.flatnonzero(~space.discrete)
        self.unordered = np.flatnonzero(space.categorical & (space.n_levels > 2))
        self.best = Sample(np.full(space.dim, np.nan), np.empty(0), np.inf, np.inf)
        self.recent: deque[Batch] = deque(maxlen=_RECENT_BATCHES)
        self.scales = np.empty(0)
        self.step = FINEST_STEP
        self.deadline = 0.0
        self.undefined_outside = self._scaled = self._noise_tested = False
        self._known = KnownOutputs(space, objective.polytope) if space.discrete.all() else None
        self._own_settings = ExitStack()

    @property
    def left(self) -> int:
        return self.objective.left

    @property
    def noisy(self) -> bool:
        return self.objective.noisy

    @contextmanager
    def computing(self) -> Iterator[None]:
        """The settings for the searches' arithmetic. They are lifted while the objective runs."""
        with self._own_settings:
            self._apply_settings()
            yield

    def _apply_settings(self) -> None:
        # Overflow and NaN are expected of any objective, and each search checks for them.
        self._own_settings.enter_context(np.errstate(all="ignore"))
        if self.space.dim > _MAX_UNTHREADED:
            self._own_settings.enter_context(one_blas_thread())

    def evaluate(self, points: Array) -> Batch:
        """The points' outputs. One outside the polytope gets the value of a near one inside."""
        if (polytope := self.objective.polytope) is None:
            return self.evaluate_as_given(points)
        batch = self.evaluate_as_given(polytope.repair(points))
        # Its linear constraints stay its own, so that a search still sees where they lie.
        moved, outputs = (batch.points != points).any(axis=1), batch.outputs.copy()
        excess = polytope.excess(points[moved])
        outputs[moved, 1 : 1 + excess.shape[1]] = excess
        return self._judge(points, outputs)

    def evaluate_one(self, point: Array) -> Sample:
        return self.evaluate(point[None]).sample(0)

    def evaluate_as_given(self, points: Array) -> Batch:
        if (known := self._known) is None or self.noisy:
            return self._call(points)
        if len(new := known.to_evaluate(points, self.rng)):
            known.store(new, self._call(new).outputs)
        batch = self._judge(points, known.recall(points))
        if known.ending is not None:
            self.test_for_noise()
            if not self.noisy:
                raise RunEnded(known.ending)
        return batch

    def _call(self, points: Array) -> Batch:
        self._own_settings.close()
        outputs = self.objective(points)
        self._apply_settings()
        batch = self._judge(points, outputs)
        self.best = better(self.best, batch.best())
        self.recent.append(batch)
        return batch

    def test_for_noise(self) -> None:
        """Evaluate the best point twice more, unless that has been done."""
        if self._noise_tested or (best := self.best).failed:
            return
        self._noise_tested = True
        repeats = self._call(np.tile(best.point, (2, 1))).outputs
        sizes = np.append(abs(best.value), self.scales)
        self.objective.noisy |= bool((np.abs(repeats - best.outputs) > LEAST_NOISE * sizes).any())
        if np.isnan(repeats[:, 0]).any() and best.value < np.inf:
            self._known = None  # failures come by chance, so they must not be remembered

    def _judge(self, points: Array, outputs: Array) -> Batch:
        """The batch for raw outputs. The first that are known set the constraints' scales."""
        regular = np.abs(outputs).max() < _HUGE
        if not regular:
            outputs = np.where(outputs < np.inf, np.clip(outputs, -_HUGE, _HUGE), np.nan)
        if not self._scaled:
            self.scales = np.array([_typical_size(column) for column in outputs.T[1:]])
            if (polytope := self.objective.polytope) is not None:
                # The evaluated points lie on these constraints, and say nothing of their size.
                excess = polytope.excess(self.space.sample(len(points), self.rng))
                self.scales[: excess.shape[1]] = list(map(_typical_size, excess.T))
            self._scaled = not np.isnan(outputs[:, 1:]).any(axis=1).all()
        violations, values = self.violation(outputs[:, 1:]), outputs[:, 0]
        if regular:
            return Batch(points, outputs, violations, values)
        failed = np.isnan(violations) | (np.isnan(values) & (violations == 0))
        self.undefined_outside |= bool((np.isnan(values) & ~failed).any())
        outputs[failed] = np.nan
        violations[failed] = np.inf
        return Batch(points, outputs, violations, np.where(np.isnan(values), np.inf, values))

    def violation(self, constraints: Array) -> Array:
        return np.hypot.reduce(np.maximum(constraints, 0.0) / self.scales, axis=-1, initial=0.0)

    def is_record(self, sample: Sample) -> bool:
        """Whether a sample is as good as the best point, or that is only a difference away."""
        return not self.best.beats(sample, CLEAR_GAIN) or bool(
            np.abs(self.best.point - sample.point).max() <= max(_STENCIL_WIDTH, 2 * self.step)
        )

    def is_overdue(self, sample: Sample) -> bool:
        """Whether a descent that has come to this sample should make way for other searches."""
        return self.left <= self.deadline and not self.is_record(sample)

    def cell(self, point: Array) -> bytes:
        """A name for the point's discrete part."""
        return point[self.space.discrete].tobytes()


def _typical_size(column: Array) -> float:
    sizes = np.abs(column)
    sizes = sizes[(sizes > 0) & (sizes < _HUGE)]
    return float(np.median(sizes)) if sizes.size else 1.0
