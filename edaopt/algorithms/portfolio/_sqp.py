"""Sequential quadratic programming on the continuous variables of one cell.

SciPy's solvers call the objective themselves, so they cannot be paused between evaluations.
"""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._context import Context, Sample, Search
from edaopt.algorithms.portfolio._cuts import Tangents, differ
from edaopt.algorithms.portfolio._iterate import Iterate
from edaopt.algorithms.portfolio._quadratic import QuadraticProgram, Step
from edaopt.space._space import Array

_FIRST_MOVE = 0.2


def refine(
    context: Context,
    start: Sample,
    *,
    hessian: Array | None = None,
    rival: Sample | None = None,
    precise: bool = False,
) -> Search[Sample]:
    """The best point found by moving only the continuous variables; never worse than the start.

    Parameters
    ----------
    hessian : array (n, n), optional
        A positive definite guess at the Lagrangian's curvature.
    rival : Sample, optional
        Give up as soon as this looks out of reach.
    precise : bool
        Go on to the limits of the arithmetic, with central differences.
    """
    if start.failed or not context.continuous.size:
        return start
    solver = _Solver(context, start, hessian, rival, precise)
    yield from solver.run()
    return solver.best


class _Solver(Iterate):
    """Damped BFGS, with a line search on an exact penalty (the merit)."""

    def __init__(
        self,
        context: Context,
        start: Sample,
        hessian: Array | None,
        rival: Sample | None,
        precise: bool,
    ) -> None:
        super().__init__(context, start)
        self.central |= precise
        self._hessian, self._precise = hessian, precise
        self._bar = rival.value if rival is not None and rival.violation == 0 else np.inf
        self._optimism = 30.0 if hessian is None else 3.0
        self._penalties = np.zeros(len(context.scales))
        self._n_small_gains = 0
        self._looks_left = 2 * len(context.continuous) + 2
        self._length = 0.0  # the share of the last step that was taken
        self._rejected: Sample | None = None
        self._hopeless = False

    def run(self) -> Search[None]:
        context, stuck = self.context, 0.0
        yield from self.measure()
        for iteration in range(60 + 20 * len(self.gradient)):
            violation, self._length = self.best.violation, 0.0
            if not (yield from self._iterate()):
                break
            stuck += 0.25 if self._length == 1 or context.kinked.any() else 1.0
            if not 0 < 0.9 * violation < self.best.violation:
                stuck = 0.0
            # The last evaluations of the budget are kept for getting back inside the constraints.
            late = self.here.violation > 0 and context.left < len(self.gradient) + 6
            if late or stuck > 5 + iteration // 4:
                break
        promising = self.here.value < min(self.best.value, self._bar)
        if not self._hopeless and (promising or self.best.violation > 0):
            yield from self.repair()

    def _iterate(self) -> Search[bool]:
        """Take one step and measure the new slopes. Says whether to go on."""
        subproblem = _Subproblem(self, self._curvature()) if self.here.value < np.inf else None
        if subproblem is None or (step := subproblem.solve(self.here.outputs[1:])) is None:
            if moved := (yield from self.reduce_violation()):
                yield from self.measure()
            return moved
        gain = self._weigh(step)
        if self.here.value + step.change - self._optimism * gain > self._bar:
            self._hopeless = True
            return False
        self._n_small_gains = self._n_small_gains + 1 if gain <= self._tolerance() else 0
        moved = gain > 0 and (yield from self._search_line(subproblem, step, gain))
        if self._n_small_gains >= 2:
            return False
        if (yield from self._look_past_kink(step)) and not moved:
            return True
        # In a narrow valley the error of forward differences shows as steps that fall short.
        stalled = self._length < 0.1 and not self._n_small_gains
        tiny = self._length * np.abs(step.move).max() < 1e3 * self.context.step
        if stalled and tiny and not self.central and self.context.is_record(self.best):
            self.central = True
            yield from self.measure()
            return True
        if not moved:
            return False
        gradient, tangents = self.gradient, self.tangents
        yield from self.measure()
        self._learn_curvature(gradient, tangents, step.multipliers)
        return True

    def _tolerance(self) -> float:
        value, record = self.here.value, self.context.best
        if self._precise:
            return 1e-14 * abs(value)
        return max(1e-8 * abs(value), 1e-4 * (value - record.value) if record.violation == 0 else 0)

    def _curvature(self) -> Array:
        identity, slope = np.eye(len(self.gradient)), np.sqrt(self.gradient @ self.gradient)
        if self._hessian is None:
            self._hessian = identity * (slope or 1e-8) / _FIRST_MOVE
        # On a linear problem the curvature fades, and the program would lose its precision.
        return self._hessian + (1e-6 * slope + 1e-15 * self._hessian.trace()) * identity

    def _weigh(self, step: Step) -> float:
        """Raise the penalties above the multipliers, and give the merit's rate of descent."""
        needed = 1.5 * step.multipliers
        self._penalties = np.maximum(needed, (self._penalties + needed) / 2)
        return self._merit(self.here) - self.here.value - float(self.gradient @ step.move)

    def _merit(self, sample: Sample) -> float:
        if sample.violation == 0 or sample.failed:
            return sample.value
        return sample.value + float(self._penalties @ np.maximum(sample.outputs[1:], 0.0))

    def _search_line(self, subproblem: _Subproblem, step: Step, gain: float) -> Search[bool]:
        merit, length = self._merit(self.here), 1.0
        move, bend, span = step.move, np.zeros_like(step.move), np.abs(step.move).max()
        for attempt in range(12):
            if length * span < (1e-15 if self.central else 0.1 * self.context.step):
                break
            trial = yield from self.attempt(length * move + length**2 * bend)
            rise = self._merit(trial) - merit
            if rise < -1e-4 * length * gain:
                if attempt == 0 and not step.multipliers.any():
                    trial = yield from self._stretch(trial, move, gain)
                self.here, self._length = trial, length
                return True
            if self._rejected is None or length * span > 1e-4:
                self._rejected = trial
            if attempt == 0 and 0 < trial.violation < np.inf:
                # Bend the path along the constraints, whose curvature spoils a straight step.
                corrected = subproblem.solve(trial.outputs[1:] - self.tangents.slopes @ move)
                if corrected is not None and np.abs(corrected.move - move).max() < span:
                    bend = corrected.move - move
                    continue
            lowest = 0.5 * gain * length / max(rise + gain * length, 1e-300)
            length *= 0.5 if rise == np.inf else min(max(0.1, lowest), 0.5)
        return False

    def _stretch(self, trial: Sample, move: Array, gain: float) -> Search[Sample]:
        """Move to the lowest point of the parabola along the line: it costs less than a slope."""
        merit, length = self._merit(self.here), 1.0
        for _ in range(4):
            curvature = self._merit(trial) - merit + gain * length
            factor = min(0.5 * gain * length / curvature, 10.0) if curvature > 0 else 10.0
            if 0.75 < factor < 1.3:
                break
            length *= factor
            further = yield from self.attempt(length * move)
            if further.violation > trial.violation or self._merit(further) >= self._merit(trial):
                break
            trial = further
        return trial

    def _look_past_kink(self, step: Step) -> Search[bool]:
        """Measure the slopes where a constraint stopped a step. Says whether they rule it out."""
        beyond, self._rejected = self._rejected, None
        short = self._length < (0.05 if self.context.kinked.any() else 0.002)
        if beyond is None or not (short and 0 < beyond.violation < np.inf and self._looks_left):
            return False
        self._looks_left -= 1
        yield from self.measure_at(beyond)
        rows = self.linearize()[0]
        passed = rows.levels + rows.slopes @ step.move
        return bool((passed > 0.01 * np.abs(rows.slopes) @ np.abs(step.move)).any())

    def _learn_curvature(self, gradient: Array, tangents: Tangents, multipliers: Array) -> None:
        assert self._hessian is not None
        move, weights = self.tangents.origin - tangents.origin, multipliers
        if self.context.kinked.any():  # a jump between pieces is for the cuts to describe
            weights = weights * ~(
                self.context.kinked & differ(tangents.slopes, self.tangents.slopes)
            )
        turn = self.gradient - gradient + weights @ (self.tangents.slopes - tangents.slopes)
        expected = self._hessian @ move
        modelled, measured = float(move @ expected), float(move @ turn)
        if not (modelled > 1e-300 and np.isfinite(modelled + measured)):
            self._hessian = None
            return
        if measured < (least := 0.2 if multipliers.any() or measured <= 0 else 1e-3) * modelled:
            share = (1 - least) * modelled / (modelled - measured)  # Powell's damping
            turn, measured = share * turn + (1 - share) * expected, least * modelled
        # BFGS is quick to raise a curvature and slow to lower one, so shrink them all a little.
        shrink = min(max(measured / modelled, 0.5), 1.0)
        kept = self._hessian - np.outer(expected, expected / modelled)
        self._hessian = shrink * kept + np.outer(turn, turn / measured)


class _Subproblem:
    """The quadratic program of one iteration."""

    def __init__(self, iterate: Iterate, hessian: Array) -> None:
        self._rows, self._owners, self._norms = iterate.linearize()
        self._program = QuadraticProgram(hessian, iterate.gradient, self._rows.slopes)

    def solve(self, constraints: Array) -> Step | None:
        """The step from these constraint values. A cut's multiplier goes to its constraint."""
        origin, m = self._rows.origin, len(constraints)
        levels = np.concatenate([constraints, self._rows.levels[m:]])
        step = self._program.solve(1e-13 * self._norms - levels, -origin, 1 - origin)
        if step is None or len(levels) == m:
            return step
        return step._replace(multipliers=np.bincount(self._owners, step.multipliers, m))
