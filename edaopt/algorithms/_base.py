"""The ask/tell protocol that every optimizer follows.

Points are rows of the unit cube (see `edaopt.space._space`), and everything is minimized.
Two rules let a sampler rebuild an algorithm from a stored study:

- asking changes nothing, and draws only from the generator passed in;
- the state depends on the sequence of points told, not on how it was split into calls.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from edaopt._validation import check_integer, check_number
from edaopt.algorithms._learned_model import Marginal, estimate_marginals
from edaopt.algorithms._ranking import rank_order, total_violation
from edaopt.algorithms._untried import ProposalLimits, find_untried
from edaopt.space._space import Array, Space


class Population(NamedTuple):
    """Evaluated points, with each one's total violation and step size (NaN if it has none)."""

    points: Array
    values: Array
    violations: Array
    step_sizes: Array

    @property
    def size(self) -> int:
        return len(self.values)

    def take(self, rows: Array | slice) -> Population:
        return Population(*[part[rows] for part in self])

    def join(self, *others: Population) -> Population:
        return Population(*map(np.concatenate, zip(self, *others, strict=True)))

    def ranked(self) -> Population:
        return self.take(rank_order(self.values, self.violations))


@dataclass(frozen=True, kw_only=True)
class AlgorithmOptions:
    """An algorithm's settings. Subclasses add fields and check them in ``__post_init__``."""

    def _check_counts(self, **minima: int) -> None:
        """Check each named option that is not None, and store it as an int."""
        for name, minimum in minima.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check_integer(name, value, minimum))

    def _check_amounts(self, **maxima: float) -> None:
        """Check that each named option is None, or from 0 to its maximum."""
        for name, maximum in maxima.items():
            if (value := getattr(self, name)) is not None:
                check_number(name, value, 0, maximum)


class Algorithm(ABC):
    """An optimizer that proposes points and learns from any points at all.

    Parameters
    ----------
    space : Space
    options : AlgorithmOptions, optional
        An instance of the class's ``options_type``.
    budget : int
        Evaluations that schedules are scaled to. The algorithm goes on past it.
    seed : int
        Seeds the random choices made while learning.
    """

    options_type: ClassVar[type[AlgorithmOptions]] = AlgorithmOptions
    max_objectives: ClassVar[float] = 1

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        self.space = space
        self.options: Any = self.options_type() if options is None else options
        self.budget = budget
        self.n_told = 0
        self._rng = np.random.default_rng(seed)

    @property
    @abstractmethod
    def batch_size(self) -> int:
        """How many points are best asked for next."""

    @abstractmethod
    def ask(self, n: int, rng: np.random.Generator) -> Array:
        """Propose ``n`` snapped points, shape (n, d)."""

    def ask_with_step_sizes(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, and the step size that made each, to hand back to `tell`.

        Only the self-adaptive search has step sizes; every other algorithm gives NaN.
        """
        return self.ask(n, rng), np.full(n, np.nan)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Many points from the model, cheaply: without any screening that `ask` does."""
        return self.ask(n, rng)

    def ask_untried(self, limits: ProposalLimits, rng: np.random.Generator) -> tuple[Array, float]:
        """One point and its step size. No tried or pending point repeats while others remain."""
        for n in (1, 32):
            points, step_sizes = self.ask_with_step_sizes(n, rng)
            points = limits.apply_fixed(points)
            if (row := limits.first_untried(points)) is not None:
                return points[row], float(step_sizes[row])
        return find_untried(limits, points, rng), np.nan

    def tell(
        self,
        points: Array,
        values: Array,
        violations: Array | None = None,
        step_sizes: Array | None = None,
    ) -> None:
        """Learn from evaluated points, whoever proposed them.

        Parameters
        ----------
        points : array (n, d)
            NaN marks a variable that played no part in the evaluation.
        values : array (n,), or (n, k) with several objectives
            NaN marks a failure.
        violations : array (n,) or (n, m), optional
            Signed constraint values, feasible when all are at most 0. NaN marks an unknown
            value, which counts as infeasible, and -inf a constraint that does not apply.
        step_sizes : array (n,), optional
            From `ask_with_step_sizes`; NaN where there is none.
        """
        # Copies, so that the caller may go on using its arrays.
        points, values = np.array(points, dtype=float), np.array(values, dtype=float)
        n = len(values)
        if n == 0:
            return
        constraints = np.empty((n, 0)) if violations is None else np.array(violations, dtype=float)
        constraints = constraints[:, None] if constraints.ndim == 1 else constraints
        steps = np.full(n, np.nan) if step_sizes is None else np.array(step_sizes, dtype=float)
        self.n_told += n
        self._learn(Population(points, values, total_violation(constraints), steps), constraints)

    @abstractmethod
    def _learn(self, told: Population, constraints: Array) -> None: ...

    def arcs(self) -> list[tuple[int, int]]:
        """Learned dependencies, as (parent, child) variable indices."""
        return []

    def marginals(self) -> list[Marginal]:
        """Each variable's distribution under the current model."""
        return estimate_marginals(self.space, self.draw(2000, np.random.default_rng(0)))


class GenerationalAlgorithm(Algorithm):
    """An algorithm that learns once per generation, however the points arrive.

    A subclass gives `ask` and `_advance`, and sets ``_size`` or overrides `generation_size`.
    """

    _size: int

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._waiting = Population(np.empty((0, space.dim)), *np.empty((3, 0)))

    @property
    def generation_size(self) -> int:
        """Points in the generation now being collected. Only `_advance` may change it."""
        return self._size

    @abstractmethod
    def _advance(self, offspring: Population) -> None:
        """Learn from one whole generation. Its points have no gaps; its values may be NaN."""

    @property
    def batch_size(self) -> int:
        return self.generation_size - self._waiting.size

    def _learn(self, told: Population, constraints: Array) -> None:
        waiting = self._waiting.join(told)
        while waiting.size >= (size := self.generation_size):
            self._advance(self._fill_gaps(waiting.take(slice(size))))
            waiting = waiting.take(slice(size, None))
        self._waiting = waiting

    def _fill_gaps(self, generation: Population) -> Population:
        # An absent variable says nothing, so a draw from the model leaves the model unbiased.
        gaps = np.isnan(generation.points)
        if not gaps.any():
            return generation
        draws = self.ask(generation.size, self._rng)
        return generation._replace(points=np.where(gaps, draws, generation.points))
