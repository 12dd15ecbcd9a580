"""A whole run of ``method="auto"``: what opens it, and the model that it leaves."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._untried import TriedPoints
from edaopt.algorithms.portfolio._context import Context, Objective
from edaopt.algorithms.portfolio._portfolio import Portfolio
from edaopt.algorithms.portfolio._samples import Batch
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.models._marginal import Marginal, estimate_marginals
from edaopt.space._space import Array, Space

# Up to this budget an evaluation is taken to be dear, and worth milliseconds of thought.
SMALL_BUDGET = 1000
_MAX_VARIABLES = 2000
_LEAST_GRADIENTS = 12  # a descent with fewer is of no use
_MAX_SCREENED_OPENING = 200  # by then descents gain more per evaluation
# Workers need batches, and the surrogate needs many rounds.
_FIRST_BATCH, _SCREENED_ROUNDS = 6, 60
_MAX_SUBSTITUTES, _SAME_POINT_DIGITS = 8, 9
_OPENING_PER_VARIABLE, _OPENING_PARTS = (
    4,
    20,
)  # random points, but a twentieth of the budget at most
_MAX_HINTS = 10
_MODEL_DRAWS, _MAX_ELITE = 2000, 50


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

    def __init__(self, space: Space, objective: Objective, *, budget: int, seed: int) -> None:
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
        return estimate_marginals(self.space, self._draw(_MODEL_DRAWS, np.random.default_rng(0)))

    def _draw(self, n: int, rng: np.random.Generator) -> Array:
        """Points around the best one, as spread out as the best fifth of the latest points."""
        best, space = self._context.best, self.space
        if best.failed:
            return space.sample(n, rng)
        recent = Batch.join(*self._context.recent)
        elite = recent.points[recent.order()[: min(len(recent.values) // 5, _MAX_ELITE)]]
        elite = np.vstack([elite, np.tile(best.point, (len(elite) + 1, 1))])
        jitter = rng.standard_normal((n, space.dim)) * elite.std(axis=0) / 4 * ~space.discrete
        return space.snap(elite[rng.integers(len(elite), size=n)] + jitter)
