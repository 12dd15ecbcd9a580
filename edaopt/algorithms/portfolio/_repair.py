"""The way from a point of one cell to just inside the constraints, or as near to them as can be."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._context import Context
from edaopt.algorithms.portfolio._differences import differentiate
from edaopt.algorithms.portfolio._quadratic import QuadraticProgram, Step, tightest_rows
from edaopt.algorithms.portfolio._samples import Sample, better
from edaopt.space._space import Array

_MAX_STEPS, _MAX_RETRIES = 40, 4
_TINY = 1e-8  # a violation that forward differences are too coarse to remove
_ROUNDING, _N_DITHERED = 1e-14, 12  # a violation that only other floats can remove, and how many
# Shares of the violation that a step leaves: so little that the old slopes will do again, little
# enough to go on, and little enough to be worth an evaluation.
_FAST, _STEADY, _WORTHWHILE = 0.1, 0.8, 0.98
# The damping falls after a good step, and rises faster after a bad one.
_LEAST_DAMPING, _EASING, _STIFFENING = 1e-2, 10, 30
_LEAST_SOFTNESS = 1e-4  # keeps the program well conditioned as the violation vanishes
_MARGIN = 1e-12  # how far inside a step aims, in ranges
_OVERSHOOT = 0.5  # of the violation; curved constraints fall away from their tangents
_ON_BOUND = 1e-13


def repair(context: Context, start: Sample, slopes: Array | None = None) -> Sample:
    """The least violating point that Levenberg-Marquardt steps on the violation lead to.

    ``slopes`` are the constraints' near the start, if they are known.
    """
    if not 0 < start.violation < np.inf or not context.continuous.size:
        return start
    walker, fresh = _Walker(context, start, slopes), slopes is None
    for attempt in range(_MAX_STEPS):
        if (violation := walker.here.violation) == 0:
            break
        tiny = violation < _TINY
        walker.step(overshoot=_OVERSHOOT if tiny and attempt else 0.0)
        if walker.here.violation < _FAST * violation:
            fresh = False
        elif walker.here.violation > _STEADY * violation and fresh and walker.central >= tiny:
            break
        else:
            walker.measure(central=tiny)
            fresh = True
    here = walker.here
    return better(here, _dither(context, here)) if 0 < here.violation < _ROUNDING else here


def pull_inside(context: Context, sample: Sample, slopes: Array, room: float) -> Sample:
    """A near sample that is ``room`` inside every constraint, if these slopes lead to one."""
    depths, n = room * np.linalg.norm(slopes, axis=1), slopes.shape[1]
    program = QuadraticProgram(np.eye(n), np.zeros(n), slopes)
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


class _Walker:
    """A point that moves only to lower violations, and the constraints' slopes near it."""

    def __init__(self, context: Context, start: Sample, slopes: Array | None) -> None:
        self._context, self.here, self._damping = context, start, _LEAST_DAMPING
        self._slopes = (
            differentiate(context, start, central=False)[1:] if slopes is None else slopes
        )
        self.central = False

    def measure(self, *, central: bool) -> None:
        self.central = central
        self._slopes = differentiate(self._context, self.here, central=central)[1:]

    def step(self, overshoot: float) -> None:
        context, here = self._context, self.here
        for _ in range(_MAX_RETRIES if here.violation > _TINY else 1):
            if (step := self._plan(overshoot)) is not None:
                expected = context.violation(here.outputs[1:] + self._slopes @ step.move)
                if expected > _WORTHWHILE * here.violation:
                    break
                if (trial := _moved(context, here, step.move)).violation < here.violation:
                    self.here, self._damping = trial, max(self._damping / _EASING, _LEAST_DAMPING)
                    return
            self._damping *= _STIFFENING
        self._damping = _LEAST_DAMPING

    def _plan(self, overshoot: float) -> Step | None:
        """The damped least-squares move to just inside the linearized constraints."""
        context, here = self._context, self.here
        origin, rows = here.point[context.continuous], tightest_rows(here.outputs[1:], self._slopes)
        levels, slopes = here.outputs[1:][rows], self._slopes[rows]
        norms = np.linalg.norm(slopes, axis=1)
        softness = context.scales[rows] * np.sqrt(self._damping) * here.violation
        softness = np.maximum(softness, _LEAST_SOFTNESS * norms)
        program = QuadraticProgram(np.eye(len(origin)), np.zeros(len(origin)), slopes, softness)
        margins = _MARGIN * norms + overshoot * np.maximum(levels, 0)
        step = program.solve(-levels - margins, -origin, 1 - origin)
        if step is None or here.violation > _TINY:
            return step
        # Opposed constraints may leave no room for most of a margin, and must then be met exactly.
        if (pinched := levels + slopes @ step.move > -0.9 * margins).any():
            return program.solve(-levels - margins * ~pinched, -origin, 1 - origin)
        return step


def _dither(context: Context, here: Sample) -> Sample:
    """The best of some points that differ from this one in the last digit."""
    columns, points = context.continuous, np.tile(here.point, (_N_DITHERED, 1))
    last_digits = context.rng.integers(-2, 3, (len(points), len(columns)))
    points[:, columns] += last_digits * np.spacing(points[:, columns])
    return context.evaluate(np.clip(points, 0, 1)).best()
