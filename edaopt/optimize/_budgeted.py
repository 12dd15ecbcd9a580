"""The objective as the searches call it: on a budget, recorded, and checked for noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._ranking import total_violation
from edaopt.optimize._evaluation import Evaluator, Mapper
from edaopt.optimize._progress import Progress
from edaopt.space._space import Array

# With this share of the budget left, the best point is evaluated again to see if it was luck.
# A budget whose share is less than one evaluation goes unchecked.
_CHECK_SHARE = 0.1
# Under noise, this share of the budget, up to so many evaluations, measures the answer afresh.
_REPEAT_SHARE, _MAX_REPEATS = 0.05, 100
_NOISE = 1e-9  # a repeat that differs by a smaller share of the usual values differs by rounding
_STANDARD_ERRORS = 2  # a mean that is lower by this many is clearly lower


class RunEnded(Exception):
    """Unwinds a search. ``finished`` is False if the run was cut short."""

    def __init__(self, reason: str, *, finished: bool = True) -> None:
        super().__init__(reason)
        self.finished = finished


class BudgetSpent(Exception):
    """A search asked for more evaluations than are left to it."""


class BudgetedObjective:
    """Evaluates unit points for a search, and raises when the run is over.

    Parameters
    ----------
    mapper : callable or None
        None passes each batch to the functions at once.
    after_batch : callable
        Gets the result so far, and says whether to stop.

    Attributes
    ----------
    noisy : bool
        Whether a point is known to give different results. A search that finds out may set it.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        mapper: Mapper | None,
        state: Progress,
        budget: int,
        polytope: Polytope | None,
        after_batch: Callable[[OptimizeResult], bool] | None,
    ) -> None:
        self._evaluator, self._mapper, self._state = evaluator, mapper, state
        self._budget, self.polytope, self._after_batch = budget, polytope, after_batch
        self.noisy = False
        self._check_at: float | None = _CHECK_SHARE * budget if _CHECK_SHARE * budget >= 1 else None
        self._last_check: tuple[Array, Array] | None = None

    @property
    def left(self) -> int:
        """The evaluations that a search may still use."""
        kept = int(self._check_at is not None)
        if self.noisy:
            kept = min(max(round(_REPEAT_SHARE * self._budget), 1), _MAX_REPEATS)
        return max(self._budget - self._state.nfev - kept, 0)

    def __call__(self, points: Array) -> Array:
        """For each point a row: the value, then the signed constraints."""
        if not (left := self.left):
            raise BudgetSpent
        outputs = self._evaluate(points[:left])
        if self._check_at is not None and self._budget - self._state.nfev <= self._check_at:
            self._check_for_luck()
        if len(points) > left:
            raise BudgetSpent
        return outputs

    def _evaluate(self, points: Array) -> Array:
        state = self._state
        outputs = self._record(points)
        state.nit += 1
        stop = self._after_batch is not None and self._after_batch(state.snapshot(self._budget))
        if state.reached_target:
            raise RunEnded("Reached the target.")
        if stop:
            raise RunEnded("Stopped by the callback.", finished=False)
        return outputs

    def _record(self, points: Array) -> Array:
        """The outputs of a batch, recorded as they come so that none is lost."""
        evaluator, mapper, state = self._evaluator, self._mapper, self._state
        xs = evaluator.decode(points)
        if mapper is None:
            values, constraints = evaluator(xs.T)
            state.record(points, values, constraints)
            return np.column_stack([values, constraints])
        outcomes = []
        for point, outcome in zip(points, mapper(evaluator, list(xs)), strict=True):
            state.record(point[None], *outcome)
            outcomes.append(outcome)
            if state.reached_target and mapper is map:
                break  # other maps have started the rest, so those count too
        return np.column_stack(list(map(np.concatenate, zip(*outcomes, strict=True))))

    def _check_for_luck(self) -> None:
        state, self._check_at = self._state, None
        point, value = state.point, state.fun
        if self.noisy or point is None or not (state.feasible and np.isfinite(value)):
            return
        size = max(abs(value), state.usual_size())
        outputs = self._evaluate(point[None])
        self.noisy = bool(abs(outputs[0, 0] - value) > _NOISE * size)
        self._last_check = point, outputs

    def measure_answer(self, averaged: Array | None) -> None:
        """Under noise, choose the answer and value it by fresh evaluations, which were not lucky.

        ``averaged`` is a search's own estimate of the optimum. It is preferred to the best point
        unless it is less feasible or clearly worse.
        """
        state = self._state
        if not self.noisy or (point := state.point) is None:
            return
        # The evaluations that choose between the two would flatter the winner, so it gets others.
        n = (self._budget - state.nfev) // 4
        if averaged is not None and n > 1:
            own, lucky = self._repeat(averaged, n), self._repeat(point, n)
            point = averaged if _is_as_good(own, lucky) else point
        if n := self._budget - state.nfev:
            state.settle(point, self._repeat(point, n))
        elif self._last_check is not None:
            state.settle(*self._last_check)

    def _repeat(self, point: Array, n: int) -> Array:
        return self._evaluate(np.tile(point, (n, 1)))


def _is_as_good(own: Array, other: Array) -> bool:
    """Whether one point's repeated outputs are, on average, not clearly worse than another's."""
    if not np.isfinite(own).all():
        return False
    violations = total_violation(np.array([own.mean(axis=0), other.mean(axis=0)])[:, 1:])
    if violations.any() or not np.isfinite(other).all():
        return bool(violations[0] <= violations[1])
    gaps = own[:, 0] - other[:, 0]
    return bool(gaps.mean() <= _STANDARD_ERRORS * gaps.std(ddof=1) / np.sqrt(len(gaps)))
