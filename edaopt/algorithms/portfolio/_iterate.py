"""A point that moves within one cell, with its slopes, and its way back inside the constraints."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._context import Context, Sample, Search, better, evaluate
from edaopt.algorithms.portfolio._cuts import Cuts, Tangents, find_kinks
from edaopt.algorithms.portfolio._differences import differentiate
from edaopt.algorithms.portfolio._quadratic import QuadraticProgram, Step, tightest_rows
from edaopt.space._space import Array

_TINY = 1e-8  # a violation that forward differences are too coarse to remove
_LEAST_DAMPING = 1e-2


class Iterate:
    """The current point of a continuous solver.

    Attributes
    ----------
    here, best : Sample
        The current point, which may be infeasible, and the best that was tried.
    gradient : array (n,)
    tangents : Tangents
        The objective's and the constraints' slopes, where they were last measured.
    central : bool
        Whether slopes come from central differences, at twice the cost.
    """

    gradient: Array
    tangents: Tangents

    def __init__(self, context: Context, start: Sample) -> None:
        self.context, self.here, self.best = context, start, start
        self.central = context.step > 1e-5
        self._cuts = Cuts(len(context.continuous))
        self._measured = False
        self._damping = _LEAST_DAMPING

    @property
    def coordinates(self) -> Array:
        return self.here.point[self.context.continuous]

    def measure(self) -> Search[None]:
        self.gradient, self.tangents = yield from self.measure_at(self.here)
        self._measured = True

    def measure_at(self, sample: Sample) -> Search[tuple[Array, Tangents]]:
        """Slopes at any sample of the cell. Those of kinked constraints are kept as cuts."""
        context = self.context
        slopes = yield from differentiate(context, sample, central=self.central)
        tangents = Tangents(sample.point[context.continuous], sample.outputs[1:], slopes[1:])
        if self._measured and len(context.scales) and not context.noisy:
            context.kinked |= find_kinks(self.tangents, tangents)
            if context.kinked.any():
                self._cuts.add(self.tangents, context.kinked)
                self._cuts.add(tangents, context.kinked)
        return slopes[0], tangents

    def linearize(self) -> tuple[Tangents, Array, Array]:
        """Linear constraints around the current point, each row's constraint, and its norm."""
        rows, owners = self._cuts.extend(
            Tangents(self.coordinates, self.here.outputs[1:], self.tangents.slopes)
        )
        return rows, owners, np.sqrt(np.einsum("ij,ij->i", rows.slopes, rows.slopes))

    def attempt(self, move: Array) -> Search[Sample]:
        point, moved = self.here.point.copy(), self.coordinates + move
        on_bounds = np.where(moved > 1e-13, np.where(moved < 1 - 1e-13, moved, 1.0), 0.0)
        point[self.context.continuous] = on_bounds
        sample = yield from evaluate(point)
        self.best = better(self.best, sample)
        return sample

    def reduce_violation(self, overshoot: float = 0.0) -> Search[bool]:
        """One Levenberg-Marquardt step on the violation. Says whether it was worth taking."""
        here = self.here
        for _ in range(4 if here.violation > _TINY else int(here.violation > 0)):
            if (step := self._step_inside(overshoot)) is not None:
                expected = here.outputs[1:] + self.tangents.slopes @ step.move
                if self.context.violation(expected) > 0.98 * here.violation:
                    break
                trial = yield from self.attempt(step.move)
                if trial.violation < here.violation:
                    self.here, self._damping = trial, max(self._damping / 10, _LEAST_DAMPING)
                    return trial.violation < 0.98 * here.violation
            self._damping *= 30
        self._damping = _LEAST_DAMPING
        return False

    def _step_inside(self, overshoot: float) -> Step | None:
        """The damped least-squares move to just inside the linearized constraints."""
        (origin, levels, slopes), owners, norms = self.linearize()
        rows = tightest_rows(levels, slopes)
        levels, slopes, owners, norms = levels[rows], slopes[rows], owners[rows], norms[rows]
        softness = self.context.scales[owners] * np.sqrt(self._damping) * self.here.violation
        softness = np.maximum(softness, 1e-4 * norms)
        program = QuadraticProgram(np.eye(len(origin)), np.zeros(len(origin)), slopes, softness)
        margins = 1e-12 * norms + overshoot * np.maximum(levels, 0)
        step = program.solve(-levels - margins, -origin, 1 - origin)
        if step is None or self.here.violation > _TINY:
            return step
        # Opposed constraints may leave no room for a margin, and must then be met exactly.
        if (pinched := levels + slopes @ step.move > -0.9 * margins).any():
            return program.solve(-levels - margins * ~pinched, -origin, 1 - origin)
        return step

    def repair(self) -> Search[None]:
        """Step inside the constraints, which a solver's iterates approach from outside."""
        fresh = False
        for attempt in range(40):
            if (violation := self.here.violation) == 0:
                return
            tiny = violation < _TINY
            yield from self.reduce_violation(0.5 if tiny and attempt else 0.0)
            if self.here.violation < 0.1 * violation:
                fresh = False
                continue
            if (fresh or not tiny) and self.here.violation > 0.8 * violation:
                break
            self.central, fresh = self.central or tiny, True
            yield from self.measure()
        if 0 < self.here.violation < 1e-14:
            yield from self._dither()

    def _dither(self) -> Search[None]:
        """Try the nearest floats, when all that is left of the violation is rounding."""
        columns, points = self.context.continuous, np.tile(self.here.point, (12, 1))
        ulps = self.context.rng.integers(-2, 3, (len(points), len(columns)))
        points[:, columns] += ulps * np.spacing(points[:, columns])
        self.best = better(self.best, (yield np.clip(points, 0, 1)).best())
