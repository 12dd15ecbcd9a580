"""Evolutionary programming guided by a belief space (CAEP).

Coello Coello and Landa Becerra, "Adding Knowledge and Efficient Data Structures to Evolutionary
Programming: A Cultural Algorithm for Constrained Optimization", section 6.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edaopt._validation import check_choice, check_flag, check_number
from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms.papers._restarting import RestartingAlgorithm, RestartOptions
from edaopt.models._belief_tree import INFEASIBLE, BeliefTree
from edaopt.space._space import Array

_PAPER_BUDGET = 50_020
_PAPER_INTERVAL = 20
_TREE_GENERATIONS = 3
_STEP_OCTAVES = 5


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
    def generation_size(self) -> int:
        return self._size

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
