"""A local model over the continuous and ordered variables, measured at valid points only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edaopt.algorithms.portfolio._context import Context
from edaopt.algorithms.portfolio._differences import changes, either_side, fit_parabolas
from edaopt.algorithms.portfolio._quadratic import MixedProgram, QuadraticProgram, tightest_rows
from edaopt.algorithms.portfolio._samples import Batch, Sample
from edaopt.space._space import Array

# Pairs of variables are measured up to this many, and if the budget allows so many models.
_MAX_PAIRS, _LEAST_MODELS = 450, 25
_MAX_VARIABLES = 150  # past this, a node of the branch and bound takes many milliseconds
# A second difference needs a longer step than a first: this many of those, within these limits.
_STEP_FACTOR, _STEP_LIMITS = 30, (1e-4, 0.05)
_LEAST_LEVEL_STEP = 1e-6  # of the range; on a finer grid, rounding hides the change of one level
_SOFTNESS = 0.1  # of the violation: constraints give way only when they contradict each other
_MULTIPLIER_ROUNDS = 3
# The least curvature, as shares of the largest slope and curvature, keeps the program solvable.
_FLOOR_BY_SLOPE, _FLOOR_BY_CURVATURE = 1e-4, 1e-12


@dataclass(frozen=True)
class LocalModel:
    """Linear constraints and a convex quadratic Lagrangian around a sample.

    Attributes
    ----------
    program : MixedProgram or None
        None if there are too many variables.
    singles, measured : Batch
        The points that differ from the sample in one variable, and all that were fitted.
    """

    program: MixedProgram | None
    singles: Batch
    measured: Batch


class _Stencil:
    """Two steps along each variable: the continuous ones, then the ordered ones."""

    def __init__(self, context: Context, at: Sample) -> None:
        self.lattice = lattice = context.lattice
        self.origin = at.point
        self.coordinates, self.levels = at.point[context.continuous], lattice.levels(at.point)
        self.columns = np.append(context.continuous, lattice.columns)
        size = np.clip(_STEP_FACTOR * context.step, *_STEP_LIMITS)
        coordinates = _stepped(self.coordinates, size, 1.0)
        levels = _stepped(self.levels, np.ceil(lattice.last * _LEAST_LEVEL_STEP), lattice.last)
        self.binary = np.append(np.zeros(len(self.coordinates), bool), lattice.last == 1)
        self.targets = np.hstack([coordinates, lattice.place(at.point, levels)[:, lattice.columns]])
        moves = lattice.positions(levels) - lattice.positions(self.levels)
        self.steps = np.hstack([coordinates - self.coordinates, moves])

    def on_lattice(self, program: QuadraticProgram, limits: Array) -> MixedProgram:
        return MixedProgram(program, limits, self.coordinates, self.levels, self.lattice)

    def points(self, sides: Array, *variables: Array) -> Array:
        """A point for each entry of the index arrays, with all of those variables stepped."""
        points = np.tile(self.origin, (len(variables[0]), 1))
        rows = np.arange(len(points))
        for chosen in variables:
            points[rows, self.columns[chosen]] = self.targets[sides[chosen], chosen]
        return points


def _stepped(start: Array, size: Array | float, end: Array | float) -> Array:
    return np.clip(start + np.array(either_side(start, size, end)), 0, end)


def fit_model(context: Context, at: Sample) -> LocalModel:
    stencil = _Stencil(context, at)
    n, steps = len(stencil.columns), stencil.steps
    curved, first = np.flatnonzero(~stencil.binary), np.zeros(n, int)
    singles = context.evaluate(
        np.vstack([stencil.points(first, np.arange(n)), stencil.points(first + 1, curved)])
    )
    if n > _MAX_VARIABLES:
        return LocalModel(None, singles, singles)
    rises = np.full((2, n, len(at.outputs)), np.nan)
    rises[0], rises[1, curved] = np.split(changes(context, at, singles.outputs), [n])
    quotients = rises / steps[..., None]
    slopes, curvatures = fit_parabolas(steps[0], quotients[0], steps[1], quotients[1])
    if at.violation > 0:
        return LocalModel(_least_violation(context, at, stencil, slopes), singles, singles)

    # Second derivatives of every output, as entries (i, j) of the upper triangle.
    i, j, measured = np.arange(n), np.arange(n), singles
    if 0 < n * (n - 1) / 2 <= min(_MAX_PAIRS, context.budget / _LEAST_MODELS):
        a, b = np.triu_indices(n, 1)
        downhill = (rises[1, :, 0] < rises[0, :, 0]).astype(int)
        corners = context.evaluate(stencil.points(downhill, a, b))
        rise, step = rises[downhill, i], steps[downhill, i]
        twists = changes(context, at, corners.outputs) - rise[a] - rise[b]
        curvatures = np.vstack([curvatures, np.nan_to_num(twists / (step[a] * step[b])[:, None])])
        i, j, measured = np.append(i, a), np.append(j, b), singles.join(corners)
    return LocalModel(_least_value(at, stencil, slopes, curvatures, (i, j)), singles, measured)


def _least_violation(
    context: Context, at: Sample, stencil: _Stencil, slopes: Array
) -> MixedProgram:
    """The shortest move that meets the constraints, or comes nearest to it."""
    n, jacobian = len(slopes), slopes.T[1:]
    rows = tightest_rows(at.outputs[1:], jacobian)
    softness = context.scales[rows] * (_SOFTNESS * at.violation)
    program = QuadraticProgram(np.eye(n), np.zeros(n), jacobian[rows], softness)
    return stencil.on_lattice(program, -at.outputs[1:][rows])


def _least_value(
    at: Sample, stencil: _Stencil, slopes: Array, curvatures: Array, entries: tuple[Array, Array]
) -> MixedProgram:
    """The program for the lowest value. Its multipliers and its Hessian need each other."""
    limits = -at.outputs[1:]
    multipliers = np.zeros(len(limits))
    nearby = np.clip([stencil.levels - 1, stencil.levels + 1], 0, stencil.lattice.last)
    for rounds_left in reversed(range(_MULTIPLIER_ROUNDS)):
        hessian = np.zeros((len(slopes), len(slopes)))
        hessian[entries] = hessian[entries[::-1]] = curvatures @ np.append(1.0, multipliers)
        hessian, gradient = _make_convex(hessian, slopes[:, 0], stencil)
        program = stencil.on_lattice(QuadraticProgram(hessian, gradient, slopes.T[1:]), limits)
        if not (rounds_left and len(limits)) or (relaxed := program.relax(nearby)) is None:
            break
        multipliers = relaxed.multipliers
    return program


def _make_convex(hessian: Array, gradient: Array, stencil: _Stencil) -> tuple[Array, Array]:
    """A positive definite Hessian near the measured one, and the gradient that goes with it."""
    floor = _FLOOR_BY_SLOPE * np.abs(gradient).max() + _FLOOR_BY_CURVATURE * np.abs(hessian).max()
    if not (floor := floor + 1e-100) < 1e140:  # the outputs have overflowed
        return np.eye(len(gradient)), np.zeros(len(gradient))
    binary, rest = np.flatnonzero(stencil.binary), np.flatnonzero(~stencil.binary)
    sizes, axes = np.linalg.eigh(hessian[np.ix_(rest, rest)])
    sizes = np.maximum(np.abs(sizes), floor)
    hessian[np.ix_(rest, rest)] = (axes * sizes) @ axes.T
    if binary.size:
        # Any parabola fits a variable with two levels, so its curvature is free to choose.
        coupling = hessian[np.ix_(binary, rest)] @ axes
        remainder = hessian[np.ix_(binary, binary)] - (coupling / sizes) @ coupling.T
        shift = 1.01 * max(-np.linalg.eigvalsh(remainder)[0], 0.0) + floor
        hessian[binary, binary] += shift
        gradient = gradient - np.where(stencil.binary, shift * stencil.steps[0] / 2, 0.0)
    return hessian, gradient
