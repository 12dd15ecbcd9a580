"""Evolutionary programming guided by a belief space (CAEP).

Coello Coello and Landa Becerra, "Adding Knowledge and Efficient Data Structures to Evolutionary
Programming: A Cultural Algorithm for Constrained Optimization", section 6.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from edaopt._validation import check_choice, check_flag, check_number
from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms.papers._restarting import RestartingAlgorithm, RestartOptions
from edaopt.space._space import Array

UNKNOWN, INFEASIBLE, FEASIBLE, SEMI_FEASIBLE = range(4)
MAX_NODES = 2000
_SPLIT_DIMENSIONS = 3

_PAPER_BUDGET = 50_020
_PAPER_INTERVAL = 20
_TREE_GENERATIONS = 3
_STEP_OCTAVES = 5


def candidate_splits(d: int, rng: np.random.Generator) -> Array:
    """Sets of three dimensions to try: all while they are few, and then about 3 d of them."""
    size = min(d, _SPLIT_DIMENSIONS)
    if math.comb(d, size) <= max(3 * d, 1):
        return np.array(list(combinations(range(d), size)), dtype=np.intp)
    # Neighbours in a random ring, so that every dimension has its chance.
    rings = np.array([rng.permutation(d) for _ in range(3)])
    return np.stack([np.roll(rings, k, axis=1).ravel() for k in range(size)], axis=1)


class BeliefTree:
    """Cells that count the feasible and infeasible points seen in them.

    A cell that holds both kinds of the first points is halved along the three dimensions that
    separate them best. Points outside the box are not counted.

    Attributes
    ----------
    low, high : array (n_nodes, d)
        Each node's corners. Node 0 is the whole box.
    leaves : int array
        The nodes that are cells.
    counts : int array (n_nodes, 2)
        Infeasible and feasible points in each cell.
    """

    def __init__(
        self,
        low: Array,
        high: Array,
        points: Array,
        feasible: Array,
        max_depth: int,
        rng: np.random.Generator,
    ) -> None:
        self._splits = candidate_splits(len(low), rng)
        self._bits = 1 << np.arange(self._splits.shape[1])
        self._upper = (np.arange(1 << len(self._bits))[:, None] & self._bits) > 0
        self.low, self.high = np.empty((2, MAX_NODES, len(low)))
        self.low[0], self.high[0] = low, high
        self._first_child = np.zeros(MAX_NODES, dtype=np.intp)
        self._dimensions = np.zeros((MAX_NODES, len(self._bits)), dtype=np.intp)
        self._middles = np.full(self._dimensions.shape, np.inf)

        inside = self.contains(points)
        n_nodes = self._grow(points[inside], feasible[inside], max_depth)
        self.low, self.high = self.low[:n_nodes].copy(), self.high[:n_nodes].copy()
        self.leaves = np.flatnonzero(self._first_child[:n_nodes] == 0)
        # A leaf leads to itself, so that points can descend in step.
        self._first_child[self.leaves] = self.leaves
        self.counts = np.zeros((n_nodes, 2), dtype=np.intp)
        self.add(points, feasible)

    def _grow(self, points: Array, feasible: Array, max_depth: int) -> int:
        n_nodes, n_children, self.depth = 1, len(self._upper), 0
        mixed = deque([(0, 0, points, feasible)] if 0 < feasible.sum() < len(feasible) else [])
        while mixed and n_nodes + n_children <= MAX_NODES and points.shape[1]:
            node, depth, points, feasible = mixed.popleft()
            if depth == max_depth:
                break
            places, impurities = self._split(node, n_nodes, points, feasible)
            for place in impurities.nonzero()[0].tolist():
                rows = places == place
                mixed.append((n_nodes + place, depth + 1, points[rows], feasible[rows]))
            n_nodes, self.depth = n_nodes + n_children, depth + 1
        return n_nodes

    def _split(self, node: int, first: int, points: Array, feasible: Array) -> tuple[Array, Array]:
        """Give a node children. Returns each point's child, and each child's lesser count."""
        low, high, n_children = self.low[node], self.high[node], len(self._upper)
        middle, n_splits = (low + high) / 2, len(self._splits)
        places = (points > middle)[:, self._splits] @ self._bits
        slots = 2 * (places + n_children * np.arange(n_splits)) + feasible[:, None]
        counts = np.bincount(slots.ravel(), minlength=2 * n_children * n_splits)
        impurities = np.minimum(counts[::2], counts[1::2]).reshape(n_splits, n_children)
        # Among equals the widest dimensions win, which keeps cells from becoming slivers.
        widths = (high - low) / np.maximum(self.high[0] - self.low[0], 1e-300)
        best = np.lexsort((-widths[self._splits].sum(axis=1), impurities.sum(axis=1)))[0]

        chosen, children = self._splits[best], slice(first, first + n_children)
        self._first_child[node], self._dimensions[node] = first, chosen
        self._middles[node] = middle[chosen]
        self.low[children], self.high[children] = low, high
        self.low[children, chosen] = np.where(self._upper, middle[chosen], low[chosen])
        self.high[children, chosen] = np.where(self._upper, high[chosen], middle[chosen])
        return places[:, best], impurities[best]

    def contains(self, points: Array) -> Array:
        return ((self.low[0] <= points) & (points <= self.high[0])).all(axis=1)

    def locate(self, points: Array) -> Array:
        """The cell that holds each point, or that is nearest to one outside the box."""
        nodes, rows = np.zeros(len(points), dtype=np.intp), np.arange(len(points))[:, None]
        for _ in range(self.depth):
            upper = points[rows, self._dimensions[nodes]] > self._middles[nodes]
            nodes = self._first_child[nodes] + upper @ self._bits
        return nodes

    def add(self, points: Array, feasible: Array) -> None:
        inside = self.contains(points)
        np.add.at(self.counts, (self.locate(points[inside]), feasible[inside].astype(np.intp)), 1)

    def kinds(self, cells: Array) -> Array:
        return (self.counts[cells] > 0) @ np.array([INFEASIBLE, FEASIBLE])

    def refuges(self, points: Array) -> Array:
        """For each point the nearest semi-feasible cell, else feasible or unknown, else the box."""
        kinds = self.kinds(self.leaves)
        for wanted in (kinds == SEMI_FEASIBLE, kinds != INFEASIBLE):
            if (cells := self.leaves[wanted]).size:
                widths = np.maximum(self.high[0] - self.low[0], 1e-100)
                centres = ((self.low[cells] + self.high[cells]) / 2 - self.low[0]) / widths
                places = (points - self.low[0]) / widths
                return cells[((centres**2).sum(axis=1) - 2 * places @ centres.T).argmin(axis=1)]
        return np.zeros(len(points), dtype=np.intp)


@dataclass(frozen=True, kw_only=True)
class CulturalOptions(RestartOptions):
    """See `edaopt.samplers.CulturalSampler`."""

    update_interval: int | None = None
    acceptance: float = 0.25
    n_opponents: int | None = None
    max_depth: int | None = None
    rank_infeasible_by: str = "violation"
    widen: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(update_interval=1, n_opponents=1, max_depth=0)
        check_number("acceptance", self.acceptance, 0, 1, strict=True)
        check_choice("rank_infeasible_by", self.rank_infeasible_by, ("violation", "objective"))
        check_flag("widen", self.widen)

    @property
    def as_published(self) -> bool:
        """Whether both departures are off. Only a wide step then keeps the intervals open."""
        return self.rank_infeasible_by == "objective" and not self.widen


class NormativeIntervals:
    """Where good points lie, with the value of the point that set each end."""

    def __init__(self, d: int) -> None:
        self.low, self.high = np.zeros(d), np.ones(d)
        self._low_values, self._high_values = np.full((2, d), np.inf)

    def accept(self, points: Array, values: Array) -> None:
        """Widen to hold the points; narrow an end only for a value as good as its own."""
        lowest, highest = points.argmin(axis=0), points.argmax(axis=0)
        low, high = points.min(axis=0), points.max(axis=0)
        moves = (low <= self.low) | (values[lowest] <= self._low_values)
        self.low = np.where(moves, low, self.low)
        self._low_values = np.where(moves, np.fmin(values[lowest], np.inf), self._low_values)
        moves = (high >= self.high) | (values[highest] <= self._high_values)
        self.high = np.where(moves, high, self.high)
        self._high_values = np.where(moves, np.fmin(values[highest], np.inf), self._high_values)


class CulturalAlgorithm(RestartingAlgorithm):
    """Mutation steered by normative intervals and belief cells, and tournament selection."""

    options_type = CulturalOptions

    def _start(self) -> None:
        options, scale = self.options, min(self.budget / _PAPER_BUDGET, 1.0)
        self._size = options.population_size or max(round(20 * scale**0.25), 8)
        self._interval = options.update_interval or max(round(_PAPER_INTERVAL * scale**0.5), 2)
        self._n_accepted = max(round(options.acceptance * self._size), 3)
        self.intervals = NormativeIntervals(self.numeric.size)
        self.population: Population | None = None
        self._recent: list[Population] = []
        self._generation = 0
        self._margins = np.full(self.numeric.size, 0.25 * options.widen)

    @property
    def _patience(self) -> float:
        return super()._patience + 5 * self._interval

    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        rows = (np.arange(n) + int(rng.random() * self._size)) % self._size
        points = self._parents[rows]
        noise = rng.standard_normal((n, self.numeric.size))
        inward = self._inward[rows]
        low, high = self.tree.low[0], self.tree.high[0]
        if self.options.as_published:
            steps = high - low
        else:
            steps = self._steps[rows] * np.exp2(-_STEP_OCTAVES * rng.random(noise.shape))
        steps = np.maximum(steps, self._least_steps)
        moves = np.where(inward == 0, noise, inward * np.abs(noise)) * steps
        moved = points[:, self.numeric] + moves
        if self.options.as_published:
            # Clipping a wide step would pile the children up on the bounds.
            redrawn = low + (high - low) * rng.random(moved.shape)
            moved = np.where((moved < 0) | (moved > 1), redrawn, moved)
        if self._refuges is not None:
            cells = self._refuges[rows]
            low, high = self.tree.low[cells], self.tree.high[cells]
            moved = np.where(cells[:, None] < 0, moved, low + (high - low) * rng.random(low.shape))
        points[:, self.numeric] = moved
        return points

    def _update(self, offspring: Population) -> None:
        pool = offspring if self.population is None else offspring.join(self.population)
        self.population = survivors = self._tournament(pool)
        self._recent = [*self._recent[1 - _TREE_GENERATIONS :], offspring]
        if self._generation % self._interval == 0:
            self._update_beliefs(survivors)
        else:
            self.tree.add(*self._sightings(offspring))
        self._generation += 1
        self._plan_mutations(survivors)

    def _tournament(self, pool: Population) -> Population:
        """The points that beat the most random opponents, best first."""
        violations = pool.violations
        if self.options.rank_infeasible_by == "objective":
            violations = np.sign(violations)
        order, ranks = rank_order(pool.values, violations), np.arange(pool.size)
        n_opponents = self.options.n_opponents or max(self._size // 2, 1)
        opponents = self._rng.integers(pool.size, size=(pool.size, n_opponents))
        wins = (ranks[:, None] <= opponents).sum(axis=1)
        return pool.take(order[np.sort(np.argsort(-wins, kind="stable")[: self._size])])

    def _update_beliefs(self, survivors: Population) -> None:
        leader = survivors.points[0, self.numeric]
        if self._generation:
            accepted = survivors.take(slice(self._n_accepted))
            # NaN narrows no end, and inf only those that no feasible point has set.
            infeasible = np.inf if self.options.rank_infeasible_by == "violation" else np.nan
            values = np.where(accepted.violations == 0, accepted.values, infeasible)
            self.intervals.accept(accepted.points[:, self.numeric], values)
            if self.options.widen:
                self._update_margins(np.abs(leader - self._leader))
        self._leader: Array = leader
        depth = self.options.max_depth
        self.tree = BeliefTree(
            np.maximum(self.intervals.low - self._margins, 0.0),
            np.minimum(self.intervals.high + self._margins, 1.0),
            *self._sightings(survivors.join(*self._recent)),
            self.numeric.size if depth is None else depth,
            self._rng,
        )

    def _sightings(self, seen: Population) -> tuple[Array, Array]:
        """Points and their feasibility. Failures may be chance, and would shatter the map."""
        known = ~np.isnan(seen.values)
        return seen.points[known][:, self.numeric], seen.violations[known] == 0

    def _update_margins(self, travelled: Array) -> None:
        """Leave room for the best point to go on as it has; the bare intervals close too soon."""
        pace = math.sqrt(min(self._interval / _PAPER_INTERVAL, 1.0))
        self._margins = np.maximum(0.6**pace * self._margins, (1 + 2 * pace) * travelled)

    def _plan_mutations(self, survivors: Population) -> None:
        """Work out once how each parent will be moved (section 6.3)."""
        tree, parents = self.tree, survivors.points[:, self.numeric]
        self._parents, cells = survivors.points, tree.locate(parents)
        low, high = tree.low[0], tree.high[0]
        self._inward = (parents < low).astype(float) - (parents > high)
        half_cells = (tree.high[cells] - tree.low[cells]) / 2
        self._steps = np.where(self._inward == 0, half_cells, high - low)
        self._least_steps = self._least_deviations(parents[0])
        lost = (tree.kinds(cells) == INFEASIBLE) & ~self._inward.any(axis=1)
        if self.options.rank_infeasible_by == "violation":
            # With nothing feasible on the map, jumps would undo the descent of the violation.
            lost &= tree.counts[:, 1].any()
        self._refuges = np.where(lost, tree.refuges(parents), -1) if lost.any() else None
