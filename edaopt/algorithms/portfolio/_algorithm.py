"""A whole run of ``method="auto"``: an opening, and then several searches in turn."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edaopt.algorithms._learned_model import Marginal, estimate_marginals
from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._untried import TriedPoints
from edaopt.algorithms.portfolio._cma_es import EvolutionStrategy
from edaopt.algorithms.portfolio._context import (
    CLEAR_GAIN,
    Batch,
    Context,
    LimitedObjective,
    Sample,
    better,
)
from edaopt.algorithms.portfolio._descent import Descents
from edaopt.algorithms.portfolio._refine import COARSEST_STEP, choose_step, repair
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.space._space import Array, Space

# Up to this budget an evaluation is taken to be dear, and worth milliseconds of thought.
SMALL_BUDGET = 1000
_MAX_VARIABLES = 2000
_LEAST_GRADIENTS = 12  # a descent with fewer is of no use
_MAX_SCREENED_OPENING = 200  # by then descents gain more per evaluation
# Workers need batches, and the surrogate needs many rounds.
_FIRST_BATCH, _SCREENED_ROUNDS = 6, 60
_MAX_SUBSTITUTES, _SAME_POINT_DIGITS = 8, 9
# Random points, but a twentieth of the budget at most.
_OPENING_PER_VARIABLE, _OPENING_PARTS = 4, 20
_MAX_HINTS = 10
_MODEL_DRAWS, _MAX_ELITE = 2000, 50

# The Gaussian search needs long runs to pay, and under noise it alone makes progress.
_GAUSSIAN_SHARE, _GAUSSIAN_SHARE_IF_NOISY = 2.0, 20.0
_LEADER_BONUS = 2.0
# Evaluations per variable: of a typical descent, of a repair, and of a scan of the whole range.
_DESCENT_COST, _REPAIR_COST, _SCAN_COST = 100, 10, 30
# Shares of the budget: the most kept for the last descent, and of what is left, for any one turn.
_MAX_RESERVE, _MAX_TURN = 0.1, 0.1
# While the objective is nowhere defined, batches are a share of the evaluations so far.
_BLIND_SHARE, _BLIND_BATCHES = 0.05, (8, 1000)

# A restart takes the best of this many points: few find narrow basins, and many the deep ones.
_RESTART_SAMPLES = (1, 1, 4, 16)
_KICK_SPREADS = (1 / 60, 1 / 2)  # of a range; drawn evenly on a log scale
# A Gaussian run lasts about this many generations, and so many more for each variable.
_GENERATIONS, _GENERATIONS_PER_VARIABLE, _NOISY_GENERATIONS_PER_VARIABLE = 100, 20, 10
_GAUSSIAN_STARTS = (0.2, 0.8)  # away from the bounds, which would clip half of the first points
_GAUSSIAN_STEP = 0.25  # of the ranges
_SCAN_POINTS = 24
_BISECTED = (4, 4, 3, 2, 1)  # how many of a scan's best points get nearer neighbours, by round


def screened_evaluations(dim: int, budget: int) -> int:
    """How many of the first evaluations the kriging screen proposes."""
    if budget > SMALL_BUDGET:
        return 0
    if budget <= _LEAST_GRADIENTS * (dim + 2):
        return budget
    return min(budget // 2, _MAX_SCREENED_OPENING)


class Auto:
    """Local and global searches that share one budget.

    It is no ask/tell `Algorithm`: SciPy's solver calls the objective itself, and so does this.
    """

    def __init__(
        self, space: Space, objective: LimitedObjective, *, budget: int, seed: int
    ) -> None:
        if space.dim > _MAX_VARIABLES:
            raise ValueError(
                f"bounds has {space.dim} variables, but method='auto' keeps square matrices and "
                f"takes at most {_MAX_VARIABLES}. Use method='histogram'."
            )
        self.space, self._rng = space, np.random.default_rng(seed)
        self._context = Context(space, objective, budget, self._rng)
        self.portfolio = Portfolio(self._context)
        self._screened: ScreenedEDA | None = None
        self._tried = TriedPoints(space)

    def run(self, starts: Array) -> None:
        """Search from these points, if any, until the budget ends or an exception ends the run."""
        context, space, budget = self._context, self.space, self._context.budget
        with context.computing():
            if count := screened_evaluations(space.dim, budget):
                seed = int(self._rng.integers(2**63))
                self._screened = ScreenedEDA(space, budget=budget, seed=seed)
            if len(starts):
                batch = self._evaluate(starts)
                self.portfolio.hints = [batch.sample(row) for row in batch.order()[:_MAX_HINTS]]
            if count:
                self._screen(keep=budget - count)
                if not context.left or not self.portfolio.probe():
                    self._screen(keep=0)
                    return
                self._screened = None
            else:
                n_random = min(_OPENING_PER_VARIABLE * (space.dim + 2), budget // _OPENING_PARTS)
                context.evaluate(space.sample(n_random, self._rng))
                self.portfolio.probe()
            self.portfolio.search()

    def _screen(self, keep: int) -> None:
        """Let the screened EDA propose until this many evaluations are left."""
        screened, context = self._screened, self._context
        assert screened is not None
        size = max((context.left - keep) // _SCREENED_ROUNDS, 1)
        while context.left > keep:
            n = max(size, 1 if screened.n_told else _FIRST_BATCH)
            points = screened.ask(min(n, context.left - keep), self._rng)
            if (polytope := context.objective.polytope) is not None:
                points = np.array([self._new_inside(polytope, x, screened) for x in points])
            self._evaluate(points)

    def _new_inside(self, polytope: Polytope, point: Array, screened: ScreenedEDA) -> Array:
        """The point moved into the polytope. Many lead to one corner, which is tried only once."""
        for attempt in range(_MAX_SUBSTITUTES):
            inside = polytope.repair(point[None])
            if not self._tried.holds((rounded := inside.round(_SAME_POINT_DIGITS))[0]):
                break
            draw = screened.draw if attempt < _MAX_SUBSTITUTES // 2 else self.space.sample
            point = draw(1, self._rng)[0]
        self._tried.add(rounded)
        return inside[0]

    def _evaluate(self, points: Array) -> Batch:
        batch = self._context.evaluate_as_given(points)
        if self._screened is not None:
            self._screened.tell(points, batch.outputs[:, 0], batch.outputs[:, 1:])
        return batch

    def arcs(self) -> list[tuple[int, int]]:
        return []

    def marginals(self) -> list[Marginal]:
        if self._screened is not None:
            return self._screened.marginals()
        return estimate_marginals(self.space, self._elite())

    def _elite(self) -> Array:
        """The best fifth of the latest points, outweighed by copies of the best of all."""
        if (best := self._context.best).failed:
            return self.space.sample(_MODEL_DRAWS, np.random.default_rng(0))
        recent = Batch.join(*self._context.recent)
        elite = recent.points[recent.order()[: min(len(recent.values) // 5, _MAX_ELITE)]]
        return np.vstack([elite, np.tile(best.point, (len(elite) + 1, 1))])


@dataclass(eq=False)
class _Lane:
    """A search, which pauses after each turn, and its place in a weighted fair queue."""

    turns: Iterator[None]
    share: float = 1.0
    patience: float = np.inf  # evaluations without a record that halve its share
    clock: float = 0.0
    idle: int = 0


class Portfolio:
    """The searches that follow the opening.

    Attributes
    ----------
    hints : list of Sample
        The user's starting points that no descent has begun from yet, best first.
    averaged : array (d,) or None
        Under noise, the Gaussian search's last mean: it has averaged the noise out, while the
        best point was only lucky.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._descents = context, Descents(context)
        self.hints: list[Sample] = []
        self.averaged: Array | None = None
        self._leader: _Lane | None = None

    def probe(self) -> bool:
        """Test the outputs for noise and choose the step. Says whether slopes can be trusted."""
        context = self._context
        self._find_a_value()
        context.test_for_noise()
        if not context.continuous.size:
            return not context.noisy
        step = choose_step(context, context.best)
        context.step = step or context.step
        return not context.noisy and step is not None and step < COARSEST_STEP

    def _find_a_value(self) -> None:
        """Sample, and follow any constraints, until the objective is defined somewhere."""
        context = self._context
        while context.best.value == np.inf:
            size = int(np.clip(_BLIND_SHARE * (context.budget - context.left), *_BLIND_BATCHES))
            found = context.evaluate(context.space.sample(size, context.rng)).best()
            if context.best.value == np.inf:
                self._descents.descend(found)

    def search(self) -> None:
        """Run the searches, after `probe`, until the objective raises."""
        context, descents, dim = self._context, self._descents, self._context.space.dim
        # On a smooth problem the first descent is often all that is needed.
        descents.descend(self.hints.pop(0) if self.hints else context.best)
        runs: list[EvolutionStrategy] = []
        share = _GAUSSIAN_SHARE_IF_NOISY if context.noisy else _GAUSSIAN_SHARE
        lanes = [
            _Lane(evolve(context, descents, runs), share),
            _Lane(restart(context, descents, self.hints)),
            _Lane(kick(context, descents)),
            _Lane(scan(context, descents), patience=_SCAN_COST * dim),
        ]
        last_cost = (_REPAIR_COST if context.noisy else _DESCENT_COST) * dim
        reserve = min(_MAX_RESERVE * context.budget, last_cost)
        while context.left > reserve:
            self._take_turn(lanes, reserve)
        if not context.noisy:
            descents.descend(context.best)
        elif runs:
            longest = max(runs, key=lambda run: run.generation * run.size)
            self.averaged = repair(context, context.evaluate_one(longest.mode)).point
        while True:
            self._take_turn(lanes, reserve=0)

    def _take_turn(self, lanes: list[_Lane], reserve: float) -> None:
        """Give a turn to the search that is furthest behind its share."""
        context, lane = self._context, min(lanes, key=lambda lane: lane.clock)
        record, left = context.best, context.left
        allowance = max(_MAX_TURN * left, _DESCENT_COST * context.space.dim)
        context.deadline = max(left - allowance, reserve)
        next(lane.turns)
        # A turn that was answered from memory still counts, so that the others get theirs.
        spent = max(left - context.left, 1)
        lane.idle += spent
        if context.best.beats(record, CLEAR_GAIN):
            self._leader, lane.idle = lane, 0
        bonus = _LEADER_BONUS if lane is self._leader else 1.0
        lane.clock += spent * (1 + lane.idle / lane.patience) / (lane.share * bonus)


def restart(context: Context, descents: Descents, hints: list[Sample]) -> Iterator[None]:
    """Descents from random points, and in between from the user's."""
    while True:
        if hints:
            descents.descend(hints.pop(0))
        size = int(context.rng.choice(_RESTART_SAMPLES))
        descents.descend(context.evaluate(context.space.sample(size, context.rng)).best())
        yield


def kick(context: Context, descents: Descents) -> Iterator[None]:
    """Descents from the best point with some variables moved: iterated local search."""
    space, rng = context.space, context.rng
    while True:
        best, n_moved = context.best.point, math.ceil(space.dim ** rng.random())
        moved = rng.permutation(space.dim) < n_moved
        spread = np.maximum(np.exp(rng.uniform(*np.log(_KICK_SPREADS))), space.cell_widths(best))
        near = _reflect(best + spread * rng.standard_normal(space.dim))
        point = np.where(moved, np.where(space.categorical, rng.random(space.dim), near), best)
        descents.descend(context.evaluate_one(space.snap(point)))
        yield


def _reflect(point: Array) -> Array:
    """The point mirrored at the faces of the unit cube that it has passed."""
    return 1 - np.abs(1 - np.abs(point))


def evolve(context: Context, descents: Descents, runs: list[EvolutionStrategy]) -> Iterator[None]:
    """Add runs of the Gaussian search, with a population that doubles while the budget allows."""
    dim = context.space.dim
    size = int(math.sqrt(context.budget / dim) / 2)
    if context.noisy:  # one run with a large population averages the noise out
        size = context.left // (_GENERATIONS + _NOISY_GENERATIONS_PER_VARIABLE * dim)
    while True:
        start = context.rng.uniform(*_GAUSSIAN_STARTS, dim) if runs else context.best.point
        runs.append(
            run := EvolutionStrategy(context, start, np.ones(dim, bool), size, _GAUSSIAN_STEP)
        )
        while not run.settled:
            run.advance()
            yield
        descents.descend(run.best)
        size = min(2 * run.size, context.left // (_GENERATIONS + _GENERATIONS_PER_VARIABLE * dim))


def scan(context: Context, descents: Descents) -> Iterator[None]:
    """Search each variable's whole range in turn, which solves what is separable."""
    while True:
        start = here = context.best
        for column in context.rng.permutation(np.flatnonzero(context.space.n_levels != 1)):
            here = better(here, context.best)
            here = better(here, _scan_variable(context, here.point, int(column)).best())
            yield
        if here.beats(start):
            descents.descend(here)
        yield


def _scan_variable(context: Context, point: Array, column: int) -> Batch:
    space, count = context.space, int(context.space.n_levels[column])
    if 0 < count <= _SCAN_POINTS:
        rows = np.tile(space.to_levels(point), (count, 1))
        rows[:, column] = np.arange(count)
        return context.evaluate(space.from_levels(rows))

    def evaluate_at(places: Array) -> Batch:
        points = np.tile(point, (len(places), 1))
        points[:, column] = places
        return context.evaluate(space.snap(points))

    line = evaluate_at((np.arange(_SCAN_POINTS) + context.rng.random()) / _SCAN_POINTS)
    for n_best in _BISECTED:
        places, rows = np.unique(line.points[:, column], return_index=True)
        best = (line := line.take(rows)).order()[:n_best]
        ends = np.concatenate([[0.0], places, [1.0]])
        midpoints = (ends[:-1] + ends[1:]) / 2
        line = line.join(evaluate_at(midpoints[np.union1d(best, best + 1)]))
    return line
