"""The running account of a `minimize` call: its best point, history and result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt.algorithms._ranking import rank_key, rank_order, total_violation
from edaopt.space._space import Array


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
