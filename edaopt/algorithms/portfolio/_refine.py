"""Moving the continuous variables of one cell: finite differences, SLSQP, and a repair."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from edaopt.algorithms._polytope import QuadraticProgram, Step, shortest_move
from edaopt.algorithms.portfolio._context import FINEST_STEP, Context, Sample, better
from edaopt.space._space import Array

COARSEST_STEP = 1e-2
_STEPS = (FINEST_STEP, 1e-6, 1e-4, 1e-3, COARSEST_STEP)
_MAX_FORWARD_STEP = 1e-5  # over a longer one, curvature spoils a forward difference
_LEAST_CENTRAL_STEP = 1e-7
# Outputs are straight over a step if their slope changes by less than this share. It is tested a
# little way off, since nothing is straight at a minimum, and at uneven places, so that rounded
# outputs cannot rise evenly by chance.
_STRAIGHT, _WAY_OFF, _PLACES = 1e-3, 0.02, np.array([[0.0], [1.0], [2.37], [3.61]])
# Ten times further out a parabola has bent 100 times as much, and a kink only 10 times.
_KINK_STEP, _KINK_REACH, _SMOOTH_BENDING = 1e-5, 10, 50
_ROUNDING = np.finfo(float).eps

# SLSQP's first step is as long as the scaled gradient; these are in ranges. It is quick to shorten
# its steps and slow to lengthen them, so it starts long, unless it relies on tangent constraints.
# Its line search cannot get from a long step down to a narrow basin, hence the second try.
_FIRST_MOVES, _FIRST_MOVES_IF_CONSTRAINED = (10.0, 1e-3), (0.2,)
_UNDEFINED = 1e6  # a scaled output that stands for NaN, and turns the line search back
_MARGIN = 1e-13  # of the ranges; keeps rounding from leaving a solution outside a constraint
_ITERATIONS, _ITERATIONS_PER_VARIABLE = 60, 20
# Progress is judged over this many iterates, since one step may be short by chance.
_WINDOW = 3
# A descent has settled when it gains less than one of these shares: of its value, of its value
# when it is to be precise, or of the way to the record.
_SETTLED, _SETTLED_PRECISELY, _SETTLED_BEHIND = 1e-8, 1e-14, 1e-4
_OPTIMISM = 3  # a rival is out of reach if this many more windows would not get there
# In an infeasible cell SLSQP goes on for hundreds of evaluations, so it has to keep this pace.
_NEARLY_FEASIBLE, _LEAST_PACE = 1e-4, 0.9
_REPAIR_EVALUATIONS = 6  # beyond one gradient

_MAX_STEPS, _MAX_RETRIES = 40, 4
_TINY = 1e-8  # a violation that forward differences are too coarse to remove
# Shares of the violation that a step leaves: so little that the old slopes will do again, little
# enough to go on, and little enough to be worth an evaluation.
_FAST, _STEADY, _WORTHWHILE = 0.1, 0.8, 0.98
_SOFTNESS = 0.1  # of the violation: constraints give way only when they contradict each other
_LEAST_SOFTNESS = 1e-4  # keeps the program well conditioned as the violation vanishes
_REPAIR_MARGIN = 1e-12  # how far inside a step aims, in ranges
_OVERSHOOT = 0.5  # of the violation; curved constraints fall away from their tangents
_ON_BOUND = 1e-13
_MAX_SOFT = 200


def difference_step(context: Context, *, central: bool) -> float:
    return max(context.step, _LEAST_CENTRAL_STEP) if central else context.step


def differentiate(context: Context, at: Sample, *, central: bool) -> Array:
    """Slopes of the outputs, shape (1 + m, n). One that cannot be measured is 0."""
    central = central or context.step > _MAX_FORWARD_STEP
    size = difference_step(context, central=central)
    at = _with_room(context, at, 2 * size)
    coordinates = at.point[context.continuous]
    steps, others = either_side(coordinates, size, 1.0)
    every = np.arange(len(steps))
    if central:
        both = _quotients(context, at, np.tile(every, 2), np.append(steps, others))
        return fit_parabolas(steps, both[: len(steps)], others, both[len(steps) :])[0].T
    slopes = _quotients(context, at, every, steps)
    if (failed := np.isnan(slopes).any(axis=1)).any():
        slopes[failed] = np.nan_to_num(_quotients(context, at, every[failed], others[failed]))
    return slopes.T


def _with_room(context: Context, at: Sample, room: float) -> Sample:
    """A sample near this one from which short steps stay inside the polytope, if there is one."""
    polytope = context.objective.polytope
    inside = None if polytope is None else polytope.move_inside(at.point, room)
    return at if inside is None or inside is at.point else context.evaluate_one(inside)


def either_side(start: Array, size: Array | float, end: Array | float) -> tuple[Array, Array]:
    """A step up and a step down, or two steps inwards from an end."""
    step = np.where(start + size <= end, size, -size)
    return step, np.where((start - step >= 0) & (start - step <= end), -step, 2 * step)


def _quotients(context: Context, at: Sample, variables: Array, steps: Array) -> Array:
    points = np.tile(at.point, (len(steps), 1))
    points[np.arange(len(steps)), context.continuous[variables]] += steps
    return changes(context, at, context.evaluate(points).outputs) / steps[:, None]


def changes(context: Context, at: Sample, outputs: Array) -> Array:
    """Outputs less the sample's own, without the rounding error of a constant constraint."""
    differences = outputs - at.outputs
    differences[:, 1:][np.abs(differences[:, 1:]) < _ROUNDING * context.scales] = 0.0
    return differences


def fit_parabolas(
    steps: Array, quotients: Array, other_steps: Array, other_quotients: Array
) -> tuple[Array, Array]:
    """Slopes and curvatures from two difference quotients per row; a line if one is NaN."""
    curvatures = np.nan_to_num(2 * (quotients - other_quotients) / (steps - other_steps)[:, None])
    quotients = np.nan_to_num(np.where(np.isnan(quotients), other_quotients, quotients))
    return quotients - curvatures * steps[:, None] / 2, curvatures


def is_kinked(context: Context, at: Sample) -> bool:
    """Whether some output bends more sharply at the sample than a parabola would."""
    size, direction = max(_KINK_STEP, context.step), np.zeros(context.space.dim)
    free = np.abs(at.point[context.continuous] - 0.5) < 0.5 - _KINK_REACH * size
    if not free.any():
        return False
    at = _with_room(context, at, _KINK_REACH * size * np.sqrt(free.sum()))
    direction[context.continuous] = free * context.rng.uniform(-1, 1, len(free))
    places = size * np.array([[1], [-1], [_KINK_REACH], [-_KINK_REACH]])
    outputs = context.evaluate(np.clip(at.point + places * direction, 0, 1)).outputs
    near, far = np.abs(outputs[::2] + outputs[1::2] - 2 * at.outputs)
    rounding = 500 * _ROUNDING * (np.abs(at.outputs) + np.append(0.0, context.scales))
    return bool(np.isnan(outputs).any() or (near > far / _SMOOTH_BENDING + rounding).any())


def choose_step(context: Context, near: Sample) -> float | None:
    """The smallest step over which the outputs look straight, and not rounded or jittery.

    None means that the objective is flat here.
    """
    direction = np.zeros(context.space.dim)
    inwards = np.where(near.point[context.continuous] < 0.5, 1.0, -1.0)
    direction[context.continuous] = inwards * context.rng.uniform(0.2, 1, len(inwards))
    base = near.point + _WAY_OFF * direction
    if (polytope := context.objective.polytope) is not None:
        inside = polytope.move_inside(base, _WAY_OFF)
        base = base if inside is None else inside
    rounding = 50 * _ROUNDING * np.append(0.0, context.scales)
    for step in _STEPS:
        outputs = context.evaluate(np.clip(base + step * _PLACES * direction, 0, 1)).outputs
        known = ~np.isnan(outputs[:, 0])
        if known.sum() < 3:
            return step  # failures say nothing against it
        rises = np.diff(outputs[known], axis=0) / np.diff(_PLACES[known], axis=0)
        trend, bend = np.abs(rises.mean(axis=0)), np.ptp(rises, axis=0)
        if (bend <= _STRAIGHT * trend + rounding).all() and trend[0] > 0:
            return step
    return COARSEST_STEP if trend[0] > 0 or context.noisy else None


class _Stop(Exception):
    """Leaves the solver before it pays for a gradient; its callback comes only afterwards."""


def refine(
    context: Context, start: Sample, *, rival: Sample | None = None, precise: bool = False
) -> Sample:
    """The best point found by moving only the continuous variables; never worse than the start.

    Parameters
    ----------
    rival : Sample, optional
        Give up as soon as this looks out of reach.
    precise : bool
        Go on to the limits of the arithmetic, with central differences.
    """
    if start.failed or not context.continuous.size:
        return start
    if start.value == np.inf and (start := repair(context, start)).value == np.inf:
        return start
    bar = rival.value if rival is not None and rival.violation == 0 else np.inf
    for first_move in _FIRST_MOVES_IF_CONSTRAINED if len(context.scales) else _FIRST_MOVES:
        cell = _Cell(context, start, bar, precise, first_move)
        with suppress(_Stop):
            cell.solve()
        if cell.best is not start or precise or not cell.slopes.any():
            break
    # SLSQP nears a constraint from outside.
    best, last = cell.best, cell.iterates[-1]
    if best.violation > 0 and best.value < bar:
        return repair(context, best, cell.slopes[1:])
    if last.value < min(best.value, bar):
        return better(best, repair(context, last, cell.slopes[1:]))
    return best


class _Cell:
    """The functions that SLSQP calls. They share each evaluation, and decide when to stop."""

    def __init__(
        self, context: Context, start: Sample, bar: float, precise: bool, first_move: float
    ) -> None:
        self._context, self._bar, self._precise = context, bar, precise
        self.best = self._latest = start
        self.iterates = [start]
        self.slopes = differentiate(context, start, central=precise)
        if (inside := self._where_defined(start)) is not start:
            self.slopes = differentiate(context, inside, central=precise)
        self._inside = inside
        self._sizes = np.append(np.linalg.norm(self.slopes[0]) / first_move or 1, context.scales)

    def solve(self) -> None:
        start = self.best.point[self._context.continuous]
        margins = _MARGIN * np.linalg.norm(self._jacobian(start)[1:], axis=1)
        inside = {
            "type": "ineq",
            "fun": lambda x: -self._outputs(x)[1:] - margins,
            "jac": lambda x: -self._jacobian(x)[1:],
        }
        minimize(
            lambda x: self._outputs(x)[0],
            start,
            method="SLSQP",
            jac=lambda x: self._jacobian(x)[0],
            bounds=[(0, 1)] * len(start),
            constraints=[inside] if len(self._context.scales) else [],
            options={
                "ftol": 1e-30 if self._precise else 1e-12,  # absolute, so `_is_done` decides
                "maxiter": _ITERATIONS + _ITERATIONS_PER_VARIABLE * len(start),
            },
        )

    def _sample(self, x: Array) -> Sample:
        context, point = self._context, self._latest.point.copy()
        point[context.continuous] = np.minimum(np.maximum(x, 0.0), 1.0)
        if (point != self._latest.point).any():
            # A move well within a difference's step is lost in that difference's error.
            shortest = np.finfo(float).resolution if self._precise else context.step / 10
            if not np.abs(point - self.iterates[-1].point).max() >= shortest:
                raise _Stop
            self._latest = self._evaluate(point)
        return self._latest

    def _evaluate(self, point: Array) -> Sample:
        """The point's sample. Where only constraints are defined, the value is extrapolated."""
        sample = self._context.evaluate_one(point)
        self._inside = inside = self._where_defined(sample)
        self.best = better(self.best, better(sample, inside))
        if sample.value < np.inf or inside.value == np.inf:
            return sample
        value = inside.value + self.slopes[0] @ (point - inside.point)[self._context.continuous]
        return sample._replace(value=value, outputs=np.append(value, sample.outputs[1:]))

    def _where_defined(self, sample: Sample) -> Sample:
        """The sample, or if the objective ends at the constraints, one with room for slopes."""
        context = self._context
        if not context.undefined_outside or sample.failed:
            return sample
        room = 2 * difference_step(context, central=self._precise)
        return pull_inside(context, sample, self.slopes[1:], room)

    def _outputs(self, x: Array) -> Array:
        return np.fmin(self._sample(x).outputs / self._sizes, _UNDEFINED)

    def _jacobian(self, x: Array) -> Array:
        if (here := self._sample(x)) is not self.iterates[-1]:
            if here.value == np.inf:
                raise _Stop
            self.iterates.append(here)
            if self._is_done():
                raise _Stop
            self.slopes = differentiate(self._context, self._inside, central=self._precise)
        # SLSQP reads a gradient's memory as if it were contiguous, whatever its strides.
        return np.ascontiguousarray(self.slopes / self._sizes[:, None])

    def _is_done(self) -> bool:
        context, here, window = self._context, self.iterates[-1], self.iterates[-_WINDOW:]
        # The last evaluations of the budget are kept for getting back inside the constraints.
        if here.violation > 0 and context.left < len(context.continuous) + _REPAIR_EVALUATIONS:
            return True
        # When its line search fails, SLSQP takes the last step all the same.
        if window[-2].violation == 0 == here.violation and here.value > window[-2].value:
            return True
        if len(window) < _WINDOW:
            return False
        if context.is_overdue(self.best) or self._is_stuck_outside():
            return True
        gain = float(np.ptp([sample.value for sample in window]))
        closing_in = here.violation < window[-2].violation / 2
        if gain <= self._least_gain(here.value) and not closing_in:
            return True
        return here.value - _OPTIMISM * gain > self._bar

    def _is_stuck_outside(self) -> bool:
        if self.best.violation <= _NEARLY_FEASIBLE or len(self.iterates) <= _WINDOW:
            return False
        violations = [sample.violation for sample in self.iterates]
        return min(violations[-_WINDOW:]) > _LEAST_PACE * min(violations[:-_WINDOW])

    def _least_gain(self, value: float) -> float:
        if self._precise:
            return _SETTLED_PRECISELY * abs(value)
        record = self._context.best
        behind = value - record.value if record.violation == 0 else 0.0
        return max(_SETTLED * abs(value), _SETTLED_BEHIND * behind)


def repair(context: Context, here: Sample, slopes: Array | None = None) -> Sample:
    """The least violating point that damped least-squares steps on the violation lead to.

    ``slopes`` are the constraints' near that point, if they are known.
    """
    if not 0 < here.violation < np.inf or not context.continuous.size:
        return here
    for attempt in range(_MAX_STEPS):
        violation, fresh = here.violation, slopes is None
        tiny = violation < _TINY
        if slopes is None:
            slopes = differentiate(context, here, central=tiny)[1:]
        if step := _repair_step(context, here, slopes, _OVERSHOOT if tiny and attempt else 0.0):
            expected = context.violation(here.outputs[1:] + slopes @ step.move)
            if expected <= _WORTHWHILE * violation:
                here = better(here, _moved(context, here, step.move))
        if here.violation == 0 or (fresh and here.violation > _STEADY * violation):
            break
        if here.violation >= _FAST * violation:
            slopes = None
    return here


def _repair_step(context: Context, here: Sample, slopes: Array, overshoot: float) -> Step | None:
    """The move to just inside the linearized constraints."""
    program, rows = least_violation(context, here, slopes)
    origin, levels, slopes = here.point[context.continuous], here.outputs[1:][rows], slopes[rows]
    margins = _REPAIR_MARGIN * np.linalg.norm(slopes, axis=1) + overshoot * np.maximum(levels, 0)
    step = program.solve(-levels - margins, -origin, 1 - origin)
    if step is None or here.violation > _TINY:
        return step
    # Opposed constraints may leave no room for most of a margin, and must then be met exactly.
    if (pinched := levels + slopes @ step.move > -0.9 * margins).any():
        return program.solve(-levels - margins * ~pinched, -origin, 1 - origin)
    return step


def least_violation(context: Context, at: Sample, slopes: Array) -> tuple[QuadraticProgram, Array]:
    """The program for the shortest move that comes nearest to the constraints, and its rows.

    Each soft constraint adds a variable, so of very many it has only the tightest.
    """
    norms = np.linalg.norm(slopes, axis=1)
    rows = np.argsort(-at.outputs[1:] / (norms + 1e-150))[:_MAX_SOFT]
    softness = np.maximum(_SOFTNESS * at.violation * context.scales, _LEAST_SOFTNESS * norms)
    return shortest_move(slopes[rows], softness[rows]), rows


def pull_inside(context: Context, sample: Sample, slopes: Array, room: float) -> Sample:
    """A near sample that is ``room`` inside every constraint, if these slopes lead to one."""
    depths, program = room * np.linalg.norm(slopes, axis=1), shortest_move(slopes)
    for attempt in range(_MAX_RETRIES):
        levels, origin = sample.outputs[1:], sample.point[context.continuous]
        if sample.failed or (levels + depths / 2 <= 0).all():
            break
        # The slopes are old, so each further try aims further past the constraints.
        aim = depths + attempt * _OVERSHOOT * np.maximum(levels, 0)
        if (step := program.solve(-levels - aim, -origin, 1 - origin)) is None:
            break
        sample = _moved(context, sample, step.move)
    return sample


def _moved(context: Context, sample: Sample, move: Array) -> Sample:
    point, columns = sample.point.copy(), context.continuous
    moved = point[columns] + move
    point[columns] = np.where(moved > _ON_BOUND, np.where(moved < 1 - _ON_BOUND, moved, 1), 0)
    return context.evaluate_one(point)
