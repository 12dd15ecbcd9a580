"""Linear constraints, met without evaluating anything: the best move inside them."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import Bounds, LinearConstraint, milp, nnls

from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Ordinal

_CONTRADICTION = 1e-7  # a smaller residual of the dual means that no move meets the constraints

# A projection aims this far inside, in ranges, so that rounding cannot leave it outside.
_ROUNDING = 1e-13
# Opposed constraints leave no room for that, and need this allowance to be solved at all.
_PINCHED = 1e-11
_GREEDY_STEPS = 10  # and one more for each variable
# A near point will do, and a limit on nodes, unlike one on time, keeps a run repeatable.
_SEARCH_LIMITS = {"mip_rel_gap": 0.3, "node_limit": 500}


class Step(NamedTuple):
    """A program's minimizer, its value there, and a multiplier for each constraint."""

    move: Array
    change: float
    multipliers: Array


class QuadraticProgram:
    """Minimize ``gradient @ d + d @ hessian @ d / 2`` subject to ``jacobian @ d <= limits``.

    A change of variables makes this the search for the shortest vector in a polyhedron, whose
    dual is a non-negative least-squares problem (Lawson and Hanson's reduction).

    With ``softness``, constraint i may be passed by ``softness[i] * s`` at a cost of ``s**2 / 2``.
    """

    def __init__(
        self, hessian: Array, gradient: Array, jacobian: Array, softness: Array | None = None
    ) -> None:
        n, m = len(gradient), len(jacobian)
        factor, error = dpotrf(hessian)
        self._root = root = dtrtri(factor)[0]
        whitened = gradient @ root
        self._newton, self._lowest = -root @ whitened, -0.5 * float(whitened @ whitened)
        rows = np.concatenate([jacobian @ root, root, -root])
        self._reached = np.concatenate([jacobian @ self._newton, self._newton, -self._newton])
        if softness is not None:
            rows = np.hstack([rows, np.eye(m + 2 * n, m) * -softness])
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        self._valid = error == 0 and bool(np.isfinite(norms.sum() + self._lowest))
        self._norms = np.maximum(norms, 1e-150)
        self._system = np.empty((rows.shape[1] + 1, len(rows)))
        self._system[:-1] = -rows.T / self._norms
        self._unit = np.zeros(len(self._system))
        self._unit[-1] = 1.0

    def solve(self, limits: Array, low: Array, high: Array) -> Step | None:
        """The best move from ``low`` to ``high``, or None if no move meets the constraints."""
        if not self._valid:
            return None
        excess = (self._reached - np.concatenate([limits, high, -low])) / self._norms
        scale = excess.max()
        if scale <= 0:
            return Step(self._newton, self._lowest, np.zeros(len(limits)))
        if not scale < 1e100:
            return None
        self._system[-1] = np.maximum(excess / scale, -1e12)
        try:
            weights, residual = nnls(self._system, self._unit, maxiter=10 * len(excess))
        except RuntimeError:
            return None
        if not residual > _CONTRADICTION:
            return None
        weights *= scale / residual**2
        shortest = self._system[:-1] @ weights
        move = self._newton + self._root @ shortest[: len(low)]
        change = self._lowest + 0.5 * float(shortest @ shortest)
        return Step(move, change, (weights / self._norms)[: len(limits)])


def shortest_move(jacobian: Array, softness: Array | None = None) -> QuadraticProgram:
    """The program for the shortest move that meets the constraints."""
    n = jacobian.shape[1]
    return QuadraticProgram(np.eye(n), np.zeros(n), jacobian, softness)


class Polytope:
    """The points whose values satisfy ``matrix @ values <= limits + tolerances``.

    An equality is two rows, and only those have a tolerance.
    """

    def __init__(self, space: Space, matrix: Array, limits: Array, tolerances: Array) -> None:
        self._columns = np.flatnonzero(matrix.any(axis=0))
        self._space = part = Space([space.variables[j] for j in self._columns])
        self._matrix, self._limits, self._tolerances = matrix[:, self._columns], limits, tolerances
        self._real = ~part.discrete
        self._ranges = (part.high - part.low)[self._real]
        slopes = self._matrix[:, self._real] * self._ranges
        self._norms = np.linalg.norm(slopes, axis=1)
        self._movable = self._norms > 0
        self._slopes = slopes[self._movable]
        if self._real.any():
            self._shortest = shortest_move(self._slopes)
        # Moves of one discrete variable by 1, 2, 4 and so on levels, up or down.
        self._jumps = np.array(
            [
                sign * 2.0**power * axis
                for axis, count in zip(np.eye(part.dim), part.n_levels, strict=True)
                for power in range(int(count).bit_length())
                for sign in (1, -1)
            ]
        )
        self._is_empty = False

    def excess(self, points: Array) -> Array:
        """By how much the points pass each limit; at most 0 inside."""
        return self._excess(points[..., self._columns])

    def _excess(self, involved: Array) -> Array:
        values = self._space.to_values(involved).astype(float)
        return values @ self._matrix.T - self._limits - self._tolerances

    def repair(self, points: Array) -> Array:
        """The points, with each that lies outside moved to a near one inside, if there is any."""
        points = points.copy()
        for row in np.flatnonzero((self.excess(points) > 0).any(axis=1)):
            for start in self._choices_of_levels(points[row]):
                if (moved := self.move_inside(start)) is not None:
                    points[row] = moved
                    break
        return points

    def _choices_of_levels(self, point: Array) -> Iterator[Array]:
        """The point, and then copies with other levels: greedily first, which is far quicker."""
        yield point
        space = self._space
        if self._is_empty or not space.discrete.any():
            return
        # Ties are broken at random, or a change of one variable would always just be undone.
        rng, here = np.random.default_rng(zlib.crc32(point.tobytes())), point[self._columns]
        for _ in range(_GREEDY_STEPS + space.dim):
            near = space.from_levels(space.to_levels(here) + rng.permutation(self._jumps))
            misses = np.maximum(self._excess(np.vstack([here, near])), 0).sum(axis=1)
            if (best := int(misses.argmin())) == 0:
                break
            here = near[best - 1]
            yield self._placed(point, space.to_numbers(here))
        if (solved := self._solve_levels(point)) is not None:
            yield solved

    def move_inside(self, point: Array, margin: float = 0.0) -> Array | None:
        """The nearest point, changed only in its real variables, that is ``margin`` ranges inside.

        None if there is no such point.
        """
        excess, tolerances, movable = self.excess(point), self._tolerances, self._movable
        # An equality that is missed by far is met exactly, and not at the edge of its tolerance.
        depths = (margin + _ROUNDING) * self._norms
        at_centre = (tolerances > 0) & (np.maximum(excess, depths) > tolerances)
        depths = np.where(at_centre, tolerances, depths)
        if (excess[~movable] > _PINCHED * np.abs(self._limits[~movable])).any():
            return None
        if (excess + depths <= 0)[movable].all():
            return point
        numbers = self._space.to_numbers(point[self._columns])
        shares = (numbers - self._space.low)[self._real] / self._ranges
        step = self._shortest.solve((-excess - depths)[movable], -shares, 1 - shares)
        if (move := step.move if step else self._pinched_move(-excess[movable], shares)) is None:
            return None
        numbers[self._real] += move * self._ranges
        return self._placed(point, numbers)

    def _pinched_move(self, room: Array, shares: Array) -> Array | None:
        """The move onto opposed constraints: found with an allowance, which is then taken back."""
        allowance = _PINCHED * self._norms[self._movable]
        if (step := self._shortest.solve(room + allowance, -shares, 1 - shares)) is None:
            return None
        misses = self._slopes @ step.move - room
        tight = misses > -2 * allowance
        return step.move - np.linalg.lstsq(self._slopes[tight], misses[tight])[0]

    def _placed(self, point: Array, numbers: Array) -> Array:
        point, space = point.copy(), self._space
        point[self._columns] = space.snap(space.to_unit(np.clip(numbers, space.low, space.high)))
        return point

    def _solve_levels(self, point: Array) -> Array | None:
        """A point inside whose changes, as shares of the ranges, have a small sum."""
        space = self._space
        values = space.to_values(point[self._columns]).astype(float)
        offsets, blocks, tops, spans = zip(*map(self._unknowns, range(space.dim)), strict=True)
        sizes = list(map(len, blocks))
        decode, n, d = block_diag(*blocks), sum(sizes), space.dim
        listed = [isinstance(v, (Ordinal, Categorical)) for v in space.variables]
        flags = block_diag(*map(np.ones_like, blocks))[listed]
        # After the n unknowns come each value's rise and fall.
        changes = np.hstack([decode, -np.eye(d), np.eye(d)])
        rows = np.pad(np.vstack([self._matrix @ decode, flags]), ((0, 0), (0, 2 * d)))
        room, m = self._limits + self._tolerances - self._matrix @ offsets, len(self._limits)
        found = milp(
            np.append(np.zeros(n), np.tile(1 / np.array(spans), 2)),
            integrality=np.pad(np.repeat(space.discrete, sizes), (0, 2 * d)),
            bounds=Bounds(0, np.append(np.concatenate(tops), np.full(2 * d, np.inf))),
            constraints=[
                LinearConstraint(changes, values - offsets, values - offsets),
                LinearConstraint(rows[:m], -np.inf, room),
                LinearConstraint(rows[m:], 1, 1),
            ],
            options=dict(_SEARCH_LIMITS),
        )
        if found.x is None:
            self._is_empty = found.status == 2
            return None
        parts = np.split(found.x[:n], np.cumsum(sizes)[:-1])
        numbers = np.where(listed, list(map(np.argmax, parts)), offsets + decode @ found.x[:n])
        return self._placed(point, numbers)

    def _unknowns(self, j: int) -> tuple[float, Array, Array, float]:
        """A value as ``offset + coefficients @ unknowns``, with the unknowns' tops and its span.

        A listed variable has a flag for each level, and any other one count of its steps.
        """
        space, variable = self._space, self._space.variables[j]
        if isinstance(variable, (Ordinal, Categorical)):
            levels = np.array(variable.values, dtype=float)
            return 0.0, levels, np.ones(len(levels)), np.ptp(levels) or 1.0
        span, n_steps = space.high[j] - space.low[j], max(space.n_levels[j] - 1, 1)
        return space.low[j], np.array([span / n_steps]), np.array([n_steps]), span or 1.0
