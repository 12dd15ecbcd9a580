"""Convex quadratic programs, with and without whole-number variables."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from edaopt.algorithms.portfolio._lattice import Lattice
from edaopt.space._space import Array

_MAX_SOFT = 200
_CONTRADICTION = 1e-7  # a smaller residual of the dual means that no move meets the constraints
_WHOLE = 1e-4  # a level this near to a whole number is one
_ALLOWANCE = 1e-10  # keeps rounding from cutting off a level that meets a constraint exactly
_COARSENESS_WEIGHT = 0.1  # coarse variables are split first: fine ones make up for their rounding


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


def tightest_rows(levels: Array, jacobian: Array) -> Array:
    """The constraints to make soft. Each adds a variable, so of very many only the tightest."""
    if len(levels) <= _MAX_SOFT:
        return np.arange(len(levels))
    return np.argsort(-levels / (np.abs(jacobian).sum(axis=1) + 1e-150))[:_MAX_SOFT]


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
                urgency = (gaps + _COARSENESS_WEIGHT) / self._lattice.last
                k = int(np.argmax(np.where(gaps < _WHOLE, 0, urgency)))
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
