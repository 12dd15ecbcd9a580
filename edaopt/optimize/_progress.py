"""The running account of a `minimize` call: its best point, history and callback."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt.algorithms._ranking import rank_key, rank_order, total_violation
from edaopt.space._space import Array


class Progress:
    """Counts evaluations and keeps the best point under the feasibility rules."""

    def __init__(self, target: float | None) -> None:
        self.nfev = self.nit = 0
        self.reached_target = False
        self._target = target
        self._key = (True, np.inf, np.inf)
        self.x: Array | None = None
        self.fun = self.maxcv = np.nan
        self._history: list[tuple[int, float]] = []

    @property
    def feasible(self) -> bool:
        return self.maxcv == 0 and not np.isnan(self.fun)

    def record(self, xs: Array, values: Array, constraints: Array) -> None:
        start, self.nfev = self.nfev, self.nfev + len(values)
        if self.reached_target:
            return  # so that the answer does not depend on how many points ran in parallel
        if self.maxcv == 0 and (values >= self.fun).all():
            return
        violations = total_violation(constraints)
        row = int(rank_order(values, violations)[0]) if len(values) > 1 else 0
        if (key := rank_key(values[row], violations[row])) >= self._key:
            return
        if self._target is not None and key <= (False, 0.0, self._target):
            self.reached_target = True
            row = int(np.argmax((violations == 0) & (values <= self._target)))
        self._key, self.x, self.fun = key, xs[row].copy(), float(values[row])
        worst = constraints[row].max(initial=0.0)
        self.maxcv = np.inf if np.isnan(worst) else float(worst)
        if self.feasible:
            self._history.append((start + row + 1, self.fun))

    def snapshot(self) -> OptimizeResult:
        x = None if self.x is None else self.x.copy()
        return OptimizeResult(x=x, fun=self.fun, maxcv=self.maxcv, nfev=self.nfev, nit=self.nit)

    def result(self, reason: str, *, finished: bool) -> OptimizeResult:
        if self.nfev and np.isnan(self.fun):
            reason += " The objective returned NaN at every point."
        elif self.nfev and not self.feasible:
            reason += f" No feasible point was found; x has the least violation ({self.maxcv:.3g})."
        result = self.snapshot()
        history = np.array(self._history, dtype=float).reshape(-1, 2)
        result.update(success=finished and self.feasible, message=reason, history=history)
        return result


def read_callback(callback: Any, max_evals: int) -> Callable[[Progress], bool]:
    """A function that calls the user's callback and says whether to stop."""
    if callback is None:
        return lambda progress: False
    if not callable(callback):
        raise TypeError(f"callback must be a function, got {callback!r}.")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # some built-ins have no signature
        parameters = {}  # type: ignore[assignment]
    required = [
        p for p in parameters.values() if p.default is p.empty and p.kind < p.VAR_POSITIONAL
    ]

    def wants_stop(progress: Progress) -> bool:
        state = progress.snapshot()
        try:
            if "intermediate_result" in parameters:
                return bool(callback(intermediate_result=state))
            if len(required) == 2 or "convergence" in parameters:
                return bool(callback(state.x, state.nfev / max_evals))
            return bool(callback(state))
        except StopIteration:
            return True

    return wants_stop
