"""Beachkofski and Lamont's Optimized Stratified Sampling: (mu + lambda) evolutionary programming.

Equation and table numbers are those of "Evolutionary Programming Based Stratified Design Space
Sampling". The paper measures in bins and we in the unit cube, which only scales the objective.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edaopt._jit import kernel
from edaopt.designs._annealing import gap_rules
from edaopt.designs._options import Options
from edaopt.space._region import Feasible
from edaopt.space._space import Array, Space

# Table 3
N_PARENTS = 2
N_CHILDREN = 10
N_GENERATIONS = 500


class Member(NamedTuple):
    objective: float
    x: Array  # (d, n)
    nearest: Array  # (n,) squared distance to each point's nearest neighbour
    neighbour: Array  # (n,) which point that is


@kernel(no_cfunc_wrapper=True)
def _update(
    x: Array, cap: Array, nearest: Array, neighbour: Array, moved: Array, target: float
) -> float:
    """Bring nearest neighbours up to date after the ``moved`` points moved; return equation 12."""
    d, n = x.shape
    stale, row = moved.copy(), nearest.copy()
    for i in range(n):
        stale[i] = moved[i] or moved[neighbour[i]]
    for i in range(n):
        if not stale[i]:
            continue
        for m in range(n):
            row[m] = 0.0
        for k in range(d):
            column, own, limit = x[k], x[k, i], cap[k]
            for m in range(n):
                gap = abs(column[m] - own)
                row[m] += gap * gap if gap < limit else limit * limit
        row[i] = nearest[i] = math.inf
        for m in range(n):
            if row[m] < nearest[i]:
                nearest[i], neighbour[i] = row[m], m
            if row[m] < nearest[m] and not stale[m]:
                nearest[m], neighbour[m] = row[m], i
    objective = 0.0
    for i in range(n):
        error = math.sqrt(nearest[i]) - target
        objective += error * error
    return objective


@kernel(no_cfunc_wrapper=True)
def _exchange(x: Array, columns: Array, rows: Array, moved: Array) -> None:
    for swap in range(len(columns)):
        k, i, j = columns[swap], rows[swap, 0], rows[swap, 1]
        x[k, i], x[k, j] = x[k, j], x[k, i]
        moved[i] = moved[j] = True


def mutation_weights(contributions: Array) -> Array:
    """Quadratic dynamic scaling (section 4.2.2): 1 for the worst point, flat at 0 for the best."""
    spread = np.ptp(contributions)
    if spread == 0:
        return np.ones(len(contributions))
    return ((contributions - contributions.min()) / spread) ** 2


def _draw_pairs(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Pairs of different points, drawn by weight without replacement."""
    weights = weights + 1e-9  # If one point holds all the weight, any other is its partner.
    ends = np.cumsum(weights)
    draws = rng.random((2, count))
    first = np.searchsorted(ends[:-1], draws[0] * ends[-1], side="right")
    place = draws[1] * (ends[-1] - weights[first])
    place += np.where(place >= ends[first] - weights[first], weights[first], 0.0)
    return np.column_stack([first, np.searchsorted(ends[:-1], place, side="right")])


class SpacingEvolution:
    """Evolves the free points of a design, beside fixed ones, towards equal spacing."""

    def __init__(self, space: Space, fixed: Array, n: int, feasible: Feasible | None) -> None:
        self._fixed, self._feasible, self._n = fixed, feasible, n
        self._scale, self._cap = gap_rules(space)
        self._distinct = bool(space.discrete.all())
        self._free = slice(len(fixed), None)
        self._target = (len(fixed) + n) ** (-1 / space.dim)  # Equation 11

    def evaluate(self, free: Array) -> Member:
        x = np.ascontiguousarray((np.vstack([self._fixed, free]) * self._scale).T)
        n = x.shape[1]
        return self._member(x, np.empty(n), np.zeros(n, dtype=np.int64), np.ones(n, dtype=bool))

    def _member(self, x: Array, nearest: Array, neighbour: Array, moved: Array) -> Member:
        objective = _update(x, self._cap, nearest, neighbour, moved, self._target)
        repeats = self._distinct and not nearest[self._free].all()
        return Member(math.inf if repeats else objective, x, nearest, neighbour)

    def breed(self, parent: Member, count: int, rng: np.random.Generator) -> list[Member]:
        """Children with Binomial(n, 1 / n) swaps in each column (section 4.2.3)."""
        d, n_total = parent.x.shape
        swaps = rng.binomial(self._n, 1 / self._n, (count, d))
        columns = np.repeat(np.arange(count * d) % d, swaps.ravel())
        weights = mutation_weights((np.sqrt(parent.nearest[self._free]) - self._target) ** 2)
        rows = _draw_pairs(weights, len(columns), rng) + len(self._fixed)
        children = []
        for start, end in pairwise([0, *swaps.sum(axis=1).cumsum()]):
            x, moved = parent.x.copy(), np.zeros(n_total, dtype=bool)
            _exchange(x, columns[start:end], rows[start:end], moved)
            children.append(self._member(x, parent.nearest.copy(), parent.neighbour.copy(), moved))
        return children

    def _allowed(self, child: Member, parent: Member) -> bool:
        if self._feasible is None:
            return True
        changed = child.x.T[(child.x != parent.x).any(axis=0)]
        return bool(self._feasible(changed / self._scale).all())

    def run(self, starts: Sequence[Array], options: Options, rng: np.random.Generator) -> Array:
        """The best free points that are bred from the best ``starts``."""
        parents = _fittest([self.evaluate(start) for start in starts])
        for _ in range(math.ceil(options.moves(N_GENERATIONS * N_CHILDREN) / N_CHILDREN)):
            # A child that is no fitter than every parent cannot survive, feasible or not.
            bar = parents[-1].objective if len(parents) == N_PARENTS else math.inf
            children = [
                child
                for parent in parents
                for child in self.breed(parent, N_CHILDREN // len(parents), rng)
                if child.objective < bar and self._allowed(child, parent)
            ]
            parents = _fittest(parents + children)
        return parents[0].x[:, self._free].T / self._scale


def _fittest(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: member.objective)[:N_PARENTS]
