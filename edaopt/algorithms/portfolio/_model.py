"""A local model over the continuous and ordered variables, and the levels that it likes best."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edaopt.algorithms._polytope import QuadraticProgram, Step
from edaopt.algorithms.portfolio._context import Batch, Context, Sample
from edaopt.algorithms.portfolio._refine import changes, either_side, fit_parabolas, least_violation
from edaopt.space._space import Array, Space
from edaopt.space._variables import Ordinal, Variable, amounts_of

_WHOLE = 1e-4  # a level this near to a whole number is one
_ALLOWANCE = 1e-10  # keeps rounding from cutting off a level that meets a constraint exactly

# Pairs of variables are measured up to this many, and if the budget allows so many models.
_MAX_PAIRS, _LEAST_MODELS = 450, 25
_MAX_VARIABLES = 150  # past this, a node of the branch and bound takes many milliseconds
# A second difference needs a longer step than a first: this many of those, within these limits.
_STEP_FACTOR, _STEP_LIMITS = 30, (1e-4, 0.05)
_LEAST_LEVEL_STEP = 1e-6  # of the range; on a finer grid, rounding hides the change of one level
_MULTIPLIER_ROUNDS = 3
# The least curvature, as shares of the largest slope and curvature, keeps the program solvable.
_FLOOR_BY_SLOPE, _FLOOR_BY_CURVATURE = 1e-4, 1e-12


class Lattice:
    """The ordered discrete variables of a space. Two categories count as ordered.

    A level's *position* runs from 0 to 1. Levels are evenly spaced, except those of a catalogue
    of sizes, since a formula is smooth in the size and not in its place in the list.
    """

    def __init__(self, space: Space) -> None:
        ordered = np.where(space.categorical, space.n_levels == 2, space.n_levels > 1)
        self.columns = np.flatnonzero(ordered)
        self.last = space.n_levels[self.columns] - 1
        self._space = space
        ticks = (_catalogue_positions(space.variables[j]) for j in self.columns)
        self._uneven = [
            (k, np.arange(len(positions), dtype=float), positions)
            for k, positions in enumerate(ticks)
            if positions is not None
        ]

    def levels(self, points: Array) -> Array:
        return self._space.to_levels(points)[..., self.columns]

    def place(self, point: Array, levels: Array) -> Array:
        """Copies of a point, moved to each row of levels."""
        rows = np.tile(self._space.to_levels(point), (len(levels), 1))
        rows[:, self.columns] = levels
        return self._space.from_levels(rows)

    def positions(self, levels: Array) -> Array:
        positions = levels / self.last
        for k, indices, ticks in self._uneven:
            positions[..., k] = np.interp(levels[..., k], indices, ticks)
        return positions

    def locate(self, positions: Array) -> Array:
        """The inverse of `positions`: fractional between levels."""
        levels = positions * self.last
        for k, indices, ticks in self._uneven:
            levels[..., k] = np.interp(positions[..., k], ticks, indices)
        return levels


def _catalogue_positions(variable: Variable) -> Array | None:
    sizes = np.array(amounts_of(variable) if isinstance(variable, Ordinal) else (), dtype=float)
    if not len(sizes) or not np.isfinite(sizes).all() or sizes[0] == sizes[-1]:
        return None
    positions = (sizes - sizes[0]) / (sizes[-1] - sizes[0])
    gaps = np.diff(positions)
    # One gap of half the range marks a geometric series, which is smoother in its index.
    return positions if gaps.min() > 0 and gaps.max() < 0.5 else None


class MixedProgram:
    """A program whose last variables are moves between the levels of a lattice."""

    def __init__(
        self,
        program: QuadraticProgram,
        limits: Array,
        coordinates: Array,
        levels: Array,
        lattice: Lattice,
    ) -> None:
        self._program, self._limits, self._lattice = program, limits, lattice
        self._coordinates, self._origin = coordinates, lattice.positions(levels)

    def relax(self, box: Array) -> Step | None:
        """The best move with the levels anywhere between the two rows of ``box``."""
        low, high = self._lattice.positions(box) - self._origin
        low = np.concatenate([-self._coordinates, low - _ALLOWANCE])
        high = np.concatenate([1 - self._coordinates, high + _ALLOWANCE])
        return self._program.solve(self._limits, low, high)

    def cells(self, box: Array, max_nodes: int) -> Iterator[tuple[Array, Step]]:
        """Whole levels in the box with their moves, each once and roughly the best first.

        This is branch and bound that dives from the most promising open node to a leaf, so that
        it has answers to give however early it is stopped.
        """
        ticket = itertools.count()
        heap = [(-np.inf, next(ticket), box)]
        while heap and max_nodes > 0:
            box = heapq.heappop(heap)[2]
            while (step := self.relax(box)) is not None:
                max_nodes -= 1
                found = self._lattice.locate(self._origin + step.move[len(self._coordinates) :])
                found = np.minimum(np.maximum(found, box[0]), box[1])
                nearest = np.rint(found)
                gaps = np.abs(found - nearest)
                if gaps.max() < _WHOLE:
                    yield nearest, step
                    for rest in _boxes_without(box, nearest):
                        heapq.heappush(heap, (step.change, next(ticket), rest))
                    break
                k = int(gaps.argmax())
                box, other = _split(box, k, found[k])
                heapq.heappush(heap, (step.change, next(ticket), other))
            max_nodes -= 1


def _split(box: Array, k: int, level: float) -> tuple[Array, Array]:
    """The parts on either side of a fractional level, the nearer first."""
    below, above = box.copy(), box.copy()
    below[1, k], above[0, k] = np.floor(level), np.ceil(level)
    return (below, above) if level % 1 < 0.5 else (above, below)


def _boxes_without(box: Array, cell: Array) -> Iterator[Array]:
    """Disjoint boxes that hold every cell of a box but one."""
    box = box.copy()
    for k in np.flatnonzero(box[0] < box[1]):
        for side, level in ((1, cell[k] - 1), (0, cell[k] + 1)):
            if box[0, k] <= level <= box[1, k]:
                part = box.copy()
                part[side, k] = level
                yield part
        box[:, k] = cell[k]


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

    def __init__(self, context: Context, lattice: Lattice, at: Sample) -> None:
        self.lattice = lattice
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


def fit_model(context: Context, lattice: Lattice, at: Sample) -> LocalModel:
    stencil = _Stencil(context, lattice, at)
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
        program, rows = least_violation(context, at, slopes.T[1:])
        return LocalModel(stencil.on_lattice(program, -at.outputs[1:][rows]), singles, singles)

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
