"""Annealing of a design by swaps within columns, which leave every column's values as they are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edaopt.designs import _kernels
from edaopt.designs._kernels import (
    LANES,
    MAXIMIN,
    MAXPRO,
    WRAPAROUND,
    BestDesign,
    ColumnOrder,
    State,
)
from edaopt.space._region import Feasible
from edaopt.space._space import Array, Space

KINDS = {"maximin": MAXIMIN, "wraparound": WRAPAROUND, "maxpro": MAXPRO}
CATEGORY_GAP = 0.5
MAX_STAGES = 24
# Points times moves in one call of a kernel: short enough for Ctrl-C to be heard.
BATCH_WORK = 2**22
MAX_RECORD_POINTS = 256
# Sliding stops short of a cell's walls, so that no coordinate reaches 0 or 1.
SLIDE_RANGE = 0.45


def move_cost(n_total: int, d: int) -> int:
    """Rough cost of a move, per point; below d where the table of pairs is worth keeping.

    Updating a large table misses the processor's cache, and costs as much as recomputing a row.
    """
    return min(d, 10 if n_total <= 512 else 20 if n_total <= 2048 else d)


def gap_rules(space: Space) -> tuple[Array, Array]:
    """Each column's scale and largest gap. Scaled and capped, all categories are equally far."""
    # A power of two, so that scaling loses no bit.
    stretch = 2.0 ** np.ceil(np.log2(np.maximum(space.n_levels, 1)))
    return np.where(space.categorical, stretch, 1.0), np.where(space.categorical, CATEGORY_GAP, 1.0)


@dataclass(frozen=True)
class _Schedule:
    """How bold the search is. With few moves per coordinate it goes far and only downhill."""

    stages: int
    steps: Array
    contenders: int
    acceptance: float
    margin: float

    @classmethod
    def plan(cls, kind: int, n: int, n_total: int, d: int, moves: int) -> _Schedule:
        sweeps = moves / (n * d)
        patience = float(np.clip(math.sqrt(20 * sweeps / n), 0.6, 6.0 if kind == MAXIMIN else 2.0))
        steps = ((n // 2 + 1) ** (((np.arange(512) + 0.5) / 512) ** patience)).astype(np.int64)
        crowding = int(np.clip(16 / math.sqrt(sweeps), 2, 16))
        return cls(
            stages=int(np.clip(moves * move_cost(n_total, d) // (6 * n_total * d), 1, MAX_STAGES)),
            steps=np.concatenate([steps, -steps]),
            contenders=crowding if kind == MAXIMIN else crowding // 2,
            acceptance=0.3 * min(1.0, patience / 4) ** 1.3,
            margin=float(np.clip(0.7 * sweeps**0.3, 0.7, 2.0)),
        )


class Annealer:
    """Free points, beside fixed ones, that are moved to improve one criterion."""

    def __init__(self, criterion: str, space: Space, fixed: Array, free: Array) -> None:
        self.kind = KINDS[criterion]
        self.n, self.d = free.shape
        n_total = self.n_total = len(fixed) + self.n
        self._scale, cap = gap_rules(space)
        stored = n_total <= 512 or move_cost(n_total, self.d) < self.d
        self.state = State(
            kind=(0,) * self.kind,
            x=np.ascontiguousarray((np.vstack([fixed, free]) * self._scale).T),
            n_fixed=len(fixed),
            cap=cap,
            floor=np.where(space.discrete, cap / np.maximum(space.n_levels, 1), 1e-9 / n_total),
            distinct=bool(space.discrete.all()),
            pairs=np.empty((n_total if stored else 2, n_total)),
            load=np.empty(n_total),
            work=np.zeros((3, -(-n_total // LANES) * LANES)),
        )
        self._free = slice(len(fixed), None)
        self._batch = max(1, BATCH_WORK // max(n_total, 128))
        self._nearest = np.empty(n_total)
        self._refresh()

    @property
    def points(self) -> Array:
        return self.state.x[:, self._free].T / self._scale

    @property
    def cost(self) -> float:
        """Lower is better. Comparable between searches with the same fixed points."""
        if self.kind == MAXIMIN:
            return -float(self._nearest[self._free].min())
        return float(self.state.load[self._free].sum())

    def _refresh(self, reach: float = 0.0) -> None:
        _kernels.refresh(self.state, reach, self._nearest)

    def _set_reach(self, margin: float) -> float:
        """Let points repel up to a margin beyond their typical spacing."""
        if self.kind != MAXIMIN:
            return 0.0
        reach = float(np.median(self._nearest[self._free])) * (1 + margin / self.d**0.3)
        self._refresh(reach)
        return reach

    def _ranking(self, steps: Array) -> ColumnOrder:
        order = np.argsort(self.state.x[:, self._free], axis=1, kind="stable") + self.state.n_fixed
        rank = np.zeros(self.state.x.shape, dtype=np.int64)
        np.put_along_axis(rank, order, np.arange(self.n), axis=1)
        return ColumnOrder(order, rank, steps)

    def swap(
        self,
        moves: int,
        rng: np.random.Generator,
        feasible: Feasible | None = None,
        *,
        cold: bool = False,
    ) -> None:
        """Try ``moves`` swaps; only downhill ones if ``cold`` or under a constraint."""
        if self.n < 2 or not moves:
            return
        state = self.state
        plan = _Schedule.plan(self.kind, self.n, self.n_total, self.d, moves)
        # The energy only stands in for the minimum distance, which may peak on the way.
        recorded = self.kind == MAXIMIN and self.n_total <= MAX_RECORD_POINTS and feasible is None
        record = BestDesign(
            state.x[: self.d * recorded].copy(),
            np.array([-self.cost]),
            np.array([self.n_total - 1, 0]),
        )
        ranking, temperature = self._ranking(plan.steps), None
        for stage in range(plan.stages):
            progress = stage / (plan.stages - 1) if plan.stages > 1 else 0.5
            reach = self._set_reach(plan.margin * (0.25 / plan.margin) ** (progress**1.5))
            count = (moves + stage) // plan.stages
            if cold or stage == plan.stages - 1:
                temperature = 0.0
            elif temperature is None:
                temperature = 0.1 * float(np.median(state.load[self._free])) / self.n
            if feasible is not None:
                self._swap_within(feasible, count, plan.steps, reach, rng)
            else:
                acceptance = plan.acceptance * 0.1**progress
                for start in range(0, count, self._batch):
                    draws = rng.random((min(self._batch, count - start), 3 + plan.contenders))
                    temperature = _kernels.anneal(
                        state, ranking, record, draws, reach, temperature, acceptance
                    )
            self._refresh()
        if recorded and record.distance[0] > -self.cost * (1 + 1e-9):
            state.x[:] = record.x
            self._refresh()

    def _swap_within(
        self, feasible: Feasible, moves: int, steps: Array, reach: float, rng: np.random.Generator
    ) -> None:
        """Swaps are drawn in rounds, so that the constraint sees many points in one call."""
        size = max(4 * self.n, 128)
        for start in range(0, moves, size):
            count = min(size, moves - start)
            order = self._ranking(steps).order
            columns, ranks = rng.integers(self.d, size=count), rng.integers(self.n, size=count)
            near = np.clip(ranks + rng.choice(steps, count), 0, self.n - 1)
            partners = np.where(rng.random(count) < 0.5, near, rng.integers(self.n, size=count))
            rows = np.column_stack([order[columns, ranks], order[columns, partners]])
            values = self.state.x[columns[:, None], rows]
            swapped = self.state.x.T[rows]
            swapped[np.arange(count), :, columns] = values[:, ::-1]
            allowed = feasible(swapped.reshape(-1, self.d) / self._scale).reshape(-1, 2).all(axis=1)
            allowed &= values[:, 0] != values[:, 1]
            moved = np.zeros(self.n_total, dtype=bool)
            _kernels.descend(self.state, rows[allowed], columns[allowed], moved, reach)

    def slide(self, columns: Array, moves: int, rng: np.random.Generator) -> None:
        """Try ``moves`` new places for coordinates of ``columns``, each within its own cell."""
        state = self.state
        centres, cost = state.x.copy(), self.cost
        margins = (0.2, 0.1, 0.05) if moves > 12 * self.n_total else (0.1,)
        for margin in margins:
            reach, count = self._set_reach(margin), moves // len(margins)
            for start in range(0, count, self._batch):
                size = min(self._batch, count - start)
                rows = rng.integers(state.n_fixed, self.n_total, size)
                chosen = rng.choice(columns, size)
                offsets = rng.uniform(-SLIDE_RANGE, SLIDE_RANGE, size) / self.n_total
                _kernels.slide(state, rows, chosen, centres[chosen, rows] + offsets, reach)
            self._refresh()
        if self.kind == MAXIMIN and self.cost > cost:
            state.x[:] = centres
            self._refresh()
