"""The objective as the searches call it: on a budget, recorded, and checked for noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._ranking import rank_key, rank_order, total_violation
from edaopt.algorithms.portfolio._context import LEAST_NOISE, RunEnded
from edaopt.optimize._evaluation import Evaluator, Mapper
from edaopt.space._space import Array

# With this share of the budget left, the best point is evaluated again to see if it was luck.
# A budget whose share is less than one evaluation goes unchecked.
_CHECK_SHARE = 0.1
# Under noise, this share of the budget, up to so many evaluations, measures the answer afresh.
_REPEAT_SHARE, _MAX_REPEATS = 0.05, 100
_STANDARD_ERRORS = 2  # a mean that is lower by this many is clearly lower


class Progress:
    """Counts evaluations and keeps the best point under the feasibility rules.

    ``present`` turns a unit point into the ``x`` of a result.
    """

    def __init__(self, target: float | None, present: Callable[[Array], Any]) -> None:
        self.nfev = self.nit = 0
        self.reached_target = False
        self._target, self._present = target, present
        self._key = (True, np.inf, np.inf)
        self.point: Array | None = None
        self.fun = self.maxcv = np.nan
        self._history: list[tuple[int, float]] = []
        self._any_finite = False
        self._fresh_values: Array | None = None

    @property
    def feasible(self) -> bool:
        return self.maxcv == 0 and not np.isnan(self.fun)

    def record(self, points: Array, values: Array, constraints: Array) -> None:
        start, self.nfev = self.nfev, self.nfev + len(values)
        if self.reached_target:
            return  # so that the answer does not depend on how many points ran in parallel
        self._any_finite = self._any_finite or bool(np.isfinite(values).any())
        if self.maxcv == 0 and (values >= self.fun).all():
            return
        violations = total_violation(constraints)
        row = int(rank_order(values, violations)[0]) if len(values) > 1 else 0
        if (key := rank_key(values[row], violations[row])) >= self._key:
            return
        if self._target is not None and key <= (False, 0.0, self._target):
            self.reached_target = True
            row = int(np.argmax((violations == 0) & (values <= self._target)))
        self._key = key
        self._adopt(points[row], values[row], constraints[row])
        if self.feasible:
            self._history.append((start + row + 1, self.fun))

    def _adopt(self, point: Array, value: float, constraints: Array) -> None:
        self.point, self.fun = point.copy(), float(value)
        worst = constraints.max(initial=0.0)
        self.maxcv = np.inf if np.isnan(worst) else float(worst)

    def usual_size(self) -> float:
        """The median size of the values that were once the best."""
        return float(np.median([abs(value) for _, value in self._history]))

    def settle(self, point: Array, outputs: Array) -> None:
        """Answer with this point, at the mean of those fresh outputs of it that did not fail."""
        if len(outputs := outputs[np.isfinite(outputs[:, 0])]):
            self._adopt(point, outputs[:, 0].mean(), outputs[:, 1:].mean(axis=0))
            self._fresh_values = outputs[:, 0]

    def snapshot(self, budget: int) -> OptimizeResult:
        """What a callback gets."""
        return OptimizeResult(self._fields(), convergence=self.nfev / budget)

    def _fields(self) -> dict[str, Any]:
        x = None if self.point is None else self._present(self.point)
        return {"x": x, "fun": self.fun, "maxcv": self.maxcv, "nfev": self.nfev, "nit": self.nit}

    def result(self, reason: str, *, finished: bool, noisy: bool = False) -> OptimizeResult:
        fault = self._fault()
        remarks = [reason, fault, self._noise_remark() if noisy else ""]
        return OptimizeResult(
            self._fields(),
            success=finished and self.feasible and not fault,
            message=" ".join(filter(None, remarks)),
            history=np.array(self._history, dtype=float).reshape(-1, 2),
        )

    def _fault(self) -> str:
        """Why the best point is no answer, if it is none."""
        if not self.nfev:
            return ""
        if np.isnan(self.fun):
            return "The objective returned NaN at every point."
        if self.maxcv > 0 and self._fresh_values is not None:
            return f"On average x breaks a constraint by {self.maxcv:.3g}."
        if self.maxcv > 0:
            return f"No feasible point was found; x has the least violation ({self.maxcv:.3g})."
        if self.fun == np.inf or not self._any_finite:
            return "The objective was infinite or NaN at every feasible point."
        return ""

    def _noise_remark(self) -> str:
        if (values := self._fresh_values) is None:
            return "The outputs are noisy: fun is the luckiest observation, and too optimistic."
        if (n := len(values)) == 1:
            return "The outputs are noisy: fun is one fresh evaluation of x, not the lowest seen."
        return (
            f"The outputs are noisy: fun is the mean of {n} fresh evaluations of x, with a "
            f"standard error of {values.std(ddof=1) / np.sqrt(n):.2g}."
        )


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
        self.noisy = bool(abs(outputs[0, 0] - value) > LEAST_NOISE * size)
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
